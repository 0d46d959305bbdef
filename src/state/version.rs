//! The users of a version, and its blocks. Every change of its count of users is here.
//!
//! Versions share the cells that a swap did not affect. When a version's last user leaves, it drains.
//!
//! A block becomes a user once, when it is made, so opening and closing its scopes tells nobody.
//! A swap or a close marks every block stale. Whoever is second, of that mark and the end of the
//! block's scope, ends the use.

use super::closing::Wakeups;
use super::ledger::Records;
use super::owners::{
    Drain, Home, Owner, Resumable, Root, ScopeLink, ScopeState, SingletonCell, Singletons, Version,
    VersionPin,
};
use crate::arena::{Counted, Gate, List, Listed, Marked, Node, Once, Slot};
use crate::error::contain;
use crate::key::SlotId;
use crate::sync::{AtomicBool, AtomicUsize, Ordering};
use std::mem;
use std::sync::{Arc, Weak};

impl Version {
    /// The new version has one user. Each shared cell is held by a version that is in use.
    pub(super) fn add(
        to: &List<Arc<Self>>,
        root: Weak<Root>,
        cells: Vec<Arc<SingletonCell>>,
    ) -> Arc<Self> {
        cells.iter().for_each(|cell| cell.hold());
        let (users, is_retired) = (AtomicUsize::new(1), AtomicBool::new(false));
        let (shelf, blocks, listing) = Default::default();
        let version = Arc::new(Self { shelf, cells, users, blocks, is_retired, listing, root });
        let (listed, listing) = Counted::pair(version.clone());
        version.listing.put(listing);
        to.add(listed);
        version
    }

    /// The version is known to have a user already.
    pub(super) fn add_user(&self) {
        self.users.fetch_add(1, Ordering::Relaxed);
    }

    fn try_add_user(&self) -> bool {
        let add = |users: usize| (users > 0).then_some(users + 1);
        self.users.try_update(Ordering::Relaxed, Ordering::Relaxed, add).is_ok()
    }

    /// Returns the version's drain, for the caller to take up, if that was its last user.
    fn remove_user(&self, root: &Arc<Root>) -> Option<Owner> {
        // Pairs with itself: every use of the version precedes its finalizers.
        if self.users.fetch_sub(1, Ordering::AcqRel) != 1 || !root.is_open() {
            return None;
        }
        let (gate, records, cells) = (Gate::closing(), Records::default(), Slot::default());
        // Listed first, so that a close of the container which has to wait for it can find it.
        let drain = root.drains.push(Drain { root: root.clone(), gate, records, cells });
        if !root.enter() {
            Drain::finish(&drain).deliver(root);
            return None;
        }
        self.unlist(root);
        drain.cells.put(Counted::new(self.cells_to_drain()));
        Some(Owner::Drain(drain))
    }

    /// Oldest first. An empty cell is let go of at once, since another version may fill it later
    /// with something that needs a cell which the drain has passed. Dependents are looked at first,
    /// so one that is found filled has its dependencies found so too.
    fn cells_to_drain(&self) -> Vec<Arc<SingletonCell>> {
        let is_due = |cell: &&Arc<SingletonCell>| {
            // The other version may even have filled it and drained, between these two tests.
            cell.serial().is_some() || cell.let_go().inspect(|_| cell.hold()).is_some()
        };
        let mut cells = Vec::from_iter(self.cells.iter().rev().filter(is_due).cloned());
        cells.sort_by_cached_key(|cell| cell.serial());
        cells
    }

    pub(super) fn unlist(&self, root: &Root) {
        self.listing.take().map(|listing| root.versions.remove(listing));
    }

    /// Marks every block stale. Returns the scopes that have yet to finish closing, oldest first.
    pub(super) fn retire(&self, root: &Arc<Root>) -> Vec<ScopeLink> {
        self.is_retired.store(true, Ordering::Relaxed);
        let mut scopes =
            Vec::from_iter(self.blocks.iter().filter_map(|it| self.mark_stale(root, it)));
        scopes.reverse();
        scopes
    }

    pub(super) fn mark_stale(
        &self,
        root: &Arc<Root>,
        block: Counted<Listed<ScopeState>>,
    ) -> Option<ScopeLink> {
        match block.mark_stale() {
            Marked::Scope(scope) => return Some(scope),
            Marked::Nothing(evicted) => {
                drop(evicted);
                self.remove_block(root, block).into_iter().for_each(|it| it.deliver(root));
            }
            Marked::Again => {}
        }
        None
    }

    /// The drain comes before leaving the root, so that its close sees either this block or that.
    fn remove_block(&self, root: &Arc<Root>, block: Counted<Listed<ScopeState>>) -> [Wakeups; 2] {
        self.blocks.remove(block);
        let drain = Wakeups { watch: None, resumable: self.remove_user(root).map(Resumable::Any) };
        [drain, root.leave()]
    }
}

impl Drop for Version {
    /// Its cells may hold the last shares of finalized instances, whose `Drop` may panic.
    fn drop(&mut self) {
        contain(|| self.shelf = Once::default());
        let nodes = SingletonCell::into_nodes(self.cells.drain(..).filter_map(Arc::into_inner));
        if let Some(root) = self.root.upgrade() {
            root.release(nodes);
        }
    }
}

/// A stale block's use of its version.
pub(crate) struct BlockUse {
    version: Arc<Version>,
    root: Arc<Root>,
    block: Counted<Listed<ScopeState>>,
}

impl BlockUse {
    pub(crate) fn of(home: &Home) -> Self {
        let version = home.singletons.version.clone().expect("a block has a version");
        let block = home.listing.share().expect("a block is listed");
        Self { version, root: home.singletons.root().clone(), block }
    }

    /// Let go of the block's home first, so that the closes which follow find nothing borrowed.
    pub(crate) fn end(self) -> [Wakeups; 2] {
        self.version.remove_block(&self.root, self.block)
    }

    /// For a block that the caller has been the first to mark stale.
    pub(super) fn end_with(home: Home) {
        let (used, root) = (Self::of(&home), home.singletons.root().clone());
        drop(home);
        used.end().into_iter().for_each(|it| it.deliver(&root));
    }
}

impl Drop for VersionPin {
    fn drop(&mut self) {
        if let Some(drain) = self.leave() {
            (self.0.root().closers.resume)(Resumable::Any(drain));
        }
    }
}

impl VersionPin {
    pub(super) fn stable(singletons: Singletons) -> Self {
        assert!(!singletons.has_version());
        Self(singletons)
    }

    #[inline]
    pub(crate) fn singletons(&self) -> &Singletons {
        &self.0
    }

    /// Stops using the version, and returns its drain for the caller to run.
    pub(crate) fn leave(&mut self) -> Option<Owner> {
        self.0.version.take()?.remove_user(self.0.root())
    }

    /// Leaves the use for the caller to end.
    pub(super) fn into_use(mut self) -> Singletons {
        let version = mem::take(&mut self.0.version);
        self.0.at(version, None)
    }
}

impl Root {
    /// A share of the current version's instance, if it is built.
    pub(crate) fn share_current(&self, position: u32) -> Option<Node> {
        Some(self.current.load().as_ref()?.cells[position as usize].node.get()?.share())
    }

    pub(crate) fn draining_versions(&self) -> usize {
        let in_use = if self.is_open() { self.versions.iter().count() } else { 0 };
        in_use.saturating_sub(1) + self.drains.iter().count()
    }
}

impl Singletons {
    pub(super) fn pin_version(
        &self,
        version: &Arc<Version>,
        holder: Option<u32>,
    ) -> Option<VersionPin> {
        version.try_add_user().then(|| VersionPin(self.at(Some(version.clone()), holder)))
    }

    /// A pin for making `slot`. `None` if it needs this version, and that has drained.
    pub(crate) fn pin_for(&self, slot: SlotId) -> Option<VersionPin> {
        match &self.version {
            Some(version) if self.plan().slot(slot).sees_swaps => {
                self.pin_version(version, self.holder)
            }
            _ => Some(VersionPin(self.at(None, None))),
        }
    }

    /// `None` after a close.
    pub(crate) fn pin_current(&self) -> Option<VersionPin> {
        // A version stops being current before it loses that user, so a retry finds a newer one.
        loop {
            if let Some(pin) = self.pin_version(&self.root().current.load_full()?, None) {
                return Some(pin);
            }
        }
    }

    /// Any version that holds `cell`. They all agree on what that singleton depends on.
    pub(super) fn pin_holder_of(
        &self,
        position: u32,
        cell: &Weak<SingletonCell>,
    ) -> Option<VersionPin> {
        let holds =
            |version: &Version| Arc::as_ptr(&version.cells[position as usize]) == cell.as_ptr();
        let pin = |version: &Arc<Version>| {
            holds(version).then(|| self.pin_version(version, Some(position)))?
        };
        let current = || self.root().current.load_full();
        loop {
            let before = current()?;
            let found =
                pin(&before).or_else(|| self.root().versions.iter().find_map(|it| pin(&it)));
            // Otherwise a swap may have handed the cell on to a version that the search has missed.
            if found.is_some() || current().is_some_and(|now| Arc::ptr_eq(&now, &before)) {
                return found;
            }
        }
    }
}
