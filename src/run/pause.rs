//! A job that has to wait is left in the ledger, where anyone who waits for it can poll it.
//!
//! Were its first caller the only one to poll it, a caller that is leaked or set aside would hang
//! every other caller and the close. The outcome still goes to the first caller alone, and dropping
//! that caller cancels the job.

use super::{claim, construct};
use crate::arena::{Fresh, trail};
use crate::error::ResolveError;
use crate::state::{Job, JobOutcome, KeptWaker, Ledger, Paused, Signal, Site};
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::{Poll, Waker};

type Ended = std::thread::Result<Result<Fresh, ResolveError>>;

/// Leaves a job in the ledger, and returns the ticket to it. The job keeps its claim.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn set_aside(site: Site<'_>, job: Job, waker: Option<&Waker>) -> usize {
    let first = KeptWaker::of(waker);
    let (ticket, waiters) = site.with_ledger(
        #[inline(always)]
        |ledger| ledger.add_paused(job, first),
    );
    if let Some(signal) = waiters {
        signal.notify();
    }
    ticket
}

/// Advances a job that has its claim. Returns its outcome, or else the ticket to it.
pub(super) fn work(
    site: Site<'_>,
    mut job: Job,
    waker: Option<&Waker>,
) -> Result<JobOutcome, usize> {
    match poll(site, &mut job, waker) {
        Some(made) => Ok(end(site, job, Some(made), |_, outcome| outcome)),
        None => Err(set_aside(site, job, waker)),
    }
}

/// Like [`work`], for the first caller of a job that has been set aside.
pub(super) fn resume(site: Site<'_>, ticket: usize, waker: &Waker) -> Result<JobOutcome, usize> {
    if let Some((job, _)) = site.with_ledger(|ledger| ledger.take_if_alone(ticket)) {
        return work(site, job, Some(waker));
    }
    let signal = site.with_ledger(Ledger::signal);
    let wakes = signal.enlist(waker);
    let take = |ledger: &mut Ledger| {
        // Its first caller polls it even if nothing has woken it, as it would any future of its own.
        let shared = ledger.paused[ticket].shared();
        shared.polled_at.take_if(|_| shared.job.is_some());
        Assist::new(ledger, ticket, wakes)
    };
    site.with_ledger(take).poll(site, &signal);
    site.with_ledger(|ledger| {
        let outcome = ledger.paused[ticket].shared().outcome.take().ok_or(ticket)?;
        ledger.paused.remove(ticket);
        Ok(outcome)
    })
}

pub(super) fn cancel(site: Site<'_>, ticket: usize) {
    let entry = site.with_ledger(|ledger| match &mut ledger.paused[ticket] {
        // Whoever is polling it will find the mark.
        Paused::Shared(shared) if shared.job.is_none() && shared.outcome.is_none() => {
            shared.is_cancelled = true;
            None
        }
        _ => Some(ledger.paused.remove(ticket)),
    });
    let job = entry.and_then(|entry| match entry {
        Paused::Alone(job, _) => Some(job),
        Paused::Shared(mut shared) => shared.job.take(),
    });
    job.into_iter().for_each(|job| end(site, job, None, |_, _| ()));
}

/// `None` if it has to wait.
#[inline(never)]
fn poll(site: Site<'_>, job: &mut Job, waker: Option<&Waker>) -> Option<Ended> {
    let entry = (site.cell_owner(job.slot), job.asked, &Cell::new(job.slot));
    let advance = || catch_unwind(AssertUnwindSafe(|| construct::advance(site, job, waker)));
    match trail::enter(site.singletons, entry, advance) {
        Ok(Poll::Pending) => None,
        Ok(Poll::Ready(made)) => Some(Ok(made)),
        Err(panic) => Some(Err(panic)),
    }
}

/// Ends a job and its claim. `settle` gets the outcome under the lock.
fn end<R>(
    site: Site<'_>,
    mut job: Job,
    made: Option<Ended>,
    settle: impl FnOnce(&mut Ledger, JobOutcome) -> R,
) -> R {
    let (slot, _pin) = (job.slot, job.scratch.used_mut().and_then(|lists| lists.pin.take()));
    // On the trail, so that a `Drop` which asks for the job's service does not wait for itself.
    trail::enter(site.singletons, (site.cell_owner(slot), job.asked, &Cell::new(slot)), || {
        drop(job)
    });
    let (fresh, fault) = match made {
        Some(Ok(Ok(fresh))) => (Some(fresh), Ok(Ok(None))),
        Some(Ok(Err(error))) => (None, Ok(Err(error))),
        Some(Err(panic)) => (None, Err(panic)),
        None => (None, Ok(Ok(None))),
    };
    claim::end(site, slot, fresh, |ledger, share| {
        settle(ledger, if share.is_some() { Ok(Ok(share)) } else { fault })
    })
}

/// What a waiter takes from the ledger in order to poll a job that is shared.
pub(super) struct Assist {
    ticket: usize,
    pub(super) job: Option<Job>,
    /// The first caller, who must learn that the job is now shared.
    pub(super) first: KeptWaker,
}

impl Assist {
    /// Takes the job unless nothing has woken it since its last poll.
    pub(super) fn new(ledger: &mut Ledger, ticket: usize, wakes: u64) -> Self {
        let (first, shared) = (ledger.paused[ticket].share(), ledger.paused[ticket].shared());
        let job = shared.job.take_if(|_| shared.polled_at.replace(wakes) != Some(wakes));
        Self { ticket, job, first }
    }

    pub(super) fn poll(self, site: Site<'_>, signal: &Arc<Signal>) {
        let Self { ticket, job, first } = self;
        if let Some(mut job) = job {
            match poll(site, &mut job, Some(&Waker::from(signal.clone()))) {
                None => put_back(site, (ticket, job), signal),
                made => drop(end(site, job, made, |ledger, outcome| {
                    let shared = ledger.paused[ticket].shared();
                    shared.outcome = Some(outcome);
                    shared.is_cancelled.then(|| ledger.paused.remove(ticket))
                })),
            }
        }
        first.wake();
    }
}

fn put_back(site: Site<'_>, (ticket, job): (usize, Job), signal: &Signal) {
    let polled_at = site.with_ledger(|ledger| {
        let shared = ledger.paused[ticket].shared();
        if shared.is_cancelled {
            ledger.paused.remove(ticket);
            return Err(job);
        }
        shared.job = Some(job);
        Ok(shared.polled_at)
    });
    match polled_at {
        Err(cancelled) => end(site, cancelled, None, |_, _| ()),
        // Whoever was woken during the poll found nothing to take up.
        Ok(polled_at) if polled_at != Some(signal.wakes()) => signal.notify(),
        Ok(_) => {}
    }
}
