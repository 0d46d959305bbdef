//! A close that asks for success, in a scope that has been ended already.

use crate::support::*;
use slotwire::CloseFailureKind::AlreadyEnded;
use slotwire::{CloseError, Container, Dep, Outcome, Scope};
use std::time::Instant;

/// `A` and `B` read the outcome, `C` has a finalizer that does not, and `D` has none. So does the
/// input `u8` read it, and the singleton `u16`.
fn container() -> Container {
    let (mut services, _) = rig();
    services.part::<A, ()>(Scoped).finalizer_with(|_, _| ());
    services.part::<B, ()>(Transient).async_finalizer_with(async |_, _| ());
    services.closing::<C, Dep<u16>>(Scoped);
    services.part::<D, ()>(Scoped);
    services.input::<u8>().finalizer_with(|_, _| ());
    services.value(0_u16).finalizer_with(|_, _| ());
    services.spawner(block_on);
    services.build()
}

/// Gets the only container, the only handle of the parent, and a clone of the scope.
type End = fn(Container, Scope, Scope);

const OTHER_ENDS: [(&str, End); 9] = [
    ("a failure", |_c, _p, clone| clone.close_with(Outcome::Failure).unwrap()),
    ("an async failure", |_c, _p, clone| {
        block_on(clone.close_async_with(Outcome::Failure)).unwrap();
    }),
    ("an abandonment", |_c, _p, clone| clone.close_with(Outcome::Abandoned).unwrap()),
    ("the parent's close", |_c, parent, _s| parent.close().unwrap()),
    ("the parent's drop", |_c, parent, _s| drop(parent)),
    ("the container's close", |container, _p, _s| container.close().unwrap()),
    ("the container's async close", |container, _p, _s| block_on(container.close_async()).unwrap()),
    ("the container's drop", |container, _p, _s| drop(container)),
    ("a shutdown", |container, _p, _s| {
        block_on(container.shutdown(Some(Instant::now()))).unwrap();
    }),
];

fn ended(fill: impl Fn(&Scope, &Scope), end: End) -> Scope {
    let container = container();
    let parent = container.scope();
    let scope = parent.child();
    fill(&parent, &scope);
    end(container, parent, scope.clone());
    assert!(!scope.is_open());
    scope
}

fn with<T: Part>(_: &Scope, scope: &Scope) {
    scope.get::<T>().unwrap();
}

/// The sync and the async close of a clone.
fn both_closes(scope: &Scope, outcome: Outcome) -> [Result<(), CloseError>; 2] {
    [scope.clone().close_with(outcome), block_on(scope.clone().close_async_with(outcome))]
}

#[track_caller]
fn assert_stays_ok(fill: impl Fn(&Scope, &Scope), asked: Outcome) {
    for (way, end) in OTHER_ENDS {
        for closed in both_closes(&ended(&fill, end), asked) {
            assert!(closed.is_ok(), "after {way}: {closed:?}");
        }
    }
}

#[test]
fn success_is_refused_after_any_other_end_if_a_finalizer_read_the_outcome() {
    let own_input: fn(&Scope, &Scope) = |_, scope| scope.provide(1_u8).unwrap();
    for (fill, name) in [(own_input, "u8"), (with::<A>, "::A"), (with::<B>, "::B")] {
        for (way, end) in OTHER_ENDS {
            for closed in both_closes(&ended(fill, end), Outcome::Success) {
                let error = closed.expect_err(way);
                assert_eq!(failure_kinds(&error), [AlreadyEnded], "after {way}");
                assert!(error.failures()[0].service().unwrap().type_name().ends_with(name));
            }
        }
    }
}

#[test]
fn success_is_refused_while_the_rollback_is_still_running() {
    let (mut services, _) = rig();
    services.part::<A, ()>(Scoped).async_finalizer_with(|_, _| pending::<()>());
    let container = services.build();
    let scope = container.scope();
    scope.get::<A>().unwrap();
    let _rollback = Task::stalled(scope.clone().close_async_with(Outcome::Failure));
    let error = Task::new(scope.close_async()).finish().unwrap_err();
    assert_eq!(failure_kinds(&error), [AlreadyEnded]);
    assert_mentions(&error, &["::A", "Failure"]);
}

#[test]
fn a_second_close_after_a_success_is_ok() {
    let scope = ended(with::<A>, |_c, _p, clone| clone.close().unwrap());
    for asked in [Outcome::Success, Outcome::Failure, Outcome::Abandoned] {
        assert!(both_closes(&scope, asked).iter().all(Result::is_ok), "{asked:?}");
    }
}

#[test]
fn a_second_close_that_does_not_ask_for_success_is_ok() {
    assert_stays_ok(with::<A>, Outcome::Failure);
    assert_stays_ok(with::<A>, Outcome::Abandoned);
}

#[test]
fn a_second_close_of_an_empty_scope_is_ok() {
    assert_stays_ok(|_, _| (), Outcome::Success);
}

#[test]
fn a_second_close_is_ok_if_no_finalizer_of_the_scope_reads_the_outcome() {
    assert_stays_ok(with::<C>, Outcome::Success);
    assert_stays_ok(with::<D>, Outcome::Success);
}

#[test]
fn a_second_close_is_ok_if_the_reader_belongs_to_the_parent() {
    let inherit = |parent: &Scope, scope: &Scope| {
        parent.provide(1_u8).unwrap();
        parent.get::<A>().unwrap();
        scope.get::<u8>().unwrap();
    };
    assert_stays_ok(inherit, Outcome::Success);
}

#[test]
fn a_second_close_is_ok_if_the_reader_was_overridden() {
    let mock = |_: &Scope, scope: &Scope| {
        scope.override_with::<A>(Log::default().make::<A>(())).unwrap();
    };
    assert_stays_ok(mock, Outcome::Success);
}

#[test]
fn a_scope_that_was_never_open_closes_ok() {
    let parent = ended(with::<A>, |container, _p, _s| drop(container));
    assert!(both_closes(&parent.child(), Outcome::Success).iter().all(Result::is_ok));
}

#[test]
fn a_second_close_of_the_container_is_ok() {
    let container = container();
    container.clone().close_with(Outcome::Failure).unwrap();
    container.close().unwrap();
}

#[test]
fn a_rollback_is_forgotten_by_the_next_scope() {
    let container = container();
    for first in [Outcome::Failure, Outcome::Success] {
        let scope = container.scope();
        scope.get::<A>().unwrap();
        scope.clone().close_with(first).unwrap();
        assert_eq!(scope.close().is_ok(), first == Outcome::Success);
    }
}
