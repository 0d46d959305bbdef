//! A block's arena: memory for one node per slot, kept from each scope to the next.
//!
//! A room keeps its header as well, so a later scope writes little more than the value.
//!
//! 1. A room is a heap allocation that starts with a header whose `home` is `Room`. Its counts add
//!    up to zero while it is vacant, and its `bias`, `slot` and `content` stay valid.
//! 2. A slot's room holds only what that slot's recipe makes, or a singleton's proxy. An input has
//!    no recipe: its room holds a provided or an inherited value, and may be replaced by a larger one.
//! 3. A `Room` is handed out only while that room is vacant, and `Rooms` is dropped only when all are.

use super::header::{self, Content, Header, Home};
use crate::key::SlotId;
use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr::NonNull;

/// Bounds what a pooled block retains. Instances that find no room go to the heap.
const MAX_TOTAL: usize = 64 * 1024;
/// Larger instances always go to the heap, so that one of them cannot crowd out the rest.
pub(super) const MAX_ROOM: usize = 8 * 1024;

pub(crate) struct Rooms {
    rooms: Box<[Cell<Option<NonNull<Header>>>]>,
    bytes: Cell<usize>,
}

// SAFETY: (1). A vacant room holds no value, and an occupant is `Send`.
unsafe impl Send for Rooms {}

/// The right to put one instance into a slot's room.
pub(crate) struct Room<'a> {
    rooms: &'a Rooms,
    slot: SlotId,
    bias: usize,
}

impl Rooms {
    pub(crate) fn new(slots: usize) -> Self {
        Self { rooms: vec![Cell::new(None); slots].into(), bytes: Cell::new(0) }
    }

    /// # Safety
    /// `slot` is in range and its room is vacant. `bias` names the block that these rooms are in.
    #[inline(always)]
    pub(crate) unsafe fn vacant(&self, slot: SlotId, bias: usize) -> Room<'_> {
        Room { rooms: self, slot, bias }
    }

    /// Turns an occupied room into an ordinary heap node, because its instance outlives the scope.
    ///
    /// # Safety
    /// `node` is one of these rooms, and the caller owns it.
    pub(super) unsafe fn give_away(&self, node: NonNull<Header>) {
        // SAFETY: the caller's promise.
        let header = unsafe { node.as_ref() };
        header.home.set(Home::Heap);
        self.rooms[header.slot as usize].set(None);
        self.bytes.set(self.bytes.get() - header.layout.size());
    }
}

impl Room<'_> {
    /// The room, if an earlier scope has made it.
    #[inline(always)]
    pub(super) fn existing(&self) -> Option<NonNull<Header>> {
        // SAFETY: the slot is in range, as `vacant` was promised.
        unsafe { self.rooms.rooms.get_unchecked(self.slot as usize) }.get()
    }

    /// The room, made now if need be. `None` if a node of this layout cannot have it.
    #[inline(never)]
    pub(super) fn take(self, layout: Layout) -> Option<NonNull<Header>> {
        // SAFETY: (1).
        let old = self.existing().map(|room| (room, unsafe { (*room.as_ptr()).layout }));
        let (old_size, old_align) = old.map_or((0, 0), |(_, old)| (old.size(), old.align()));
        if old_size >= layout.size() && old_align >= layout.align() {
            return self.existing();
        }
        // An input's room is too small if it has so far only passed on a parent's value.
        let bytes = self.rooms.bytes.get() - old_size + layout.size();
        if layout.size() > MAX_ROOM || bytes > MAX_TOTAL {
            return None;
        }
        if let Some((room, layout)) = old {
            // SAFETY: (1), (3). It is replaced below.
            unsafe { alloc::dealloc(room.as_ptr().cast(), layout) }
        }
        let room = header::allocate(layout, Home::Room);
        // SAFETY: the memory is new. This establishes (1).
        unsafe {
            (&raw mut (*room.as_ptr()).content).write(Cell::new(Content::Value));
            header::write_counts(room, Some(self.bias), self.slot);
        }
        self.rooms.bytes.set(bytes);
        self.rooms.rooms[self.slot as usize].set(Some(room));
        Some(room)
    }
}

impl Drop for Rooms {
    fn drop(&mut self) {
        for room in self.rooms.iter().filter_map(Cell::get) {
            // SAFETY: (1), (3).
            unsafe { alloc::dealloc(room.as_ptr().cast(), (*room.as_ptr()).layout) }
        }
    }
}
