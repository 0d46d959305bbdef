//! One scope's memory, and the state word that says who may touch it.
//!
//! 1. A state of [`IDLE`] means pooled: whoever changes it next gets the block. Any other state
//!    with no handles means that the block is being recycled or is a husk.
//! 2. The handles together own one `Arc` count. While there is one, `tenancy` does not change,
//!    and it is `Some` unless the scope was born closed.
//! 3. A close owns a handle until it sets [`CLOSED`].
//! 4. `plain` belongs to the lease; with no lease, to the holder of `books` while [`CONTENDED`]
//!    is set; and, once closing with no claims left, to the closer and then to the last handle.
//! 5. A node in `cells` is on the block's stack, and is released only by the sole handle.
//!    A slot's room is vacant while its cell is empty and nobody is building there.
//! 6. The node in a slot's cell, here or in the root, is viewed as the type of that slot's key.
//! 7. There is a cell and a room for every slot, and a slot number is only used with its own container.
#![allow(unsafe_code)]

use super::closer::ScopeCloser;
use super::family::{Kept, WeakScope};
use super::ledger::Ledger;
use super::root::{Root, RootPin};
use super::site::Site;
use super::version::Version;
use crate::key::SlotId;
use crate::memory::{NodeCell, NodeRef, Ref, Rooms, Stack};
use crate::sync::{AtomicU64, Map, Mutex, Ordering, OrderingArc, UnsafeCell};
use crate::table::{Bucket, IndexView};
use std::any::TypeId;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::sync::{Arc, Weak};

pub(super) const IDLE: u64 = 0;
/// Something has been built, so a close has work to do.
pub(super) const USED: u64 = 1;
pub(super) const CLOSING: u64 = 1 << 1;
pub(super) const CLOSED: u64 = 1 << 2;
/// Claims go through the ledger, and no new lease is given.
pub(super) const CONTENDED: u64 = 1 << 3;
/// `books` holds something that the close must look at.
pub(super) const NOTED: u64 = 1 << 4;
/// The root is waiting for this scope to close, and the block will not be used again.
pub(super) const STALE: u64 = 1 << 5;
/// A scoped service was overridden, so its dependencies may not be needed.
pub(super) const OVERRIDDEN: u64 = 1 << 6;
/// The slot that the lease is building, plus one.
pub(super) const LEASED: u64 = 0xFF_FFFF << LEASED_SHIFT;
pub(super) const LEASED_SHIFT: u32 = 8;
pub(super) const HANDLE: u64 = 1 << 32;
const MAX_HANDLES: u64 = 1 << 31;

pub(super) const fn handles(state: u64) -> u64 {
    state / HANDLE
}

// Aligned so that the scopes of different threads share no cache line.
#[repr(align(64))]
pub(super) struct Block {
    pub(super) state: AtomicU64,
    pub(super) tenancy: UnsafeCell<Option<Tenancy>>,
    pub(super) plain: UnsafeCell<Plain>,
    pub(super) root: Weak<Root>,
    /// Where `root` points, which is quicker to compare.
    pub(super) root_address: usize,
    pub(super) books: Mutex<Books>,
}

/// Its count orders every use of the block before the drop.
pub(super) type SharedBlock = OrderingArc<Block>;

// SAFETY: (2) and (4) give each `UnsafeCell` one writer at a time.
unsafe impl Sync for Block {}

/// What ties a block to its container. It is taken away when an idle block goes stale, so that a
/// block forgotten in some thread's pool keeps nothing alive.
pub(super) struct Tenancy {
    index: IndexView,
    pub(super) cells: Box<[NodeCell]>,
    /// Used on the same terms as `plain` (4).
    pub(super) rooms: Rooms,
    pub(super) version: Arc<Version>,
    pub(super) root: RootPin,
}

pub(super) struct Plain {
    pub(super) stack: Stack,
    /// Finalized instances that other handles may still borrow, oldest on top.
    pub(super) finalized: Stack,
}

#[derive(Default)]
pub(super) struct Books {
    pub(super) ledger: Ledger,
    /// Tells this scope from earlier and later users of the block.
    pub(super) epoch: u64,
    /// Instances finished under contention. They join the stack when the last claim ends.
    pub(super) late: Stack,
    pub(super) parent: Option<WeakScope>,
    /// By block address, each with its birth number.
    pub(super) children: Map<usize, (u64, WeakScope)>,
    pub(super) births: u64,
    pub(super) kept: Vec<Weak<Kept>>,
}

impl Block {
    #[inline]
    pub(super) fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }

    /// # Safety
    /// The caller has `plain` to itself (4).
    #[inline]
    pub(super) unsafe fn plain(&self) -> &Plain {
        // SAFETY: the caller's promise. Everything inside is mutated through `Cell`s.
        self.plain.with_mut(|plain| unsafe { &*plain })
    }

    /// Only for the holder of a handle.
    #[inline]
    pub(super) fn tenancy(&self) -> Option<&Tenancy> {
        // SAFETY: (2).
        self.tenancy.with(|tenancy| unsafe { (*tenancy).as_ref() })
    }

    /// Takes the block out of use. Returns its tenancy if it was idle, and the state before.
    pub(super) fn mark_stale(&self) -> (Option<Tenancy>, u64) {
        // Pairs with the exchanges that make a block idle, and with `ScopeCloser::finish`.
        let before = self.state.fetch_or(STALE, Ordering::AcqRel);
        // SAFETY: (1).
        let take = || self.tenancy.with_mut(|tenancy| unsafe { (*tenancy).take() });
        ((before == IDLE).then(take).flatten(), before)
    }
}

/// A counted handle to a scope. Dropping the last one closes it.
pub(crate) struct ScopeRef(NonNull<Block>);

// SAFETY: a handle is a `SharedBlock` in all but its count (2).
unsafe impl Send for ScopeRef {}
// SAFETY: as above.
unsafe impl Sync for ScopeRef {}

impl ScopeRef {
    fn with_new_block(flags: u64, root: Weak<Root>, tenancy: Option<Tenancy>) -> Self {
        let block = SharedBlock::new(Block {
            state: AtomicU64::new(HANDLE | flags),
            tenancy: UnsafeCell::new(tenancy),
            plain: UnsafeCell::new(Plain { stack: Stack::default(), finalized: Stack::default() }),
            root_address: root.as_ptr().addr(),
            root,
            books: Mutex::default(),
        });
        // SAFETY: the state counts this handle.
        unsafe { Self::first(block) }
    }

    pub(super) fn new(root: &RootPin, version: Arc<Version>, is_stale: bool) -> Self {
        let tenancy = Tenancy {
            index: root.plan.index.view(),
            cells: root.plan.slots.iter().map(|_| NodeCell::default()).collect(),
            rooms: Rooms::new(root.plan.slots.len()),
            version,
            root: root.clone(),
        };
        Self::with_new_block(if is_stale { STALE } else { 0 }, root.downgrade(), Some(tenancy))
    }

    pub(crate) fn closed(root: Weak<Root>) -> Self {
        Self::with_new_block(CLOSING | CLOSED | STALE, root, None)
    }

    /// # Safety
    /// The state counts one handle, and this is it.
    #[inline]
    pub(super) unsafe fn first(block: SharedBlock) -> Self {
        // SAFETY: `Arc::into_raw` is never null.
        Self(unsafe { NonNull::new_unchecked(SharedBlock::into_raw(block).cast_mut()) })
    }

    /// # Safety
    /// The caller has just added this handle to a state that already counted one.
    pub(super) unsafe fn another(block: &SharedBlock) -> Self {
        // SAFETY: `Arc::as_ptr` is never null.
        Self(unsafe { NonNull::new_unchecked(SharedBlock::as_ptr(block).cast_mut()) })
    }

    /// # Safety
    /// This was the last handle, and the state no longer counts it.
    #[inline]
    pub(super) unsafe fn into_block(self) -> SharedBlock {
        // SAFETY: (2).
        unsafe { SharedBlock::from_raw(ManuallyDrop::new(self).0.as_ptr()) }
    }

    pub(super) fn share_block(&self) -> SharedBlock {
        // SAFETY: (2). The count is only borrowed.
        SharedBlock::clone(&ManuallyDrop::new(unsafe { SharedBlock::from_raw(self.0.as_ptr()) }))
    }

    #[inline]
    pub(super) fn block(&self) -> &Block {
        // SAFETY: (2).
        unsafe { self.0.as_ref() }
    }

    #[inline]
    pub(super) fn tenancy(&self) -> Option<&Tenancy> {
        self.block().tenancy()
    }

    pub(crate) fn root(&self) -> Option<Arc<Root>> {
        self.block().root.upgrade()
    }

    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        self.block().state.load(Ordering::Relaxed) & CLOSING == 0
    }

    /// `None` once the close has begun.
    #[inline]
    pub(crate) fn site(&self) -> Option<Site<'_>> {
        self.tenancy().filter(|_| self.is_open()).map(|tenancy| self.site_in(tenancy))
    }

    #[inline]
    pub(super) fn site_in<'a>(&'a self, tenancy: &'a Tenancy) -> Site<'a> {
        Site {
            root: &tenancy.root,
            version: Some(&tenancy.version),
            scope: Some(self),
            holder: None,
        }
    }

    #[inline]
    pub(super) fn cell(&self, slot: SlotId) -> &NodeCell {
        &self.tenancy().expect("a scope that was once open").cells[slot as usize]
    }

    /// The slot's instance, or for a singleton this scope's proxy of it.
    #[inline]
    pub(crate) fn peek(&self, slot: SlotId) -> Option<NodeRef<'_>> {
        // SAFETY: (5), and this handle is borrowed.
        unsafe { self.cell(slot).get() }
    }

    /// The hit path of `get`. A miss gives the slot, if the index has it and the scope is open.
    #[inline]
    pub(crate) fn warm<T: ?Sized + 'static>(&self) -> Result<Ref<'_, T>, Option<SlotId>> {
        if !self.is_open() {
            return Err(None);
        }
        let type_id = TypeId::of::<T>();
        // SAFETY: an open scope has a tenancy (2). Its pin keeps the table and the singletons
        // alive. (5), (6) and (7) cover the cell and its node.
        unsafe {
            let tenancy = self.tenancy().unwrap_unchecked();
            let bucket = tenancy.index.get(Bucket::hash(type_id), type_id).ok_or(None)?;
            let own = tenancy.cells.get_unchecked(bucket.slot as usize).get();
            let node = own.or_else(|| bucket.singleton.get()).ok_or(Some(bucket.slot))?;
            Ok(Ref::borrowed_unchecked(node))
        }
    }
}

impl Clone for ScopeRef {
    fn clone(&self) -> Self {
        check_handles(self.block().state.fetch_add(HANDLE, Ordering::Relaxed));
        Self(self.0)
    }
}

/// Only leaking billions of clones gets here. As with `Arc`, wrapping around would be unsound.
pub(super) fn check_handles(state: u64) {
    if handles(state) > MAX_HANDLES {
        std::process::abort();
    }
}

impl Drop for ScopeRef {
    fn drop(&mut self) {
        let state = &self.block().state;
        let mut seen = state.load(Ordering::Relaxed);
        loop {
            if handles(seen) == 1 && seen & CLOSING == 0 {
                return crate::close::abandon_scope(Self(self.0));
            }
            // Pairs with itself and with `ScopeCloser::start`: every use precedes the release.
            match state.compare_exchange(seen, seen - HANDLE, Ordering::AcqRel, Ordering::Relaxed) {
                Ok(_) if handles(seen) == 1 => {
                    // SAFETY: that was the last handle, so by (3) the scope is closed.
                    return unsafe { ScopeCloser::recycle(Self(self.0)) };
                }
                Ok(_) => return,
                Err(now) => seen = now,
            }
        }
    }
}
