//! A job that has had to wait. It lies in a ledger, and its first caller holds the ticket to it.

use super::job::Job;
use super::signal::KeptWaker;
use crate::arena::Node;
use crate::error::{ResolveError, contain};
use std::mem;

/// A share if the service is a transient, or else nothing, since it is in its cell. Or a panic.
pub(crate) type JobOutcome = std::thread::Result<Result<Option<Node>, ResolveError>>;

/// Drop one outside the lock.
pub(crate) enum Paused {
    /// Only its first caller waits for it, with this waker. That caller removes it to poll it.
    Alone(Job, KeptWaker),
    /// Others wait too. It stays in the ledger, and is polled with the ledger's signal as its waker.
    Shared(Box<SharedJob>),
}

#[derive(Default)]
pub(crate) struct SharedJob {
    /// `None` while someone polls it, and after its end.
    pub(crate) job: Option<Job>,
    /// Left for the first caller.
    pub(crate) outcome: Option<JobOutcome>,
    /// The signal's count of wakes before the last poll.
    pub(crate) polled_at: Option<u64>,
    /// The first caller has gone while someone else was polling.
    pub(crate) is_cancelled: bool,
}

impl Paused {
    pub(crate) fn job(&self) -> Option<&Job> {
        match self {
            Self::Alone(job, _) => Some(job),
            Self::Shared(shared) => shared.job.as_ref(),
        }
    }

    /// Lets others poll it. Returns the first caller's waker, if that has yet to learn of this.
    pub(crate) fn share(&mut self) -> KeptWaker {
        if matches!(self, Self::Alone(..))
            && let Self::Alone(job, first) = mem::replace(self, Self::Shared(Box::default()))
        {
            self.shared().job = Some(job);
            return first;
        }
        KeptWaker::default()
    }

    pub(crate) fn shared(&mut self) -> &mut SharedJob {
        let Self::Shared(shared) = self else { unreachable!("a job stays shared") };
        shared
    }
}

impl Drop for SharedJob {
    fn drop(&mut self) {
        contain(|| drop(self.outcome.take()));
    }
}
