//! What the clones of a container share, and the pins that keep its singletons in memory.
//!
//! 1. A node in `cells`, or in a bucket of the index, is in the books or with the
//!    `RootCloser`. It is dropped only by the holder of the last pin.
//! 2. Once the close has begun, a pin can only be had by cloning another.
#![allow(unsafe_code)]

use super::ledger::{Ledger, Phase, wake_all};
use super::pool::Queue;
use super::registry::Registry;
use super::version::{Version, Versions};
use crate::close::{self, Instances};
use crate::hooks::Hooks;
use crate::key::SlotId;
use crate::memory::{Node, NodeCell, NodeRef, OnHeap, Ref};
use crate::register::Recipe;
use crate::sync::{ArcSwapOption, AtomicBool, AtomicU64, Mutex, Ordering};
use crate::table::{Bucket, IndexView, Plan, Store};
use crossbeam::utils::CachePadded;
use std::any::TypeId;
use std::collections::BTreeMap;
use std::mem;
use std::ops::Deref;
use std::sync::{Arc, Weak};

const CLOSING: u64 = 1;
const PIN: u64 = 2;

pub(crate) struct Root {
    pub(crate) plan: Plan,
    pub(crate) hooks: Hooks,
    pub(super) cells: Box<[NodeCell]>,
    /// `None` once the container closes.
    pub(super) current: ArcSwapOption<Version>,
    pub(super) pool: Queue,
    /// No `Container` is left, so nobody can call `close_async` any more.
    is_unowned: AtomicBool,
    // Padded, so that writing these does not take the fields above from other cores.
    pins: CachePadded<AtomicU64>,
    pub(super) books: CachePadded<Mutex<Books>>,
}

#[derive(Default)]
pub(super) struct Books {
    pub(super) ledger: Ledger,
    /// Every singleton that has yet to be finalized, by serial number.
    pub(super) instances: BTreeMap<u64, Node>,
    last_serial: u64,
    /// Finalized singletons that other pins may still borrow, oldest first.
    finalized: Vec<Node>,
    pub(super) scopes: Registry,
    pub(super) versions: Versions,
}

impl Books {
    /// Returns the instance's serial number. Later instances get higher ones.
    pub(super) fn list(&mut self, instance: Node) -> u64 {
        self.last_serial += 1;
        self.instances.insert(self.last_serial, instance);
        self.last_serial
    }

    pub(super) fn has_children(&self) -> bool {
        self.scopes.has_stale() || self.versions.has_drains()
    }

    /// Whether a parked close has nothing left to wait for.
    pub(super) fn can_resume(&self) -> bool {
        self.ledger.is_parked() && !self.ledger.has_claims() && !self.has_children()
    }
}

impl Root {
    pub(crate) fn start(mut plan: Plan, hooks: Hooks) -> RootPin {
        let mut values = Vec::new();
        for (id, slot) in (0..).zip(&mut plan.slots) {
            match mem::replace(&mut slot.entry.recipe, Recipe::Absent) {
                Recipe::Ready(OnHeap(mut value)) => {
                    slot.entry.repack.inspect(|repack| repack(&mut value));
                    values.push(value.into_node(id));
                }
                recipe => slot.entry.recipe = recipe,
            }
        }
        let root = RootPin(Arc::new_cyclic(|root| {
            let mut books = Books::default();
            let version = books.versions.first(root.clone(), plan.versioned.len());
            Self {
                cells: plan.slots.iter().map(|_| NodeCell::default()).collect(),
                current: ArcSwapOption::new(Some(version)),
                pool: Queue::default(),
                is_unowned: AtomicBool::new(false),
                pins: CachePadded::new(AtomicU64::new(PIN)),
                books: CachePadded::new(Mutex::new(books)),
                plan,
                hooks,
            }
        }));
        let version = (!root.plan.versioned.is_empty()).then(|| root.current.load_full()).flatten();
        for value in values {
            root.keep_singleton(value, version.as_deref());
        }
        root
    }

    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        self.pins.load(Ordering::Relaxed) & CLOSING == 0
    }

    /// `None` once the close has begun (2).
    pub(crate) fn pin(root: &Weak<Self>) -> Option<RootPin> {
        let root = root.upgrade()?;
        let add = |pins: u64| (pins & CLOSING == 0).then_some(pins + PIN);
        root.pins.try_update(Ordering::Relaxed, Ordering::Relaxed, add).ok()?;
        Some(RootPin(root))
    }

    pub(crate) fn is_unowned(&self) -> bool {
        // Whoever sets this then locks each ledger, and whoever asks has just parked in one.
        self.is_unowned.load(Ordering::Relaxed)
    }

    pub(crate) fn disown(&self) {
        self.is_unowned.store(true, Ordering::Relaxed);
    }

    /// Also tells `work` whether a close must wait for scopes or versions.
    pub(crate) fn with_ledger<R>(&self, work: impl FnOnce(&mut Ledger, bool) -> R) -> R {
        let mut books = self.books.lock();
        let has_children = books.has_children();
        work(&mut books.ledger, has_children)
    }

    fn bucket(&self, slot: SlotId) -> Option<&Bucket> {
        let type_id = self.plan.slot(slot).key().type_id;
        (self.plan.index.get(Bucket::hash(type_id), type_id)).filter(|bucket| bucket.slot == slot)
    }
}

/// A pin with the index beside it, so that a warm `get` follows one pointer less.
pub(crate) struct IndexedPin {
    index: IndexView,
    root: RootPin,
}

impl IndexedPin {
    pub(crate) fn new(root: RootPin) -> Self {
        Self { index: root.plan.index.view(), root }
    }

    #[inline]
    pub(crate) fn pin(&self) -> &RootPin {
        &self.root
    }

    /// The hit path of `get`. A miss gives the slot, if the index has it.
    #[inline]
    pub(crate) fn warm<T: ?Sized + 'static>(&self) -> Result<Ref<'_, T>, Option<SlotId>> {
        let type_id = TypeId::of::<T>();
        // SAFETY: the pin keeps the index alive. (1), and `block.rs` (6), cover the node.
        unsafe {
            let bucket = self.index.get(Bucket::hash(type_id), type_id).ok_or(None)?;
            Ok(Ref::borrowed_unchecked(bucket.singleton.get().ok_or(Some(bucket.slot))?))
        }
    }
}

/// Keeps a container's singletons in memory. It does not keep the container open.
pub(crate) struct RootPin(Arc<Root>);

impl RootPin {
    #[inline]
    pub(crate) fn shared(&self) -> &Arc<Root> {
        &self.0
    }

    pub(crate) fn downgrade(&self) -> Weak<Root> {
        Arc::downgrade(&self.0)
    }

    #[inline]
    pub(super) fn peek_singleton<'a>(
        &'a self,
        slot: SlotId,
        version: Option<&'a Version>,
    ) -> Option<NodeRef<'a>> {
        // SAFETY: (1).
        unsafe { self.cells[slot as usize].get() }.or_else(|| self.peek_versioned(slot, version?))
    }

    #[inline(never)]
    fn peek_versioned<'a>(&self, slot: SlotId, version: &'a Version) -> Option<NodeRef<'a>> {
        match self.plan.slot(slot).store {
            Store::Versioned(position) => version.cell(position).get(),
            _ => None,
        }
    }

    pub(super) fn cell_address(&self, slot: SlotId, version: Option<&Version>) -> usize {
        match (self.plan.slot(slot).store, version) {
            (Store::Versioned(position), Some(version)) => version.cell(position).address(),
            _ => self.cells[slot as usize].address(),
        }
    }

    /// The caller holds the slot's claim, so the close has not yet taken the instances.
    pub(super) fn keep_singleton(&self, node: Node, version: Option<&Version>) {
        let slot = node.as_ref().slot();
        let mut books = self.books.lock();
        if let Store::Versioned(position) = self.plan.slot(slot).store {
            let serial = books.list(node.clone());
            version.expect("a pinned version").fill(position, node, serial);
        } else {
            self.cells[slot as usize].set(node.as_ref());
            if let Some(bucket) = self.bucket(slot).filter(|_| books.ledger.is_open()) {
                bucket.singleton.set(node.as_ref());
            }
            books.list(node);
        }
    }

    /// Begins the close, unless it has begun.
    pub(crate) fn begin_close(&self) -> Option<RootCloser> {
        let mut books = self.books.lock();
        if !books.ledger.is_open() {
            return None;
        }
        books.ledger.phase = Phase::Driven;
        self.pins.fetch_or(CLOSING, Ordering::Relaxed);
        for bucket in
            (books.instances.values()).filter_map(|node| self.bucket(node.as_ref().slot()))
        {
            bucket.singleton.clear();
        }
        let current = self.current.swap(None);
        let idle_blocks = books.scopes.stop_admitting(current.as_deref());
        let versions = books.versions.close();
        drop(books);
        drop((idle_blocks, versions, current));
        Some(RootCloser {
            root: self.clone(),
            instances: Vec::new(),
            unfinalized: 0,
            is_exclusive: false,
        })
    }
}

impl Deref for RootPin {
    type Target = Root;

    #[inline]
    fn deref(&self) -> &Root {
        &self.0
    }
}

impl Clone for RootPin {
    fn clone(&self) -> Self {
        self.pins.fetch_add(PIN, Ordering::Relaxed);
        Self(self.0.clone())
    }
}

impl Drop for RootPin {
    fn drop(&mut self) {
        // Pairs with itself and with `RootCloser::start`: every use precedes the release.
        if self.pins.fetch_sub(PIN, Ordering::AcqRel) == PIN | CLOSING {
            let finalized = mem::take(&mut self.books.lock().finalized);
            close::release(finalized, self);
        }
    }
}

/// The right to finalize the singletons. There is one per container.
pub(crate) struct RootCloser {
    root: RootPin,
    instances: Vec<Node>,
    unfinalized: usize,
    is_exclusive: bool,
}

impl RootCloser {
    pub(crate) fn root(&self) -> &Arc<Root> {
        self.root.shared()
    }

    /// Takes over the singletons. Called once, when nothing is left to wait for.
    pub(crate) fn start(&mut self) {
        self.instances = mem::take(&mut self.root.books.lock().instances).into_values().collect();
        self.unfinalized = self.instances.len();
        // Pairs with the drop of every other pin. By (2) there will be no new one.
        self.is_exclusive = self.root.pins.load(Ordering::Acquire) == PIN | CLOSING;
    }

    pub(crate) fn finish(self) {
        wake_all(self.root.with_ledger(|ledger, _| ledger.enter(Phase::Closed)));
    }
}

impl Instances for RootCloser {
    fn next_due(&mut self, dropping: &mut SlotId) -> Option<NodeRef<'_>> {
        while !self.instances[..self.unfinalized].last()?.as_ref().is_due() {
            self.unfinalized -= 1;
            if self.is_exclusive {
                *dropping = self.instances[self.unfinalized].as_ref().slot();
                self.instances.pop();
            }
        }
        Some(self.instances[self.unfinalized - 1].as_ref())
    }
}

impl Drop for RootCloser {
    /// Leaves what other pins may still borrow to the last of them (1).
    fn drop(&mut self) {
        self.root.books.lock().finalized.append(&mut self.instances);
    }
}
