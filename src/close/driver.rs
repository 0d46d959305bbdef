//! Driving a close and those nested in it, with or without the ability to wait.
//!
//! A close that cannot wait never blocks. At an async finalizer it moves to the spawner. At a
//! running constructor, or a child that someone else is closing, it parks its frame in the ledger,
//! and whoever ends the last such obstacle takes it from there.

use super::alarm::Alarm;
use super::dispose::{self, Awaiting};
use crate::arena::{Guard, trail};
use crate::error::{CloseError, CloseFailure, attempt, contain};
use crate::key::SlotId;
use crate::state::{Frame, Instances, Ledger, Owner, Root, Signal};
use crate::sync::per_thread;
use crate::trace::Span;
use std::cell::Cell;
use std::future::poll_fn;
use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::{Duration, Instant};

/// What an async finalizer gets if its turn comes after the deadline.
const GRACE: Duration = Duration::from_millis(100);

per_thread! {
    static IS_DRIVING: Cell<bool> = Cell::new(false);
}

/// A close in progress. Dropping it early loses no work, and its failures go to the hook.
pub(crate) struct Close {
    /// The close that is being worked on: the caller's own, or that of a descendant.
    pub(super) frame: Option<Frame>,
    rare: Option<Box<Rare>>,
}

/// What only a close with obstacles, failures or a deadline needs.
#[derive(Default)]
pub(super) struct Rare {
    /// Set along with the first failure.
    root: Option<(Arc<Root>, Span)>,
    /// The closes that wait for `frame`, outermost first, each with its `children`.
    pub(super) outer: Vec<(Frame, Option<Vec<Owner>>)>,
    /// Those of `frame` that have yet to be looked at, once they have been listed.
    pub(super) children: Option<Vec<Owner>>,
    /// Some child was left unfinished, for want of a waker.
    pub(super) has_passed_over: bool,
    failures: Vec<CloseFailure>,
    /// The failures of the caller's own close, once that is done. Later ones go to the hook.
    own_failures: Option<Vec<CloseFailure>>,
    /// To be notified once no finalizer is running on this thread.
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

enum Stop {
    Done,
    Waiting,
    /// An async finalizer is due, and there is no waker.
    NeedsExecutor(SlotId),
}

impl Close {
    #[inline(always)]
    pub(crate) fn done() -> Self {
        Self { frame: None, rare: None }
    }

    #[inline(always)]
    pub(super) fn begin(&mut self, frame: Frame) {
        // There is no frame yet, and saying so keeps the code to drop one off this path.
        mem::forget(self.frame.replace(frame));
    }

    /// Takes over a parked close.
    pub(crate) fn adopt(owner: &Owner) -> Option<Self> {
        Some(Self { frame: Some(take_parked(owner)??), rare: None })
    }

    pub(super) fn rare(&mut self) -> &mut Rare {
        self.rare.get_or_insert_default()
    }

    /// Adds a failure that is no reason for the finalizers to hear another outcome.
    pub(super) fn report(&mut self, failure: CloseFailure) {
        self.frame.as_mut().map(|frame| frame.cursor.failures.push(failure));
        self.collect_failures();
    }

    #[cold]
    pub(super) fn collect_failures(&mut self) {
        let Some(frame) = &mut self.frame else { return };
        let rare = self.rare.get_or_insert_default();
        rare.root = Some((frame.root().clone(), dispose::make_span(frame).duplicate()));
        rare.failures.append(&mut frame.cursor.failures);
    }

    /// Does what can be done without waiting, and returns the failures so far.
    #[inline(always)]
    pub(crate) fn run(&mut self) -> Result<(), CloseError> {
        match self.frame.is_some().then(|| self.advance(None, false)) {
            Some(Poll::Ready(result)) => result,
            _ => Ok(()),
        }
    }

    /// With no waker this is always ready.
    #[inline(never)]
    fn advance(
        &mut self,
        waker: Option<&Waker>,
        is_for_hook: bool,
    ) -> Poll<Result<(), CloseError>> {
        loop {
            // Work that the caller has only unblocked is no reason to hold it up.
            let is_bystander = |rare: &Rare| rare.own_failures.is_some() && !rare.is_attending;
            let stop =
                self.drive(waker.filter(|_| !self.rare.as_deref().is_some_and(is_bystander)));
            match stop {
                Stop::Done if self.rare.is_none() => return Poll::Ready(Ok(())),
                Stop::Done => {
                    if let Some(result) = self.go_on(is_for_hook) {
                        return Poll::Ready(result);
                    }
                }
                Stop::Waiting => return Poll::Pending,
                Stop::NeedsExecutor(slot) => self.find_executor(slot, waker.is_some()),
            }
        }
    }

    #[inline(always)]
    fn drive(&mut self, waker: Option<&Waker>) -> Stop {
        let was_driving = IS_DRIVING.try_with(|flag| flag.replace(true)) == Ok(true);
        let stop = loop {
            let Some(frame) = &mut self.frame else { break Stop::Done };
            if !frame.is_started() {
                // A constructor or finalizer that closes its own scope would wait for itself.
                let waker = waker.filter(|_| !was_driving && !trail::is_constructing());
                if self.clear_the_way(waker).is_pending() {
                    break Stop::Waiting;
                }
                continue;
            }
            let awaiting = dispose::dispose(frame, waker);
            if !frame.cursor.failures.is_empty() {
                self.collect_failures();
            }
            match (awaiting, waker) {
                (None, _) => self.finish(),
                (Some(awaiting), None) => break Stop::NeedsExecutor(awaiting.slot),
                (Some(awaiting), Some(waker))
                    if self.await_finalizer(awaiting, waker).is_pending() =>
                {
                    break Stop::Waiting;
                }
                _ => {}
            }
        };
        let _ = IS_DRIVING.try_with(|flag| flag.set(was_driving));
        if let Some(rare) = &mut self.rare {
            mem::take(&mut rare.signals).iter().for_each(|signal| signal.notify());
        }
        stop
    }

    /// Goes back to the close that waited for the one which has just finished or parked.
    #[inline]
    pub(super) fn go_out(&mut self, has_failed: bool) {
        if let Some(rare) = &mut self.rare {
            (self.frame, rare.children) =
                rare.outer.pop().map_or((None, None), |it| (Some(it.0), it.1));
            self.frame.as_mut().filter(|_| has_failed).map(|outer| outer.cursor.spoil());
        }
    }

    /// Takes up the next close that this one has unblocked. If there is none, returns the result.
    #[cold]
    fn go_on(&mut self, is_for_hook: bool) -> Option<Result<(), CloseError>> {
        let rare = self.rare.as_mut()?;
        let mut failures = mem::take(&mut rare.failures);
        let own = rare.own_failures.get_or_insert_with(|| mem::take(&mut failures));
        if let Some((root, span)) = &rare.root {
            let own = if is_for_hook { mem::take(own) } else { Vec::new() };
            span.in_scope(|| [own, failures].map(|failures| root.hooks.report_failures(failures)));
            // The last container may have gone meanwhile, and looked for parked work too early.
            if root.is_unowned() {
                rare.unblocked.append(&mut rare.deferred);
            }
        }
        rare.is_attending = false;
        self.frame = std::iter::from_fn(|| rare.unblocked.pop()).find_map(|it| take_parked(&it)?);
        let rare = self.rare.take_if(|_| self.frame.is_none())?;
        Some(CloseError::check(rare.own_failures.unwrap_or_default()))
    }

    /// An async finalizer is due, and the close was not to wait for it.
    #[cold]
    fn find_executor(&mut self, slot: SlotId, can_attend: bool) {
        let Some(frame) = &mut self.frame else { return };
        dispose::make_span(frame).or_current();
        let root = frame.root().clone();
        if !self.rare().is_spawned && self.spawn(&root) {
            return;
        }
        let key = root.plan.slot(slot).key();
        match &mut self.frame {
            _ if can_attend => self.rare().is_attending = true,
            Some(frame) if root.is_unowned() => {
                frame.cursor.fail(CloseFailure::skipped(key));
                dispose::give_up(&mut frame.cursor, &root.plan, slot);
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
            let mut close = Self { frame, rare: Some(Box::new(moved)) };
            Box::pin(poll_fn(move |cx| close.advance(Some(cx.waker()), true).map(drop)))
        });
        spawned.is_ok()
    }

    /// The frame's deadline, which a closing parent may shorten at any time.
    #[inline]
    pub(super) fn deadline(&mut self, waker: &Waker) -> Option<Instant> {
        let frame = self.frame.as_mut()?;
        // Should this close be dropped, the rest of it still belongs to its caller's span.
        dispose::make_span(frame).or_current();
        let mut closer = attempt(|| waker.clone());
        let mut listen = |ledger: &mut Ledger| {
            mem::swap(&mut ledger.closer, &mut closer);
            ledger.deadline
        };
        let imposed = match &frame.instances {
            Instances::Scope(stack) => listen(&mut Guard::new(stack.block()).ledger),
            _ => frame.owner().with_ledger(listen).flatten(),
        };
        contain(|| drop(closer));
        let deadline = &mut frame.cursor.ending.deadline;
        if let Some(imposed) = imposed {
            *deadline = Some(deadline.map_or(imposed, |own| own.min(imposed)));
        }
        *deadline
    }

    /// Ready if the finalizer has run out of time, and has been cancelled.
    #[inline(never)]
    fn await_finalizer(&mut self, awaiting: Awaiting, waker: &Waker) -> Poll<()> {
        let (deadline, Some(frame)) = (self.deadline(waker), &mut self.frame) else {
            return Poll::Ready(());
        };
        if awaiting.is_new {
            // The clock is read only if there is a deadline, since some platforms have none.
            let now = deadline.map(|deadline| (Instant::now(), deadline));
            frame.cursor.grace =
                now.filter(|(now, deadline)| now >= deadline).map(|(now, _)| (now + GRACE).into());
        }
        let Some(limit) = frame.cursor.grace.as_deref().copied().or(deadline) else {
            return Poll::Pending;
        };
        ready!(self.rare.get_or_insert_default().alarm.poll(limit, Duration::ZERO, waker));
        let root = frame.root().clone();
        frame.cursor.fail(CloseFailure::timed_out(root.plan.slot(awaiting.slot).key()));
        dispose::give_up(&mut frame.cursor, &root.plan, awaiting.slot);
        Poll::Ready(())
    }
}

/// `None` if the close has finished, and `Some(None)` if someone else is working on it.
pub(super) fn take_parked(owner: &Owner) -> Option<Option<Frame>> {
    Some(owner.with_ledger(|ledger| ledger.parked.take())?.map(|frame| *frame))
}

impl Future for Close {
    type Output = Result<(), CloseError>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let close = self.get_mut();
        if close.frame.is_none() {
            Poll::Ready(Ok(()))
        } else {
            close.advance(Some(cx.waker()), false)
        }
    }
}

impl Drop for Close {
    #[inline]
    fn drop(&mut self) {
        if self.frame.is_some() {
            let _ = self.advance(None, true);
        }
    }
}
