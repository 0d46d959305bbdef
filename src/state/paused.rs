//! The jobs that have had to wait. The first caller of each holds the ticket to its entry.

use super::job::Job;
use crate::arena::Node;
use crate::error::{ResolveError, contain};
use crate::key::SlotId;
use std::mem;
use std::ops::{Index, IndexMut};
use std::task::Waker;

/// A share if the service is a transient, or else nothing, since it is in its cell. Or a panic.
pub(crate) type Outcome = std::thread::Result<Result<Option<Node>, ResolveError>>;

#[derive(Default)]
pub(crate) struct Paused {
    /// The `Site::cell_owner` of the job's slot.
    owner: usize,
    /// It has no future while someone polls it, and after its end.
    job: Job,
    /// Left for the first caller by whoever else ended the job.
    pub(crate) outcome: Option<Box<Outcome>>,
    /// The first caller's, until the job has waiters.
    pub(crate) waker: Option<Waker>,
    /// The signal's count of wakes before the last poll of a job with waiters.
    pub(crate) polled_at: Option<u64>,
    /// Others wait for it, so it is polled with the ledger's signal as its waker.
    pub(crate) has_waiters: bool,
    /// The first caller has gone while someone else was polling.
    pub(crate) is_cancelled: bool,
    is_in_use: bool,
    next_vacant: usize,
}

impl Paused {
    pub(crate) fn cell(&self) -> (usize, SlotId) {
        (self.owner, self.job.slot)
    }

    #[inline(always)]
    pub(crate) fn has_job(&self) -> bool {
        self.job.started.is_some()
    }

    #[inline(always)]
    pub(crate) fn take_job(&mut self) -> Option<Job> {
        self.has_job().then(|| self.job.take())
    }

    /// The entry has no job.
    #[inline(always)]
    pub(crate) fn put_job(&mut self, job: Job) {
        mem::forget(mem::replace(&mut self.job, job));
    }
}

impl Drop for Paused {
    fn drop(&mut self) {
        contain(|| drop(self.waker.take()));
        contain(|| drop(self.outcome.take()));
        self.job.clear();
    }
}

/// A slab whose entries are filled in place. Moving one in and out would cost as much as the rest
/// of an await.
#[derive(Default)]
pub(crate) struct PausedJobs {
    entries: Vec<Paused>,
    /// The length, if none is vacant.
    first_vacant: usize,
}

impl PausedJobs {
    /// Returns the ticket to an entry that has yet to get its job.
    #[inline(always)]
    pub(crate) fn add(&mut self, owner: usize) -> (usize, &mut Paused) {
        #[cold]
        fn grow(entries: &mut Vec<Paused>) {
            let next_vacant = entries.len() + 1;
            entries.push_mut(Paused::default()).next_vacant = next_vacant;
        }
        let ticket = self.first_vacant;
        if ticket >= self.entries.len() {
            grow(&mut self.entries);
        }
        let entry = &mut self.entries[ticket];
        self.first_vacant = entry.next_vacant;
        (entry.owner, entry.polled_at) = (owner, None);
        (entry.has_waiters, entry.is_cancelled, entry.is_in_use) = (false, false, true);
        (ticket, entry)
    }

    /// Frees an entry that holds no job, waker or outcome.
    #[inline(always)]
    pub(crate) fn release(&mut self, ticket: usize) {
        let entry = &mut self.entries[ticket];
        (entry.is_in_use, entry.next_vacant) =
            (false, mem::replace(&mut self.first_vacant, ticket));
    }

    /// Drop the result outside the lock.
    pub(crate) fn remove(&mut self, ticket: usize) -> Paused {
        let entry = mem::take(&mut self.entries[ticket]);
        self.release(ticket);
        entry
    }

    pub(crate) fn get_mut(&mut self, ticket: usize) -> Option<&mut Paused> {
        self.entries.get_mut(ticket).filter(|entry| entry.is_in_use)
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = (usize, &mut Paused)> {
        self.entries.iter_mut().enumerate().filter(|(_, entry)| entry.is_in_use)
    }
}

impl Index<usize> for PausedJobs {
    type Output = Paused;

    fn index(&self, ticket: usize) -> &Paused {
        &self.entries[ticket]
    }
}

impl IndexMut<usize> for PausedJobs {
    #[inline(always)]
    fn index_mut(&mut self, ticket: usize) -> &mut Paused {
        &mut self.entries[ticket]
    }
}
