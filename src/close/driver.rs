//! Driving a close, with or without the ability to wait.
//!
//! A close that cannot wait never blocks. At an async finalizer it moves to the spawner. At a
//! running constructor, or a child that someone else is closing, it parks its frame in the ledger,
//! and whoever ends the last such obstacle takes it from there.

use super::dispose::{self, Awaiting};
use super::frame::Frame;
use super::tour::{Rare, Tour};
use crate::error::{CloseError, CloseFailure};
use crate::state::trail::Closer;
use crate::state::{self, Owner, Root, Why};
use std::future::poll_fn;
use std::mem::{self, ManuallyDrop};
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};
use std::time::{Duration, Instant};

/// What an async finalizer gets if its turn comes after the deadline.
const GRACE: Duration = Duration::from_millis(100);

/// A close in progress. Dropping it early loses no work, and its failures go to the hook.
#[derive(Default)]
pub(crate) struct Close(
    /// It holds nothing once the close is done, and `drop` sees to that.
    pub(super) ManuallyDrop<Tour>,
);

impl Close {
    #[inline(always)]
    pub(super) fn of(frame: Option<Frame>) -> Self {
        Self(ManuallyDrop::new(Tour { frame, ..Tour::default() }))
    }

    /// Takes up a close that nobody is working on.
    pub(crate) fn adopt(owner: &Owner) -> Option<Self> {
        Frame::adopt(owner).map(|frame| Self::of(Some(frame)))
    }

    /// Does what can be done without waiting, and returns the failures so far.
    #[inline(always)]
    pub(crate) fn run(&mut self) -> Result<(), CloseError> {
        match self.0.advance(None, false) {
            Poll::Ready(result) => result,
            Poll::Pending => unreachable!("with no waker, a close moves or parks"),
        }
    }
}

impl Tour {
    /// With no waker it is always ready.
    #[inline(always)]
    fn advance(
        &mut self,
        caller: Option<&Waker>,
        is_for_hook: bool,
    ) -> Poll<Result<(), CloseError>> {
        match self.advance_alone(caller) {
            Poll::Ready(()) if self.frame.is_none() && self.rare.is_none() => {
                self.alarm = Default::default();
                Poll::Ready(Ok(()))
            }
            Poll::Ready(()) => self.advance_all(caller, is_for_hook),
            Poll::Pending => Poll::Pending,
        }
    }

    /// The first round of [`advance_all`](Self::advance_all), for a scope that has no obstacle.
    #[inline(never)]
    fn advance_alone(&mut self, waker: Option<&Waker>) -> Poll<()> {
        let Some(frame) =
            self.frame.as_mut().filter(|it| it.is_started_scope() && self.rare.is_none())
        else {
            return Poll::Ready(());
        };
        let closer = Closer::of(frame.ledger().address());
        match (dispose::dispose_inline(frame, waker), waker) {
            (None, _) if frame.progress.is_untroubled() => self.finish_untroubled(),
            (Some(_), Some(waker))
                if frame.progress.is_untroubled() && frame.listen_alone(waker) =>
            {
                return Poll::Pending;
            }
            (awaiting, _) => return self.after_disposal(awaiting, closer, (waker, false)),
        }
        Poll::Ready(())
    }

    /// The loop of every close.
    #[inline(never)]
    fn advance_all(
        &mut self,
        caller: Option<&Waker>,
        is_for_hook: bool,
    ) -> Poll<Result<(), CloseError>> {
        loop {
            // Work that the caller has only unblocked is no reason to hold it up.
            let waker = caller.filter(|_| !self.is_bystander());
            let Some(frame) = &mut self.frame else {
                self.alarm = Default::default();
                if self.rare.is_none() {
                    return Poll::Ready(Ok(()));
                }
                let Some(result) = self.go_on(is_for_hook) else { continue };
                return Poll::Ready(result);
            };
            let closer = Closer::of(frame.ledger().address());
            if frame.has_started() {
                let awaiting = dispose::dispose(frame, waker);
                ready!(self.after_disposal(awaiting, closer, (waker, caller.is_some())));
            } else {
                let progress = self.clear_the_way(waker);
                ready!(self.end_round(closer, progress));
            }
        }
    }

    #[inline(never)]
    fn after_disposal(
        &mut self,
        awaiting: Option<Awaiting>,
        closer: Closer,
        (waker, can_attend): (Option<&Waker>, bool),
    ) -> Poll<()> {
        // Those of a child that was imposed on may be for its parent.
        if self
            .frame
            .as_ref()
            .is_some_and(|it| it.progress.has_failures() && !it.progress.is_imposed)
        {
            self.collect_failures();
        }
        match (awaiting, waker) {
            (None, _) => self.finish(),
            (Some(due), Some(waker)) => {
                let progress = self.await_finalizer(due, waker);
                return self.end_round(closer, progress);
            }
            (Some(_), None) => {
                drop(closer);
                self.find_executor(can_attend);
            }
        }
        Poll::Ready(())
    }

    fn end_round(&mut self, closer: Closer, progress: Poll<()>) -> Poll<()> {
        drop(closer);
        if progress.is_pending() && self.rare.is_some() {
            self.notify();
            // This may be inside a waker, with the obstacle's own waker still to come.
            state::wake_pending(false);
        }
        progress
    }

    /// Ready if the finalizer has run out of time, and has been cancelled.
    fn await_finalizer(&mut self, awaiting: Awaiting, waker: &Waker) -> Poll<()> {
        if let Some(frame) = self.frame.as_mut().filter(|_| awaiting == Awaiting::New) {
            frame.progress.set_grace(None);
        }
        // The clock is read only if there is a deadline, since some platforms have none.
        self.listen_for_deadline(waker)
            .map_or(Poll::Pending, |at| self.await_until(awaiting, at, waker))
    }

    #[inline(never)]
    fn await_until(&mut self, awaiting: Awaiting, deadline: Instant, waker: &Waker) -> Poll<()> {
        let Some(frame) = &mut self.frame else { return Poll::Ready(()) };
        if awaiting == Awaiting::New {
            let now = Instant::now();
            frame.progress.set_grace((now >= deadline).then(|| now + GRACE));
        }
        ready!(self.alarm.poll(frame.progress.grace().unwrap_or(deadline), Duration::ZERO, waker));
        let root = frame.root().clone();
        frame.progress.fail(CloseFailure::timed_out(root.plan.slot(frame.progress.slot).key()));
        dispose::give_up(&mut frame.progress, &root.plan);
        Poll::Ready(())
    }

    /// An async finalizer is due, and the close was not to wait for it.
    #[cold]
    fn find_executor(&mut self, can_attend: bool) {
        self.notify();
        if self.frame.as_ref().is_some_and(|frame| frame.progress.has_failures()) {
            self.collect_failures();
        }
        let Some(frame) = &mut self.frame else { return };
        frame.span().or_current();
        let (root, slot) = (frame.root().clone(), frame.progress.slot);
        if !self.rare().is_spawned && self.spawn(&root) {
            return;
        }
        let key = root.plan.slot(slot).key();
        match &mut self.frame {
            _ if can_attend => self.rare().is_attending = true,
            Some(frame) if root.is_unowned() => {
                let _closer = Closer::of(frame.ledger().address());
                frame.progress.fail(CloseFailure::skipped(key));
                dispose::give_up(&mut frame.progress, &root.plan);
            }
            frame => {
                frame
                    .iter_mut()
                    .for_each(|frame| frame.progress.report(CloseFailure::deferred(key)));
                self.park(Why::Deferred);
            }
        }
    }

    /// False if there is no spawner.
    fn spawn(&mut self, root: &Root) -> bool {
        let spawned = root.hooks.spawn(self, |tour| {
            let (mut close, rare) = (Close::of(tour.frame.take()), tour.rare());
            let moved: &mut Rare = close.0.rare();
            (moved.outer, rare.children) = (mem::take(&mut rare.outer), None);
            (moved.has_passed_over, moved.is_spawned) = (true, true);
            Box::pin(poll_fn(move |cx| close.poll_for(cx, true).map(drop)))
        });
        spawned.is_ok()
    }
}

impl Close {
    #[inline(always)]
    fn poll_for(&mut self, cx: &Context<'_>, is_for_hook: bool) -> Poll<Result<(), CloseError>> {
        self.0.advance(Some(cx.waker()), is_for_hook)
    }
}

impl Future for Close {
    type Output = Result<(), CloseError>;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.get_mut().poll_for(cx, false)
    }
}

impl Drop for Close {
    #[inline(always)]
    fn drop(&mut self) {
        if self.0.frame.is_some() | self.0.rare.is_some() {
            let _ = self.0.advance_all(None, true);
        }
    }
}
