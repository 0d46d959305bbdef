//! Idle blocks: one per thread, and a bounded queue per container.

use super::root::Root;
use super::scope::{ScopeHandle, SharedBlock, closed_scope};
use super::singletons::Singletons;
use crate::arena::Guard;
use crate::sync::{ArrayQueue, Undropped, per_thread};
use std::cell::Cell;
use std::sync::{OnceLock, Weak};

/// Enough for the requests that a busy server has in flight.
const MAX_QUEUED_BLOCKS: usize = 1024;
/// A block takes 24 bytes for every cell, so a container with many queues fewer. This is 12 MiB.
const MAX_QUEUED_CELLS: usize = 512 * 1024;

/// Made on first use: a thread that has one scope open at a time never needs it.
#[derive(Default)]
pub(super) struct Queue(OnceLock<ArrayQueue<SharedBlock>>);

/// It has no destructor, since a thread-local with one must be checked at each access, out of line.
/// [`Farewell`] empties it.
struct Spare {
    block: Cell<Option<Undropped<SharedBlock>>>,
    has_farewell: Cell<bool>,
}

struct Farewell;

per_thread! {
    static SPARE: Spare = Spare { block: Cell::new(None), has_farewell: Cell::new(false) };
}

per_thread! {
    static FAREWELL: Farewell = Farewell;
}

impl Drop for Farewell {
    fn drop(&mut self) {
        let take = |spare: &Spare| {
            spare.has_farewell.set(false);
            spare.block.take()
        };
        if let Ok(Some(block)) = SPARE.try_with(take) {
            enqueue(Undropped::into_inner(block));
        }
    }
}

#[inline(always)]
pub(super) fn put(block: SharedBlock) {
    if SPARE.try_with(|spare| spare.has_farewell.get()) != Ok(true) && !arrange_farewell() {
        return enqueue(block);
    }
    let block = Undropped::new(block);
    if let Ok(Some(displaced)) = SPARE.try_with(|spare| spare.block.replace(Some(block))) {
        enqueue(Undropped::into_inner(displaced));
    }
}

/// False if the thread is ending.
#[cold]
fn arrange_farewell() -> bool {
    FAREWELL.try_with(|_| ()).is_ok()
        && SPARE.try_with(|spare| spare.has_farewell.set(true)).is_ok()
}

#[inline(never)]
fn enqueue(block: SharedBlock) {
    let Some(root) = block.owner().upgrade() else { return };
    let queue = root.pool.0.get_or_init(|| {
        let cells = root.plan.slots.iter().filter(|slot| slot.has_cell()).count();
        ArrayQueue::new((MAX_QUEUED_CELLS / cells.max(1)).clamp(1, MAX_QUEUED_BLOCKS))
    });
    if let Err(block) = queue.push(block) {
        root.discard(&block);
    }
}

/// Opens this thread's idle block, if it belongs to that container and has not gone stale.
#[inline(always)]
pub(crate) fn open_spare(root: &Weak<Root>) -> Option<Guard<ScopeHandle>> {
    let take = |spare: &Spare| {
        let block = spare.block.take()?;
        if block.owner().ptr_eq(root) {
            return Some(Undropped::into_inner(block));
        }
        spare.block.set(Some(block));
        None
    };
    ScopeHandle::open(SPARE.try_with(take).ok()??)
}

fn open_queued(root: &Root) -> Option<Guard<ScopeHandle>> {
    std::iter::from_fn(|| root.pool.0.get()?.pop()).find_map(ScopeHandle::open)
}

/// Opens a scope on the current version, when the thread has no idle block. It is closed if the
/// container admits no more.
#[inline(never)]
pub(crate) fn open_scope(singletons: &Singletons) -> ScopeHandle {
    let root = singletons.root();
    let opened = open_queued(root).map(Guard::unlock).or_else(|| singletons.open_new());
    opened.unwrap_or_else(|| closed_scope(std::sync::Arc::downgrade(root)))
}

/// Opens a scope on the version of `sibling`, whose singletons these are.
#[inline]
pub(super) fn open_beside(sibling: &ScopeHandle, singletons: &Singletons) -> Guard<ScopeHandle> {
    let pooled = open_spare(sibling.owner()).or_else(|| open_queued(singletons.root()));
    let is_beside = |scope: &Guard<ScopeHandle>| {
        scope.handle().context().is_some_and(|theirs| theirs.is_same_version(singletons))
    };
    pooled.filter(is_beside).unwrap_or_else(|| {
        Guard::lock(singletons.open_new().unwrap_or_else(|| closed_scope(sibling.owner().clone())))
    })
}
