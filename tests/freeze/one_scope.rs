//! Both threads work in one scope, and never need the same unbuilt instance.

use crate::harness::assert_neither_holds_up;
use crate::polling::{block_on, round_trip};
use crate::relay::{Visit, assert_never_holds_up_in_fresh};
use crate::services::{Config, User, services, warm, with_user};
use slotwire::{Builder, Dep, Factory, Lazy, ResolveError, ResolveErrorKind, Scope};
use std::convert::Infallible;

struct Session(Dep<User>);
struct Query(Dep<Session>);
struct Cursor(Dep<Session>);
struct Deferred(Lazy<Session>, Lazy<Query>, Factory<Query>);

/// The scope lasts for the whole case, and its one scoped service is built.
fn assert_shared_without_hold_ups(round: fn(&Scope)) {
    let mut services = services();
    services.scoped(Session);
    services.transient(Query);
    services.transient(Cursor).finalizer(|_| ());
    services.transient(Deferred);
    let container = warm(services);
    let scope = with_user(container.scope());
    scope.get::<Session>().unwrap();
    assert_neither_holds_up(move || round(&scope));
}

#[test]
fn cloning_a_shared_scope_and_making_transients_in_it_holds_up_nobody() {
    assert_shared_without_hold_ups(|scope| {
        let scope = scope.clone();
        let session = scope.resolve::<Session>().unwrap();
        assert!(Dep::ptr_eq(&scope.get::<Query>().unwrap().0, &session));
        assert!(Dep::ptr_eq(&scope.create::<Query>().unwrap().0, &session));
        assert!(Dep::ptr_eq(&scope.get::<Cursor>().unwrap().0, &session));
    });
}

#[test]
fn lazy_factory_and_invoke_in_a_shared_scope_hold_up_nobody() {
    assert_shared_without_hold_ups(|scope| {
        let check = |deferred: Dep<Deferred>, user: Dep<User>| {
            let Deferred(session, query, queries) = &*deferred;
            assert!(Dep::ptr_eq(&session.get().unwrap().0, &user));
            assert!(Dep::ptr_eq(&query.get().unwrap().0, &queries.make().unwrap().0));
        };
        scope.invoke(check).unwrap();
    });
}

// Each thread has services of its own, which `SIDE` tells apart.
struct Input<const SIDE: usize>(usize);
struct Repo<const SIDE: usize>(Dep<Input<SIDE>>);
struct Client<const SIDE: usize>(Dep<Repo<SIDE>>);

fn add_side<const SIDE: usize>(services: &mut Builder) {
    services.input::<Input<SIDE>>();
    services.scoped(|input, _: Dep<Config>| Repo::<SIDE>(input)).finalizer(|_| ());
    services.async_scoped(async |repo: Dep<Repo<SIDE>>| {
        round_trip().await;
        Ok::<_, Infallible>(Client(repo))
    });
}

fn build_side<const SIDE: usize>(scope: &Scope, visit: Visit) -> Result<(), ResolveError> {
    if visit == Visit::First {
        scope.provide(Input::<SIDE>(SIDE))?;
    }
    let repo = scope.resolve::<Repo<SIDE>>()?;
    assert!(Dep::ptr_eq(&block_on(scope.get_async::<Client<SIDE>>())?.0, &repo));
    assert_eq!(repo.0.0, SIDE);
    Ok(())
}

fn assert_fresh_scopes_hold_up_nobody(stopped: fn(&Scope), other: fn(&Scope, Visit)) {
    let mut services = services();
    add_side::<0>(&mut services);
    add_side::<1>(&mut services);
    let container = warm(services);
    let opener = container.clone();
    assert_never_holds_up_in_fresh(move || opener.scope(), stopped, other);
}

#[test]
fn building_in_a_shared_scope_holds_up_nobody_who_builds_something_else() {
    assert_fresh_scopes_hold_up_nobody(
        |scope| build_side::<0>(scope, Visit::First).unwrap(),
        |scope, visit| build_side::<1>(scope, visit).unwrap(),
    );
}

/// A sync close never waits: it leaves its work to whoever is still building.
#[test]
fn building_in_a_scope_or_its_child_does_not_hold_up_a_sync_close() {
    assert_fresh_scopes_hold_up_nobody(
        |scope| {
            for scope in [scope, &scope.child()] {
                if let Err(error) = build_side::<0>(scope, Visit::First) {
                    assert_eq!(error.kind(), ResolveErrorKind::Closed);
                }
            }
        },
        |scope, _| scope.clone().close().unwrap(),
    );
}
