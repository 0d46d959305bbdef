//! The threads share a container that is new.

use crate::polling::{block_on, round_trip};
use crate::relay::{Visit, assert_never_holds_up_in_fresh};
use crate::services::{Config, serve, services, warm};
use slotwire::{Builder, Container, Dep, Scope};
use std::convert::Infallible;

struct Repo<const ROUTE: usize>(Dep<Config>);
struct Page<const ROUTE: usize>(Dep<Repo<ROUTE>>);

fn add_route<const ROUTE: usize>(services: &mut Builder) {
    services.scoped(Repo::<ROUTE>);
    services.scoped(Page::<ROUTE>);
}

fn use_route<const ROUTE: usize>(scope: &Scope) {
    let page = scope.get::<Page<ROUTE>>().unwrap();
    let check = |repo: Dep<Repo<ROUTE>>, config: Dep<Config>| {
        assert!(Dep::ptr_eq(&page.0, &repo) && Dep::ptr_eq(&repo.0, &config));
    };
    scope.invoke(check).unwrap();
}

type Route = (fn(&mut Builder), fn(&Scope));

const ROUTES: [Route; 4] = [
    (add_route::<0>, use_route::<0>),
    (add_route::<1>, use_route::<1>),
    (add_route::<2>, use_route::<2>),
    (add_route::<3>, use_route::<3>),
];

/// The threads use the same services and functions, each in scopes of its own.
#[test]
fn the_first_use_of_a_service_or_a_function_holds_up_nobody() {
    let fresh = || {
        let mut services = Container::builder();
        services.value(Config(0));
        ROUTES.iter().for_each(|(add, _)| add(&mut services));
        warm(services)
    };
    fn use_routes(container: &Container, visit: Visit) {
        let routes = if visit == Visit::First { &ROUTES[..] } else { &ROUTES[..1] };
        routes.iter().for_each(|(_, request)| request(&container.scope()));
    }
    assert_never_holds_up_in_fresh(
        fresh,
        |container| use_routes(container, Visit::First),
        use_routes,
    );
}

// Each thread has singletons of its own, which `SIDE` tells apart.
struct Cache<const SIDE: usize>(usize);
struct Index<const SIDE: usize>(Dep<Cache<SIDE>>);

fn add_singletons<const SIDE: usize>(services: &mut Builder) {
    services.singleton(|_: Dep<Config>| Cache::<SIDE>(SIDE)).finalizer(|_| ());
    services.async_singleton(async |cache: Dep<Cache<SIDE>>| {
        round_trip().await;
        Ok::<_, Infallible>(Index(cache))
    });
}

fn use_singletons<const SIDE: usize>(container: &Container) {
    assert_eq!(block_on(container.scope().get_async::<Index<SIDE>>()).unwrap().0.0, SIDE);
}

#[test]
fn building_a_singleton_holds_up_nobody_who_does_not_need_it() {
    let fresh = || {
        let mut services = services();
        add_singletons::<0>(&mut services);
        add_singletons::<1>(&mut services);
        let container = services.build().unwrap();
        // The only one that both need.
        container.get::<Config>().unwrap();
        container
    };
    assert_never_holds_up_in_fresh(fresh, use_singletons::<0>, |container, visit| {
        use_singletons::<1>(container);
        if visit == Visit::First {
            serve(container);
        }
    });
}
