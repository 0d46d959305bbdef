//! The making of one service, as data, so that it can pause and be taken up by someone else.

use super::version::VersionPin;
use crate::arena::{Node, Operand, Started};
use crate::error::contain;
use crate::key::SlotId;
use crate::sync::per_thread;
use crate::trace::Span;
use std::cell::RefCell;
use std::mem::{self, MaybeUninit};

#[derive(Default)]
pub(crate) struct Job {
    pub(crate) slot: SlotId,
    /// Where the path in an error starts.
    pub(crate) asked: SlotId,
    /// The async constructor that is running: this slot's, or that of one of its transients.
    pub(crate) started: Option<Started>,
    /// That constructor's.
    pub(crate) span: Span,
    /// Absent if the job is nothing but `started`.
    pub(crate) scratch: Option<Box<Scratch>>,
}

/// Working memory for a constructor that takes more than what is in cells.
#[derive(Default)]
pub(crate) struct Scratch {
    /// The service, then the transient that is being made for it, and so on. Each has its next
    /// wire, and where its nodes start in `given`.
    pub(crate) pending: Vec<(SlotId, usize, usize)>,
    pub(crate) given: Vec<Option<Node>>,
    pub(crate) operands: Vec<MaybeUninit<Operand>>,
    /// No operand is read from a cell or cast on its wire.
    pub(crate) is_all_given: bool,
    /// Outside a scope, this keeps the singletons that a job uses from being finalized.
    pub(crate) pin: Option<VersionPin>,
}

/// Enough for the requests that a thread has in flight.
const MAX_IDLE: usize = 1024;
/// The longest list that is worth keeping.
const MAX_IDLE_LENGTH: usize = 1024;

/// Boxed, so that a job which takes one stays three words long.
type Boxed = Box<Scratch>;

per_thread! {
    static IDLE: RefCell<Vec<Boxed>> = RefCell::new(Vec::new());
}

impl Scratch {
    #[inline]
    pub(crate) fn take() -> Box<Self> {
        IDLE.try_with(|idle| idle.borrow_mut().pop()).ok().flatten().unwrap_or_default()
    }

    /// Removes the last `count` of `given`, whose nodes a call has taken.
    #[inline(always)]
    pub(crate) fn forget_taken(&mut self, count: usize) {
        for _ in 0..count {
            mem::forget(self.given.pop());
        }
    }

    /// Drops the nodes that were not taken, and keeps the memory for this thread's next job.
    #[inline]
    pub(crate) fn give_back(mut self: Box<Self>) {
        self.pending.clear();
        while let Some(node) = self.given.pop() {
            if let Some(node) = node {
                std::hint::cold_path();
                contain(|| drop(node));
            }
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
    #[inline(always)]
    pub(crate) fn new(slot: SlotId, asked: SlotId, is_all_given: bool) -> Self {
        let mut scratch = Scratch::take();
        scratch.pending.push((slot, 0, 0));
        scratch.is_all_given = is_all_given;
        Self { slot, asked, started: None, span: Span::default(), scratch: Some(scratch) }
    }

    /// Moves out all that the job owns.
    #[inline(always)]
    pub(crate) fn take(&mut self) -> Self {
        let (started, span) = (self.started.take(), mem::take(&mut self.span));
        Self { slot: self.slot, asked: self.asked, started, span, scratch: self.scratch.take() }
    }

    /// Drops what the job holds of the user's, so that this happens before its claim ends. The pin
    /// should last until after that.
    #[inline]
    pub(crate) fn clear(&mut self) -> Option<VersionPin> {
        (self.started, self.span) = (None, Span::default());
        let mut scratch = self.scratch.take()?;
        let pin = scratch.pin.take();
        scratch.give_back();
        pin
    }
}
