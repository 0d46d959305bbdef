//! Idle blocks: one per thread, and a bounded queue per container.
//!
//! The numbers refer to the invariants in `block.rs`.

use super::block::{HANDLE, IDLE, ScopeRef, SharedBlock};
use super::root::{Root, RootPin};
use crate::sync::{ArrayQueue, Ordering, per_thread};
use std::cell::Cell;
use std::sync::{Arc, OnceLock};

/// Enough for the requests that a busy server has in flight.
const MAX_QUEUED_BLOCKS: usize = 1024;
/// A block takes 16 bytes for every slot, so a large container queues fewer. This is 8 MiB.
const MAX_QUEUED_CELLS: usize = 512 * 1024;

/// Made on first use: a thread that has one scope open at a time never needs it.
#[derive(Default)]
pub(super) struct Queue(OnceLock<ArrayQueue<SharedBlock>>);

struct Spare(Cell<Option<SharedBlock>>);

per_thread! {
    static SPARE: Spare = Spare(Cell::new(None));
}

impl Drop for Spare {
    fn drop(&mut self) {
        if let Some(block) = self.0.take() {
            enqueue(block);
        }
    }
}

#[inline]
pub(super) fn put(block: SharedBlock) {
    let mut displaced = Some(block);
    let _ = SPARE.try_with(|spare| displaced = spare.0.replace(displaced.take()));
    if let Some(block) = displaced {
        enqueue(block);
    }
}

#[inline(never)]
fn enqueue(block: SharedBlock) {
    let Some(root) = block.root.upgrade() else { return };
    let queue = root.pool.0.get_or_init(|| {
        ArrayQueue::new(
            (MAX_QUEUED_CELLS / root.plan.slots.len().max(1)).clamp(1, MAX_QUEUED_BLOCKS),
        )
    });
    if let Err(block) = queue.push(block) {
        root.discard(&block);
    }
}

/// Fails for a block that went stale while it was idle.
#[inline]
#[allow(unsafe_code)]
fn open(block: SharedBlock) -> Option<ScopeRef> {
    // The release that made the block idle happened before it was pooled.
    (block.state.compare_exchange(IDLE, HANDLE, Ordering::Relaxed, Ordering::Relaxed)).ok()?;
    // SAFETY: (1).
    Some(unsafe { ScopeRef::first(block) })
}

impl ScopeRef {
    /// Opens this thread's idle block, if it belongs to that container.
    #[inline]
    pub(crate) fn from_spare(root: *const Root) -> Option<Self> {
        let take = |spare: &Spare| {
            let block = spare.0.take()?;
            if block.root_address == root.addr() {
                return Some(block);
            }
            spare.0.set(Some(block));
            None
        };
        open(SPARE.try_with(take).ok()??)
    }
}

impl RootPin {
    /// Opens a scope on the current version. It is closed if the container admits no more.
    #[inline]
    pub(crate) fn open_scope(&self) -> ScopeRef {
        ScopeRef::from_spare(Arc::as_ptr(self.shared()))
            .unwrap_or_else(|| self.open_without_spare())
    }

    #[inline(never)]
    fn open_without_spare(&self) -> ScopeRef {
        self.open_queued().unwrap_or_else(|| self.open_new(None))
    }

    pub(super) fn open_queued(&self) -> Option<ScopeRef> {
        std::iter::from_fn(|| self.pool.0.get()?.pop()).find_map(open)
    }
}
