//! From a type to its slot, its cell, and its instance if that is a built singleton.
//!
//! 1. A bucket's `cell`, and the node in its `singleton`, are of the type that is its key.
//! 2. A `OnceNode` owns one share of its node, and keeps it until it is dropped or emptied.

use super::cells::At;
use super::dep::Ref;
use super::node::{Header, Node, NodeRef};
use super::perfect_hash::{PerfectHash, Probe};
use super::table::Table;
use crate::key::SlotId;
use crate::sync::{AtomicPtr, Ordering, replace_unshared};
use std::any::TypeId;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::ptr::{self, NonNull};

/// A bit of a [`OnceNode`]'s pointer. An empty one has it too, so that a reader makes one test.
const HIDDEN: usize = 1;
/// It is empty, and can still be set.
const VACANT: *mut Header = ptr::without_provenance_mut(HIDDEN | 2);

/// A node that is set once.
pub(crate) struct OnceNode(AtomicPtr<Header>);

impl Default for OnceNode {
    fn default() -> Self {
        Self(AtomicPtr::new(VACANT))
    }
}

impl From<Node> for OnceNode {
    fn from(node: Node) -> Self {
        Self(AtomicPtr::new(node.into_raw().as_ptr()))
    }
}

impl OnceNode {
    #[inline(always)]
    pub(crate) fn get(&self) -> Option<NodeRef<'_>> {
        // Pairs with the exchange in `set`.
        let node = self.0.load(Ordering::Acquire);
        // SAFETY: (2). Null is never stored.
        (node.addr() & HIDDEN == 0)
            .then(|| NodeRef(unsafe { NonNull::new_unchecked(node) }, PhantomData))
    }

    /// Does nothing if it has been set or hidden.
    pub(crate) fn set(&self, node: Node) {
        // Pairs with the load in `get`.
        if self
            .0
            .compare_exchange(VACANT, node.0.as_ptr(), Ordering::Release, Ordering::Relaxed)
            .is_ok()
        {
            node.into_raw();
        }
    }

    /// Makes later calls of `get` find nothing.
    fn hide(&self) {
        self.0.update(Ordering::Relaxed, Ordering::Relaxed, |node| match node {
            VACANT => ptr::without_provenance_mut(HIDDEN),
            node => node.map_addr(|at| at | HIDDEN),
        });
    }

    pub(crate) fn take(&mut self) -> Option<Node> {
        let node = replace_unshared(&mut self.0, VACANT);
        NonNull::new(node.map_addr(|at| at & !VACANT.addr())).map(Node)
    }
}

impl Drop for OnceNode {
    #[inline]
    fn drop(&mut self) {
        self.take();
    }
}

#[derive(Default)]
pub(super) struct Bucket {
    singleton: OnceNode,
    pub(super) slot: SlotId,
    /// The number of its cell, which is smaller than an `At`.
    cell: u32,
}

impl Bucket {
    #[inline]
    pub(super) fn cell(&self) -> At {
        At::new(self.cell)
    }

    /// # Safety
    /// `T` is the bucket's key.
    #[inline(always)]
    pub(super) unsafe fn get<T: ?Sized + 'static>(&self) -> Result<Ref<'_, T>, Option<SlotId>> {
        // Pairs with the exchange in `OnceNode::set`.
        let node = self.singleton.0.load(Ordering::Acquire);
        if node.addr() & HIDDEN != 0 {
            return Err(Some(self.slot));
        }
        // SAFETY: (1), (2). This is `OnceNode::get`, less a test for null that would remain.
        Ok(unsafe { Ref::borrowed_unchecked(NodeRef(NonNull::new_unchecked(node), PhantomData)) })
    }
}

/// Clones share the buckets.
#[derive(Clone)]
pub(crate) struct Index {
    buckets: PerfectHash<TypeId, Bucket>,
    pub(super) table: Table,
}

impl Index {
    /// Each of `slots` will answer for its type, unless the perfect hash leaves it out.
    pub(crate) fn new(table: Table, slots: impl Iterator<Item = SlotId>) -> Self {
        /// Private, so it is never asked for.
        struct Vacant;
        let mut entries = Vec::with_capacity(table.steps().len());
        entries.extend(slots.map(|slot| {
            let step = table.step(slot);
            let bucket = Bucket { singleton: OnceNode::default(), slot, cell: step.cell.number() };
            (hash(step.shape.id()), step.shape.id(), bucket)
        }));
        Self { buckets: PerfectHash::new(entries, TypeId::of::<Vacant>()), table }
    }

    #[inline]
    pub(crate) fn table(&self) -> &Table {
        &self.table
    }

    /// Good for as long as any clone of this index lives.
    pub(super) fn probe(&self) -> Probe<TypeId, Bucket> {
        self.buckets.probe()
    }

    #[inline(always)]
    fn bucket(&self, id: TypeId) -> Option<&Bucket> {
        self.buckets.get(hash(id), id)
    }

    #[inline(always)]
    pub(crate) fn slot(&self, id: TypeId) -> Option<SlotId> {
        Some(self.bucket(id)?.slot)
    }

    /// The hit path of `get`. A miss gives the slot, if the index has it.
    #[inline(always)]
    pub(crate) fn get<T: ?Sized + 'static>(&self) -> Result<Ref<'_, T>, Option<SlotId>> {
        let bucket = self.bucket(TypeId::of::<T>()).ok_or(None)?;
        // SAFETY: (1).
        unsafe { bucket.get() }
    }

    fn bucket_of(&self, slot: SlotId) -> Option<&Bucket> {
        self.bucket(self.table.step(slot).shape.id()).filter(|bucket| bucket.slot == slot)
    }

    /// Lets [`get`](Self::get) find a singleton, if its slot answers for its type.
    ///
    /// # Panics
    /// If it is not of that type.
    pub(crate) fn show(&self, node: NodeRef<'_>) {
        assert!(self.table.step(node.slot()).shape.id() == node.shape().id());
        if let Some(bucket) = self.bucket_of(node.slot()) {
            bucket.singleton.set(node.share());
        }
    }

    /// Keeps [`get`](Self::get) from finding the slot's singleton, even one that is shown later.
    pub(crate) fn hide(&self, slot: SlotId) {
        if let Some(bucket) = self.bucket_of(slot) {
            bucket.singleton.hide();
        }
    }
}

/// `TypeId` feeds the hasher one `u64` today, and this folds to a constant. Any other input would
/// still hash correctly.
#[inline(always)]
pub(crate) fn hash(id: TypeId) -> u64 {
    let mut folded = Fold(0);
    id.hash(&mut folded);
    folded.0
}

struct Fold(u64);

impl Hasher for Fold {
    #[inline]
    fn write_u64(&mut self, word: u64) {
        self.0 = self.0.rotate_left(23) ^ word;
    }

    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(byte.into()));
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }
}
