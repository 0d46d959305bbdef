//! Paths that allocate nothing once they are warm.

use crate::account::{Account, metered};
use slotwire::{Container, Dep, Owned, Scope, ScopeFactory, interface};
use std::convert::Infallible;
use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, Waker};

#[derive(Default)]
struct Shared<const N: u8>(AtomicUsize);

type Db = Shared<0>;
type Config = Shared<1>;

struct Tx(Dep<Db>);
struct Repo<const N: u8>(Dep<Tx>, Dep<Config>);
struct Service(Dep<Repo<0>>, Dep<Repo<1>>, Dep<Db>);
struct Handler(Dep<Service>, Dep<Config>);
struct Query(Dep<Db>, Dep<Config>);
struct RequestId(u32);
struct Endpoint(Dep<dyn Handles>, Dep<RequestId>);

trait Handles: Send + Sync {
    /// Whether the two ways to each shared dependency lead to one instance.
    fn is_wired(&self) -> bool;
}

impl Handles for Handler {
    fn is_wired(&self) -> bool {
        let Service(left, right, db) = &*self.0;
        Dep::ptr_eq(&left.0, &right.0)
            && Dep::ptr_eq(&left.0.0, db)
            && Dep::ptr_eq(&right.1, &self.1)
    }
}

/// The benchmarks' twenty services, and an endpoint that takes an input and a trait object.
fn container(is_config_swappable: bool) -> Container {
    let mut services = Container::builder();
    macro_rules! singletons {
        ($($number:literal)*) => { $(services.singleton(Shared::<$number>::default);)* };
    }
    singletons!(0 2 3 4 5 6 7 8 9 10 11 12 13);
    let config = services.singleton(Config::default);
    if is_config_swappable {
        config.swappable();
    }
    services.transient(Query);
    services.scoped(Tx).finalizer(|tx| _ = tx.0.0.fetch_add(1, Relaxed));
    services.scoped(Repo::<0>);
    services.scoped(Repo::<1>);
    services.scoped(Service);
    services.scoped(Handler).provides(interface!(dyn Handles));
    services.input::<RequestId>();
    services.scoped(Endpoint);
    services.singleton(|factory: ScopeFactory| factory);
    services.build().unwrap()
}

/// Polls once, with no executor that could allocate.
fn now<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => panic!("the future had nothing to wait for"),
    }
}

const WARM_UP: usize = 3;
const MEASURED: usize = 100;

#[track_caller]
fn assert_free_once_warm(account: &Account, mut action: impl FnMut()) {
    (0..WARM_UP).for_each(|_| action());
    assert_eq!(account.allocations_in(|| (0..MEASURED).for_each(|_| action())), 0);
}

fn assert_request_is_free(request: fn(&Container)) {
    metered(move |account| {
        for is_config_swappable in [false, true] {
            let container = container(is_config_swappable);
            assert_free_once_warm(account, || request(&container));
            assert_eq!(container.get::<Db>().unwrap().0.load(Relaxed), WARM_UP + MEASURED);
        }
    });
}

fn handle(scope: Scope) {
    assert!(scope.get::<Handler>().unwrap().is_wired());
    scope.close().unwrap();
}

#[test]
fn a_warm_request_allocates_nothing() {
    assert_request_is_free(|container| handle(container.scope()));
}

#[test]
fn a_warm_request_from_a_scope_factory_allocates_nothing() {
    assert_request_is_free(|container| handle(container.get::<ScopeFactory>().unwrap().scope()));
}

#[test]
fn a_warm_request_that_is_dropped_allocates_nothing() {
    assert_request_is_free(|container| {
        assert!(container.scope().resolve::<Handler>().unwrap().is_wired())
    });
}

#[test]
fn a_warm_async_request_allocates_nothing() {
    assert_request_is_free(|container| {
        let scope = container.scope();
        assert!(now(scope.get_async::<Handler>()).unwrap().is_wired());
        now(scope.close_async()).unwrap();
    });
}

#[test]
fn a_warm_request_with_an_input_and_a_trait_object_allocates_nothing() {
    assert_request_is_free(|container| {
        let scope = container.scope();
        scope.provide(RequestId(7)).unwrap();
        let endpoint = scope.get::<Endpoint>().unwrap();
        assert!(endpoint.0.is_wired() && endpoint.1.0 == 7);
        scope.close().unwrap();
    });
}

#[test]
fn a_warm_async_request_with_an_input_and_a_trait_object_allocates_nothing() {
    assert_request_is_free(|container| {
        let scope = container.scope();
        scope.provide(RequestId(7)).unwrap();
        assert!(now(scope.resolve_async::<Endpoint>()).unwrap().0.is_wired());
        now(scope.close_async()).unwrap();
    });
}

#[test]
fn a_warm_request_over_an_async_singleton_allocates_nothing() {
    metered(|account| {
        let mut services = Container::builder();
        services.async_singleton(|| async { Ok::<_, Infallible>(Db::default()) });
        services.scoped(Tx);
        let container = services.build().unwrap();
        assert_free_once_warm(account, || {
            let scope = container.scope();
            now(scope.get_async::<Tx>()).unwrap();
            now(scope.close_async()).unwrap();
        });
    });
}

#[test]
fn many_warm_requests_in_flight_allocate_nothing() {
    metered(|account| {
        let container = container(false);
        assert_free_once_warm(account, || {
            [(); 32].map(|()| container.scope()).into_iter().for_each(handle)
        });
    });
}

#[test]
fn a_warm_lookup_allocates_nothing() {
    metered(|account| {
        let mut services = Container::builder();
        services.async_singleton(|| async { Ok::<_, Infallible>(1_u8) }).swappable();
        services.async_scoped(|| async { Ok::<_, Infallible>(2_u16) });
        services.value(3_u8).named("spare");
        let container = services.build().unwrap();
        let (scope, mut handle) = (container.scope(), container.handle::<u8>().unwrap());
        assert_free_once_warm(account, || {
            assert_eq!(*now(container.get_async::<u8>()).unwrap(), 1);
            assert_eq!(*now(scope.get_async::<u8>()).unwrap(), 1);
            assert_eq!(*now(scope.get_async::<u16>()).unwrap(), 2);
            assert_eq!(*now(scope.resolve_async::<u16>()).unwrap(), 2);
            assert_eq!(*now(handle.get_async()).unwrap(), 1);
            assert_eq!(*scope.resolve_named::<u8>("spare").unwrap(), 3);
        });
    });
}

#[test]
fn a_transient_by_value_allocates_nothing() {
    metered(|account| {
        let container = container(false);
        let scope = container.scope();
        assert_free_once_warm(account, || {
            let (first, second) =
                (container.create::<Query>().unwrap(), scope.create::<Query>().unwrap());
            assert!(Dep::ptr_eq(&first.0, &second.0) && Dep::ptr_eq(&first.1, &second.1));
        });
    });
}

#[test]
fn a_transient_injected_by_value_allocates_nothing() {
    metered(|account| {
        let mut services = Container::builder();
        services.transient(|| 1_u8);
        services.transient(|byte: Owned<u8>| u16::from(byte.0));
        services.scoped(|short: Owned<u16>| u32::from(short.0));
        let container = services.build().unwrap();
        assert_free_once_warm(account, || assert_eq!(*container.scope().get::<u32>().unwrap(), 1));
    });
}
