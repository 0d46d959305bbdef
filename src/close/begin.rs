//! The ways a close begins.

use super::alarm::Alarm;
use super::driver::Close;
use crate::arena::Guard;
use crate::ending::{Ending, Outcome};
use crate::error::{CloseError, CloseFailure};
use crate::state::{
    self, Closers, Frame, Instances, Owner, Phase, Root, ScopeHandle, SingletonStack,
};
use std::future::poll_fn;
use std::mem;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

/// Dropping a `Close` runs it for the hook.
pub(crate) const CLOSERS: Closers = Closers {
    abandon: |scope| _ = Close::done().begin(scope, &Outcome::Abandoned.into()),
    resume: |owner| drop(Close::adopt(&owner)),
};

/// Closes the scope as far as that needs no waiting.
#[inline(always)]
pub(crate) fn close_scope(scope: ScopeHandle, ending: &Ending) -> Result<(), CloseError> {
    #[inline(never)]
    fn close_used(guard: Guard<ScopeHandle>, ending: &Ending) -> Result<(), CloseError> {
        begin_used(guard, ending)?.run()
    }
    unless_unused(scope).map_or(Ok(()), |guard| close_used(guard, ending))
}

impl Close {
    /// Makes this close, which is done, that of `scope`.
    #[inline(never)]
    pub(crate) fn begin(&mut self, scope: ScopeHandle, ending: &Ending) -> Result<(), CloseError> {
        if let Some(guard) = unless_unused(scope) {
            mem::forget(mem::replace(self, begin_used(guard, ending)?));
        }
        Ok(())
    }
}

/// Ends the scope at once if it has nothing to close, and nobody to tell.
#[inline(always)]
fn unless_unused(scope: ScopeHandle) -> Option<Guard<ScopeHandle>> {
    let mut guard = Guard::lock(scope);
    let is_unused = guard.is_empty() && guard.is_open_to_one() && guard.parent.is_none();
    if !is_unused || guard.ledger.is_watched || guard.ledger.has_obstacles() {
        return Some(guard);
    }
    guard.seal();
    state::recycle(guard);
    None
}

#[inline(always)]
fn begin_used(mut guard: Guard<ScopeHandle>, ending: &Ending) -> Result<Close, CloseError> {
    if !guard.is_open() {
        return close_again(guard.unlock(), ending.outcome).map(|()| Close::done());
    }
    guard.seal();
    (guard.ledger.phase, guard.outcome) = (Phase::Closing, Some(ending.outcome));
    if guard.ledger.has_obstacles() || guard.ledger.is_watched {
        return Ok(begin_with_care(guard, ending));
    }
    let spare = guard.take_frame();
    Ok(Close::of(Frame::reuse(spare, Instances::Scope(guard.into_stack()), ending)))
}

#[cold]
fn begin_with_care(mut guard: Guard<ScopeHandle>, ending: &Ending) -> Close {
    guard.ledger.is_watched = true;
    let mut descendants = guard.ledger.children();
    let spare = guard.take_frame();
    let close = Close::of(Frame::reuse(spare, Instances::Blocked(guard.unlock()), ending));
    while let Some(descendant) = descendants.pop() {
        impose(&descendant, ending.deadline);
        descendants.extend(descendant.with_ledger(|ledger| ledger.children()).unwrap_or_default());
    }
    close
}

/// A second close does nothing. That must not pass for a commit, if the first ruled one out.
#[cold]
fn close_again(scope: ScopeHandle, asked: Outcome) -> Result<(), CloseError> {
    let (Outcome::Success, Some(cells), Some(singletons)) = (asked, scope.cells(), scope.context())
    else {
        return Ok(());
    };
    let guard = Guard::lock(cells);
    let due = guard.instances().filter(|node| node.has_finalizers());
    let reader =
        due.map(|node| &singletons.plan().slot(node.slot()).entry).find(|it| it.reads_outcome);
    let ended = guard.outcome.filter(|&outcome| outcome != Outcome::Success);
    drop(guard);
    let failure =
        reader.zip(ended).map(|(entry, outcome)| CloseFailure::already_ended(&entry.key, outcome));
    CloseError::check(failure.into_iter().collect())
}

/// Marks `child` as closing and parks it, so that it refuses new work at once. Returns whether it
/// was still open.
fn impose(child: &Owner, deadline: Option<Instant>) -> bool {
    let mut was_open = false;
    if let Owner::Scope(link) = child
        && let Some(mut guard) = link.lock()
        && let Some(scope) = guard.upgrade()
    {
        let outcome = Outcome::Abandoned;
        let ending = Ending { outcome, deadline };
        let mut frame = Frame::reuse(guard.take_frame(), Instances::Blocked(scope), &ending);
        frame.is_imposed = true;
        guard.seal();
        (guard.outcome, was_open) = (Some(outcome), true);
        (guard.ledger.phase, guard.ledger.is_watched) = (Phase::Closing, true);
        guard.ledger.parked = Some(frame);
    }
    tighten(child, deadline);
    was_open
}

pub(crate) fn tighten(owner: &Owner, deadline: Option<Instant>) {
    if deadline.is_some() {
        let closer = owner.with_ledger(|ledger| ledger.tighten(deadline)).flatten();
        closer.unwrap_or_default().wake();
    }
}

/// Begins the container's close, and counts the scopes that were open. If it has begun already,
/// there is work only if `take_over` is set and the close is parked.
pub(crate) fn begin_container(root: &Arc<Root>, ending: Ending, take_over: bool) -> (Close, usize) {
    root.stop.set();
    let owner = Owner::Root(root.clone());
    let close = if root.begin_close() {
        let stack =
            SingletonStack { root: root.clone(), drain: None, cells: Vec::new(), due: None };
        Close::of(Frame::new(Instances::Singletons(stack.into()), ending))
    } else if let Some(parked) = take_over.then(|| Close::adopt(&owner)).flatten() {
        tighten(&owner, ending.deadline);
        parked
    } else {
        return (Close::done(), 0);
    };
    // The root lists child scopes too, so there is no need to descend.
    let children = owner.with_ledger(|ledger| ledger.children()).unwrap_or_default();
    (close, children.iter().filter(|child| impose(child, ending.deadline)).count())
}

/// The last `Container` is gone: close it, and finish whatever waited for its `close_async`.
pub(crate) fn abandon_container(root: &Arc<Root>) {
    root.disown();
    let (mut close, open_scopes) = begin_container(root, Outcome::Abandoned.into(), true);
    if open_scopes > 0 {
        close.report(CloseFailure::scopes_open(open_scopes));
    }
}

/// Admits no new scopes, and waits until none is open or the deadline passes.
pub(crate) async fn wait_for_scopes(root: &Root, deadline: Option<Instant>) {
    let mut scopes = root.stop_admitting();
    root.stop.set();
    let mut alarm = Alarm::default();
    poll_fn(|cx| {
        while let Some(scope) = scopes.last() {
            Owner::Scope(scope.clone()).watch(cx.waker());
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
