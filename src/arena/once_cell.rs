//! One cell of a scope, and the gathering of operands from many. `cells.rs` has the invariants.

use super::node::{Header, NodeRef, Tenure};
use super::operands::Operand;
use super::room::Room;
use super::wires::Wire;
use crate::sync::{AtomicPtr, Ordering};
use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr::{self, NonNull};

/// In a cell's `room`: it is filled, claimed or has no room, so one test rules out all three.
const NOT_READY: usize = 1;
/// Likewise: it is claimed, or was and has been filled.
const CLAIMED: usize = 2;
const FLAGS: usize = NOT_READY | CLAIMED;

pub(super) struct OnceCell {
    node: AtomicPtr<Header>,
    /// The room that waits for this cell's next instance, or null, and the flags above.
    room: Cell<*mut Header>,
    /// The size of room that this cell has been allowed to keep.
    pub(super) allowance: Cell<u32>,
}

impl OnceCell {
    pub(super) fn new() -> Self {
        Self {
            node: AtomicPtr::new(ptr::null_mut()),
            room: Cell::new(ptr::without_provenance_mut(NOT_READY)),
            allowance: Cell::new(0),
        }
    }

    /// # Safety
    /// The node stays in this cell for `'a`, as by `cells.rs` (2).
    #[inline(always)]
    pub(super) unsafe fn get<'a>(&self) -> Option<NodeRef<'a>> {
        // Pairs with the store in `set`.
        NonNull::new(self.node.load(Ordering::Acquire)).map(|node| NodeRef(node, PhantomData))
    }

    /// Like [`get`](Self::get), under the lock, or only to see whether it is filled.
    #[inline(always)]
    pub(super) fn node(&self) -> Option<NonNull<Header>> {
        NonNull::new(self.node.load(Ordering::Relaxed))
    }

    /// # Safety
    /// The node keeps `cells.rs` (1) and (2).
    #[inline(always)]
    pub(super) unsafe fn set(&self, node: NonNull<Header>) {
        // Pairs with the load in `get`.
        self.node.store(node.as_ptr(), Ordering::Release);
    }

    /// Empties the cell. If it is given a room, that must keep `cells.rs` (4).
    #[inline(always)]
    pub(super) unsafe fn clear(&self, room: Option<NonNull<Header>>) {
        self.node.store(ptr::null_mut(), Ordering::Relaxed);
        self.room.set(room.map_or(ptr::without_provenance_mut(NOT_READY), NonNull::as_ptr));
    }

    /// Whether it is empty and unclaimed, and has a room.
    #[inline(always)]
    pub(super) fn is_ready(&self) -> bool {
        self.room.get().addr() & NOT_READY == 0
    }

    #[inline(always)]
    pub(super) fn is_claimed(&self) -> bool {
        self.room.get().addr() & CLAIMED != 0 && self.node().is_none()
    }

    /// How the scope came by the last instance in the cell's room, if it [`is_ready`](Self::is_ready).
    #[inline(always)]
    pub(super) fn last_tenure(&self) -> Option<Tenure> {
        // SAFETY: with no flag set, the pointer is a room, and a cell's room is labelled.
        self.is_ready().then(|| unsafe { (*self.room.get()).tenure })
    }

    /// Claims the cell and takes its room.
    ///
    /// # Safety
    /// It [`is_ready`](Self::is_ready).
    #[inline(always)]
    pub(super) unsafe fn take_ready(&self) -> Room {
        // SAFETY: with no flag set, the pointer is a room.
        Room(unsafe {
            NonNull::new_unchecked(self.room.replace(ptr::without_provenance_mut(FLAGS)))
        })
    }

    /// Claims the cell too. A claim lapses when the cell is filled.
    #[inline(always)]
    pub(super) fn take_room(&self) -> Option<Room> {
        let room = self.room.replace(ptr::without_provenance_mut(FLAGS));
        NonNull::new(room.map_addr(|at| at & !FLAGS)).map(Room)
    }

    #[inline(always)]
    pub(super) fn set_claimed(&self, is_claimed: bool) {
        self.room.set(self.room.get().map_addr(|at| match at & !FLAGS {
            room if is_claimed => room | FLAGS,
            0 => NOT_READY,
            room => room,
        }));
    }
}

impl Drop for OnceCell {
    fn drop(&mut self) {
        self.take_room();
    }
}

/// A block's cells, addressed by their offsets in bytes.
#[derive(Clone, Copy)]
pub(super) struct CellArray<'a>(NonNull<OnceCell>, PhantomData<&'a OnceCell>);

impl<'a> CellArray<'a> {
    #[inline(always)]
    pub(super) fn new(cells: &'a [OnceCell]) -> Self {
        Self(NonNull::from(cells).cast(), PhantomData)
    }

    /// # Safety
    /// `offset` comes from this block's table, or from a node that it owns.
    #[inline(always)]
    pub(super) unsafe fn at(self, offset: u32) -> &'a OnceCell {
        // SAFETY: `cells.rs` (1).
        unsafe { self.0.byte_add(offset as usize).as_ref() }
    }

    /// The node in one of a wire's cells, with `added` more in its count. As unsafe as `gather`.
    #[inline(always)]
    pub(super) unsafe fn read(self, cell: u32, added: u64) -> Option<Operand> {
        // SAFETY: the caller's promise. By `table.rs` (1) and `cells.rs` (1), a wire's cell has
        // the type that `wires.rs` (2) asks for.
        unsafe {
            let node = self.at(cell).node()?.as_ptr();
            (*node).plain_count.with_mut(|count| *count = (*count).wrapping_add(added));
            Some(Operand(node))
        }
    }

    /// Writes the operand of each wire to `buffer`, for a constructor that is given nothing, in a
    /// scope with no overrides.
    ///
    /// # Safety
    /// The wires are of this block's table, and `buffer` has space for them. The lock is held
    /// through a handle, which stays borrowed for as long as the operands are used.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn gather(self, wires: &[Wire], buffer: *mut Operand) {
        // SAFETY: the caller's promise.
        let write = |position, wire: &Wire| unsafe {
            buffer
                .add(position)
                .write(self.read(wire.cell, wire.count).unwrap_or_else(|| wire.null()));
        };
        // Most constructors have so few parameters that setting up a loop costs more than they do.
        macro_rules! write_first {
            ($($position:literal)*) => {$(
                let Some(wire) = wires.get($position) else { return };
                write($position, wire);
            )*};
        }
        write_first!(0 1 2 3);
        for (position, wire) in wires.iter().enumerate().skip(4) {
            write(position, wire);
        }
    }
}
