//! Claiming and filling a scope's cells, under its lock. The invariants are those of `cells.rs`.

use super::block::{Guard, Tenant};
use super::cells::Cells;
use super::fresh::{Form, Fresh};
use super::maker::Call;
use super::node::{Header, INLINE, Node, NodeRef, Tenure};
use super::once_cell::OnceCell;
use super::operands::Operand;
use super::pack::Pack;
use super::room::{Extent, Home, Room};
use super::table::{EMPTY, Place, Step};
use super::wires;
use crate::key::SlotId;
use crate::sync::Ordering;
use std::any::TypeId;
use std::marker::PhantomData;
use std::mem::{self, MaybeUninit};
use std::ptr::{self, NonNull};

/// Bounds what an idle block retains. Instances that find no room are allocated each time.
const MAX_ROOM_BYTES: usize = 64 * 1024;

impl<'a, S: Tenant> Guard<Cells<'a, S>> {
    #[inline(always)]
    pub(crate) fn cells(&self) -> Cells<'a, S> {
        self.0
    }

    /// The same lock. Naming the way to it lets the compiler keep one pointer for both.
    #[inline(always)]
    pub(super) fn through(self, cells: Cells<'a, S>) -> Self {
        assert!(ptr::eq(self.0.block(), cells.block()));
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

    /// A share of a node, with no atomic operation if this block owns it.
    #[inline(always)]
    pub(crate) fn share(&mut self, node: NodeRef<'_>) -> Node {
        // SAFETY: this thread alone has the lock, as `node.rs` (5) asks. The block's ownership cannot
        // end while a handle is borrowed.
        unsafe {
            match (*node.0.as_ptr()).bias.load(Ordering::Relaxed) == self.0.block().id {
                true => node.share_plainly(),
                false => node.share(),
            }
        }
    }

    /// The scope's own instances, newest first.
    pub(crate) fn instances(&self) -> impl Iterator<Item = NodeRef<'a>> {
        // SAFETY: (2). The link of a node on the stack does not change.
        std::iter::successors(self.guarded().top, |node| unsafe { (*node.as_ptr()).next })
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
        room.labelled(cells.block().id, step)
    }

    /// Prepares the slot's constructor, and releases the lock. The arguments are for `wires::gather`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn call<'b>(
        self,
        slot: SlotId,
        other: impl FnMut(Option<SlotId>) -> Option<Node>,
        buffer: &'b mut [MaybeUninit<Operand>],
    ) -> Call<'b>
    where
        'a: 'b,
    {
        let (contents, (step, cell)) = (self.0.contents(), self.0.contents().step(slot));
        let maker = step.maker.as_ref().expect("a slot with a constructor");
        // SAFETY: the step is this table's, the lock is held, and `'a` is the handle's.
        unsafe { wires::gather(maker.wires(), Some(contents.cells()), other, buffer) };
        let room = match step.place {
            Place::Transient => Room::spare(maker.extent()).labelled(self.0.block().id, step),
            _ => cell
                .take_room()
                .unwrap_or_else(|| Self::new_room(self.0, step, maker.extent(), true)),
        };
        Call { maker, operands: buffer, room }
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
            assert!((*node.as_ptr()).bias.load(Ordering::Relaxed) == self.0.block().id);
            self.push(node, self.0.contents().cells().at((*node.as_ptr()).cell))
        }
    }

    /// # Safety
    /// `node` is a fresh instance that is labelled for `cell` of this block, and is of its type.
    #[inline(always)]
    pub(super) unsafe fn push(&mut self, node: NonNull<Header>, cell: &OnceCell) -> NodeRef<'a> {
        // SAFETY: the caller's promise.
        unsafe {
            (*node.as_ptr()).next = self.guarded_mut().top.replace(node);
            cell.set(node);
        }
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
        // SAFETY: the room is labelled and fits, and the type was checked.
        unsafe {
            let node = room.into_raw();
            const { &Extent::of::<T>() }.payload(node).cast::<T>().write(value);
            furnish_input::<T>(node, step.is_in_arc);
            self.push(node, cell);
        }
    }

    /// Makes the slot's cell show `target`.
    ///
    /// # Panics
    /// If that is not of the slot's type, or the slot has no cell.
    #[inline(always)]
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

impl<S: Tenant> Cells<'_, S> {
    /// Like [`Guard::put`], if the scope is open, and the cell for `T` is empty and has the room of
    /// an earlier `put`.
    #[inline(always)]
    pub(crate) fn put_again<T: Send + Sync + 'static>(self, value: T) -> Result<(), T> {
        let Some(bucket) = self.index().bucket(TypeId::of::<T>()) else { return Err(value) };
        // SAFETY: by `index.rs` (1) the cell is for a `T`, and by `cells.rs` (4) so is its room.
        unsafe {
            let cell = self.contents().cells().at(bucket.cell);
            let mut guard = Guard::lock(self);
            if !guard.is_open() || cell.last_tenure() != Some(Tenure::Input) {
                return Err(value);
            }
            let node = cell.take_ready().into_raw();
            const { &Extent::of::<T>() }.payload(node).cast::<T>().write(value);
            if (*node.as_ptr()).arc != INLINE {
                furnish_input::<T>(node, true);
            }
            guard.push(node, cell);
        }
        Ok(())
    }
}

/// # Safety
/// The caller owns `node`, and has put a `T` in its payload.
#[inline(never)]
unsafe fn furnish_input<T: Send + Sync + 'static>(node: NonNull<Header>, is_in_arc: bool) {
    // SAFETY: the caller's promise.
    unsafe {
        const { &Form::of::<T>() }.furnish(node, const { &Extent::of::<T>() }.payload(node));
        if is_in_arc {
            (Pack::arc::<T>().run)(node);
        }
    }
}
