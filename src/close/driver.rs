//! Driving a close and those nested in it, with or without the ability to wait.
//!
//! A close that cannot wait never blocks. At an async finalizer it moves to the spawner. At a
//! running constructor, or a child that someone else is closing, it parks its frame in the ledger,
//! and whoever ends the last such obstacle takes it from there.

use super::alarm::Alarm;
use super::dispose;
use crate::error::{CloseError, CloseFailure};
use crate::state::{self, Frame, Owner, Root, Signal};
use crate::trace::Span;
use std::future::poll_fn;
use std::mem::{self, ManuallyDrop};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

/// A close in progress. Dropping it early loses no work, and its failures go to the hook.
pub(crate) struct Close {
    /// The close that is being worked on: the caller's own, or that of a descendant.
    pub(super) frame: ManuallyDrop<Option<Box<Frame>>>,
    /// Both are empty once the close is done, and `drop` sees to that.
    pub(super) rare: ManuallyDrop<Option<Box<Rare>>>,
}

/// What only a close with obstacles, failures or a deadline needs.
#[derive(Default)]
pub(super) struct Rare {
    /// Set along with the first failure.
    root: Option<(Arc<Root>, Span)>,
    /// The closes that wait for `frame`, outermost first, each with its `children`.
    pub(super) outer: Vec<(Box<Frame>, Option<Vec<Owner>>)>,
    /// Those of `frame` that have yet to be looked at, once they have been listed.
    pub(super) children: Option<Vec<Owner>>,
    /// Some child was left unfinished, for want of a waker.
    pub(super) has_passed_over: bool,
    failures: Vec<CloseFailure>,
    /// The failures of the caller's own close, once that is done. Later ones go to the hook.
    own_failures: Option<Vec<CloseFailure>>,
    /// For [`Close::notify`].
    pub(super) signals: Vec<Arc<Signal>>,
    /// Parked closes that this one has unblocked.
    pub(super) unblocked: Vec<Owner>,
    /// Closes that this one has parked for the container's `close_async`.
    pub(super) deferred: Vec<Owner>,
    pub(super) has_deferred_root: bool,
    pub(super) alarm: Alarm,
    pub(super) waiting_since: Option<Instant>,
    pub(super) has_lost_patience: bool,
    /// A spawner that drops its task is shutting down, so a spawned close does not ask it again.
    is_spawned: bool,
    /// The caller awaits a close that it has unblocked, because nobody else can.
    is_attending: bool,
}

impl Close {
    #[inline(always)]
    pub(crate) fn done() -> Self {
        Self::new(None, None)
    }

    #[inline(always)]
    fn new(frame: Option<Box<Frame>>, rare: Option<Box<Rare>>) -> Self {
        Self { frame: ManuallyDrop::new(frame), rare: ManuallyDrop::new(rare) }
    }

    #[inline(always)]
    pub(super) fn of(frame: Box<Frame>) -> Self {
        Self::new(Some(frame), None)
    }

    /// Takes over a parked close.
    pub(crate) fn adopt(owner: &Owner) -> Option<Self> {
        Some(Self::new(Some(take_parked(owner)??), None))
    }

    pub(super) fn rare(&mut self) -> &mut Rare {
        self.rare.get_or_insert_default()
    }

    /// Adds a failure that is no reason for the finalizers to hear another outcome.
    pub(super) fn report(&mut self, failure: CloseFailure) {
        if let Some(frame) = self.frame.as_mut() {
            frame.progress.failures.push(failure)
        }
        self.collect_failures();
    }

    #[cold]
    pub(super) fn collect_failures(&mut self) {
        let Some(frame) = &mut *self.frame else { return };
        let rare = self.rare.get_or_insert_default();
        rare.root = Some((frame.root().clone(), dispose::make_span(frame).duplicate()));
        rare.failures.append(&mut frame.progress.failures);
    }

    /// Does what can be done without waiting, and returns the failures so far.
    #[inline(always)]
    pub(crate) fn run(self) -> Result<(), CloseError> {
        // Nothing is left for `drop` to do.
        let mut close = ManuallyDrop::new(self);
        match close.advance(None, false) {
            Poll::Ready(result) => result,
            Poll::Pending => unreachable!("with no waker, a close moves or parks"),
        }
    }

    /// The loop of every close. With no waker it is always ready.
    #[inline(never)]
    fn advance(
        &mut self,
        caller: Option<&Waker>,
        is_for_hook: bool,
    ) -> Poll<Result<(), CloseError>> {
        loop {
            let Some(frame) = &mut *self.frame else {
                if self.rare.is_none() {
                    return Poll::Ready(Ok(()));
                }
                let Some(result) = self.go_on(is_for_hook) else { continue };
                return Poll::Ready(result);
            };
            // Work that the caller has only unblocked is no reason to hold it up.
            let is_bystander = |rare: &Rare| rare.own_failures.is_some() && !rare.is_attending;
            let waker = caller.filter(|_| !self.rare.as_deref().is_some_and(is_bystander));
            let mut progress = Poll::Ready(());
            if frame.is_started() {
                let awaiting = dispose::dispose(frame, waker);
                if !frame.progress.failures.is_empty() {
                    self.collect_failures();
                }
                match (awaiting, waker) {
                    (None, _) => self.finish(),
                    (Some(due), Some(waker)) => progress = self.await_finalizer(due, waker),
                    (Some(_), None) => self.find_executor(caller.is_some()),
                }
            } else {
                progress = self.clear_the_way(waker);
            }
            if progress.is_pending() {
                if self.rare.is_some() {
                    self.notify();
                    // This may be inside a waker, with the obstacle's own waker still to come.
                    state::wake_pending(false);
                }
                return Poll::Pending;
            }
        }
    }

    /// Call this when no finalizer is running on this thread.
    #[cold]
    fn notify(&mut self) {
        let signals = self.rare.as_mut().map(|rare| mem::take(&mut rare.signals));
        signals.into_iter().flatten().for_each(|signal| signal.notify());
    }

    /// Goes back to the close that waited for the one which has just finished or parked.
    #[inline]
    pub(super) fn go_out(&mut self, has_failed: bool) {
        if let Some(rare) = &mut *self.rare {
            (*self.frame, rare.children) =
                rare.outer.pop().map_or((None, None), |it| (Some(it.0), it.1));
            if let Some(outer) = self.frame.as_mut().filter(|_| has_failed) {
                outer.progress.spoil()
            }
        }
    }

    /// Takes up the next close that this one has unblocked. If there is none, returns the result.
    #[cold]
    fn go_on(&mut self, is_for_hook: bool) -> Option<Result<(), CloseError>> {
        self.notify();
        let rare = self.rare.as_mut()?;
        let mut failures = mem::take(&mut rare.failures);
        let own = rare.own_failures.get_or_insert_with(|| mem::take(&mut failures));
        if let Some((root, span)) = &rare.root {
            let own = if is_for_hook { mem::take(own) } else { Vec::new() };
            span.in_scope(|| {
                root.hooks.report_failures(own);
                root.hooks.report_failures(failures);
            });
            // The last container may have gone meanwhile, and looked for parked work too early.
            if root.is_unowned() {
                rare.unblocked.append(&mut rare.deferred);
            }
        }
        rare.is_attending = false;
        *self.frame = std::iter::from_fn(|| rare.unblocked.pop()).find_map(|it| take_parked(&it)?);
        let rare = self.rare.take_if(|_| self.frame.is_none())?;
        Some(CloseError::check(rare.own_failures.unwrap_or_default()))
    }

    /// An async finalizer is due, and the close was not to wait for it.
    #[cold]
    fn find_executor(&mut self, can_attend: bool) {
        self.notify();
        let Some(frame) = &mut *self.frame else { return };
        dispose::make_span(frame).or_current();
        let (root, slot) = (frame.root().clone(), frame.progress.slot);
        if !self.rare().is_spawned && self.spawn(&root) {
            return;
        }
        let key = root.plan.slot(slot).key();
        match &mut *self.frame {
            _ if can_attend => self.rare().is_attending = true,
            Some(frame) if root.is_unowned() => {
                frame.progress.fail(CloseFailure::skipped(key));
                dispose::give_up(&mut frame.progress, &root.plan);
            }
            _ => {
                self.report(CloseFailure::deferred(key));
                self.defer();
            }
        }
    }

    /// False if there is no spawner.
    fn spawn(&mut self, root: &Root) -> bool {
        let spawned = root.hooks.spawn(self, |close| {
            let (frame, rare) = (close.frame.take(), close.rare());
            let outer = mem::take(&mut rare.outer);
            let moved = Rare { outer, has_passed_over: true, is_spawned: true, ..Rare::default() };
            rare.children = None;
            let mut close = Self::new(frame, Some(Box::new(moved)));
            Box::pin(poll_fn(move |cx| close.advance(Some(cx.waker()), true).map(drop)))
        });
        spawned.is_ok()
    }
}

/// `None` if the close has finished, and `Some(None)` if someone else is working on it.
pub(super) fn take_parked(owner: &Owner) -> Option<Option<Box<Frame>>> {
    owner.with_ledger(|ledger| ledger.parked.take())
}

impl Future for Close {
    type Output = Result<(), CloseError>;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.get_mut().advance(Some(cx.waker()), false)
    }
}

impl Drop for Close {
    #[inline(always)]
    fn drop(&mut self) {
        if self.frame.is_some() | self.rare.is_some() {
            let _ = self.advance(None, true);
        }
    }
}
