//! Versions of the singletons that a swap can replace, from candidate to drained.
//!
//! Versions share the cells that a swap did not affect. A version is *used* by being current, by
//! each stale scope and by each pin. When its last user leaves, it drains.

use super::frame::{Frame, Instances, SingletonStack};
use super::ledger::{Ledger, Owner};
use super::root::Root;
use super::singletons::{SingletonCell, Singletons, Site};
use crate::arena::Node;
use crate::ending::Outcome;
use crate::key::SlotId;
use crate::plan::Storage;
use crate::sync::{ArcSwap, AtomicUsize, Map, Mutex, Ordering};
use std::sync::{Arc, Weak};

pub(crate) struct Version {
    pub(super) cells: Vec<Arc<SingletonCell>>,
    users: AtomicUsize,
    number: u64,
    root: Weak<Root>,
}

impl Version {
    /// The version is known to have a user already.
    pub(super) fn add_user(&self) {
        self.users.fetch_add(1, Ordering::Relaxed);
    }

    pub(super) fn try_add_user(&self) -> bool {
        let add = |users: usize| (users > 0).then_some(users + 1);
        self.users.try_update(Ordering::Relaxed, Ordering::Relaxed, add).is_ok()
    }

    /// Returns the version's drain, parked, if that was its last user.
    fn remove_user(&self, root: &Arc<Root>) -> Option<Owner> {
        // Pairs with itself: every use of the version precedes its finalizers.
        if self.users.fetch_sub(1, Ordering::AcqRel) != 1 {
            return None;
        }
        let mut books = root.books.lock();
        // After a close the books hold no version. The caller has another reference to this one.
        books.versions.in_use.remove(&self.number)?;
        // An empty cell goes at once. Held on to, it could be filled after the others are sorted.
        let (mut cells, empty): (Vec<_>, Vec<_>) =
            self.cells.iter().cloned().partition(|cell| cell.serial().is_some());
        empty.iter().for_each(|cell| _ = cell.let_go(&mut books));
        cells.sort_by_key(|cell| cell.serial());

        let ledger = Arc::new(Mutex::new(Ledger::closing()));
        let drain = Some((ledger.clone(), books.ledger.add_child(Owner::Drain(ledger.clone()))));
        books.versions.draining += 1;
        let stack = SingletonStack { root: root.clone(), drain, cells, due: Some(Vec::new()) };
        let frame = Frame::new(Instances::Singletons(stack.into()), Outcome::Success.into());
        ledger.lock().parked = Some(frame);
        Some(Owner::Drain(ledger))
    }
}

impl Drop for Version {
    /// Its cells may hold the last shares of finalized instances, whose `Drop` may panic.
    fn drop(&mut self) {
        let nodes = SingletonCell::into_nodes(self.cells.drain(..).filter_map(Arc::into_inner));
        if let Some(root) = self.root.upgrade() {
            root.release(nodes);
        }
    }
}

/// The root's books on versions.
#[derive(Default)]
pub(crate) struct Versions {
    in_use: Map<u64, Arc<Version>>,
    last_number: u64,
    pub(crate) draining: usize,
    /// Replaced at every swap and at the close. Handles cache this and not the version, so that an
    /// idle one keeps no other service in memory.
    beacon: Option<Arc<ArcSwap<()>>>,
}

impl Versions {
    /// The new version has one user. Each shared cell is held by a version that is in use.
    fn add(&mut self, root: Weak<Root>, cells: Vec<Arc<SingletonCell>>) -> Arc<Version> {
        cells.iter().for_each(|cell| cell.hold());
        self.last_number += 1;
        let (users, number) = (AtomicUsize::new(1), self.last_number);
        let version = Arc::new(Version { cells, users, number, root });
        self.in_use.insert(number, version.clone());
        version
    }

    pub(super) fn first(&mut self, root: Weak<Root>, cells: u32) -> Arc<Version> {
        self.add(root, (0..cells).map(|_| Arc::default()).collect())
    }

    fn signal_handles(&self) {
        if let Some(beacon) = &self.beacon {
            beacon.swap(Arc::new(()));
        }
    }

    /// The close finalizes what these versions hold. Drop the result outside the lock.
    #[must_use]
    pub(super) fn close(&mut self) -> Map<u64, Arc<Version>> {
        self.signal_handles();
        std::mem::take(&mut self.in_use)
    }
}

/// The singletons, and a use of their version if they have one.
pub(crate) struct VersionPin(Singletons);

impl Drop for VersionPin {
    fn drop(&mut self) {
        self.leave().map(self.0.root().closers.resume);
    }
}

pub(crate) enum Commit {
    Published,
    /// Another swap has changed something that this one rebuilt.
    Conflict,
    Closed,
}

impl VersionPin {
    pub(super) fn stable(singletons: Singletons) -> Self {
        assert!(!singletons.has_version());
        Self(singletons)
    }

    /// Takes over the use that a stale scope has of its version.
    pub(crate) fn of_stale_scope(singletons: &Singletons) -> Self {
        Self(singletons.clone())
    }

    #[inline]
    pub(crate) fn site(&self) -> Site<'_> {
        self.0.site()
    }

    /// Stops using the version, and returns its drain for the caller to run.
    pub(crate) fn leave(&mut self) -> Option<Owner> {
        self.0.version.take()?.remove_user(self.0.root())
    }

    fn version(&self) -> &Arc<Version> {
        self.0.version.as_ref().expect("a pin of a version")
    }

    /// An unpublished successor with the `given` cells, and empty ones for all that depends on
    /// them. Also returns the slots that differ, in dependency order. `None` after a close.
    pub(crate) fn candidate(
        &self,
        given: &[(SlotId, Arc<SingletonCell>)],
    ) -> Option<(Self, Vec<SlotId>)> {
        let (root, plan, base) = (self.0.root(), self.0.plan(), &self.version().cells);
        let mut cells = base.clone();
        let mut changed: Vec<SlotId> = Vec::new();
        for (slot, cell) in given {
            cells[self.position(*slot)?] = cell.clone();
            changed.push(*slot);
        }
        let mut reached = changed.clone();
        let mut transients: Map<SlotId, ()> = Map::default();
        while let Some(slot) = reached.pop() {
            for &(dependent, _) in plan.dependents.of(slot) {
                if plan.slot(dependent).storage == Storage::Transient {
                    // A singleton may hold its `Factory`.
                    reached.extend(transients.insert(dependent, ()).is_none().then_some(dependent));
                } else if let Some(position) = self.position(dependent)
                    && Arc::ptr_eq(&cells[position], &base[position])
                    && !cells[position].is_given
                {
                    cells[position] = Arc::default();
                    changed.push(dependent);
                    reached.push(dependent);
                }
            }
        }
        changed.sort_unstable_by_key(|&slot| self.position(slot));

        let mut books = root.books.lock();
        if !root.is_open() {
            return None;
        }
        for (_, given) in given {
            // After a conflict, the previous candidate has listed it already.
            if let (None, Some(value)) = (given.serial(), given.node.get()) {
                given.list(&mut books, value.share());
            }
        }
        let version = books.versions.add(Arc::downgrade(root), cells);
        Some((Self(self.0.at(Some(version), None)), changed))
    }

    fn position(&self, slot: SlotId) -> Option<usize> {
        match self.0.plan().slot(slot).storage {
            Storage::Versioned(position) => Some(position as usize),
            _ => None,
        }
    }

    /// Publishes this candidate's `changed` slots over whatever is current now.
    pub(crate) fn commit(&self, base: &Self, changed: &[SlotId]) -> Commit {
        let (root, ours, base) = (self.0.root(), self.version(), base.version());
        let mut books = root.books.lock();
        let Some(current) = root.current.load_full() else {
            return Commit::Closed;
        };
        let positions = changed.iter().filter_map(|&slot| self.position(slot));
        let next = if Arc::ptr_eq(&current, base) {
            ours.add_user();
            ours.clone()
        } else if positions.clone().all(|at| Arc::ptr_eq(&current.cells[at], &base.cells[at])) {
            let mut cells = current.cells.clone();
            positions.for_each(|at| cells[at] = ours.cells[at].clone());
            books.versions.add(Arc::downgrade(root), cells)
        } else {
            return Commit::Conflict;
        };
        // Before publishing, so that nobody sees the new version and then opens an old scope.
        let evicted = books.mark_stale(&current);
        root.current.swap(Some(next));
        books.versions.signal_handles();
        drop(books);
        drop(evicted);
        drop(Self(self.0.at(Some(current), None)));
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
        Some(self.current.load().as_ref()?.cells[position as usize].node.get()?.share())
    }

    pub(crate) fn draining_versions(&self) -> usize {
        let versions = &self.books.lock().versions;
        versions.in_use.len().saturating_sub(1) + versions.draining
    }
}

impl Singletons {
    fn pin_version(&self, version: &Arc<Version>, holder: Option<u32>) -> Option<VersionPin> {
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
        let current = self.root().current.load_full().filter(|current| holds(current));
        current.and_then(|current| self.pin_version(&current, Some(position))).or_else(|| {
            let books = self.root().books.lock();
            let mut holders = books.versions.in_use.values().filter(|version| holds(version));
            holders.find_map(|version| self.pin_version(version, Some(position)))
        })
    }
}
