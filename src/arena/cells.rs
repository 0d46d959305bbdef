//! A scope's once-cells: reading them, gathering operands from them, and filling them.
//!
//! 1. There is a cell for each of the table's. The node in one has the type of its step.
//! 2. That node is owned by this block, and is on its stack or is one of its proxies. It is
//!    released only through a sole handle, or with the contents.
//! 3. The rest of a cell, and `proxies` and `room_bytes`, are used on the terms of a plain count
//!    (`node.rs` (5)).
//! 4. A cell's room is labelled for it, has counts that add up to zero, and fits its step's recipe.

use super::block::{Block, Guard, Handle, Tenant, ToBlock};
use super::fresh::Fresh;
use super::index::Index;
use super::node::{self, Header, Node, NodeRef, Tenure};
use super::pointers::Ref;
use super::recipe::Call;
use super::room::{Extent, Home, Room};
use super::table::{EMPTY, Place, Step, UNREAD};
use super::wires::{self, BORROWED, Operand, Source, Wire};
use crate::error::contain;
use crate::key::SlotId;
use crate::sync::{AtomicPtr, Ordering};
use std::any::TypeId;
use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::{self, MaybeUninit};
use std::ptr::{self, NonNull};
use std::slice;

/// Bounds what an idle block retains. Instances that find no room are allocated each time.
const MAX_ROOM_BYTES: usize = 64 * 1024;

pub(super) struct OnceCell {
    pub(super) node: AtomicPtr<Header>,
    pub(super) room: Cell<Option<Room>>,
    is_claimed: Cell<bool>,
    /// The size of room that this cell has been allowed to keep.
    allowance: Cell<u32>,
}

impl OnceCell {
    /// # Safety
    /// The node stays in this cell for `'a` (2).
    #[inline(always)]
    unsafe fn get<'a>(&self) -> Option<NodeRef<'a>> {
        // Pairs with the store in `set`.
        NonNull::new(self.node.load(Ordering::Acquire)).map(|node| NodeRef(node, PhantomData))
    }

    #[inline(always)]
    fn set(&self, node: NonNull<Header>) {
        // Pairs with the load in `get`.
        self.node.store(node.as_ptr(), Ordering::Release);
    }
}

/// What ties a block to its container. The fields are dropped in this order, so that neither a
/// proxy nor the index holds the last share of a singleton.
pub(crate) struct Contents<S: Tenant> {
    cells: Box<[OnceCell]>,
    /// Linked through `next`. They stay from one scope to the next, with any `Dep`s still on them.
    proxies: Cell<Option<NonNull<Header>>>,
    room_bytes: Cell<usize>,
    index: Index,
    context: S::Context,
}

// SAFETY: (2), (3), and instances are `Send + Sync`.
unsafe impl<S: Tenant> Send for Contents<S> {}

impl<S: Tenant> Contents<S> {
    pub(crate) fn new(index: Index, context: S::Context) -> Self {
        let cell = |_| OnceCell {
            node: AtomicPtr::new(ptr::null_mut()),
            room: Cell::new(None),
            is_claimed: Cell::new(false),
            allowance: Cell::new(0),
        };
        let cells = (0..index.table.cells).map(cell).collect();
        Self { cells, proxies: Cell::new(None), room_bytes: Cell::new(0), index, context }
    }

    #[inline(always)]
    pub(crate) fn context(&self) -> &S::Context {
        &self.context
    }

    /// # Safety
    /// `cell` comes from this table, or from a node that this block owns.
    #[inline(always)]
    pub(super) unsafe fn cell(&self, cell: u32) -> &OnceCell {
        // SAFETY: (1).
        unsafe { self.cells.get_unchecked(cell as usize) }
    }

    #[inline(always)]
    fn step(&self, slot: SlotId) -> (&Step, &OnceCell) {
        let step = self.index.table.step(slot);
        // SAFETY: the step is this table's.
        (step, unsafe { self.cell(step.cell) })
    }

    /// # Safety
    /// No node is released while the result is in use (2).
    #[inline(always)]
    pub(super) unsafe fn peek(&self, slot: SlotId) -> Option<NodeRef<'_>> {
        // SAFETY: the step is this table's, and the caller's promise.
        unsafe { self.cell(self.index.table.step(slot).readable_cell()).get() }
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

/// The cells of a scope, borrowed from one of its handles.
pub(crate) struct Cells<'a, S: Tenant> {
    block: &'a Block<S>,
    contents: &'a Contents<S>,
}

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
        self.block
    }
}

impl<S: Tenant> Handle<S> {
    /// `None` for a scope that was never open.
    #[inline(always)]
    pub(crate) fn cells(&self) -> Option<Cells<'_, S>> {
        // SAFETY: this handle is borrowed.
        Some(Cells { block: self, contents: unsafe { self.contents() }? })
    }

    /// The hit path of `get`. A miss gives the slot, if the index has it and the scope is open.
    #[inline(always)]
    pub(crate) fn get<T: ?Sized + 'static>(&self) -> Result<Ref<'_, T>, Option<SlotId>> {
        if !self.is_open() {
            return Err(None);
        }
        // SAFETY: a scope that was open has contents, and this handle is borrowed (2). By
        // `index.rs` (1), either node is a `T`.
        unsafe {
            let contents = self.contents().unwrap_unchecked();
            let bucket = contents.index.bucket(TypeId::of::<T>()).ok_or(None)?;
            let node = contents.cell(bucket.cell).get().or_else(|| bucket.singleton.get());
            Ok(Ref::borrowed_unchecked(node.ok_or(Some(bucket.slot))?))
        }
    }
}

impl<'a, S: Tenant> Cells<'a, S> {
    #[inline(always)]
    pub(crate) fn index(self) -> &'a Index {
        &self.contents.index
    }

    #[inline(always)]
    pub(crate) fn address(self) -> usize {
        ptr::from_ref(self.block).addr()
    }

    /// The slot's instance, or for a singleton this block's proxy of it.
    #[inline(always)]
    pub(crate) fn peek(self, slot: SlotId) -> Option<NodeRef<'a>> {
        // SAFETY: a handle is borrowed for `'a` (2).
        unsafe { self.contents.peek(slot) }
    }
}

impl<'a, S: Tenant> Guard<Cells<'a, S>> {
    /// Whether the slot has a cell, and that is filled.
    #[inline(always)]
    pub(crate) fn is_filled(&self, slot: SlotId) -> bool {
        let (step, cell) = self.0.contents.step(slot);
        !cell.node.load(Ordering::Relaxed).is_null() && step.cell != UNREAD
    }

    /// Marks the slot's cell as being built, or as not. Returns what it was.
    #[inline(always)]
    pub(crate) fn set_claimed(&mut self, slot: SlotId, is_claimed: bool) -> bool {
        self.0.contents.step(slot).1.is_claimed.replace(is_claimed)
    }

    pub(crate) fn is_claimed(&self, slot: SlotId) -> bool {
        self.0.contents.step(slot).1.is_claimed.get()
    }

    /// The scope's own instances, newest first.
    pub(crate) fn instances(&self) -> impl Iterator<Item = NodeRef<'a>> {
        // SAFETY: (2). The link of a node on the stack does not change.
        std::iter::successors(self.books().top, |node| unsafe { (*node.as_ptr()).next })
            .map(|node| NodeRef(node, PhantomData))
    }

    /// A room for the slot's cell that fits `extent`, which must cover the step's recipe.
    #[inline(never)]
    fn new_room(&self, slot: SlotId, extent: &Extent) -> Room {
        let (contents, (step, cell)) = (self.0.contents, self.0.contents.step(slot));
        let others = contents.room_bytes.get() - cell.allowance.get() as usize;
        let room = match step.place {
            Place::Scope if extent.is_small() && others + extent.size <= MAX_ROOM_BYTES => {
                contents.room_bytes.set(others + extent.size);
                cell.allowance.set(extent.size as u32);
                Room::new(extent, Home::Block)
            }
            Place::Transient => Room::spare(extent),
            _ => Room::new(extent, Home::Allocator),
        };
        room.label(self.0.block.id, slot, step.cell, step.has_finalizers);
        room
    }

    /// Prepares the slot's constructor, and releases the lock.
    ///
    /// Wires that lead to no cell take their nodes from `given`. With `is_all_given`, all do.
    ///
    /// # Panics
    /// If a cell that is needed is empty, or `given` or `buffer` do not suit the wires.
    #[inline(always)]
    pub(crate) fn call<'b>(
        self,
        slot: SlotId,
        (given, is_all_given): (&mut [Option<Node>], bool),
        buffer: &'b mut [MaybeUninit<Operand>],
    ) -> Call<'b>
    where
        'a: 'b,
    {
        let (contents, (step, cell)) = (self.0.contents, self.0.contents.step(slot));
        let recipe = step.recipe.as_ref().expect("a slot with a constructor");
        let wires = contents.index.table.wires(slot);
        let operands = if is_all_given {
            wires::gather_given(wires, given, buffer)
        } else {
            let (buffer, mut given) = (&mut buffer[..wires.len()], given.iter_mut());
            for (wire, place) in wires.iter().zip(&mut *buffer) {
                // SAFETY: the wire is this table's, so by (1) its cell has the type that it wants.
                // The lock is held through a handle.
                place.write(unsafe {
                    match NonNull::new(contents.cell(wire.cell).node.load(Ordering::Relaxed)) {
                        Some(node) => {
                            Operand(NodeRef(node, PhantomData).share_plainly().into_raw().as_ptr())
                        }
                        None if matches!(wire.source, Source::Cast(_)) => wire.constant(),
                        None => other_operand(contents, wire, &mut given),
                    }
                });
            }
            // SAFETY: just written.
            unsafe { buffer.assume_init_ref() }
        };
        let room = cell.room.take().unwrap_or_else(|| self.new_room(slot, &recipe.vtable.extent));
        Call { recipe, pack: step.pack, operands, room }
    }

    /// Puts an instance that [`call`](Self::call) made on the stack, and in its cell.
    ///
    /// # Panics
    /// If it was not made in this block.
    #[inline(always)]
    pub(crate) fn publish(&mut self, fresh: Fresh) -> NodeRef<'a> {
        let node = fresh.into_raw();
        let header = node.as_ptr();
        // SAFETY: by `fresh.rs` (2), the check establishes (1).
        unsafe {
            assert!((*header).bias.load(Ordering::Relaxed) == self.0.block.id);
            (*header).next = self.books_mut().top.replace(node);
            let cell = self.0.contents.cell((*header).cell);
            cell.is_claimed.set(false);
            cell.set(node);
        }
        NodeRef(node, PhantomData)
    }

    /// A room for something other than the result of the slot's recipe.
    #[inline]
    fn room_for(&self, slot: SlotId, extent: &Extent) -> Room {
        let (step, cell) = self.0.contents.step(slot);
        if step.place == Place::Scope && step.recipe.is_some() {
            let room = Room::spare(extent);
            room.label(self.0.block.id, slot, step.cell, step.has_finalizers);
            return room;
        }
        let kept = cell.room.take().filter(|room| room.fits(extent));
        kept.unwrap_or_else(|| self.new_room(slot, extent))
    }

    /// Makes `value` the slot's instance.
    ///
    /// # Panics
    /// If that is not the slot's type.
    #[inline]
    pub(crate) fn put<T: Send + Sync + 'static>(&mut self, slot: SlotId, value: T) {
        let step = self.0.contents.step(slot).0;
        assert!(step.shape.id() == TypeId::of::<T>());
        let room = self.room_for(slot, const { &Extent::of::<T>() });
        // SAFETY: the room is labelled and fits, and the value is forgotten.
        let fresh = unsafe {
            (*room.0.as_ptr()).has_finalizers = step.has_finalizers;
            (*room.0.as_ptr()).tenure = Tenure::Own;
            Fresh::copied(room, &value)
        };
        mem::forget(value);
        self.publish(fresh);
    }

    /// Makes the slot's cell show `target`.
    ///
    /// # Panics
    /// If that is not of the slot's type.
    #[inline]
    pub(crate) fn put_node(&mut self, slot: SlotId, target: Node, tenure: Tenure) {
        let (contents, (step, cell)) = (self.0.contents, self.0.contents.step(slot));
        assert!(step.shape.id() == target.as_ref().shape().id());
        let room = self.room_for(slot, const { &Extent::of::<Node>() });
        // SAFETY: the room is labelled, and the type was checked (1).
        unsafe {
            (*room.0.as_ptr()).has_finalizers = step.has_finalizers && tenure == Tenure::Own;
            (*room.0.as_ptr()).tenure = tenure;
            let fresh = Fresh::forward(room, target);
            if step.place != Place::Proxied {
                self.publish(fresh);
                return;
            }
            let proxy = fresh.into_raw();
            (*proxy.as_ptr()).next = contents.proxies.replace(Some(proxy));
            cell.set(proxy);
        }
    }
}

/// The operand of a wire that takes no share from a cell.
///
/// # Safety
/// The wire is of this block's table, and a handle is borrowed for as long as the operand is used.
#[inline(never)]
unsafe fn other_operand<S: Tenant>(
    contents: &Contents<S>,
    wire: &Wire,
    given: &mut slice::IterMut<'_, Option<Node>>,
) -> Operand {
    if !matches!(wire.source, Source::Cell(_)) {
        return wire.operand(given);
    }
    // SAFETY: the caller's promise.
    let node = unsafe { contents.cell(wire.borrowed) }.node.load(Ordering::Relaxed);
    assert!(wire.cell == EMPTY && !node.is_null(), "a dependency is not built");
    Operand(node.map_addr(|at| at | BORROWED))
}
