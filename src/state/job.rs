//! The making of one service, as data, so that it can pause and be taken up by someone else.

use super::version::VersionPin;
use crate::arena::{Node, Operand, Started};
use crate::error::{ResolveError, contain};
use crate::key::SlotId;
use crate::sync::per_thread;
use crate::trace::Span;
use std::cell::RefCell;
use std::mem::MaybeUninit;
use std::task::Waker;

pub(crate) struct Job {
    pub(crate) slot: SlotId,
    /// Where the path in an error starts.
    pub(crate) asked: SlotId,
    /// No operand is read from a cell or cast on its wire.
    pub(crate) is_all_given: bool,
    /// The async constructor that is running: this slot's, or that of one of its transients.
    pub(crate) started: Option<(Started, Span)>,
    pub(crate) scratch: Option<Box<Scratch>>,
    /// Outside a scope, this keeps the singletons that the job uses from being finalized.
    pub(crate) pin: Option<VersionPin>,
}

/// A share if the service is a transient, or else nothing, since it is in its cell. Or a panic.
pub(crate) type Outcome = std::thread::Result<Result<Option<Node>, ResolveError>>;

/// A job that has had to wait. Its first caller holds the ticket to this entry.
pub(crate) struct Paused {
    /// The cell that it will fill, as `Site::cell_owner` and a slot.
    pub(crate) cell: (usize, SlotId),
    /// Absent while someone polls it, and after its end.
    pub(crate) job: Option<Job>,
    /// Left for the first caller by whoever else ended the job.
    pub(crate) outcome: Option<Box<Outcome>>,
    /// The first caller's, until the job is shared.
    pub(crate) waker: Option<Waker>,
    /// Others wait for it, so it is polled with the ledger's signal as its waker.
    pub(crate) is_shared: bool,
    /// The signal's count of wakes before the last such poll.
    pub(crate) polled_at: Option<u64>,
    /// The first caller has gone while someone else was polling.
    pub(crate) is_cancelled: bool,
}

impl Drop for Paused {
    #[inline]
    fn drop(&mut self) {
        contain(|| drop(self.waker.take()));
        if self.outcome.is_some() || self.job.is_some() {
            contain(|| drop(self.outcome.take()));
            self.job.as_mut().map(Job::clear);
        }
    }
}

/// Working memory for a constructor that takes more than what is in cells.
#[derive(Default)]
pub(crate) struct Scratch {
    /// The service, then the transient that is being made for it, and so on. Each has its next
    /// wire, and where its nodes start in `given`.
    pub(crate) pending: Vec<(SlotId, usize, usize)>,
    pub(crate) given: Vec<Option<Node>>,
    pub(crate) operands: Vec<MaybeUninit<Operand>>,
}

/// Enough for the requests that a thread has in flight.
const MAX_IDLE: usize = 1024;
/// The longest list that is worth keeping.
const MAX_IDLE_LENGTH: usize = 1024;

per_thread! {
    static IDLE: RefCell<Vec<Box<Scratch>>> = RefCell::new(Vec::new());
}

impl Scratch {
    #[inline]
    pub(crate) fn take() -> Box<Self> {
        IDLE.try_with(|idle| idle.borrow_mut().pop()).ok().flatten().unwrap_or_default()
    }

    /// Drops the nodes that were not taken, and keeps the memory for this thread's next job.
    #[inline]
    pub(crate) fn give_back(mut self: Box<Self>) {
        self.pending.clear();
        while let Some(node) = self.given.pop() {
            contain(|| drop(node));
        }
        let longest = self.pending.capacity().max(self.given.capacity()).max(self.operands.len());
        let _ = IDLE.try_with(|idle| {
            let mut idle = idle.borrow_mut();
            if longest <= MAX_IDLE_LENGTH && idle.len() < MAX_IDLE {
                idle.push(self);
            }
        });
    }

    /// The nodes from `start` on, and a buffer for `operands` operands.
    #[inline]
    pub(crate) fn split(
        &mut self,
        start: usize,
        operands: usize,
    ) -> (&mut [Option<Node>], &mut [MaybeUninit<Operand>]) {
        if self.operands.len() < operands {
            self.operands.resize(operands, MaybeUninit::uninit());
        }
        (&mut self.given[start..], &mut self.operands)
    }
}

impl Job {
    /// Drops what the job holds of the user's, so that this happens before its claim ends.
    #[inline]
    pub(crate) fn clear(&mut self) {
        self.started = None;
        self.scratch.take().map(Scratch::give_back);
    }
}
