//! Driving a close and those nested in it, with or without the ability to wait.
//!
//! A job that cannot wait never blocks. At an async finalizer it moves to the spawner. At a running
//! constructor, or a child that someone else is closing, it parks the frame in its ledger, and
//! whoever ends the last such obstacle takes it from there.

use super::alarm::Alarm;
use super::frame::Frame;
use super::realm::{Adoption, Realm};
use crate::error::CloseFailure;
use crate::key::SlotId;
use crate::resolve;
use crate::state::{Phase, Root, wake_all};
use crate::sync::per_thread;
use std::cell::Cell;
use std::future::poll_fn;
use std::mem;
use std::sync::{Arc, Weak};
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

/// What an async finalizer gets if its turn comes after the deadline.
const GRACE: Duration = Duration::from_millis(100);
/// How long past the deadline a close waits for someone else, who may be using that grace.
const PATIENCE: Duration = Duration::from_millis(250);

per_thread! {
    static IS_POLLING_FINALIZER: Cell<bool> = Cell::new(false);
}

pub(crate) struct Job {
    root: Arc<Root>,
    /// A close, then the child that it is closing, and so on. Boxed, as they move to and from ledgers.
    #[allow(clippy::vec_box)]
    frames: Vec<Box<Frame>>,
    /// Closes that this job has unblocked. Their failures go to the hook.
    unblocked: Vec<Realm>,
    /// Closes that this job has parked for the container's `close_async`.
    deferred: Vec<Realm>,
    has_deferred_root: bool,
    pub(super) failures: Vec<CloseFailure>,
    alarm: Alarm,
    waiting_since: Option<Instant>,
    has_lost_patience: bool,
}

enum Stop {
    Done,
    Waiting,
    /// An async finalizer is due, and there is no waker.
    NeedsExecutor(SlotId),
}

/// Continues a parked close that nobody is waiting for.
#[cold]
pub(crate) fn resume(realm: Realm) {
    if let Some(job) = Job::adopt(&realm) {
        job.run_for_hook();
    }
}

impl Job {
    pub(super) fn new(frame: Box<Frame>) -> Self {
        let mut job = Self::idle(frame.root().clone());
        job.frames.push(frame);
        job
    }

    fn idle(root: Arc<Root>) -> Self {
        Self {
            root,
            frames: Vec::new(),
            unblocked: Vec::new(),
            deferred: Vec::new(),
            has_deferred_root: false,
            failures: Vec::new(),
            alarm: Alarm::default(),
            waiting_since: None,
            has_lost_patience: false,
        }
    }

    pub(crate) fn adopt(realm: &Realm) -> Option<Self> {
        match realm.adopt(None) {
            Adoption::Taken(frame) => Some(Self::new(frame)),
            _ => None,
        }
    }

    /// Does what can be done without waiting, and returns the failures so far.
    pub(crate) fn run(mut self) -> Vec<CloseFailure> {
        self.run_detached(true)
    }

    pub(crate) fn run_for_hook(mut self) {
        let failures = self.run_detached(true);
        self.root.hooks.report_failures(failures);
    }

    /// Runs to the end. If the future is dropped, the rest runs as in [`Self::run_for_hook`].
    pub(crate) fn run_async(self) -> impl Future<Output = Vec<CloseFailure>> + Send {
        Attended { job: self, may_spawn: true }.run()
    }

    fn run_detached(&mut self, may_spawn: bool) -> Vec<CloseFailure> {
        let mut own_failures = None;
        loop {
            while let Stop::NeedsExecutor(slot) = self.drive(None) {
                if !(may_spawn && self.spawn_frames()) {
                    self.strand(slot);
                }
            }
            let failures = mem::take(&mut self.failures);
            match own_failures {
                None => own_failures = Some(failures),
                Some(_) => self.root.hooks.report_failures(failures),
            }
            // The last container may have gone meanwhile, and looked for parked work too early.
            if !self.deferred.is_empty() && self.root.is_unowned() {
                self.unblocked.append(&mut self.deferred);
            }
            if !self.adopt_unblocked() {
                return own_failures.unwrap_or_default();
            }
        }
    }

    fn adopt_unblocked(&mut self) -> bool {
        while let Some(realm) = self.unblocked.pop() {
            if let Adoption::Taken(frame) = realm.adopt(None) {
                self.frames.push(frame);
                return true;
            }
        }
        false
    }

    fn spawn_frames(&mut self) -> bool {
        let spawned = self.root.hooks.spawn(mem::take(&mut self.frames), |frames| {
            let root = frames[0].root().clone();
            let job = Self { frames, ..Self::idle(root.clone()) };
            // A spawner that drops the task is shutting down, so it is not asked again.
            let work = Attended { job, may_spawn: false }.run();
            Box::pin(async move { root.hooks.report_failures(work.await) })
        });
        spawned.map_err(|frames| self.frames = frames).is_ok()
    }

    /// Deals with an async finalizer that nothing can run.
    fn strand(&mut self, slot: SlotId) {
        let mut frame = self.frames.pop().expect("a frame has a finalizer due");
        let key = self.root.plan.slot(slot).key();
        if self.root.is_unowned() {
            self.failures.push(CloseFailure::skipped(key));
            frame.end_finalizer(key, &mut self.failures);
            return self.frames.push(frame);
        }
        self.failures.push(CloseFailure::deferred(key));
        let realm = frame.realm();
        wake_all(
            realm.with_ledger(|ledger, _| ledger.enter(Phase::Parked(frame))).unwrap_or_default(),
        );
        self.deferred.push(realm);
    }

    fn drive(&mut self, waker: Option<&Waker>) -> Stop {
        // A constructor or finalizer that closes its own scope would wait for itself.
        let is_nested =
            resolve::is_constructing() || IS_POLLING_FINALIZER.try_with(Cell::get) == Ok(true);
        while let Some(frame) = self.frames.last_mut() {
            if !frame.is_started {
                let waker = waker.filter(|_| !is_nested && !self.has_lost_patience);
                if self.clear_the_way(waker).is_pending() {
                    return Stop::Waiting;
                }
            } else if let Some(slot) = frame.dispose(&self.root.plan, &mut self.failures) {
                let Some(waker) = waker else {
                    return Stop::NeedsExecutor(slot);
                };
                if self.poll_finalizer(slot, waker).is_pending() {
                    return Stop::Waiting;
                }
            } else if let Some(frame) = self.frames.pop() {
                frame.finish(&mut self.unblocked);
            }
        }
        Stop::Done
    }

    /// Takes one step towards a top frame that has no children and no running constructors.
    fn clear_the_way(&mut self, waker: Option<&Waker>) -> Poll<()> {
        let frame = self.frames.last_mut().expect("a frame to prepare");
        if let Some(child) = frame.children.last() {
            let adoption = child.adopt(waker);
            if let (Adoption::Driven, Some(waker)) = (&adoption, waker) {
                return self.wait(waker);
            }
            frame.children.pop();
            if let Adoption::Taken(child) = adoption {
                self.frames.push(child);
            }
            self.waiting_since = None;
            return Poll::Ready(());
        }

        let realm = frame.realm();
        let mut relays = Vec::new();
        let mut wakers = Vec::new();
        let obstacles = realm.with_ledger(|ledger, has_children| {
            let has_claims = ledger.has_claims();
            match waker {
                _ if !has_children && !has_claims => {}
                Some(waker) => {
                    ledger.watch(waker);
                    relays = ledger.relays();
                }
                None => {
                    wakers = ledger.enter(Phase::Parked(self.frames.pop().expect("the top frame")))
                }
            }
            (has_children, has_claims)
        });
        wake_all(wakers);
        // A child that someone else was closing may have been deferred since it was passed over.
        if let (Realm::Root(_), None, Some((true, _))) = (&realm, waker, obstacles)
            && !mem::replace(&mut self.has_deferred_root, true)
        {
            self.deferred.push(realm.clone());
        }
        match (obstacles.expect("an unfinished close"), waker, self.frames.last_mut()) {
            ((false, false), _, Some(frame)) => frame.start(&self.root),
            ((true, _), Some(_), Some(frame)) => frame.children = realm.children(),
            (_, Some(waker), _) => {
                // Their callers may have stopped polling them.
                relays.iter().filter_map(Weak::upgrade).for_each(|relay| relay.assist(waker));
                return self.wait(waker);
            }
            _ => {}
        }
        Poll::Ready(())
    }

    /// The top frame's deadline, which a closing parent may shorten at any time.
    fn deadline(&mut self, waker: &Waker) -> Option<Instant> {
        let frame = self.frames.last_mut()?;
        let imposed = frame.realm().with_ledger(|ledger, _| {
            ledger.watch(waker);
            ledger.deadline
        });
        frame.ending.deadline = frame.ending.deadline.into_iter().chain(imposed.flatten()).min();
        frame.ending.deadline
    }

    /// `waker` is already queued behind an obstacle. Ready means that the wait is given up.
    fn wait(&mut self, waker: &Waker) -> Poll<()> {
        let Some(deadline) = self.deadline(waker) else {
            return Poll::Pending;
        };
        let since = *self.waiting_since.get_or_insert_with(Instant::now);
        std::task::ready!(self.alarm.poll(deadline.max(since), PATIENCE, waker));
        self.has_lost_patience = true;
        self.failures.push(CloseFailure::unfinished());
        Poll::Ready(())
    }

    fn poll_finalizer(&mut self, slot: SlotId, waker: &Waker) -> Poll<()> {
        let deadline = self.deadline(waker);
        let frame = self.frames.last_mut().expect("a frame has a finalizer due");
        let entry = &self.root.plan.slot(slot).entry;
        let due = (&entry.key, &entry.finalizers[frame.finalizers_done]);
        let was_polling = IS_POLLING_FINALIZER.try_with(|flag| flag.replace(true)) == Ok(true);
        let pending_since = frame.poll_finalizer(due, waker, &mut self.failures);
        let _ = IS_POLLING_FINALIZER.try_with(|flag| flag.set(was_polling));
        match (pending_since, deadline) {
            (None, _) => return Poll::Ready(()),
            (Some(_), None) => return Poll::Pending,
            (Some(since), Some(deadline)) if since < deadline => {
                std::task::ready!(self.alarm.poll(deadline, Duration::ZERO, waker));
            }
            (Some(since), Some(_)) => std::task::ready!(self.alarm.poll(since, GRACE, waker)),
        }
        self.failures.push(CloseFailure::timed_out(&entry.key));
        frame.end_finalizer(&entry.key, &mut self.failures);
        Poll::Ready(())
    }
}

/// A job inside a future. Dropping it early loses no work and no failure.
struct Attended {
    job: Job,
    may_spawn: bool,
}

impl Attended {
    async fn run(mut self) -> Vec<CloseFailure> {
        self.finish_frames().await;
        let own = mem::take(&mut self.job.failures);
        let mut own = Undelivered(own, self.job.root.clone());
        while self.job.adopt_unblocked() {
            // Not this caller's work, so it waits for it only if nobody else can.
            if matches!(self.job.drive(None), Stop::NeedsExecutor(_))
                && !(self.may_spawn && self.job.spawn_frames())
            {
                self.finish_frames().await;
            }
            self.job.root.hooks.report_failures(mem::take(&mut self.job.failures));
        }
        mem::take(&mut own.0)
    }

    async fn finish_frames(&mut self) {
        poll_fn(|cx| match self.job.drive(Some(cx.waker())) {
            Stop::Done => Poll::Ready(()),
            _ => Poll::Pending,
        })
        .await;
    }
}

impl Drop for Attended {
    fn drop(&mut self) {
        let failures = self.job.run_detached(self.may_spawn);
        self.job.root.hooks.report_failures(failures);
    }
}

struct Undelivered(Vec<CloseFailure>, Arc<Root>);

impl Drop for Undelivered {
    fn drop(&mut self) {
        self.1.hooks.report_failures(mem::take(&mut self.0));
    }
}
