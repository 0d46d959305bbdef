//! Where singletons are kept, and where a resolve takes place.

use super::ledger::{Ledger, Owner};
use super::root::{Books, Root};
use super::scope::{ScopeCells, ScopeHandle, ScopeLink};
use super::version::Version;
use crate::arena::{Guard, Index, Node, NodeRef, OnceNode, Table};
use crate::key::SlotId;
use crate::plan::{Plan, Storage};
use crate::sync::{OrderingArc, OrderingWeak};
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};

/// The atomics here are written only under the root's lock.
#[derive(Default)]
pub(crate) struct SingletonCell {
    pub(super) node: OnceNode,
    is_claimed: AtomicBool,
    /// The instance's place in the root's books, or zero.
    serial: AtomicU64,
    /// How many versions hold this cell and have not drained.
    holders: AtomicUsize,
    /// Swapped in, so it depends on nothing, whatever the slot's constructor takes.
    pub(super) is_given: bool,
}

impl SingletonCell {
    pub(crate) fn given(value: Node) -> Arc<Self> {
        let cell = Self { is_given: true, ..Self::default() };
        cell.node.set(value);
        Arc::new(cell)
    }

    /// Returns what it was.
    pub(crate) fn set_claimed(&self, _: &mut Books, is_claimed: bool) -> bool {
        let was_claimed = self.is_claimed();
        self.is_claimed.store(is_claimed, Relaxed);
        was_claimed
    }

    pub(crate) fn is_claimed(&self) -> bool {
        self.is_claimed.load(Relaxed)
    }

    pub(super) fn serial(&self) -> Option<u64> {
        Some(self.serial.load(Relaxed)).filter(|&serial| serial != 0)
    }

    pub(super) fn list(&self, books: &mut Books, instance: Node) {
        self.serial.store(books.list(instance), Relaxed);
    }

    pub(super) fn hold(&self) {
        self.holders.fetch_add(1, Relaxed);
    }

    /// Returns the instance to finalize, if that was the last version to hold it.
    pub(crate) fn let_go(&self, books: &mut Books) -> Option<Node> {
        let is_last = self.holders.fetch_sub(1, Relaxed) == 1;
        books.instances.remove(&self.serial().filter(|_| is_last)?)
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

/// The singletons that no swap affects. Whoever can borrow one holds this.
pub(super) struct Store {
    /// Optional only so that it can go first.
    index: Option<Index>,
    cells: Vec<SingletonCell>,
    root: Arc<Root>,
}

impl Drop for Store {
    fn drop(&mut self) {
        self.index = None;
        self.root.release(SingletonCell::into_nodes(self.cells.drain(..)));
    }
}

/// Keeps a container's singletons in memory. It does not keep the container open.
#[derive(Clone)]
pub(crate) struct Singletons {
    /// Outside a scope, set only for what a swap can affect.
    pub(super) version: Option<Arc<Version>>,
    store: OrderingArc<Store>,
    /// The position of the versioned singleton whose `Lazy` or `Factory` is resolving.
    pub(super) holder: Option<u32>,
}

impl Singletons {
    pub(super) fn new(root: Arc<Root>, index: Index) -> (Self, OrderingWeak<Store>) {
        let cells = (0..root.plan.singletons.0).map(|_| SingletonCell::default()).collect();
        let store = OrderingArc::new(Store { index: Some(index), cells, root });
        let weak = OrderingArc::downgrade(&store);
        (Self::of(store), weak)
    }

    pub(super) fn of(store: OrderingArc<Store>) -> Self {
        Self { version: None, store, holder: None }
    }

    pub(super) fn at(&self, version: Option<Arc<Version>>, holder: Option<u32>) -> Self {
        Self { version, store: self.store.clone(), holder }
    }

    #[inline(always)]
    pub(crate) fn root(&self) -> &Arc<Root> {
        &self.store.root
    }

    #[inline(always)]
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

    /// Publishes a new singleton. The close has not yet taken the instances.
    pub(crate) fn keep(&self, books: &mut Books, node: Node) {
        let slot = node.as_ref().slot();
        let cell = self.cell(slot).expect("a singleton");
        if !self.plan().slot(slot).sees_swaps && self.root().is_open() {
            self.index().show(node.as_ref());
        }
        cell.list(books, node.clone());
        cell.node.set(node);
    }

    #[inline]
    pub(crate) fn site(&self) -> Site<'_> {
        Site { singletons: self, scope: None }
    }
}

/// The container or one of its scopes, so that one engine serves both.
#[derive(Clone, Copy)]
pub(crate) struct Site<'a> {
    pub(crate) singletons: &'a Singletons,
    pub(crate) scope: Option<ScopeCells<'a>>,
}

impl<'a> From<ScopeCells<'a>> for Site<'a> {
    #[inline(always)]
    fn from(scope: ScopeCells<'a>) -> Self {
        Self { singletons: scope.context(), scope: Some(scope) }
    }
}

impl<'a> Site<'a> {
    /// `None` once the close has begun.
    #[inline(always)]
    pub(crate) fn of(scope: &'a ScopeHandle) -> Option<Self> {
        scope.open_cells().map(Self::from)
    }

    #[inline(always)]
    pub(crate) fn even_if_closing(scope: &'a ScopeHandle) -> Option<Self> {
        scope.cells().map(Self::from)
    }

    #[inline(always)]
    pub(crate) fn plan(self) -> &'a Plan {
        self.singletons.plan()
    }

    #[inline(always)]
    pub(crate) fn index(self) -> &'a Index {
        self.scope.map_or_else(|| self.singletons.index(), |cells| cells.index())
    }

    #[inline(always)]
    pub(crate) fn table(self) -> &'a Table {
        self.index().table()
    }

    #[inline(always)]
    pub(crate) fn is_open(self) -> bool {
        self.scope.map_or_else(|| self.singletons.root().is_open(), |scope| scope.block().is_open())
    }

    /// Where the slot is built: a singleton never sees the scope that asked for it.
    #[inline]
    pub(crate) fn builder_of(self, slot: SlotId) -> Self {
        if self.plan().slot(slot).is_singleton() { self.singletons.site() } else { self }
    }

    /// The slot's instance, if it is built.
    #[inline]
    pub(crate) fn peek(self, slot: SlotId) -> Option<NodeRef<'a>> {
        let own = self.scope.and_then(|scope| scope.peek(slot));
        own.or_else(|| self.singletons.peek(slot))
    }

    /// With the slot, this tells its cell from all others. It is zero for a transient.
    #[inline]
    pub(crate) fn cell_owner(self, slot: SlotId) -> usize {
        match (self.plan().slot(slot).storage, self.scope) {
            (Storage::Scoped, Some(scope)) => scope.address(),
            _ => self.singletons.cell(slot).map_or(0, |cell| ptr::from_ref(cell).addr()),
        }
    }

    #[inline(always)]
    pub(crate) fn with_ledger<R>(self, work: impl FnOnce(&mut Ledger) -> R) -> R {
        match self.scope {
            Some(scope) => work(&mut Guard::lock(scope).ledger),
            None => work(&mut self.singletons.root().books.lock().ledger),
        }
    }

    pub(crate) fn owner(self) -> Owner {
        match self.scope {
            Some(scope) => Owner::Scope(ScopeLink::new(scope.share_block())),
            None => Owner::Root(self.singletons.root().clone()),
        }
    }
}
