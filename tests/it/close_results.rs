//! `close_async` tells the truth about its children, whoever removes what it was waiting for.

use crate::support::*;
use slotwire::CloseFailureKind::{Failed, Panicked};
use slotwire::{CloseError, CloseFailureKind, Container, Scope};

/// The finalizer of `A` goes wrong, and so does that of `C`, which is built at once. That of `B` does
/// not, nor that of `D`, which waits for the same gate as the constructor of `B`.
struct Family {
    container: Container,
    log: Log,
    gate_of_a: Gate,
    gate_of_b: Gate,
}

fn family(failure: CloseFailureKind) -> Family {
    let ((mut services, log), gate_of_a, gate_of_b) = (rig(), Gate::new(), Gate::new());
    let go_wrong = move |probe: &Probe| {
        probe.finalize();
        if failure == Panicked { blow_up("the flush panicked") } else { oops("the flush failed") }
    };
    transactions(&mut services, &log);
    slow::<A>(&mut services, Scoped, &log, &gate_of_a).finalizer(move |a| go_wrong(a));
    slow::<B>(&mut services, Scoped, &log, &gate_of_b).finalizer(|b| b.finalize());
    services.part::<C, ()>(Scoped).finalizer(move |c| go_wrong(c));
    let gate = gate_of_b.clone();
    services.part::<D, ()>(Scoped).async_finalizer(move |d| {
        let opened = gate.opened();
        async move {
            opened.await;
            d.finalize();
        }
    });
    Family { container: services.build(), log, gate_of_a, gate_of_b }
}

impl Family {
    fn parent(&self) -> Scope {
        let parent = self.container.scope();
        parent.get::<Tx>().unwrap();
        parent
    }

    /// The error went to the caller and not to the hook, and the parent's transaction rolled back.
    #[track_caller]
    fn assert_failed(&self, closed: Result<(), CloseError>, failure: CloseFailureKind) {
        assert_eq!(self.log.outcomes(), "Failure");
        assert_eq!(failure_kinds(&closed.expect_err("the transaction rolled back")), [failure]);
        assert_eq!(self.log.reported(), []);
    }

    /// Ends the constructor of `A` in `older`, while `close` waits for that of `B` in `newer`.
    fn overtake(
        &self,
        [older, newer]: [Scope; 2],
        close: impl Future<Output = Result<(), CloseError>>,
    ) -> Result<(), CloseError> {
        let a = Task::stalled(older.resolve_async::<A>());
        let b = Task::stalled(newer.resolve_async::<B>());
        let close = Task::stalled(close);
        self.gate_of_a.open();
        refused(a.finish(), Kind::Closed);
        self.gate_of_b.open();
        refused(b.finish(), Kind::Closed);
        close.finish()
    }
}

#[test]
fn a_failure_in_an_older_child_is_returned_by_a_close_that_was_waiting_in_a_newer_one() {
    for failure in [Failed, Panicked] {
        let family = family(failure);
        let parent = family.parent();
        let closed = family.overtake([parent.child(), parent.child()], parent.close_async());
        family.assert_failed(closed, failure);
    }
}

#[test]
fn a_newer_child_closes_first_although_the_older_ones_constructor_ends_first() {
    let family = family(Failed);
    let parent = family.parent();
    let _ = family.overtake([parent.child(), parent.child()], parent.close_async());
    assert_eq!(family.log.finalized(), "B1 A1");
}

#[test]
fn a_failure_in_a_grandchild_is_returned_by_a_close_that_was_waiting_in_another_branch() {
    let family = family(Failed);
    let parent = family.parent();
    let children = [parent.child(), parent.child()];
    let closed = family.overtake(children.each_ref().map(Scope::child), parent.close_async());
    family.assert_failed(closed, Failed);
    assert_eq!(family.log.finalized(), "B1 A1");
}

#[test]
fn a_failure_in_one_scope_is_returned_by_a_containers_close_that_was_waiting_in_another() {
    // The container closes its scopes in no promised order, so it may be waiting in either.
    for is_reversed in [false, true] {
        let family = family(Failed);
        let mut scopes = [family.container.scope(), family.container.scope()];
        scopes.rotate_left(is_reversed.into());
        let closed = family.overtake(scopes, family.container.clone().close_async());
        assert!(failure_kinds(&closed.expect_err("a finalizer failed")).contains(&Failed));
    }
}

#[test]
fn a_failure_in_an_older_child_is_returned_when_its_constructor_is_cancelled_meanwhile() {
    let family = family(Failed);
    let parent = family.parent();
    let (older, newer) = (parent.child(), parent.child());
    older.get::<C>().unwrap();
    let a = Task::stalled(older.resolve_async::<A>());
    let b = Task::stalled(newer.resolve_async::<B>());
    let close = Task::stalled(parent.close_async());
    drop(a);
    drop(older);
    family.gate_of_b.open();
    refused(b.finish(), Kind::Closed);
    family.assert_failed(close.finish(), Failed);
    assert_eq!(family.log.finalized(), "B1 C1");
}

#[test]
fn a_failure_in_an_older_child_is_returned_by_a_close_that_was_awaiting_a_finalizer() {
    let family = family(Failed);
    let parent = family.parent();
    let (older, newer) = (parent.child(), parent.child());
    newer.get::<D>().unwrap();
    let a = Task::stalled(older.resolve_async::<A>());
    let close = Task::stalled(parent.close_async());
    family.gate_of_a.open();
    refused(a.finish(), Kind::Closed);
    family.gate_of_b.open();
    family.assert_failed(close.finish(), Failed);
    assert_eq!(family.log.finalized(), "D1 A1");
}

/// The child's errors belong to its own close. So the parent may commit or not, and must say which.
#[test]
fn a_parent_that_waited_for_a_childs_own_close_returns_ok_only_if_it_committed() {
    for is_child_awaited in [false, true] {
        let family = family(Failed);
        let parent = family.parent();
        let child = parent.child();
        let a = Task::stalled(child.resolve_async::<A>());
        let childs_close = is_child_awaited.then(|| Task::stalled(child.clone().close_async()));
        child.clone().close().unwrap();
        let close = Task::stalled(parent.close_async());
        family.gate_of_a.open();
        refused(a.finish(), Kind::Closed);
        childs_close.into_iter().for_each(|close| _ = close.finish().unwrap_err());
        let expected = if close.finish().is_ok() { "Success" } else { "Failure" };
        assert_eq!(family.log.outcomes(), expected);
    }
}
