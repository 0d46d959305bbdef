//! A scope's once-cells, and reading them.
//!
//! 1. There is a cell for each of the table's. The node in one has the type of its step.
//!    `UNREAD` has no step, and may hold any type.
//! 2. That node is owned by this block, and is on its stack or is one of its proxies. It is
//!    released only through a sole handle, or with the contents.
//! 3. The rest of a cell, and `proxies` and `room_bytes`, are used on the terms of a plain count
//!    (`node.rs` (5)).
//! 4. A cell's room is labelled for it, and has counts that add up to zero. If its step has a
//!    maker, the room fits that, and is as its last call left it. If the room's tenure is `Input`,
//!    it fits the step's type, and is furnished for it unless that was in an `Arc`.

use super::block::{Block, Handle, Tenant, ToBlock};
use super::index::Index;
use super::node::{self, Header, NodeRef};
use super::once_cell::{CellArray, OnceCell};
use super::pointers::Ref;
use super::table::{Step, Table};
use crate::error::contain;
use crate::key::SlotId;
use std::any::TypeId;
use std::cell::Cell;
use std::ptr::{self, NonNull};

/// What ties a block to its container. The proxies go first and `context` last, so that neither a
/// proxy nor the index holds the last share of a singleton.
pub(crate) struct Contents<S: Tenant> {
    cells: Box<[OnceCell]>,
    /// Linked through `next`. They stay from one scope to the next, with any `Dep`s still on them.
    pub(super) proxies: Cell<Option<NonNull<Header>>>,
    pub(super) room_bytes: Cell<usize>,
    index: Index,
    context: S::Context,
}

// SAFETY: (2), (3), and instances are `Send + Sync`.
unsafe impl<S: Tenant> Send for Contents<S> {}

impl<S: Tenant> Contents<S> {
    pub(crate) fn new(index: Index, context: S::Context) -> Self {
        let cells = (0..index.table.cells).map(|_| OnceCell::new()).collect();
        Self { cells, proxies: Cell::new(None), room_bytes: Cell::new(0), index, context }
    }

    #[inline(always)]
    pub(crate) fn context(&self) -> &S::Context {
        &self.context
    }

    #[inline(always)]
    pub(super) fn cells(&self) -> CellArray<'_> {
        CellArray::new(&self.cells)
    }

    #[inline(always)]
    pub(super) fn step(&self, slot: SlotId) -> (&Step, &OnceCell) {
        let step = self.index.table.step(slot);
        // SAFETY: the step is this table's.
        (step, unsafe { self.cells().at(step.cell) })
    }
}

impl<S: Tenant> Drop for Contents<S> {
    fn drop(&mut self) {
        while let Some(proxy) = self.proxies.get() {
            // SAFETY: no handle is left, so the plain counts are ours.
            unsafe {
                self.proxies.set((*proxy.as_ptr()).next);
                contain(|| node::disown(proxy));
            }
        }
    }
}

/// The cells of a scope that has contents, borrowed from one of its handles.
pub(crate) struct Cells<'a, S: Tenant>(&'a Block<S>);

impl<S: Tenant> Clone for Cells<'_, S> {
    #[inline(always)]
    fn clone(&self) -> Self {
        *self
    }
}

impl<S: Tenant> Copy for Cells<'_, S> {}

// SAFETY: the reference does not change.
unsafe impl<S: Tenant> ToBlock for Cells<'_, S> {
    type State = S;

    #[inline(always)]
    fn block(&self) -> &Block<S> {
        self.0
    }
}

impl<S: Tenant> Handle<S> {
    /// `None` for a scope that was never open.
    #[inline(always)]
    pub(crate) fn cells(&self) -> Option<Cells<'_, S>> {
        self.context().map(|_| Cells(self))
    }

    /// `None` once the close has begun.
    #[inline(always)]
    pub(crate) fn open_cells(&self) -> Option<Cells<'_, S>> {
        self.is_open().then_some(Cells(self))
    }

    /// The hit path of `get`. A miss gives the slot, if the index has it and the scope is open.
    #[inline(always)]
    pub(crate) fn get<T: ?Sized + 'static>(&self) -> Result<Ref<'_, T>, Option<SlotId>> {
        let contents = self.open_cells().ok_or(None)?.contents();
        let bucket = contents.index.bucket(TypeId::of::<T>()).ok_or(None)?;
        // SAFETY: this handle is borrowed (2). By `index.rs` (1), either node is a `T`.
        unsafe {
            match contents.cells().at(bucket.cell).get() {
                Some(node) => Ok(Ref::borrowed_unchecked(node)),
                None => bucket.get(),
            }
        }
    }
}

impl<'a, S: Tenant> Cells<'a, S> {
    #[inline(always)]
    pub(super) fn contents(self) -> &'a Contents<S> {
        // SAFETY: a handle is borrowed, and there are contents: a scope that was open has them.
        unsafe { self.0.contents().unwrap_unchecked() }
    }

    #[inline(always)]
    pub(crate) fn block(self) -> &'a Block<S> {
        self.0
    }

    /// Tells this scope from all others that exist.
    #[inline(always)]
    pub(crate) fn address(self) -> usize {
        ptr::from_ref(self.0).addr()
    }

    #[inline(always)]
    pub(crate) fn context(self) -> &'a S::Context {
        self.contents().context()
    }

    #[inline(always)]
    pub(crate) fn index(self) -> &'a Index {
        &self.contents().index
    }

    #[inline(always)]
    pub(crate) fn table(self) -> &'a Table {
        &self.contents().index.table
    }

    /// The slot's instance, or for a singleton this block's proxy of it.
    #[inline(always)]
    pub(crate) fn peek(self, slot: SlotId) -> Option<NodeRef<'a>> {
        // SAFETY: a handle is borrowed for `'a` (2).
        unsafe { self.contents().step(slot).1.get() }
    }

    #[inline(always)]
    pub(crate) fn is_filled(self, step: &Step) -> bool {
        self.contents().cells[step.cell as usize / size_of::<OnceCell>()].node().is_some()
    }

    /// Keeps the block in memory, and nothing else. Also returns its epoch.
    #[inline]
    pub(crate) fn share_block(self) -> (crate::sync::OrderingArc<Block<S>>, u64) {
        // SAFETY: the reference was made from a handle, which is borrowed.
        unsafe { self.0.share_from_handle() }
    }
}
