//! A scope's once-cells: reading them, gathering operands from them, and filling them.
//!
//! 1. There is a cell for each of the table's. The node in one has the type of its step.
//! 2. That node is owned by this block, and is on its stack or is one of its proxies. It is
//!    released only through a sole handle, or with the contents.
//! 3. The rest of a cell, and `proxies` and `room_bytes`, are used on the terms of a plain count
//!    (`node.rs` (5)).
//! 4. A cell's room is labelled for it, and has counts that add up to zero. If its step has a
//!    maker, the room fits that, and is as its last call left it. If the room's tenure is `Input`,
//!    it is furnished for the step's type.

use super::block::{Block, Guard, Handle, Tenant, ToBlock};
use super::fresh::Fresh;
use super::index::Index;
use super::maker::Call;
use super::node::{self, Header, Node, NodeRef, Tenure};
use super::pointers::Ref;
use super::room::{Extent, Home, Room};
use super::table::{EMPTY, Place, Step, Table, UNREAD};
use super::wires::{self, BORROWED, Operand, Wire};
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
    allowance: Cell<u32>,
}

impl OnceCell {
    /// # Safety
    /// The node stays in this cell for `'a` (2).
    #[inline(always)]
    pub(super) unsafe fn get<'a>(&self) -> Option<NodeRef<'a>> {
        // Pairs with the store in `set`.
        NonNull::new(self.node.load(Ordering::Acquire)).map(|node| NodeRef(node, PhantomData))
    }

    /// Like [`get`](Self::get), under the lock.
    #[inline(always)]
    pub(super) fn node(&self) -> Option<NonNull<Header>> {
        NonNull::new(self.node.load(Ordering::Relaxed))
    }

    #[inline(always)]
    pub(super) fn set(&self, node: NonNull<Header>) {
        // Pairs with the load in `get`.
        self.node.store(node.as_ptr(), Ordering::Release);
    }

    /// Empties the cell. If it is given a room, that must keep (4).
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

    /// Claims the cell and takes its room.
    ///
    /// # Safety
    /// It [`is_ready`](Self::is_ready).
    #[inline(always)]
    pub(super) unsafe fn take_ready(&self) -> Room {
        // SAFETY: with no flag set, the pointer is a room.
        Room(unsafe { NonNull::new_unchecked(self.room.replace(ptr::without_provenance_mut(FLAGS))) })
    }

    #[inline(always)]
    fn take_room(&self) -> Option<Room> {
        let room = self.room.replace(ptr::without_provenance_mut(FLAGS));
        NonNull::new(room.map_addr(|at| at & !FLAGS)).map(Room)
    }

    #[inline(always)]
    fn set_claimed(&self, is_claimed: bool) {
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
    /// # Safety
    /// `offset` comes from this block's table, or from a node that it owns.
    #[inline(always)]
    pub(super) unsafe fn at(self, offset: u32) -> &'a OnceCell {
        // SAFETY: (1).
        unsafe { self.0.byte_add(offset as usize).as_ref() }
    }

    /// The wire's operand. `other` gives it if no cell has it. As unsafe as `gather`.
    #[inline(always)]
    unsafe fn operand(self, wire: &Wire, other: &mut impl FnMut(&Wire) -> Operand) -> Operand {
        // SAFETY: the caller's promise. By (1), a wire's cell has the type that it wants.
        unsafe {
            match self.at(wire.cell).node() {
                Some(node) => Operand(NodeRef(node, PhantomData).share_plainly().into_raw().as_ptr()),
                None if wire.is_constant => wire.constant(),
                None => match self.at(wire.borrowed).node() {
                    Some(node) => Operand(node.as_ptr().wrapping_byte_add(BORROWED)),
                    None => other(wire),
                },
            }
        }
    }

    /// Writes the operand of each wire to `buffer`. `other` gives those that no cell has.
    ///
    /// # Safety
    /// The wires are of this block's table, and `buffer` has space for them. The lock is held
    /// through a handle, which stays borrowed for as long as the operands are used.
    #[inline(always)]
    pub(super) unsafe fn gather<'b>(
        self,
        wires: &[Wire],
        buffer: *mut Operand,
        mut other: impl FnMut(&Wire) -> Operand,
    ) -> &'b [Operand] {
        // SAFETY: the caller's promise.
        unsafe {
            // Most constructors have so few parameters that setting up a loop costs more than they do.
            'written: {
                macro_rules! write_first {
                    ($($position:literal)*) => {$(
                        let Some(wire) = wires.get($position) else { break 'written };
                        buffer.add($position).write(self.operand(wire, &mut other));
                    )*};
                }
                write_first!(0 1 2 3 4);
                for position in 5..wires.len() {
                    buffer.add(position).write(self.operand(&wires[position], &mut other));
                }
            }
            slice::from_raw_parts(buffer, wires.len())
        }
    }
}

/// What ties a block to its container. The proxies go first and `context` last, so that neither a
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
            room: Cell::new(ptr::without_provenance_mut(NOT_READY)),
            allowance: Cell::new(0),
        };
        let cells = (0..index.table.cells).map(cell).collect();
        Self { cells, proxies: Cell::new(None), room_bytes: Cell::new(0), index, context }
    }

    #[inline(always)]
    pub(crate) fn context(&self) -> &S::Context {
        &self.context
    }

    #[inline(always)]
    pub(super) fn cells(&self) -> CellArray<'_> {
        CellArray(NonNull::from(&*self.cells).cast(), PhantomData)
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

    /// Keeps the block in memory, and nothing else. Also returns its epoch.
    #[inline]
    pub(crate) fn share_block(self) -> (crate::sync::OrderingArc<Block<S>>, u64) {
        // SAFETY: the reference was made from a handle, which is borrowed.
        unsafe { self.0.share_from_handle() }
    }
}

impl<'a, S: Tenant> Guard<Cells<'a, S>> {
    #[inline(always)]
    pub(crate) fn cells(&self) -> Cells<'a, S> {
        self.0
    }

    /// The same lock. Naming the way to it lets the compiler keep one pointer for both.
    #[inline(always)]
    pub(super) fn through(self, cells: Cells<'a, S>) -> Self {
        assert!(ptr::eq(self.0.0, cells.0));
        mem::forget(self);
        Self(cells)
    }

    /// Whether the slot has a cell, and that is filled.
    #[inline(always)]
    pub(crate) fn is_filled(&self, slot: SlotId) -> bool {
        self.0.contents().step(slot).1.node().is_some()
    }

    /// Whether someone is building the slot's instance.
    #[inline(always)]
    pub(crate) fn is_claimed(&self, slot: SlotId) -> bool {
        let (step, cell) = self.0.contents().step(slot);
        step.cell != EMPTY && cell.is_claimed()
    }

    #[inline(always)]
    pub(crate) fn set_claimed(&mut self, slot: SlotId, is_claimed: bool) {
        self.0.contents().step(slot).1.set_claimed(is_claimed);
    }

    /// The scope's own instances, newest first.
    pub(crate) fn instances(&self) -> impl Iterator<Item = NodeRef<'a>> {
        // SAFETY: (2). The link of a node on the stack does not change.
        std::iter::successors(self.books().top, |node| unsafe { (*node.as_ptr()).next })
            .map(|node| NodeRef(node, PhantomData))
    }

    /// A labelled room that fits `extent`. With `may_stay`, that must cover the step's recipe.
    #[inline(never)]
    fn new_room(cells: Cells<'a, S>, step: &Step, extent: &Extent, may_stay: bool) -> Room {
        let contents = cells.contents();
        let room = match step.place {
            Place::Scope if may_stay => {
                let cell = contents.step(step.slot).1;
                let bytes = contents.room_bytes.get() - cell.allowance.get() as usize + extent.size;
                let stays = extent.is_small() && bytes <= MAX_ROOM_BYTES;
                if stays {
                    contents.room_bytes.set(bytes);
                    cell.allowance.set(extent.size as u32);
                }
                Room::new(extent, if stays { Home::Block } else { Home::Allocator })
            }
            Place::Scope | Place::Transient => Room::spare(extent),
            Place::Proxied | Place::Container => Room::new(extent, Home::Allocator),
        };
        room.label(cells.0.id, step.slot, step.cell.max(UNREAD), step.has_finalizers);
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
        let (contents, (step, cell)) = (self.0.contents(), self.0.contents().step(slot));
        let maker = step.maker.as_ref().expect("a slot with a constructor");
        let operands = if is_all_given {
            wires::gather_given(step.wires(), given, buffer)
        } else {
            let buffer = buffer[..step.operands()].as_mut_ptr().cast();
            let mut given = given.iter_mut();
            let other = |wire: &Wire| if wire.is_given() { wire.operand(&mut given) } else { wire.absent() };
            // SAFETY: the step is this table's, the buffer was just checked, and `'a` is the handle's.
            unsafe { contents.cells().gather(step.wires(), buffer, other) }
        };
        let new_room = || Self::new_room(self.0, step, maker.extent(), true);
        Call { maker, operands, room: cell.take_room().unwrap_or_else(new_room) }
    }

    /// Puts an instance that [`call`](Self::call) made on the stack, and in its cell.
    ///
    /// # Panics
    /// If it was not made in this block.
    #[inline(always)]
    pub(crate) fn publish(&mut self, fresh: Fresh) -> NodeRef<'a> {
        let node = fresh.into_raw();
        // SAFETY: by `fresh.rs` (2), the check establishes (1).
        unsafe {
            assert!((*node.as_ptr()).bias.load(Ordering::Relaxed) == self.0.0.id);
            self.push(node, self.0.contents().cells().at((*node.as_ptr()).cell))
        }
    }

    /// # Safety
    /// `node` is a fresh instance that is labelled for `cell` of this block, and is of its type.
    #[inline(always)]
    pub(super) unsafe fn push(&mut self, node: NonNull<Header>, cell: &OnceCell) -> NodeRef<'a> {
        // SAFETY: the caller's promise.
        unsafe { (*node.as_ptr()).next = self.books_mut().top.replace(node) };
        cell.set(node);
        NodeRef(node, PhantomData)
    }

    /// A labelled room for something other than the result of the step's recipe.
    #[inline(always)]
    fn room_for(&self, (step, cell): (&Step, &OnceCell), extent: &Extent, tenure: Tenure) -> Room {
        assert!(step.cell != EMPTY);
        let may_stay = step.maker.is_none() && cell.node().is_none();
        let kept = cell.take_room().filter(|room| may_stay && room.fits(extent));
        let room = kept.unwrap_or_else(|| Self::new_room(self.0, step, extent, may_stay));
        // SAFETY: a room owns its header.
        unsafe {
            (*room.0.as_ptr()).has_finalizers = step.has_finalizers && tenure.is_own();
            (*room.0.as_ptr()).tenure = tenure;
        }
        room
    }

    /// Makes `value` the slot's instance.
    ///
    /// # Panics
    /// If the slot is not a plain input of that type.
    #[inline(always)]
    pub(crate) fn put<T: Send + Sync + 'static>(&mut self, slot: SlotId, value: T) {
        let (step, cell) = self.0.contents().step(slot);
        assert!(step.is_plain_input() && step.shape.id() == TypeId::of::<T>());
        let room = self.room_for((step, cell), const { &Extent::of::<T>() }, Tenure::Input);
        // SAFETY: the room is labelled and fits, the type was checked, and the value is forgotten.
        unsafe { self.push(Fresh::copied(room, &value).into_raw(), cell) };
        mem::forget(value);
    }

    /// Like [`put`](Self::put), if the cell for `T` is empty and has the room of an earlier `put`.
    #[inline(always)]
    pub(crate) fn put_again<T: Send + Sync + 'static>(&mut self, value: T) -> Result<(), T> {
        let contents = self.0.contents();
        let Some(bucket) = contents.index.bucket(TypeId::of::<T>()) else { return Err(value) };
        // SAFETY: by `index.rs` (1) the cell is for a `T`, and by (4) its room is then furnished.
        unsafe {
            let cell = contents.cells().at(bucket.cell);
            if !cell.is_ready() || (*cell.room.get()).tenure != Tenure::Input {
                return Err(value);
            }
            let node = cell.take_ready().into_raw();
            const { &Extent::of::<T>() }.payload(node).cast::<T>().write(value);
            self.push(node, cell);
        }
        Ok(())
    }

    /// Makes the slot's cell show `target`.
    ///
    /// # Panics
    /// If that is not of the slot's type, or the slot has no cell.
    #[inline]
    pub(crate) fn put_node(&mut self, slot: SlotId, target: Node, tenure: Tenure) {
        let (contents, (step, cell)) = (self.0.contents(), self.0.contents().step(slot));
        assert!(tenure != Tenure::Input && step.shape.id() == target.as_ref().shape().id());
        let room = self.room_for((step, cell), const { &Extent::of::<Node>() }, tenure);
        // SAFETY: the room is labelled, and the type was checked (1).
        unsafe {
            let node = Fresh::forward(room, target).into_raw();
            if step.place == Place::Proxied {
                (*node.as_ptr()).next = contents.proxies.replace(Some(node));
                cell.set(node);
            } else {
                self.push(node, cell);
            }
        }
    }
}
