//! A swap: from a candidate version to the current one.

use super::owners::{Root, SingletonCell, Swaps, Version, VersionPin};
use super::stop::StopSignal;
use super::work::Work;
use crate::key::SlotId;
use crate::plan::Storage;
use crate::register::Role;
use crate::sync::{ArcSwap, Map};
use std::sync::Arc;

pub(crate) enum Commit {
    Published,
    /// Another swap has changed something that this one rebuilt.
    Conflict,
    Closed,
}

impl Swaps {
    pub(super) fn signal_handles(&self) {
        if let Some(beacon) = &self.beacon {
            beacon.swap(Arc::new(()));
        }
    }
}

impl Root {
    pub(crate) fn beacon(&self) -> Arc<ArcSwap<()>> {
        self.swaps.lock().beacon.get_or_insert_with(|| Arc::new(ArcSwap::new(Arc::new(())))).clone()
    }

    pub(crate) fn next_swap(&self) -> StopSignal {
        self.swaps.lock().next_swap.get_or_insert_with(StopSignal::new).clone()
    }
}

impl VersionPin {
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

        let _swaps = root.swaps.lock();
        if !root.is_open() {
            return None;
        }
        // After a conflict, the previous candidate has numbered them already.
        given
            .iter()
            .filter(|(_, cell)| cell.serial().is_none())
            .for_each(|(_, cell)| cell.number(root));
        let version = Version::add(&root.versions, Arc::downgrade(root), cells);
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
        let mut swaps = root.swaps.lock();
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
            Version::add(&root.versions, Arc::downgrade(root), cells)
        } else {
            return Commit::Conflict;
        };
        // Before publishing, so that nobody sees the new version and then opens an old scope.
        // The container is open and this version is current, so that ends no close and starts none.
        current.retire(root);
        root.current.swap(Some(next));
        swaps.signal_handles();
        // A worker that is made after this finds out for itself that it is out of date.
        let replaced =
            changed.iter().filter(|&&slot| root.plan.slot(slot).entry.role == Role::Worker);
        let workers = replaced.filter_map(|&slot| current.cells[self.position(slot)?].node.get());
        let stops: Vec<_> = workers.map(|worker| worker.value::<Work>().stop.clone()).collect();
        let next_swap = swaps.next_swap.take();
        drop(swaps);
        stops.iter().chain(&next_swap).for_each(StopSignal::set);
        drop(Self(self.0.at(Some(current), None)));
        Commit::Published
    }
}
