//! The making of one service, as data, so that it can pause and be taken up by someone else.

use super::version::VersionPin;
use crate::arena::{Node, Operand, Started};
use crate::error::contain;
use crate::key::SlotId;
use crate::sync::per_thread;
use crate::trace::Span;
use std::cell::RefCell;
use std::mem::{self, ManuallyDrop, MaybeUninit};

/// Dropping it cancels its constructor. That is user code, and belongs before the end of its claim.
pub(crate) struct Job {
    pub(crate) slot: SlotId,
    /// Where the path in an error starts.
    pub(crate) asked: SlotId,
    /// The async constructor that is running: this slot's, or that of one of its transients.
    pub(crate) started: ManuallyDrop<Option<Started>>,
    /// That constructor's.
    pub(crate) span: Span,
    pub(crate) scratch: ManuallyDrop<Scratch>,
}

impl Job {
    #[inline(always)]
    pub(crate) fn new(slot: SlotId, asked: SlotId) -> Self {
        let (started, span, scratch) = Default::default();
        Self { slot, asked, started, span, scratch }
    }

    /// The slot whose constructor it has got to.
    #[inline(always)]
    pub(crate) fn making(&self) -> SlotId {
        let transient = self.scratch.used().and_then(|lists| lists.transients.last());
        transient.map_or(self.slot, |&(slot, _)| slot)
    }

    pub(crate) fn pin(&self) -> Option<&VersionPin> {
        self.scratch.used()?.pin.as_ref()
    }
}

impl Drop for Job {
    // By value, since a job whose address is taken would be copied through memory at every move.
    #[inline(always)]
    fn drop(&mut self) {
        #[cold]
        fn end(started: Option<Started>, lists: Option<Boxed>) {
            drop((started, Scratch(ManuallyDrop::new(lists))));
        }
        if self.started.is_some() | self.scratch.0.is_some() {
            end(self.started.take(), self.scratch.0.take());
        }
    }
}

/// Working memory for a constructor that takes more than what is in cells. It is borrowed from the
/// thread at its first use.
#[derive(Default)]
pub(crate) struct Scratch(ManuallyDrop<Option<Boxed>>);

#[derive(Default)]
pub(crate) struct Lists {
    /// The transient that is being made for the service, then one for that, and so on. Each has the
    /// place of its dependent: that one's next wire, and where its nodes start in `given`.
    pub(crate) transients: Vec<(SlotId, (usize, usize))>,
    pub(crate) given: Vec<Option<Node>>,
    operands: Vec<MaybeUninit<Operand>>,
    /// Outside a scope, this keeps the singletons that a job uses from being finalized.
    pub(crate) pin: Option<VersionPin>,
}

/// Enough for the requests that a thread has in flight.
const MAX_IDLE: usize = 1024;
/// The longest list that is worth keeping.
const MAX_IDLE_LENGTH: usize = 1024;

/// Boxed, so that a job which has them stays three words long.
type Boxed = Box<Lists>;

per_thread! {
    static IDLE: RefCell<Vec<Boxed>> = RefCell::new(Vec::new());
}

impl Scratch {
    #[inline(always)]
    pub(crate) fn get(&mut self) -> &mut Lists {
        #[inline(never)]
        fn borrow() -> Boxed {
            IDLE.try_with(|idle| idle.borrow_mut().pop()).ok().flatten().unwrap_or_default()
        }
        self.0.get_or_insert_with(borrow)
    }

    #[inline(always)]
    pub(crate) fn used(&self) -> Option<&Lists> {
        self.0.as_deref()
    }

    #[inline(always)]
    pub(crate) fn used_mut(&mut self) -> Option<&mut Lists> {
        self.0.as_deref_mut()
    }
}

impl Drop for Scratch {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(lists) = self.0.take() {
            lists.give_back();
        }
    }
}

impl Lists {
    /// The nodes from `start` on, and a buffer for `operands` operands.
    #[inline(always)]
    pub(crate) fn split(
        &mut self,
        start: usize,
        operands: usize,
    ) -> (&mut [Option<Node>], &mut [MaybeUninit<Operand>]) {
        if self.operands.len() < operands {
            std::hint::cold_path();
            self.operands.resize(operands, MaybeUninit::uninit());
        }
        (&mut self.given[start..], &mut self.operands)
    }

    /// Removes the nodes from `start` on, which a call has taken.
    #[inline(always)]
    pub(crate) fn forget_taken(&mut self, start: usize) {
        while self.given.len() > start {
            mem::forget(self.given.pop());
        }
    }

    /// Drops the nodes that were not taken, and keeps the memory for this thread's next job.
    #[inline(never)]
    fn give_back(mut self: Box<Self>) {
        self.transients.clear();
        while let Some(node) = self.given.pop() {
            contain(|| drop(node));
        }
        self.pin = None;
        let longest =
            self.transients.capacity().max(self.given.capacity()).max(self.operands.len());
        let _ = IDLE.try_with(|idle| {
            let mut idle = idle.borrow_mut();
            if longest <= MAX_IDLE_LENGTH && idle.len() < MAX_IDLE {
                idle.push(self);
            }
        });
    }
}
