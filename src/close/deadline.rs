//! Waiting for an async finalizer, and cancelling it when its time is up.

use super::dispose;
use super::driver::Close;
use crate::arena::Guard;
use crate::error::CloseFailure;
use crate::state::{Awaiting, Instances, KeptWaker};
use std::task::{Poll, Waker, ready};
use std::time::{Duration, Instant};

/// What an async finalizer gets if its turn comes after the deadline.
const GRACE: Duration = Duration::from_millis(100);

impl Close {
    /// The frame's deadline, which a closing parent may shorten at any time.
    #[inline(always)]
    pub(super) fn listen_for_deadline(&mut self, waker: &Waker) -> Option<Instant> {
        let frame = self.frame.as_mut()?;
        // Should this close be dropped, the rest of it still belongs to its caller's span.
        dispose::make_span(frame).or_current();
        let closer = KeptWaker::of(Some(waker));
        let (stale, imposed) = match &frame.instances {
            Instances::Scope(stack) => Guard::lock(stack.block()).ledger.listen(closer),
            _ => frame.owner().listen(closer),
        };
        drop(stale);
        let deadline = &mut frame.progress.ending.deadline;
        if let Some(imposed) = imposed {
            *deadline = Some(deadline.map_or(imposed, |own| own.min(imposed)));
        }
        *deadline
    }

    /// Ready if the finalizer has run out of time, and has been cancelled.
    #[inline(always)]
    pub(super) fn await_finalizer(&mut self, awaiting: Awaiting, waker: &Waker) -> Poll<()> {
        if let Some(frame) = &mut *self.frame
            && awaiting == Awaiting::New
        {
            frame.progress.grace = None;
        }
        // The clock is read only if there is a deadline, since some platforms have none.
        self.listen_for_deadline(waker)
            .map_or(Poll::Pending, |at| self.await_until(awaiting, at, waker))
    }

    #[cold]
    fn await_until(&mut self, awaiting: Awaiting, deadline: Instant, waker: &Waker) -> Poll<()> {
        let Some(frame) = &mut *self.frame else { return Poll::Ready(()) };
        if awaiting == Awaiting::New {
            let now = Instant::now();
            frame.progress.grace = (now >= deadline).then(|| now + GRACE);
        }
        let limit = frame.progress.grace.unwrap_or(deadline);
        ready!(self.rare.get_or_insert_default().alarm.poll(limit, Duration::ZERO, waker));
        let root = frame.root().clone();
        frame.progress.fail(CloseFailure::timed_out(root.plan.slot(frame.progress.slot).key()));
        dispose::give_up(&mut frame.progress, &root.plan);
        Poll::Ready(())
    }
}
