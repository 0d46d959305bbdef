//! What the clones of a container share.

use super::ledger::{Ledger, Owner, Phase};
use super::pool::Queue;
use super::scope::{ScopeHandle, SharedBlock};
use super::singletons::{Singletons, Store};
use super::stop::StopSignal;
use super::version::{Version, Versions};
use crate::arena::{Index, Node, dropping_at_once};
use crate::error::CloseFailure;
use crate::hooks::Hooks;
use crate::plan::Plan;
use crate::sync::{ArcSwapOption, AtomicBool, Mutex, Ordering, OrderingWeak};
use crossbeam::utils::CachePadded;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};

/// How earlier stages start a close, which is a later one.
pub(crate) struct Closers {
    /// For a scope that has lost its last handle.
    pub(crate) abandon: fn(ScopeHandle),
    /// For a parked close that has lost its last obstacle.
    pub(crate) resume: fn(Owner),
}

pub(crate) struct Root {
    pub(crate) plan: Plan,
    pub(crate) hooks: Hooks,
    pub(crate) closers: Closers,
    pub(crate) stop: StopSignal,
    /// Weak, so that the close can drop each singleton right after its finalizer.
    store: OnceLock<OrderingWeak<Store>>,
    /// `None` once the container closes.
    pub(super) current: ArcSwapOption<Version>,
    pub(super) pool: Queue,
    is_open: AtomicBool,
    /// No `Container` is left, so nobody can call `close_async` any more.
    is_unowned: AtomicBool,
    // Padded, so that writing these does not take the fields above from other cores.
    pub(crate) books: CachePadded<Mutex<Books>>,
}

#[derive(Default)]
pub(crate) struct Books {
    pub(crate) ledger: Ledger,
    /// Every singleton that has yet to be finalized, by serial number.
    pub(crate) instances: BTreeMap<u64, Node>,
    last_serial: u64,
    /// The blocks of the current version, idle or not, by id.
    pub(super) blocks: BTreeMap<u64, SharedBlock>,
    pub(super) refuses_new_scopes: bool,
    pub(crate) versions: Versions,
    /// `Container::run` has begun.
    pub(crate) has_run: bool,
}

impl Books {
    /// Returns the instance's serial number. Later instances get higher ones.
    pub(super) fn list(&mut self, instance: Node) -> u64 {
        self.last_serial += 1;
        self.instances.insert(self.last_serial, instance);
        self.last_serial
    }
}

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
        let root = Arc::new_cyclic(|root| {
            let mut books = Books::default();
            let version = books.versions.first(root.clone(), plan.singletons.1);
            Self {
                stop: StopSignal::new(),
                store: OnceLock::new(),
                current: ArcSwapOption::new(Some(version)),
                pool: Queue::default(),
                is_open: AtomicBool::new(true),
                is_unowned: AtomicBool::new(false),
                books: CachePadded::new(Mutex::new(books)),
                plan,
                hooks,
                closers,
            }
        });
        let (singletons, store) = Singletons::new(root, index);
        let root = singletons.root();
        root.store.get_or_init(|| store);
        if !values.is_empty() {
            let version = (root.plan.singletons.1 > 0).then(|| root.current.load_full()).flatten();
            let (first, mut books) = (singletons.at(version, None), root.books.lock());
            values.into_iter().for_each(|value| first.keep(&mut books, value));
        }
        singletons
    }

    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        self.is_open.load(Ordering::Relaxed)
    }

    /// `None` once the close has begun.
    pub(crate) fn singletons(&self) -> Option<Singletons> {
        self.is_open().then(|| self.store.get()?.upgrade())?.map(Singletons::of)
    }

    pub(crate) fn is_unowned(&self) -> bool {
        // Whoever sets this then locks each ledger, and whoever asks has just parked in one.
        self.is_unowned.load(Ordering::Relaxed)
    }

    pub(crate) fn disown(&self) {
        self.is_unowned.store(true, Ordering::Relaxed);
    }

    /// Begins the close. False if it has begun already.
    pub(crate) fn begin_close(&self) -> bool {
        let singletons = self.singletons();
        let mut books = self.books.lock();
        if books.ledger.phase != Phase::Open {
            return false;
        }
        (books.ledger.phase, books.ledger.is_watched) = (Phase::Closing, true);
        self.is_open.store(false, Ordering::Relaxed);
        if let Some(singletons) = &singletons {
            books.instances.values().for_each(|node| singletons.index().hide(node.as_ref()));
        }
        let current = self.current.swap(None);
        let evicted = books.stop_admitting(current.as_deref());
        let versions = books.versions.close();
        drop(books);
        drop((evicted, versions, current));
        true
    }

    /// Drops what may be the last shares of finalized instances, from the back.
    pub(crate) fn release(&self, nodes: Vec<Node>) {
        let release = |node: Node| {
            let key = self.plan.slot(node.as_ref().slot()).key();
            let panic = catch_unwind(AssertUnwindSafe(|| drop(node))).err()?;
            Some(CloseFailure::panicked(key, "`Drop`", panic))
        };
        let failures = dropping_at_once(|| nodes.into_iter().rev().filter_map(release).collect());
        self.hooks.report_failures(failures);
    }
}
