//! Memory for a node. A block keeps a room for each cell, and a thread keeps spares for transients.
//!
//! 1. A `Room` owns an allocation that starts with a header. `size`, `align_log2` and `home` are
//!    written, and dropping it drops no instance.
//! 2. One whose home is a thread is aligned as a header, and its size is a multiple of [`ROOM_STEP`].

use super::node::{FREE, Header, SHARE, Tenure, UNBIASED};
use super::spares::{self, ROOM_STEP};
use crate::key::SlotId;
use crate::sync::{AtomicU64, UnsafeCell};
use std::alloc::{self, Layout};
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

/// Larger nodes are allocated when used, so that one of them cannot crowd out the rest.
pub(super) const MAX_KEPT: usize = 8 * 1024;

/// Who gets a node's memory when its instance has gone.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Home {
    /// The node's cell, or the allocator if the node has outlived its scope.
    Block,
    Allocator,
    Thread,
}

/// The layout of a node, and where in it the payload starts.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    pub(super) size: usize,
    align: usize,
    offset: usize,
}

impl Extent {
    /// The payload has space for a wide pointer too, which may replace the `P`.
    pub(super) const fn of<P>() -> Self {
        const fn max(a: usize, b: usize) -> usize {
            if a > b { a } else { b }
        }
        let offset = size_of::<Header>().next_multiple_of(align_of::<P>());
        let size = offset + max(size_of::<P>(), size_of::<[usize; 2]>());
        Self { size, align: max(align_of::<P>(), align_of::<Header>()), offset }
    }

    #[inline(always)]
    pub(super) fn payload(&self, node: NonNull<Header>) -> *mut u8 {
        node.as_ptr().cast::<u8>().wrapping_add(self.offset)
    }

    #[inline]
    pub(super) fn is_small(&self) -> bool {
        self.size <= MAX_KEPT
    }
}

pub(crate) struct Room(pub(super) NonNull<Header>);

// SAFETY: (1).
unsafe impl Send for Room {}
// SAFETY: a shared reference only reads the layout.
unsafe impl Sync for Room {}

impl Room {
    #[inline(never)]
    pub(super) fn new(extent: &Extent, home: Home) -> Self {
        let size = u32::try_from(extent.size).expect("a service of less than 4 GiB");
        let layout = Layout::from_size_align(extent.size, extent.align).expect("a type's layout");
        // SAFETY: an extent starts with a header, so it is not empty. The writes establish (1).
        unsafe {
            let memory = NonNull::new(alloc::alloc(layout).cast::<Header>());
            let node = memory.unwrap_or_else(|| alloc::handle_alloc_error(layout));
            (*node.as_ptr()).size = size;
            (*node.as_ptr()).align_log2 = extent.align.trailing_zeros() as u8;
            (*node.as_ptr()).home = home;
            Self(node)
        }
    }

    /// Memory for a short-lived node, from this thread's spares if it has any.
    #[inline(always)]
    pub(super) fn spare(extent: &Extent) -> Self {
        if !extent.is_small() || extent.align != align_of::<Header>() {
            return Self::new(extent, Home::Allocator);
        }
        let size = extent.size.next_multiple_of(ROOM_STEP);
        // The list's link has overwritten only the view.
        let spare = spares::take_room(size).map(|room| Self(room.cast()));
        spare.unwrap_or_else(|| Self::new(&Extent { size, ..*extent }, Home::Thread))
    }

    #[inline]
    fn layout(&self) -> Layout {
        let header = self.0.as_ptr();
        // SAFETY: (1). `new` checked these.
        unsafe { Layout::from_size_align_unchecked((*header).size as _, 1 << (*header).align_log2) }
    }

    #[inline(always)]
    pub(super) fn fits(&self, extent: &Extent) -> bool {
        let is_aligned =
            extent.align == align_of::<Header>() || self.layout().align() >= extent.align;
        self.layout().size() >= extent.size && is_aligned
    }

    /// Whether a block may keep this room for its next scope.
    #[inline]
    pub(crate) fn is_small(&self) -> bool {
        self.layout().size() <= MAX_KEPT
    }

    /// Where the payload goes. It is inside the room if that [`fits`](Self::fits) `extent`.
    #[inline(always)]
    pub(super) fn payload(&self, extent: &Extent) -> *mut u8 {
        extent.payload(self.0)
    }

    /// Writes the part of the header that a block's room keeps from one scope to the next.
    #[inline]
    pub(super) fn label(&self, bias: u64, slot: SlotId, cell: u32, has_finalizers: bool) {
        let header = self.0.as_ptr();
        let count = if bias == UNBIASED { SHARE | FREE } else { 0 };
        // SAFETY: (1).
        unsafe {
            (&raw mut (*header).shared_count).write(AtomicU64::new(count));
            (&raw mut (*header).plain_count).write(UnsafeCell::new(0));
            (&raw mut (*header).bias).write(AtomicU64::new(bias));
            ((*header).slot, (*header).cell) = (slot, cell);
            ((*header).has_finalizers, (*header).tenure) = (has_finalizers, Tenure::Own);
        }
    }

    #[inline(always)]
    pub(super) fn into_raw(self) -> NonNull<Header> {
        ManuallyDrop::new(self).0
    }
}

impl Drop for Room {
    #[inline(always)]
    fn drop(&mut self) {
        free(ManuallyDrop::new(Self(self.0)));
    }
}

#[inline(never)]
fn free(room: ManuallyDrop<Room>) {
    // SAFETY: (1), (2).
    unsafe {
        let is_spare = (*room.0.as_ptr()).home == Home::Thread;
        if !is_spare || !spares::keep_room(room.0.cast(), room.layout().size()) {
            alloc::dealloc(room.0.as_ptr().cast(), room.layout());
        }
    }
}
