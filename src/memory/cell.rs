//! Where a built instance is published. Who may fill a cell is decided by a claim, elsewhere.
//!
//! 1. A `NodeCell` owns nothing: its reader vouches that the node is still alive.
//! 2. An `OwningCell` owns one share of its node, and never changes once it is filled.

use super::header::Header;
use super::node::{Node, NodeRef};
use crate::sync::{AtomicPtr, Ordering};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};

pub(crate) struct NodeCell(AtomicPtr<Header>);

impl Default for NodeCell {
    fn default() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }
}

impl NodeCell {
    /// # Safety
    /// Any node in this cell stays alive for `'a` (1).
    #[inline]
    pub(crate) unsafe fn get<'a>(&self) -> Option<NodeRef<'a>> {
        // Pairs with the store in `set`.
        NonNull::new(self.0.load(Ordering::Acquire)).map(|node| NodeRef(node, PhantomData))
    }

    /// Once true, this stays so until the node is released.
    #[inline]
    pub(crate) fn is_filled(&self) -> bool {
        // Pairs with the store in `set`, so that what follows is ordered after that instance.
        !self.0.load(Ordering::Acquire).is_null()
    }

    #[inline]
    pub(crate) fn set(&self, node: NodeRef<'_>) {
        // Pairs with the load in `get`.
        self.0.store(node.0.as_ptr(), Ordering::Release);
    }

    #[inline]
    pub(crate) fn clear(&self) {
        self.0.store(ptr::null_mut(), Ordering::Relaxed);
    }

    /// Identifies the cell to those who claim it or wait for it.
    pub(crate) fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }
}

#[derive(Default)]
pub(crate) struct OwningCell(NodeCell);

impl OwningCell {
    #[inline]
    pub(crate) fn get(&self) -> Option<NodeRef<'_>> {
        // SAFETY: (2).
        unsafe { self.0.get() }
    }

    /// Filling a cell twice would leak the first node, so earlier borrows stay valid.
    pub(crate) fn fill(&self, node: Node) {
        self.0.set(ManuallyDrop::new(node).as_ref());
    }

    pub(crate) fn take(&mut self) -> Option<Node> {
        let node = self.get().map(|node| Node(node.0));
        self.0.clear();
        node
    }

    pub(crate) fn address(&self) -> usize {
        self.0.address()
    }
}

impl Drop for OwningCell {
    fn drop(&mut self) {
        self.take();
    }
}
