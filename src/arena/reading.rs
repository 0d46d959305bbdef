//! Reading a scope's cells, which takes no claim and writes nothing.

use super::block::{Address, Block, Borrow, Contents, Link, Tenant};
use super::cells::Directory;
use super::dep::Ref;
use super::index::{Bucket, Index, hash};
use super::node::NodeRef;
use super::shelf::Shelf;
use super::state::State;
use super::table::{Step, Table};
use crate::key::SlotId;
use std::any::TypeId;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;

/// The cells of a scope that has contents, which stay as they are for `'a` (`block.rs` (4)).
pub(crate) struct Cells<'a, S: Tenant>(pub(super) Address<S>, PhantomData<&'a Borrow<S>>);

impl<S: Tenant> Clone for Cells<'_, S> {
    #[inline]
    fn clone(&self) -> Self {
        *self
    }
}

impl<S: Tenant> Copy for Cells<'_, S> {}

impl<S: Tenant> Borrow<S> {
    /// `None` for a scope that was never open.
    #[inline(always)]
    pub(crate) fn cells(&self) -> Option<Cells<'_, S>> {
        self.context().map(|_| Cells(self.address(), PhantomData))
    }

    /// `None` once the close has begun.
    #[inline(always)]
    pub(crate) fn open_cells(&self) -> Option<Cells<'_, S>> {
        self.is_open().then_some(Cells(self.address(), PhantomData))
    }

    /// The hit path of `get`. A miss gives the slot, if the index has it and the scope is open.
    #[inline(always)]
    pub(crate) fn get<T: ?Sized + 'static>(&self) -> Result<Ref<'_, T>, Option<SlotId>> {
        let cells = self.open_cells().ok_or(None)?;
        let bucket = cells.bucket(TypeId::of::<T>()).ok_or(None)?;
        // SAFETY: the bucket is of this scope's table. By `index.rs` (1), either node is a `T`.
        unsafe {
            match cells.directory().get(bucket.cell()) {
                Some(node) => Ok(Ref::borrowed_unchecked(node)),
                None => bucket.get(),
            }
        }
    }
}

impl<'a, S: Tenant> Cells<'a, S> {
    /// # Safety
    /// The block has contents, and none of its nodes is released for `'a`.
    #[inline]
    pub(super) unsafe fn new(block: Address<S>) -> Self {
        Self(block, PhantomData)
    }

    #[inline(always)]
    pub(super) fn block(self) -> &'a Block<S> {
        // SAFETY: by what this is.
        unsafe { self.0.block() }
    }

    #[inline(always)]
    fn contents(self) -> &'a Contents<S> {
        // SAFETY: as above.
        unsafe { self.0.contents().unwrap_unchecked() }
    }

    #[inline(always)]
    pub(super) fn directory(self) -> Directory<'a> {
        // SAFETY: as above.
        unsafe { self.0.directory() }
    }

    #[inline(always)]
    fn bucket(self, id: TypeId) -> Option<&'a Bucket> {
        // SAFETY: a block with contents has a probe, into the index that they keep.
        unsafe { self.block().probe.assume_init_ref().get(hash(id), id) }
    }

    #[inline]
    pub(crate) fn parent(self) -> Option<&'a Link<S>> {
        // SAFETY: by what this is.
        unsafe { self.0.parent() }
    }

    #[inline]
    pub(crate) fn link(self) -> Link<S> {
        Link::clone(&ManuallyDrop::new(Link(self.0)))
    }

    #[inline(always)]
    pub(crate) fn state(self) -> &'a State {
        &self.block().state
    }

    #[inline]
    pub(crate) fn tenant(self) -> &'a S {
        self.block().tenant()
    }

    #[inline(always)]
    pub(crate) fn context(self) -> &'a S::Context {
        &self.contents().context
    }

    #[inline]
    pub(crate) fn shelf(self) -> &'a Shelf {
        &self.contents().shelf
    }

    #[inline]
    pub(crate) fn index(self) -> &'a Index {
        &self.shelf().index
    }

    #[inline]
    pub(crate) fn table(self) -> &'a Table {
        &self.shelf().index.table
    }

    /// The slot that answers for a type, if the index has it.
    #[inline(always)]
    pub(crate) fn slot(self, id: TypeId) -> Option<SlotId> {
        Some(self.bucket(id)?.slot)
    }

    /// The step of that slot.
    #[inline(always)]
    pub(super) fn step_of(self, id: TypeId) -> Option<&'a Step> {
        self.table().steps().get(self.slot(id)? as usize)
    }

    /// The slot's instance. For a singleton, only if it is on the shelf.
    #[inline]
    pub(crate) fn peek(self, slot: SlotId) -> Option<NodeRef<'a>> {
        // SAFETY: the step is this table's.
        unsafe { self.directory().get(self.table().step(slot).cell) }
    }

    #[inline]
    pub(crate) fn is_filled(self, step: &Step) -> bool {
        self.peek(step.slot).is_some()
    }

    /// The scope's own instances, in no certain order.
    pub(crate) fn instances(self) -> impl Iterator<Item = NodeRef<'a>> {
        // SAFETY: none is released for `'a`.
        unsafe { self.block().stack.nodes() }.map(|node| NodeRef(node, PhantomData))
    }
}
