//! Where singletons are kept. Every transition of a singleton's cell is here.

use super::owners::{Root, SingletonCell, Singletons, Store, Version};
use crate::arena::{Index, Node, NodeRef};
use crate::error::CloseFailure;
use crate::key::SlotId;
use crate::plan::{Plan, Storage};
use crate::sync::{AtomicBool, Ordering, OrderingArc};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

impl SingletonCell {
    pub(crate) fn given(value: Node) -> Arc<Self> {
        let is_taken = AtomicBool::new(true);
        Arc::new(Self { node: value.into(), is_taken, is_given: true, ..Self::default() })
    }

    /// False if someone else is making the instance, or has made it.
    pub(crate) fn claim(&self) -> bool {
        // Pairs with `unclaim`: one attempt at a constructor ends before the next begins.
        self.is_taken.compare_exchange(false, true, Ordering::Acquire, Ordering::Relaxed).is_ok()
    }

    /// For the holder of the claim. It does nothing if the instance has been made.
    pub(crate) fn unclaim(&self) {
        if self.node.get().is_none() {
            self.is_taken.store(false, Ordering::Release);
        }
    }

    pub(crate) fn is_claimed(&self) -> bool {
        self.is_taken.load(Ordering::Relaxed) && self.node.get().is_none()
    }

    /// `None` until it has an instance.
    pub(super) fn serial(&self) -> Option<u64> {
        self.node.get().map(|_| self.serial.load(Ordering::Relaxed)).filter(|&serial| serial != 0)
    }

    pub(super) fn number(&self, root: &Root) {
        self.serial.store(root.last_serial.fetch_add(1, Ordering::Relaxed) + 1, Ordering::Relaxed);
    }

    pub(super) fn hold(&self) {
        self.holders.fetch_add(1, Ordering::Relaxed);
    }

    /// Returns the instance to finalize, if that was the last version to hold it.
    pub(crate) fn let_go(&self) -> Option<Node> {
        // Pairs with itself: what another version has finalized first is done with this instance.
        let is_last = self.holders.fetch_sub(1, Ordering::AcqRel) == 1;
        is_last.then(|| self.node.get())?.map(NodeRef::share)
    }

    /// The cell's share of its instance, unless another version still has the cell.
    pub(crate) fn into_last_share(self: Arc<Self>) -> Vec<Node> {
        Self::into_nodes(Arc::into_inner(self).into_iter())
    }

    /// The instances of `cells`, oldest first.
    pub(super) fn into_nodes(cells: impl Iterator<Item = Self>) -> Vec<Node> {
        let filled = |mut cell: Self| Some((cell.serial(), cell.node.take()?));
        let mut nodes: Vec<_> = cells.filter_map(filled).collect();
        nodes.sort_unstable_by_key(|&(serial, _)| serial);
        nodes.into_iter().map(|(_, node)| node).collect()
    }
}

impl Root {
    /// Drops what may be the last shares of finalized instances, from the back.
    pub(crate) fn release(&self, nodes: Vec<Node>) {
        let release = |node: Node| {
            let key = self.plan.slot(node.as_ref().slot()).key();
            let panic = catch_unwind(AssertUnwindSafe(|| node.drop_at_once())).err()?;
            Some(CloseFailure::panicked(key, "`Drop`", panic))
        };
        self.hooks.report_failures(nodes.into_iter().rev().filter_map(release).collect());
    }

    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        self.gate.is_open()
    }

    /// `None` once the close has begun.
    pub(crate) fn singletons(&self) -> Option<Singletons> {
        self.is_open().then(|| self.store.get()?.upgrade())?.map(Singletons::of)
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.index = None;
        self.root.release(SingletonCell::into_nodes(self.cells.drain(..)));
    }
}

impl Singletons {
    pub(super) fn of(store: OrderingArc<Store>) -> Self {
        Self { version: None, store, holder: None }
    }

    pub(super) fn at(&self, version: Option<Arc<Version>>, holder: Option<u32>) -> Self {
        Self { version, store: self.store.clone(), holder }
    }

    #[inline]
    pub(crate) fn root(&self) -> &Arc<Root> {
        &self.store.root
    }

    #[inline]
    pub(crate) fn plan(&self) -> &Plan {
        &self.store.root.plan
    }

    #[inline]
    pub(crate) fn index(&self) -> &Index {
        self.store.index.as_ref().expect("it stays until the drop")
    }

    #[inline]
    pub(crate) fn has_version(&self) -> bool {
        self.version.is_some()
    }

    #[inline]
    pub(super) fn is_same_version(&self, other: &Self) -> bool {
        self.version.as_ref().map(Arc::as_ptr) == other.version.as_ref().map(Arc::as_ptr)
    }

    /// `None` unless the slot is a singleton, of this version if it has versions.
    #[inline]
    pub(crate) fn cell(&self, slot: SlotId) -> Option<&SingletonCell> {
        match self.plan().slot(slot).storage {
            Storage::Stable(position) => Some(&self.store.cells[position as usize]),
            Storage::Versioned(position) => Some(&self.version.as_ref()?.cells[position as usize]),
            Storage::Scoped | Storage::Transient => None,
        }
    }

    #[inline]
    pub(crate) fn peek(&self, slot: SlotId) -> Option<NodeRef<'_>> {
        self.cell(slot)?.node.get()
    }

    /// Publishes a new singleton. The caller has its claim, so the close has not taken the instances.
    pub(crate) fn keep(&self, node: Node) {
        let slot = node.as_ref().slot();
        let cell = self.cell(slot).expect("a singleton");
        cell.number(self.root());
        cell.node.set(node);
        if let Some(node) = cell.node.get().filter(|_| !self.plan().slot(slot).sees_swaps) {
            self.index().show(node);
        }
    }
}
