//! The ways a close begins.

use super::alarm::Alarm;
use super::driver::Close;
use super::frame::{Frame, Instances};
use crate::ending::{Ending, Outcome};
use crate::error::{CloseError, CloseFailure};
use crate::state::{self, Closers, Owner, Root, ScopeHandle, Singletons, Site};
use std::future::poll_fn;
use std::mem;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

/// Dropping a `Close` runs it for the hook.
pub(crate) const CLOSERS: Closers = Closers {
    abandon: |scope| _ = Close::default().begin(scope, &Outcome::Abandoned.into()),
    resume: |resumable| drop(Close::of(Frame::resume(&resumable))),
};

/// Closes the scope as far as that needs no waiting.
#[inline(always)]
pub(crate) fn close_scope(scope: ScopeHandle, ending: &Ending) -> Result<(), CloseError> {
    #[inline(never)]
    fn close_used(scope: ScopeHandle, ending: &Ending) -> Result<(), CloseError> {
        // Nothing is left for its `drop` to do.
        let mut close = mem::ManuallyDrop::new(Close::default());
        close.begin_used(scope, ending)?;
        close.run()
    }
    scope.rest_unused().map(state::pool).or_else(|scope| close_used(scope, ending))
}

impl Close {
    /// Makes this close, which is done, that of `scope`.
    #[inline(never)]
    pub(crate) fn begin(&mut self, scope: ScopeHandle, ending: &Ending) -> Result<(), CloseError> {
        scope.rest_unused().map(state::pool).or_else(|scope| self.begin_used(scope, ending))
    }

    #[inline(always)]
    fn begin_used(&mut self, scope: ScopeHandle, ending: &Ending) -> Result<(), CloseError> {
        let (sealed, before) = match scope.seal(ending.outcome) {
            Ok(sealed) => sealed,
            Err(scope) => return close_again(scope, ending.outcome),
        };
        mem::forget(self.0.frame.replace(Frame::of_scope(sealed, *ending)));
        match self.0.frame.as_mut().map(|frame| &mut frame.instances) {
            Some(Instances::Scope(scope)) if !before.has_claims() && !before.has_books() => {
                scope.start()
            }
            Some(Instances::Scope(scope)) => {
                impose_on_descendants(&Owner::Scope(scope.link().clone()), ending.deadline)
            }
            _ => unreachable!("it has just been made"),
        }
        Ok(())
    }
}

#[cold]
fn impose_on_descendants(scope: &Owner, deadline: Option<Instant>) {
    let mut descendants = scope.children();
    while let Some(descendant) = descendants.pop() {
        impose(&descendant, deadline);
        descendants.extend(descendant.children());
    }
}

/// Makes `child` refuse new work at once. Its close is left for whoever descends into it. Returns
/// whether it was still open.
fn impose(child: &Owner, deadline: Option<Instant>) -> bool {
    child.ledger().tighten(deadline);
    matches!(child, Owner::Scope(scope) if scope.state().impose())
}

/// A second close does nothing. That must not pass for a commit, if the first ruled one out.
#[cold]
fn close_again(scope: ScopeHandle, asked: Outcome) -> Result<(), CloseError> {
    let (Outcome::Success, Some(cells)) = (asked, scope.cells()) else { return Ok(()) };
    let ended = scope.state().load().outcome().filter(|&outcome| outcome != Outcome::Success);
    let due = cells.instances().filter(|node| node.has_finalizers());
    let mut entries = due.map(|node| &Site::from(cells).plan().slot(node.slot()).entry);
    let failure = ended.and_then(|outcome| {
        entries
            .find(|entry| entry.reads_outcome)
            .map(|entry| CloseFailure::already_ended(&entry.key, outcome))
    });
    CloseError::check(failure.into_iter().collect())
}

/// Begins the container's close, and counts the scopes that were open. If it has begun already,
/// there is work only if `take_over` is set and the close is parked.
pub(crate) fn begin_container(
    singletons: Singletons,
    ending: Ending,
    take_over: bool,
) -> (Close, usize) {
    singletons.root().stop.set();
    let owner = Owner::Root(singletons.root().clone());
    let frame = if singletons.begin_close() {
        Frame::of_container(singletons, ending)
    } else {
        drop(singletons);
        let Some(parked) = take_over.then(|| Frame::adopt(&owner)).flatten() else {
            return (Close::default(), 0);
        };
        owner.ledger().tighten(ending.deadline);
        parked
    };
    // The root lists child scopes too, so there is no need to descend.
    (
        Close::of(Some(frame)),
        owner.children().iter().filter(|child| impose(child, ending.deadline)).count(),
    )
}

/// The last `Container` is gone: close it, and finish whatever waited for its `close_async`.
pub(crate) fn abandon_container(singletons: Singletons) {
    singletons.root().disown();
    let (mut close, open_scopes) = begin_container(singletons, Outcome::Abandoned.into(), true);
    if let Some(frame) = close.0.frame.as_mut().filter(|_| open_scopes > 0) {
        frame.progress.report(CloseFailure::scopes_open(open_scopes));
        close.0.collect_failures();
    }
}

/// Admits no new scopes, and waits until none is open or the deadline passes.
pub(crate) async fn wait_for_scopes(root: &Arc<Root>, deadline: Option<Instant>) {
    let mut scopes = root.stop_admitting();
    root.stop.set();
    let (mut alarm, mut _enlisted) = (Alarm::default(), None);
    poll_fn(|cx| {
        while let Some(scope) = scopes.last() {
            _enlisted = scope.is_open().then(|| state::ledger_of(scope).enlist(cx.waker()));
            if scope.is_open() {
                state::wake_pending(false);
                return deadline
                    .map_or(Poll::Pending, |at| alarm.poll(at, Duration::ZERO, cx.waker()));
            }
            scopes.pop();
        }
        Poll::Ready(())
    })
    .await;
}
