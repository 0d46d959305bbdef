//! Memory that must come back.

use crate::account::metered;
use slotwire::{Container, Dep, Factory, Lazy};
use std::sync::Arc;
use std::thread;

const KIB: usize = 1024;
/// The most idle blocks that a container keeps, besides one per thread.
const POOL_BOUND: usize = 1024;

struct Session(Dep<u64>);

fn container() -> Container {
    let mut services = Container::builder();
    services.value(7_u64).swappable();
    services.scoped(Session).finalizer(|_| ());
    services.transient(|session: Dep<Session>| *session.0 as u8);
    services.build().unwrap()
}

fn request(container: &Container) -> slotwire::Scope {
    let scope = container.scope();
    assert_eq!(*scope.get::<Session>().unwrap().0, 7);
    scope
}

#[test]
fn after_a_hundred_thousand_open_scopes_the_pool_shrinks_to_its_bound() {
    metered(|account| {
        let container = container();
        let burst = |size| {
            let _open = Vec::from_iter((0..size).map(|_| request(&container)));
            assert_eq!(container.open_scopes(), size);
        };
        let full_pool = account.growth_in(|| burst(POOL_BOUND + 1));
        let excess = account.growth_in(|| burst(100_000));
        assert!(excess <= full_pool / 4, "{excess} bytes stay on top of a pool of {full_pool}");
    });
}

#[test]
fn threads_that_come_and_go_leave_nothing_behind() {
    metered(|account| {
        let container = container();
        let visit = |_| {
            let container = container.clone();
            let visitor = thread::spawn(move || {
                account.charge_this_thread();
                request(&container).child().get::<u8>().unwrap();
                container.get::<u64>().unwrap();
            });
            visitor.join().unwrap();
        };
        (0..10).for_each(visit);
        // arc-swap keeps a few hundred bytes per concurrent thread, those of other tests included.
        let growth = account.growth_in(|| (0..1_000).for_each(visit));
        assert!(growth < 8 * KIB, "{growth} bytes stay");
    });
}

#[test]
fn ten_million_untracked_transients_leave_their_scope_no_larger() {
    metered(|account| {
        let mut services = Container::builder();
        services.transient(|| 7_u8);
        let container = services.build().unwrap();
        let scope = container.scope();
        let resolve = |_| assert_eq!(*scope.get::<u8>().unwrap(), 7);
        resolve(0);
        assert_eq!(account.growth_in(|| (0..10_000_000).for_each(resolve)), 0);
    });
}

#[test]
fn a_long_lived_scope_keeps_nothing_of_children_failures_or_deferred_transients() {
    metered(|account| {
        let mut services = Container::builder();
        services.scoped(|| 1_u8).finalizer(|_| ());
        services.transient(|byte: Dep<u8>| u16::from(*byte));
        services.transient(|lazy: Lazy<u16>, _: Arc<u16>| lazy);
        services.try_scoped(|_: Dep<u16>| Err::<u32, _>("broken"));
        services.async_scoped(std::future::pending::<Result<u64, &str>>);
        services.scoped(|factory: Factory<u16>| factory);
        let container = services.build().unwrap();
        let scope = container.scope();
        let churn = |_| {
            scope.child().get::<u8>().unwrap();
            scope.get::<Lazy<u16>>().unwrap().get().unwrap();
            scope.get::<Factory<u16>>().unwrap().make().unwrap();
            scope.get::<u32>().unwrap_err();
            let cancelled = futures_lite::future::poll_once(scope.get_async::<u64>());
            assert!(futures_lite::future::block_on(cancelled).is_none());
        };
        (0..100).for_each(churn);
        let growth = account.growth_in(|| (0..10_000).for_each(churn));
        assert!(growth < 4 * KIB, "{growth} bytes stay");
    });
}

#[test]
fn cancelled_waiters_do_not_pile_up_behind_a_slow_constructor() {
    use futures_lite::future::{block_on, poll_once};
    metered(|account| {
        let mut services = Container::builder();
        services.async_singleton(std::future::pending::<Result<u8, &str>>);
        let container = services.build().unwrap();
        let mut slow = Box::pin(container.get_async::<u8>());
        assert!(block_on(poll_once(&mut slow)).is_none());
        let give_up = |_| assert!(block_on(poll_once(container.get_async::<u8>())).is_none());
        give_up(0);
        let growth = account.growth_in(|| (0..10_000).for_each(give_up));
        assert!(growth < 4 * KIB, "{growth} bytes stay");
    });
}

#[test]
fn an_unused_large_service_costs_a_scope_nothing() {
    metered(|account| {
        let cost_of_scopes = |register: fn(&mut slotwire::Builder)| {
            let mut services = Container::builder();
            services.scoped(|| 1_u8);
            register(&mut services);
            let (container, mut scopes) = (services.build().unwrap(), Vec::with_capacity(100));
            account.growth_in(|| {
                scopes.extend((0..100).map(|_| container.scope()));
                scopes.iter().for_each(|scope| _ = scope.get::<u8>().unwrap());
            })
        };
        let beside_small = cost_of_scopes(|services| _ = services.scoped(|| [0_u8; 1]));
        let beside_large = cost_of_scopes(|services| _ = services.scoped(|| [0_u8; KIB * KIB]));
        assert!(beside_large <= beside_small + KIB, "{beside_large} against {beside_small} bytes");
    });
}

#[test]
fn containers_that_come_and_go_leave_nothing_behind() {
    metered(|account| {
        let live_once = |_| {
            let container = container();
            let old = [request(&container), request(&container)];
            let mut handle = container.handle::<u64>().unwrap();
            container.swap(7_u64).unwrap();
            assert_eq!(*handle.get().unwrap(), 7);
            let _stray = old[0].child().resolve::<u8>().unwrap();
        };
        (0..10).for_each(live_once);
        let growth = account.growth_in(|| (0..1_000).for_each(live_once));
        assert!(growth < KIB, "{growth} bytes stay");
    });
}
