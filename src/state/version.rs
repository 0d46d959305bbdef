//! Versions of the singletons that a swap can replace, from candidate to drained.
//!
//! Versions share the cells that a swap did not affect. A version is *used* by being current, by
//! each stale scope and by each pin. When its last user leaves, it drains.

use super::drain::Drain;
use super::root::{Root, RootPin};
use super::site::Site;
use crate::close::{self, Realm};
use crate::key::SlotId;
use crate::memory::{Node, OwningCell};
use crate::sync::{ArcSwap, AtomicU64, AtomicUsize, Map, Ordering};
use crate::table::Store;
use std::ptr;
use std::sync::{Arc, Weak};

pub(crate) struct VersionCell {
    cell: OwningCell,
    /// How many versions hold this cell and have not drained.
    pub(super) holders: AtomicUsize,
    /// The instance's place in the root's books, or zero. Used under the root's lock.
    serial: AtomicU64,
    /// Swapped in, so it depends on nothing, whatever the slot's constructor takes.
    is_given: bool,
}

impl VersionCell {
    pub(super) fn serial(&self) -> Option<u64> {
        Some(self.serial.load(Ordering::Relaxed)).filter(|&serial| serial != 0)
    }

    pub(crate) fn new(given: Option<Node>) -> Arc<Self> {
        let this = Self {
            cell: OwningCell::default(),
            holders: AtomicUsize::new(0),
            serial: AtomicU64::new(0),
            is_given: given.is_some(),
        };
        given.into_iter().for_each(|node| this.cell.fill(node));
        Arc::new(this)
    }
}

pub(crate) struct Version {
    pub(super) cells: Vec<Arc<VersionCell>>,
    pub(super) users: AtomicUsize,
    root: Weak<Root>,
}

impl Version {
    #[inline]
    pub(super) fn cell(&self, position: u32) -> &OwningCell {
        &self.cells[position as usize].cell
    }

    pub(super) fn fill(&self, position: u32, instance: Node, serial: u64) {
        let cell = &self.cells[position as usize];
        cell.serial.store(serial, Ordering::Relaxed);
        cell.cell.fill(instance);
    }

    pub(super) fn weak_cell(&self, position: u32) -> Weak<VersionCell> {
        Arc::downgrade(&self.cells[position as usize])
    }

    pub(super) fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }

    /// The version is known to have a user already.
    pub(super) fn add_user(&self) {
        self.users.fetch_add(1, Ordering::Relaxed);
    }

    /// Undoes `add_user`, while the version still has that other user.
    pub(super) fn take_back_user(&self) {
        self.users.fetch_sub(1, Ordering::Relaxed);
    }

    pub(super) fn try_add_user(&self) -> bool {
        let add = |users: usize| (users > 0).then_some(users + 1);
        self.users.try_update(Ordering::Relaxed, Ordering::Relaxed, add).is_ok()
    }
}

impl Drop for Version {
    /// Its cells may hold the last shares of finalized instances, whose `Drop` may panic.
    fn drop(&mut self) {
        let unshared = self.cells.drain(..).filter_map(Arc::into_inner);
        let nodes: Vec<Node> = unshared.filter_map(|mut last| last.cell.take()).collect();
        if let Some(root) = self.root.upgrade() {
            close::release(nodes, &root);
        }
    }
}

/// The root's books on versions. Both maps are keyed by address.
#[derive(Default)]
pub(super) struct Versions {
    pub(super) in_use: Map<usize, Arc<Version>>,
    pub(super) drains: Map<usize, Arc<Drain>>,
    /// Replaced at every swap and at the close. Handles cache this and not the version, so that an
    /// idle one keeps no other service in memory.
    beacon: Option<Arc<ArcSwap<()>>>,
}

impl Versions {
    /// The new version has one user. Each shared cell is held by a version that is in use.
    fn add(&mut self, root: Weak<Root>, cells: Vec<Arc<VersionCell>>) -> Arc<Version> {
        for cell in &cells {
            cell.holders.fetch_add(1, Ordering::Relaxed);
        }
        let users = AtomicUsize::new(1);
        let version = Arc::new(Version { cells, users, root });
        self.in_use.insert(version.address(), version.clone());
        version
    }

    pub(super) fn first(&mut self, root: Weak<Root>, cells: usize) -> Arc<Version> {
        self.add(root, (0..cells).map(|_| VersionCell::new(None)).collect())
    }

    pub(super) fn has_drains(&self) -> bool {
        !self.drains.is_empty()
    }

    pub(super) fn drains(&self) -> impl Iterator<Item = Realm> {
        self.drains.values().cloned().map(Realm::Drain)
    }

    fn signal_handles(&self) {
        if let Some(beacon) = &self.beacon {
            beacon.swap(Arc::new(()));
        }
    }

    /// The close finalizes what these versions hold. Drop the result outside the lock.
    #[must_use]
    pub(super) fn close(&mut self) -> Map<usize, Arc<Version>> {
        self.signal_handles();
        std::mem::take(&mut self.in_use)
    }
}

/// A user of one version, outside any scope.
pub(crate) struct VersionPin {
    version: Arc<Version>,
    root: RootPin,
    holder: Option<u32>,
}

impl Drop for VersionPin {
    fn drop(&mut self) {
        if let Some(drain) = self.root.remove_user(&self.version) {
            close::resume(drain);
        }
    }
}

pub(crate) enum Commit {
    Published,
    /// Another swap has changed something that this one rebuilt.
    Conflict,
    Closed,
}

impl VersionPin {
    pub(crate) fn site(&self) -> Site<'_> {
        Site { root: &self.root, version: Some(&self.version), scope: None, holder: self.holder }
    }

    /// Stops using the version, and returns its drain for the caller to run.
    pub(crate) fn into_drain(self) -> Option<Realm> {
        self.version.add_user();
        let (root, version) = (self.root.clone(), self.version.clone());
        drop(self);
        root.remove_user(&version)
    }

    /// An unpublished successor with the `given` cells, and empty ones for all that depends on
    /// them. Also returns the slots that differ, in dependency order. `None` after a close.
    pub(crate) fn candidate(
        &self,
        given: &[(SlotId, Arc<VersionCell>)],
    ) -> Option<(Self, Vec<SlotId>)> {
        let plan = &self.root.plan;
        let mut cells = self.version.cells.clone();
        let mut changed: Vec<SlotId> = Vec::new();
        for (slot, cell) in given {
            cells[self.position(*slot)?] = cell.clone();
            changed.push(*slot);
        }
        let mut reached = changed.clone();
        let mut transients: Map<SlotId, ()> = Map::default();
        while let Some(slot) = reached.pop() {
            for &(dependent, _) in plan.dependents.of(slot) {
                if plan.slot(dependent).store == Store::Transient {
                    // A singleton may hold its `Factory`.
                    reached.extend(transients.insert(dependent, ()).is_none().then_some(dependent));
                } else if let Some(position) = self.position(dependent)
                    && Arc::ptr_eq(&cells[position], &self.version.cells[position])
                    && !cells[position].is_given
                {
                    cells[position] = VersionCell::new(None);
                    changed.push(dependent);
                    reached.push(dependent);
                }
            }
        }
        changed.sort_unstable_by_key(|&slot| self.position(slot));

        let mut books = self.root.books.lock();
        if !books.ledger.is_open() {
            return None;
        }
        for (_, given) in given {
            // After a conflict, the previous candidate has listed it already.
            if let (None, Some(value)) = (given.serial(), given.cell.get()) {
                given.serial.store(books.list(value.share()), Ordering::Relaxed);
            }
        }
        let version = books.versions.add(self.root.downgrade(), cells);
        let root = self.root.clone();
        Some((Self { version, root, holder: None }, changed))
    }

    fn position(&self, slot: SlotId) -> Option<usize> {
        match self.root.plan.slot(slot).store {
            Store::Versioned(position) => Some(position as usize),
            _ => None,
        }
    }

    /// Publishes this candidate's `changed` slots over whatever is current now.
    pub(crate) fn commit(&self, base: &Self, changed: &[SlotId]) -> Commit {
        let root = &self.root;
        let mut books = root.books.lock();
        let Some(current) = root.current.load_full() else {
            return Commit::Closed;
        };
        let positions = changed.iter().filter_map(|&slot| self.position(slot));
        let next = if Arc::ptr_eq(&current, &base.version) {
            self.version.add_user();
            self.version.clone()
        } else if (positions.clone())
            .all(|at| Arc::ptr_eq(&current.cells[at], &base.version.cells[at]))
        {
            let mut cells = current.cells.clone();
            positions.for_each(|at| cells[at] = self.version.cells[at].clone());
            books.versions.add(root.downgrade(), cells)
        } else {
            return Commit::Conflict;
        };
        // Before publishing, so that nobody sees the new version and then opens an old scope.
        let idle_blocks = books.scopes.mark_stale(&current);
        root.current.swap(Some(next));
        books.versions.signal_handles();
        drop(books);
        drop(idle_blocks);
        let root = root.clone();
        drop(Self { version: current, root, holder: None });
        Commit::Published
    }
}

impl Root {
    pub(crate) fn beacon(&self) -> Arc<ArcSwap<()>> {
        let beacon = &mut self.books.lock().versions.beacon;
        beacon.get_or_insert_with(|| Arc::new(ArcSwap::new(Arc::new(())))).clone()
    }

    /// A share of the current version's instance, if it is built.
    pub(crate) fn share_current(&self, position: u32) -> Option<Node> {
        Some(self.current.load().as_ref()?.cell(position).get()?.share())
    }

    pub(crate) fn draining_versions(&self) -> usize {
        let versions = &self.books.lock().versions;
        versions.in_use.len().saturating_sub(1) + versions.drains.len()
    }
}

impl RootPin {
    /// `None` if the version has drained.
    pub(super) fn pin_version(
        &self,
        version: &Arc<Version>,
        holder: Option<u32>,
    ) -> Option<VersionPin> {
        version.try_add_user().then(|| VersionPin {
            version: version.clone(),
            root: self.clone(),
            holder,
        })
    }

    /// `None` after a close.
    pub(crate) fn pin_current(&self) -> Option<VersionPin> {
        // A version stops being current before it loses that user, so a retry finds a newer one.
        loop {
            if let Some(pin) = self.pin_version(&self.current.load_full()?, None) {
                return Some(pin);
            }
        }
    }

    /// Any version that holds `cell`. They all agree on what that singleton depends on.
    pub(super) fn pin_holder_of(
        &self,
        position: u32,
        cell: &Weak<VersionCell>,
    ) -> Option<VersionPin> {
        let holds =
            |version: &Version| Arc::as_ptr(&version.cells[position as usize]) == cell.as_ptr();
        let current = self.current.load_full().filter(|current| holds(current));
        current.and_then(|current| self.pin_version(&current, Some(position))).or_else(|| {
            let books = self.books.lock();
            let mut holders = books.versions.in_use.values().filter(|version| holds(version));
            holders.find_map(|version| self.pin_version(version, Some(position)))
        })
    }
}
