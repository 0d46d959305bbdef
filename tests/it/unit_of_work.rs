//! After a failure in a close, what is left of that unit of work must not commit.

use crate::support::*;
use slotwire::CloseFailureKind::{self, Failed, Panicked, Skipped, TimedOut, Unfinished};
use slotwire::{CloseError, Container, Dep, Ending, Lifetime, Outcome, Param, Registration, Scope};
use std::time::Instant;

/// Registers a `T` whose finalizer records what it hears.
fn listening<T: Part, P: Param + Send + Sync>(
    services: &mut Rig,
    lifetime: Lifetime,
) -> Registration<'_, T> {
    services.part::<T, P>(lifetime).finalizer_with(|part, ending| {
        part.log.record("hear", format!("{}={:?}", part.label, ending.outcome()));
    })
}

fn heard(log: &Log) -> String {
    log.subjects("hear")
}

fn scope_with<T: Part>(container: &Container) -> Scope {
    let scope = container.scope();
    scope.get::<T>().unwrap();
    scope
}

fn child_with<T: Part>(parent: &Scope) -> Scope {
    let child = parent.child();
    child.get::<T>().unwrap();
    child
}

#[track_caller]
fn assert_fails(closed: Result<(), CloseError>, expected: &[CloseFailureKind]) {
    assert_eq!(failure_kinds(&closed.unwrap_err()), expected);
}

/// The transaction `A`, the outbox `B` on it, and `C` on that. `spoil` makes the outbox fail.
fn with_outbox(spoil: fn(Registration<'_, B>) -> Registration<'_, B>) -> (Container, Log) {
    let (mut services, log) = rig();
    listening::<A, ()>(&mut services, Scoped);
    spoil(services.part::<B, Dep<A>>(Scoped));
    listening::<C, Dep<B>>(&mut services, Scoped);
    (services.build(), log)
}

fn failing(outbox: Registration<'_, B>) -> Registration<'_, B> {
    outbox.finalizer(|_| Err(Oops("the broker is down")))
}

fn overdue() -> Ending {
    Ending::new(Outcome::Success).with_deadline(Instant::now())
}

#[test]
fn a_finalizer_that_fails_stops_the_commit() {
    let (container, log) = with_outbox(failing);
    assert_fails(scope_with::<C>(&container).close(), &[Failed]);
    assert_eq!(heard(&log), "C1=Success A1=Failure");
}

#[test]
fn an_async_finalizer_that_fails_stops_the_commit() {
    let (container, log) = with_outbox(|outbox| {
        outbox.async_finalizer(async |_| {
            yield_now().await;
            Err(Oops("the broker is down"))
        })
    });
    assert_fails(block_on(scope_with::<C>(&container).close_async()), &[Failed]);
    assert_eq!(heard(&log), "C1=Success A1=Failure");
}

#[test]
fn a_finalizer_that_panics_stops_the_commit() {
    let (container, log) = with_outbox(|outbox| outbox.finalizer(|_| blow_up("a bug")));
    assert_fails(scope_with::<C>(&container).close(), &[Panicked]);
    assert_eq!(heard(&log), "C1=Success A1=Failure");
}

#[test]
fn a_finalizer_that_is_cut_off_by_the_deadline_stops_the_commit() {
    let (container, log) = with_outbox(|outbox| outbox.async_finalizer(|_| pending::<()>()));
    assert_fails(block_on(scope_with::<C>(&container).close_async_with(overdue())), &[TimedOut]);
    assert_eq!(heard(&log), "C1=Success A1=Failure");
}

#[test]
fn a_finalizer_that_is_skipped_stops_the_commit() {
    let (container, log) = with_outbox(|outbox| outbox.async_finalizer(async |_| ()));
    assert_fails(scope_with::<C>(&container).close(), &[CloseFailureKind::Deferred]);
    drop(container);
    assert_eq!((heard(&log), log.reported()), ("C1=Success A1=Failure".into(), vec![Skipped]));
}

#[test]
fn a_finalizer_that_is_only_deferred_does_not_stop_the_commit() {
    let (container, log) = with_outbox(|outbox| outbox.async_finalizer(async |_| ()));
    assert_fails(scope_with::<C>(&container).close(), &[CloseFailureKind::Deferred]);
    block_on(container.close_async()).unwrap();
    assert_eq!(heard(&log), "C1=Success A1=Success");
}

#[test]
fn a_drop_that_panics_stops_the_commit() {
    struct Bomb;
    impl Drop for Bomb {
        fn drop(&mut self) {
            blow_up("a bomb");
        }
    }

    let (mut services, log) = rig();
    listening::<A, ()>(&mut services, Scoped);
    services.scoped(|_: Dep<A>| Bomb);
    let container = services.build();
    let scope = container.scope();
    scope.get::<Bomb>().unwrap();
    assert_fails(scope.close(), &[Panicked]);
    assert_eq!(heard(&log), "A1=Failure");
}

#[test]
fn a_failure_on_the_spawner_stops_the_commit() {
    let (mut services, log) = rig();
    let spawned = Spawned::install(&mut services);
    listening::<A, ()>(&mut services, Scoped);
    services.part::<B, Dep<A>>(Scoped).async_finalizer(async |_| Err(Oops("no broker")));
    let container = services.build();
    scope_with::<B>(&container).close().unwrap();
    spawned.run();
    assert_eq!((heard(&log), log.reported()), ("A1=Failure".into(), vec![Failed]));
}

#[test]
fn a_second_transaction_rolls_back_after_the_first_has_failed_to_commit() {
    let (mut services, log) = rig();
    listening::<A, ()>(&mut services, Scoped);
    listening::<B, ()>(&mut services, Scoped).finalizer(|_| Err(Oops("a conflict")));
    let container = services.build();
    let scope = scope_with::<A>(&container);
    scope.get::<B>().unwrap();
    assert_fails(scope.close(), &[Failed]);
    assert_eq!(heard(&log), "B1=Success A1=Failure");
}

#[test]
fn a_publisher_that_the_transaction_takes_publishes_only_after_the_commit() {
    for (commit, expected) in [(true, "B1=Success A1=Success"), (false, "B1=Success A1=Failure")] {
        let (mut services, log) = rig();
        listening::<A, ()>(&mut services, Scoped);
        listening::<B, Dep<A>>(&mut services, Scoped)
            .finalizer(move |_| if commit { Ok(()) } else { Err(Oops("a conflict")) });
        let container = services.build();
        assert_eq!(scope_with::<B>(&container).close().is_ok(), commit);
        assert_eq!(heard(&log), expected);
    }
}

#[test]
fn a_failure_leaves_an_abandoned_scope_abandoned() {
    let (container, log) = with_outbox(failing);
    drop(scope_with::<C>(&container));
    assert_eq!(heard(&log), "C1=Abandoned A1=Abandoned");
}

#[test]
fn a_failure_does_not_reach_the_next_scope() {
    let (container, log) = with_outbox(failing);
    assert_fails(scope_with::<B>(&container).close(), &[Failed]);
    scope_with::<A>(&container).close().unwrap();
    assert_eq!(heard(&log), "A1=Failure A2=Success");
}

#[test]
fn singletons_hear_success_after_any_failure() {
    let (mut services, log) = rig();
    listening::<A, ()>(&mut services, Singleton);
    failing(services.part::<B, Dep<A>>(Singleton));
    services.part::<C, Dep<B>>(Scoped).finalizer(|_| Err(Oops("a scoped one")));
    let container = services.build();
    let _scope = scope_with::<C>(&container);
    assert_fails(container.close(), &[Failed, Failed, CloseFailureKind::ScopesOpen]);
    assert_eq!(heard(&log), "A1=Success");
}

#[test]
fn a_failure_in_a_descendant_stops_the_commit_of_the_scope_that_closes_it() {
    let (container, log) = with_outbox(failing);
    let scope = scope_with::<A>(&container);
    let child = child_with::<A>(&scope);
    let _grandchild = child_with::<B>(&child);
    assert_fails(scope.close(), &[Failed]);
    assert_eq!(heard(&log), "A3=Abandoned A2=Abandoned A1=Failure");
}

#[test]
fn a_child_that_failed_in_a_close_of_its_own_lets_its_parent_commit() {
    let (container, log) = with_outbox(failing);
    let parent = scope_with::<A>(&container);
    assert_fails(child_with::<B>(&parent).close(), &[Failed]);
    parent.close().unwrap();
    assert_eq!(heard(&log), "A2=Failure A1=Success");
}

/// The transaction `A`, and a `B` whose constructor waits for the gate and whose finalizer fails.
fn with_slow_outbox() -> (Container, Log, Gate) {
    let ((mut services, log), gate) = (rig(), Gate::new());
    let (waiting, made) = (gate.clone(), log.clone());
    listening::<A, ()>(&mut services, Scoped);
    failing(services.async_scoped(move || {
        let (opened, log) = (waiting.opened(), made.clone());
        async move {
            opened.await;
            ok(log.make::<B>(()))
        }
    }));
    (services.build(), log, gate)
}

#[test]
fn a_late_failure_in_a_descendant_stops_a_commit_that_was_left_to_its_constructor() {
    for depth in 1..=3 {
        let (container, log, gate) = with_slow_outbox();
        let mut family = vec![scope_with::<A>(&container)];
        (0..depth).for_each(|at| family.push(family[at].child()));
        let building = Task::stalled(family[depth].resolve_async::<B>());
        family[0].clone().close().unwrap();
        gate.open();
        refused(building.finish(), Kind::Closed);
        assert_eq!((heard(&log), log.reported()), ("A1=Failure".into(), vec![Failed]), "{depth}");
    }
}

#[test]
fn a_late_failure_in_one_child_stops_the_commit_while_the_close_awaits_another() {
    let (mut services, log) = rig();
    let (constructor, finalizer) = (Gate::new(), Gate::new());
    let (constructed, finalized) = (constructor.clone(), finalizer.clone());
    listening::<A, ()>(&mut services, Scoped);
    let slow = move || {
        let opened = constructed.opened();
        async move {
            opened.await;
            ok(1_u8)
        }
    };
    services.async_scoped(slow).finalizer(|_| Err(Oops("late")));
    services.scoped(|| 2_u16).async_finalizer(move |_| finalized.opened());
    let container = services.build();
    let parent = scope_with::<A>(&container);
    let (failing, awaited) = (parent.child(), parent.child());
    let building = Task::stalled(failing.resolve_async::<u8>());
    awaited.get::<u16>().unwrap();

    let closing = Task::stalled(parent.close_async());
    constructor.open();
    refused(building.finish(), Kind::Closed);
    finalizer.open();
    assert_fails(closing.finish(), &[Failed]);
    assert_eq!((heard(&log), log.reported()), ("A1=Failure".into(), vec![]));
}

#[test]
fn a_close_that_returns_unfinished_never_commits_later() {
    for is_in_child in [false, true] {
        let (container, log, _gate) = with_slow_outbox();
        let scope = scope_with::<A>(&container);
        let builder = if is_in_child { scope.child() } else { scope.clone() };
        let building = Task::stalled(builder.resolve_async::<B>());
        assert_fails(block_on(scope.close_async_with(overdue())), &[Unfinished]);
        assert_eq!(heard(&log), "");
        drop(building);
        assert_eq!(heard(&log), "A1=Failure");
    }
}
