//! Deadlines and graceful shutdown.

use crate::support::*;
use slotwire::CloseFailureKind::{TimedOut, Unfinished};
use slotwire::{Dep, Ending, Outcome, Scope};
use std::time::{Duration, Instant};

fn used(scope: Scope) -> Scope {
    scope.get::<D>().unwrap();
    scope
}

fn overdue() -> Ending {
    Ending::new(Outcome::Success).with_deadline(Instant::now())
}

#[test]
fn a_finalizer_that_overruns_the_deadline_is_cancelled_and_the_rest_get_their_turn() {
    watched(|| {
        for wait in [Duration::ZERO, Duration::from_millis(20)] {
            let (mut services, log) = rig();
            // Ready at once, so that a slow machine cannot make it overrun too.
            services.part::<A, ()>(Scoped).async_finalizer(|a| async move { a.finalize() });
            services.closing::<B, Dep<A>>(Scoped);
            services.part::<D, Dep<B>>(Scoped).async_finalizer(|d| async move {
                let _held = d;
                pending::<()>().await;
            });
            let container = services.build();
            let ending = Ending::new(Outcome::Success).with_deadline(Instant::now() + wait);
            let error = block_on(used(container.scope()).close_async_with(ending)).unwrap_err();
            assert_eq!(failure_kinds(&error), [TimedOut]);
            assert_mentions(&error, &["::D`", "deadline"]);
            assert_eq!((log.finalized(), log.dropped()), ("B1 A1".into(), "D1 B1 A1".into()));
        }
    });
}

#[test]
fn a_deadline_ends_the_wait_for_a_stuck_constructor() {
    watched(|| {
        let (mut services, log) = rig();
        services.closing::<A, ()>(Scoped);
        services.async_scoped(|_: Dep<A>| pending::<Result<u8, Oops>>());
        let container = services.build();
        let scope = container.scope();
        let stuck = Task::stalled(scope.resolve_async::<u8>());
        let error = block_on(scope.clone().close_async_with(overdue())).unwrap_err();
        assert_eq!(failure_kinds(&error), [Unfinished]);
        drop(stuck);
        assert_eq!(log.finalized(), "A1");
    });
}

#[test]
fn a_graceful_shutdown_waits_for_open_scopes_and_admits_no_new_ones() {
    let (mut services, log) = rig();
    services.closing::<A, ()>(Singleton);
    services.closing::<D, Dep<A>>(Scoped);
    let container = services.build();
    let (first, second) = (container.scope(), container.scope());
    container.scope().close().unwrap();
    let mut shutdown = Task::stalled(container.clone().shutdown(None));
    refused(container.scope().get::<D>(), Kind::Closed);
    used(first.child()).close().unwrap();
    used(first).close().unwrap();
    shutdown.assert_waits();
    drop(used(second));
    assert_eq!(shutdown.finish().unwrap(), 0);
    assert_eq!(log.finalized(), "D1 D2 D3 A1");
}

#[test]
fn a_graceful_shutdown_abandons_the_scopes_left_at_its_deadline() {
    watched(|| {
        let (mut services, log) = rig();
        services.closing::<A, ()>(Singleton);
        services.closing::<D, Dep<A>>(Scoped);
        let container = services.build();
        let scope = used(container.scope());
        let deadline = Instant::now() + Duration::from_millis(20);
        assert_eq!(block_on(container.shutdown(Some(deadline))).unwrap(), 1);
        assert_eq!(log.finalized(), "D1 A1");
        refused(scope.get::<D>(), Kind::Closed);
    });
}

#[test]
fn a_cancelled_shutdown_still_closes_the_container() {
    let (mut services, log) = rig();
    services.closing::<A, ()>(Singleton);
    services.closing::<D, Dep<A>>(Scoped);
    let container = services.build();
    let _open = used(container.scope());
    drop(Task::stalled(container.shutdown(None)));
    assert_eq!(log.finalized(), "D1 A1");
}

#[test]
fn the_deadline_of_a_shutdown_binds_open_scopes_and_singletons() {
    watched(|| {
        let (mut services, log) = rig();
        services.closing::<A, ()>(Singleton);
        services.part::<B, Dep<A>>(Singleton).async_finalizer(|_| pending::<()>());
        services.part::<D, Dep<B>>(Scoped).async_finalizer(|_| pending::<()>());
        let container = services.build();
        let _open = used(container.scope());
        let error = block_on(container.shutdown(Some(Instant::now()))).unwrap_err();
        assert_eq!((&failure_kinds(&error)[..2], error.open_scopes()), (&[TimedOut; 2][..], 1));
        assert_eq!(log.finalized(), "A1");
    });
}

#[test]
fn a_deadline_follows_the_work_to_the_spawner() {
    watched(|| {
        let (mut services, log) = rig();
        services.closing::<A, ()>(Scoped);
        services.part::<D, Dep<A>>(Scoped).async_finalizer(|_| pending::<()>());
        let spawned = Spawned::install(&mut services);
        let container = services.build();
        used(container.scope()).close_with(overdue()).unwrap();
        spawned.run();
        assert_eq!((log.finalized(), log.reported()), ("A1".into(), vec![TimedOut]));
    });
}

#[test]
fn a_stuck_finalizer_of_a_dropped_scope_does_not_cost_the_singletons_their_turn() {
    watched(|| {
        let (mut services, log) = rig();
        services.closing::<A, ()>(Singleton);
        services.part::<D, Dep<A>>(Scoped).async_finalizer(|_| pending::<()>());
        let container = services.build();
        drop(used(container.scope()));
        let error = block_on(container.clone().shutdown(Some(Instant::now()))).unwrap_err();
        assert_eq!((failure_kinds(&error), log.finalized()), (vec![TimedOut], "A1".into()));
    });
}

#[test]
fn a_shutdown_without_a_deadline_finishes_work_that_waits_for_it() {
    let (mut services, log) = rig();
    services.closing_async::<D, ()>(Scoped);
    let container = services.build();
    drop(used(container.scope()));
    let open = used(container.scope());
    let shutdown = Task::stalled(container.shutdown(None));
    drop(open);
    assert_eq!(shutdown.finish().unwrap(), 0);
    assert!(["D1 D2", "D2 D1"].contains(&&*log.finalized()), "{}", log.finalized());
}

#[test]
fn a_finalizer_that_ends_before_a_distant_deadline_is_not_cancelled() {
    let (mut services, log) = rig();
    services.closing_async::<D, ()>(Scoped);
    let container = services.build();
    let ending =
        Ending::new(Outcome::Success).with_deadline(Instant::now() + Duration::from_secs(3600));
    Task::new(used(container.scope()).close_async_with(ending)).finish().unwrap();
    assert_eq!(log.finalized(), "D1");
}
