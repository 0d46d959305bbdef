//! The container's start, and the steps of its end that concern its versions and their scopes.

use super::owners::{Closers, Owner, Root, ScopeLink, SingletonCell, Singletons, Store, Version};
use super::stop::StopSignal;
use crate::arena::{Gate, Index, List, Node};
use crate::hooks::Hooks;
use crate::plan::{Plan, Storage};
use crate::sync::{ArcSwapOption, AtomicBool, AtomicU64, Ordering, OrderingArc};
use std::mem;
use std::sync::{Arc, OnceLock};

impl Root {
    pub(crate) fn start(
        (mut plan, index): (Plan, Index),
        hooks: Hooks,
        closers: Closers,
    ) -> Singletons {
        let mut values = Vec::new();
        for (id, slot) in (0..).zip(&mut plan.slots) {
            let entry = &mut slot.entry;
            values.extend(entry.value.take().map(|value| match entry.in_arc {
                true => value.packed(entry.pack).into_node(id),
                false => value.into_node(id),
            }));
        }
        let (stable, versioned) = plan.singletons;
        let root = Arc::new_cyclic(|root| {
            let (versions, cells) = (List::new(), (0..versioned).map(|_| Arc::default()).collect());
            let (records, drains, swaps, depot) = Default::default();
            Self {
                stop: StopSignal::new(),
                store: OnceLock::new(),
                current: ArcSwapOption::new(Some(Version::add(&versions, root.clone(), cells))),
                refuses_new_scopes: AtomicBool::new(false),
                is_unowned: AtomicBool::new(false),
                gate: Gate::open(),
                last_serial: AtomicU64::new(0),
                plan,
                hooks,
                closers,
                records,
                versions,
                drains,
                swaps,
                depot,
            }
        });
        let cells = (0..stable).map(|_| SingletonCell::default()).collect();
        let store = OrderingArc::new(Store { index: Some(index), cells, root });
        store.root.store.get_or_init(|| OrderingArc::downgrade(&store));
        let singletons = Singletons::of(store);
        if !values.is_empty() {
            let version = (versioned > 0).then(|| singletons.root().current.load_full()).flatten();
            let first = singletons.at(version, None);
            values.into_iter().for_each(|value| first.keep(value));
        }
        singletons
    }

    /// True only the first time.
    pub(crate) fn begin_run(&self) -> bool {
        !mem::replace(&mut self.swaps.lock().has_run, true)
    }

    pub(crate) fn is_unowned(&self) -> bool {
        // Whoever sets this then changes each ledger's state, as whoever asks has just done.
        self.is_unowned.load(Ordering::Relaxed)
    }

    pub(crate) fn disown(&self) {
        self.is_unowned.store(true, Ordering::Relaxed);
    }

    pub(crate) fn open_scopes(&self) -> usize {
        let count = |version: &Version| version.blocks.iter().filter(|it| it.is_open()).count();
        self.versions.iter().map(|version| count(&version)).sum()
    }

    /// Admits no more scopes but children. Returns those that have yet to finish closing, oldest first.
    pub(crate) fn stop_admitting(self: &Arc<Self>) -> Vec<ScopeLink> {
        // Under the lock, so that a later swap's version is published after this.
        let swaps = self.swaps.lock();
        self.refuses_new_scopes.store(true, Ordering::Relaxed);
        drop(swaps);
        let versions = Vec::from_iter(self.versions.iter());
        versions.iter().rev().flat_map(|version| version.retire(self)).collect()
    }
}

impl Owner {
    /// What must close first, oldest first. For the container that is every scope, children too.
    pub(crate) fn children(&self) -> Vec<Self> {
        let Self::Root(root) = self else {
            return self.ledger().children().into_iter().map(Self::Scope).collect();
        };
        let mut children = Vec::from_iter(root.drains.iter().map(Self::Drain));
        children.reverse();
        children.extend(root.stop_admitting().into_iter().map(Self::Scope));
        children
    }
}

impl Singletons {
    /// Begins the container's close. False if it has begun already.
    pub(crate) fn begin_close(&self) -> bool {
        let root = self.root();
        let swaps = root.swaps.lock();
        if !root.gate.seal() {
            return false;
        }
        let slots =
            (0..).zip(&root.plan.slots).filter(|(_, it)| matches!(it.storage, Storage::Stable(_)));
        slots.for_each(|(slot, _)| self.index().hide(slot));
        let current = root.current.swap(None);
        swaps.signal_handles();
        drop((swaps, current));
        true
    }

    /// Every singleton that has yet to be finalized, oldest first, for a close with no obstacle left.
    pub(crate) fn into_due(self) -> Vec<Node> {
        let versions = Vec::from_iter(self.root().versions.iter());
        let versioned = versions.iter().flat_map(|version| &version.cells).map(|cell| &**cell);
        let cells = self.store.cells.iter().chain(versioned);
        let mut due = Vec::from_iter(cells.filter_map(|cell| cell.serial().zip(cell.node.get())));
        due.sort_unstable_by_key(|&(serial, _)| serial);
        due.dedup_by_key(|&mut (serial, _)| serial);
        let due = due.into_iter().map(|(_, node)| node.share()).collect();
        versions.iter().for_each(|version| version.unlist(self.root()));
        due
    }
}
