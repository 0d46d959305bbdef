//! A job's working memory, which it borrows from the thread at its first use.

use super::owners::{Claim, Job, Lists, Scratch, VersionPin};
use crate::error::contain;
use crate::key::SlotId;
use crate::sync::per_thread;
use crate::trace::Span;
use std::cell::RefCell;

/// Enough for the requests that a thread has in flight.
const MAX_IDLE: usize = 256;
/// The longest list that is worth keeping.
const MAX_IDLE_LENGTH: usize = 32;

/// Boxed, so that a job stays small.
type Boxed = Box<Lists>;

per_thread! {
    static IDLE: RefCell<Vec<Boxed>> = RefCell::new(Vec::new());
}

impl Job {
    #[inline]
    pub(crate) fn new(slot: SlotId, asked: SlotId, claim: Option<Claim>) -> Self {
        Self { slot, asked, claim, span: Span::default(), scratch: Scratch::default() }
    }

    /// The slot whose constructor it has got to.
    pub(crate) fn making(&self) -> SlotId {
        let transient = self.scratch.used().and_then(|lists| lists.transients.last());
        transient.map_or(self.slot, |making| making.slot)
    }

    pub(crate) fn pin(&self) -> Option<&VersionPin> {
        self.scratch.used()?.pin.as_ref()
    }
}

impl Scratch {
    #[inline]
    pub(crate) fn get(&mut self) -> &mut Lists {
        #[inline(never)]
        fn borrow() -> Boxed {
            IDLE.try_with(|idle| idle.borrow_mut().pop()).ok().flatten().unwrap_or_default()
        }
        self.0.get_or_insert_with(borrow)
    }

    #[inline]
    pub(crate) fn used(&self) -> Option<&Lists> {
        self.0.as_deref()
    }

    #[inline]
    pub(crate) fn used_mut(&mut self) -> Option<&mut Lists> {
        self.0.as_deref_mut()
    }
}

impl Drop for Scratch {
    #[inline]
    fn drop(&mut self) {
        if let Some(lists) = self.0.take() {
            lists.give_back();
        }
    }
}

impl Lists {
    /// Cancels the constructor that is running, and drops the transients that were not taken.
    pub(crate) fn discard(&mut self) {
        self.started = None;
        self.transients.clear();
        while let Some(node) = self.made.pop() {
            contain(|| drop(node));
        }
    }

    #[inline(never)]
    fn give_back(mut self: Boxed) {
        self.discard();
        self.pin = None;
        let longest = self.transients.capacity().max(self.made.capacity());
        let _ = IDLE.try_with(|idle| {
            let mut idle = idle.borrow_mut();
            if longest <= MAX_IDLE_LENGTH && idle.len() < MAX_IDLE {
                idle.push(self);
            }
        });
    }
}
