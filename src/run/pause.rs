//! A job that has to wait is left in the ledger, where anyone who waits for it can poll it.
//!
//! Were its first caller the only one to poll it, a caller that is leaked or set aside would hang
//! every other caller and the close. The outcome still goes to the first caller alone, and dropping
//! that caller cancels the job.
//!
//! A turn pauses and resumes its own job in `follow.rs`. This file takes over once the ledger is
//! watched, outside a turn, and to cancel.

use super::claim;
use super::{construct, cycles};
use crate::arena::{Fresh, trail};
use crate::error::{ResolveError, contain};
use crate::key::SlotId;
use crate::state::{
    self, Job, JobOutcome, Ledger, Owner, Paused, ScopeHandle, Signal, Singletons, Site,
};
use crate::sync::{Condvar, Mutex};
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::{Poll, Wake, Waker};

type Made = std::thread::Result<Result<Fresh, ResolveError>>;

/// `None` if it has to wait.
#[inline(never)]
fn poll(site: Site<'_>, job: &mut Job, waker: Option<&Waker>) -> Option<Made> {
    let entry = (site.cell_owner(job.slot), job.asked, &Cell::new(job.slot));
    let advance = || catch_unwind(AssertUnwindSafe(|| construct::advance(site, job, waker)));
    match trail::enter(site.singletons, entry, advance) {
        Ok(Poll::Pending) => None,
        Ok(Poll::Ready(made)) => Some(Ok(made)),
        Err(panic) => Some(Err(panic)),
    }
}

/// Ends the job and its claim. `settle` gets the outcome under the lock.
#[inline]
fn end<R>(
    site: Site<'_>,
    job: &mut Job,
    made: Made,
    settle: impl FnOnce(Option<&mut Ledger>, JobOutcome) -> R,
) -> R {
    let _pin = if matches!(made, Ok(Ok(_))) { job.clear() } else { clear_unfinished(site, job) };
    let (fresh, fault) = match made {
        Ok(Ok(fresh)) => (Some(fresh), Ok(Ok(None))),
        Ok(Err(error)) => (None, Ok(Err(error))),
        Err(panic) => (None, Err(panic)),
    };
    claim::end(site, job.slot, fresh, |ledger, share| {
        settle(ledger, if share.is_some() { Ok(Ok(share)) } else { fault })
    })
}

/// Ends a job whose first caller has gone.
fn abort(site: Site<'_>, mut job: Job) {
    let _pin = clear_unfinished(site, &mut job);
    claim::end(site, job.slot, None, |_, _| ());
}

/// On the trail, so that a `Drop` which asks for the job's service does not wait for itself.
#[cold]
fn clear_unfinished(site: Site<'_>, job: &mut Job) -> Option<state::VersionPin> {
    let entry = (site.cell_owner(job.slot), job.asked, &Cell::new(job.slot));
    trail::enter(site.singletons, entry, || job.clear())
}

/// Polls a job that has just been claimed. Returns its outcome, or else the ticket to it.
#[inline]
pub(super) fn start(
    site: Site<'_>,
    mut job: Job,
    waker: Option<&Waker>,
) -> Result<JobOutcome, usize> {
    if let Some(made) = poll(site, &mut job, waker) {
        return Ok(end(site, &mut job, made, |_, outcome| outcome));
    }
    let (owner, waker) = (site.cell_owner(job.slot), state::clone_waker(waker));
    let ticket = site.with_ledger(|ledger| {
        let (ticket, paused) = ledger.paused.add(owner);
        paused.put_job(job);
        paused.waker = waker;
        ticket
    });
    announce(site);
    Err(ticket)
}

/// Tells of a job that has been left in the ledger. Whoever came earlier found nothing to take up.
pub(super) fn announce(site: Site<'_>) {
    if let Some(signal) = site.with_ledger(|ledger| ledger.waiting()) {
        signal.notify();
    }
}

/// The first caller polls its job again. Returns the outcome, or else the same ticket.
#[inline]
pub(super) fn resume(site: Site<'_>, ticket: usize, waker: &Waker) -> Result<JobOutcome, usize> {
    let unshared = site.with_ledger(|ledger| {
        let paused = &mut ledger.paused[ticket];
        (!paused.has_waiters).then(|| paused.take_job())?
    });
    match unshared {
        Some(job) => take_up(site, (ticket, job), waker, Poller::First).ok_or(ticket),
        None => resume_shared(site, ticket, waker).ok_or(ticket),
    }
}

#[cold]
fn resume_shared(site: Site<'_>, ticket: usize, waker: &Waker) -> Option<JobOutcome> {
    let signal = site.with_ledger(Ledger::signal);
    let wakes = signal.enlist(waker);
    let (job, ended) = site.with_ledger(|ledger| match ledger.paused[ticket].outcome.take() {
        Some(outcome) => (None, Some((outcome, ledger.paused.remove(ticket)))),
        None => {
            let paused = &mut ledger.paused[ticket];
            (paused.take_job().inspect(|_| paused.polled_at = Some(wakes)), None)
        }
    });
    match ended {
        Some((outcome, _)) => Some(*outcome),
        None => take_up(site, (ticket, job?), &Waker::from(signal), Poller::FirstOfSeveral),
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Poller {
    First,
    FirstOfSeveral,
    Waiter,
}

/// Polls a job that was taken from the ledger, and ends it or puts it back.
#[inline]
fn take_up(
    site: Site<'_>,
    (ticket, mut job): (usize, Job),
    waker: &Waker,
    poller: Poller,
) -> Option<JobOutcome> {
    let Some(made) = poll(site, &mut job, Some(waker)) else {
        let own = (poller == Poller::First).then(|| state::clone_waker(Some(waker))).flatten();
        put_back(site, (ticket, job), own);
        return None;
    };
    let (outcome, _entry) = end(site, &mut job, made, |ledger, outcome| {
        let paused = &mut ledger.expect("a paused job has a claim").paused;
        if poller == Poller::Waiter && !paused[ticket].is_cancelled {
            paused[ticket].outcome = Some(Box::new(outcome));
            return (None, None);
        }
        (Some(outcome), Some(paused.remove(ticket)))
    });
    outcome
}

fn put_back(site: Site<'_>, (ticket, job): (usize, Job), mut waker: Option<Waker>) {
    let (cancelled, shared) = site.with_ledger(|ledger| {
        let paused = &mut ledger.paused[ticket];
        if paused.is_cancelled {
            return (Some((job, ledger.paused.remove(ticket))), None);
        }
        paused.put_job(job);
        std::mem::swap(&mut paused.waker, &mut waker);
        let polled_at = paused.has_waiters.then_some(paused.polled_at);
        (None, polled_at.zip(ledger.waiting()))
    });
    contain(|| drop(waker));
    if let Some((job, _)) = cancelled {
        abort(site, job)
    }
    // Whoever was woken during the poll found nothing to take up.
    if let Some((polled_at, signal)) = shared
        && polled_at != Some(signal.wakes())
    {
        signal.notify();
    }
}

pub(super) fn cancel(site: Site<'_>, ticket: usize) {
    let entry = site.with_ledger(|ledger| {
        let paused = &mut ledger.paused[ticket];
        paused.is_cancelled = true;
        // Otherwise whoever is polling it will find the mark.
        (paused.has_job() || paused.outcome.is_some()).then(|| ledger.paused.remove(ticket))
    });
    if let Some(job) = entry.and_then(|mut paused| paused.take_job()) {
        abort(site, job)
    }
}

/// What a waiter takes from the ledger in order to poll someone else's job.
struct Assist {
    job: Option<(usize, Job)>,
    /// The first caller's, which must learn that the job is now shared.
    waker: Option<Waker>,
}

impl Assist {
    /// Takes the job unless nothing has woken it since its last poll.
    fn new(ticket: usize, paused: &mut Paused, wakes: u64) -> Self {
        paused.has_waiters = true;
        let job = (paused.polled_at != Some(wakes)).then(|| paused.take_job()).flatten();
        if job.is_some() {
            paused.polled_at = Some(wakes);
        }
        Self { job: job.map(|job| (ticket, job)), waker: paused.waker.take() }
    }

    fn poll(self, site: Site<'_>, signal: &Arc<Signal>) {
        if let Some(job) = self.job {
            let unwanted = take_up(site, job, &Waker::from(signal.clone()), Poller::Waiter);
            contain(|| drop(unwanted));
        }
        state::wake_all(self.waker.into_iter().collect());
    }
}

/// Polls every paused job of a closing scope, or else of the container, since their callers may
/// have stopped. `waker` is woken when any of them is, or ends.
pub(crate) fn assist_all(owner: &Owner, scope: Option<&ScopeHandle>, waker: &Waker) {
    let list = |ledger: &mut Ledger| {
        (ledger.signal(), ledger.paused.iter_mut().map(|(ticket, _)| ticket).collect::<Vec<_>>())
    };
    let Some((signal, tickets)) = owner.with_ledger(list) else { return };
    let wakes = signal.enlist(waker);
    for ticket in tickets {
        let take =
            |ledger: &mut Ledger| Some(Assist::new(ticket, ledger.paused.get_mut(ticket)?, wakes));
        let Some(assist) = owner.with_ledger(take).flatten() else { continue };
        let pin = assist.job.as_ref().and_then(|(_, job)| job.scratch.as_ref()?.pin.as_ref());
        let singletons = pin.map(|pin| pin.site().singletons.clone());
        match scope.and_then(Site::even_if_closing).or(singletons.as_ref().map(Singletons::site)) {
            Some(site) => assist.poll(site, &signal),
            None => state::wake_all(assist.waker.into_iter().collect()),
        }
    }
}

/// Waits for someone else's claim on `slot`, unless that would close a cycle of waits. With no
/// waker this blocks: the slot is then not async, so a running thread holds the claim.
#[cold]
pub(super) fn wait_for(
    site: Site<'_>,
    (asked, slot): (SlotId, SlotId),
    waker: Option<&Waker>,
    listed: &mut Option<cycles::Listed>,
) -> Poll<Result<(), ResolveError>> {
    let (signal, cell) = (site.with_ledger(Ledger::signal), (site.cell_owner(slot), slot));
    let Some(waker) = waker else {
        let sleeper = Arc::new(Sleeper(Mutex::new(false), Condvar::new()));
        signal.enlist(&Waker::from(sleeper.clone()));
        if claim::is_busy(site, slot) {
            let _listed = cycles::list(site, asked, slot)?;
            state::wake_pending(true);
            sleeper.sleep();
        }
        return Poll::Ready(Ok(()));
    };
    let wakes = signal.enlist(waker);
    if !claim::is_busy(site, slot) {
        return Poll::Ready(Ok(()));
    }
    *listed = cycles::list(site, asked, slot)?;
    let assist = site.with_ledger(|ledger| {
        let mut entries = ledger.paused.iter_mut();
        let (ticket, paused) = entries.find(|(_, it)| it.cell() == cell && it.outcome.is_none())?;
        Some(Assist::new(ticket, paused, wakes))
    });
    if let Some(assist) = assist {
        // If this ends the job, the end of its claim wakes `waker`.
        assist.poll(site, &signal)
    }
    state::wake_pending(false);
    Poll::Pending
}

struct Sleeper(Mutex<bool>, Condvar);

impl Sleeper {
    fn sleep(&self) {
        let mut is_woken = self.0.lock();
        while !*is_woken {
            is_woken = self.1.wait(is_woken).unwrap_or_else(|poison| poison.into_inner());
        }
    }
}

impl Wake for Sleeper {
    fn wake(self: Arc<Self>) {
        *self.0.lock() = true;
        self.1.notify_one();
    }
}
