//! One scope's memory, its handles, and the lock on its bookkeeping.
//!
//! The lock is one byte. Taking it is one exchange and leaving it a plain store, which is half of
//! what a mutex costs. It is held for a few instructions or one allocation at a time, and never
//! while user code runs.
//!
//! 1. `guarded` belongs to the holder of the lock.
//! 2. The handles together own one count of the `Arc`. While there is one, neither `contents` nor
//!    `epoch` changes. With none, both belong to the holder of the lock.
//! 3. `is_open` changes only under the lock. If it is set there is a handle, and `contents`.
//! 4. Once it is cleared, a handle can only be had by cloning another, until all have gone.

use super::cells::Contents;
use super::node::{Header, NodeRef};
use crate::key::SlotId;
use crate::sync::{AtomicBool, Ordering, OrderingArc as Arc, UnsafeCell, back_off};
use std::cell::Cell;
use std::mem::{self, ManuallyDrop};
use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull};

const HANDLE: u64 = 2;
const OPEN: u64 = 1;

/// The state that the rest of the crate keeps under a block's lock.
pub(crate) trait Tenant: Default + Send + 'static {
    /// What a block knows for life.
    type Owner: Send + Sync;
    /// What a block holds along with its cells.
    type Context: Send + Sync;

    /// Whether a program must stop after each step.
    fn is_watched(&self) -> bool;

    /// Receives a handle that was about to be dropped as the last one.
    fn last_handle(handle: Handle<Self>);
}

// Aligned so that the scopes of different threads share no cache line.
#[repr(C, align(64))]
pub(crate) struct Block<S: Tenant> {
    is_locked: AtomicBool,
    is_open: AtomicBool,
    /// Never repeats, so a node cannot be mistaken for another block's.
    pub(super) id: u64,
    owner: S::Owner,
    /// What `Arc::into_raw` gave, since a reference cannot reach the count. Set before it is shared.
    own: Cell<*const Self>,
    epoch: UnsafeCell<u64>,
    pub(super) guarded: UnsafeCell<Guarded<S>>,
    contents: UnsafeCell<Option<Contents<S>>>,
}

pub(super) struct Guarded<S> {
    /// In units of [`HANDLE`], plus [`OPEN`] while `is_open` is set.
    handles: u64,
    /// The newest node that the scope owns. The rest follow through `next`.
    pub(super) top: Option<NonNull<Header>>,
    state: S,
}

// SAFETY: (1) and (2) give each `UnsafeCell` one writer at a time, and instances are `Send + Sync`.
unsafe impl<S: Tenant> Send for Block<S> {}
// SAFETY: as above.
unsafe impl<S: Tenant> Sync for Block<S> {}

impl<S: Tenant> Block<S> {
    #[inline]
    pub(crate) fn owner(&self) -> &S::Owner {
        &self.owner
    }

    #[inline]
    pub(crate) fn id(&self) -> u64 {
        self.id
    }

    #[inline(always)]
    pub(crate) fn is_open(&self) -> bool {
        self.is_open.load(Ordering::Relaxed)
    }

    /// # Safety
    /// The caller holds a handle or the lock for as long as it uses the result (2).
    #[inline(always)]
    pub(super) unsafe fn contents(&self) -> Option<&Contents<S>> {
        // SAFETY: the caller's promise.
        self.contents.with(|contents| unsafe { (*contents).as_ref() })
    }

    /// # Safety
    /// This reference was made from a handle, which is still alive.
    #[inline]
    pub(super) unsafe fn share_from_handle(&self) -> (Arc<Self>, u64) {
        // SAFETY: (2). The count is only borrowed, and `own` is where the `Arc` put the block.
        unsafe {
            let borrowed = ManuallyDrop::new(Arc::from_raw(self.own.get()));
            (Arc::clone(&borrowed), self.epoch.with(|epoch| *epoch))
        }
    }

    #[cold]
    #[inline(never)]
    fn lock_contended(&self) {
        for attempt in (0..u32::MAX).cycle() {
            back_off(attempt);
            // Pairs with the stores in `Guard::release` and `Handle::drop`.
            if !self.is_locked.swap(true, Ordering::Acquire) {
                return;
            }
        }
    }
}

/// A way to a block.
///
/// # Safety
/// It is always the same block.
pub(crate) unsafe trait ToBlock {
    type State: Tenant;

    fn block(&self) -> &Block<Self::State>;
}

// SAFETY: a reference does not change.
unsafe impl<S: Tenant> ToBlock for &Arc<Block<S>> {
    type State = S;

    #[inline(always)]
    fn block(&self) -> &Block<S> {
        self
    }
}

// SAFETY: as above.
unsafe impl<S: Tenant> ToBlock for &Block<S> {
    type State = S;

    #[inline(always)]
    fn block(&self) -> &Block<S> {
        self
    }
}

// SAFETY: a handle's pointer does not change.
unsafe impl<S: Tenant> ToBlock for Handle<S> {
    type State = S;

    #[inline(always)]
    fn block(&self) -> &Block<S> {
        self
    }
}

/// A block's lock, held. What else it allows depends on the way that led to the block.
pub(crate) struct Guard<B: ToBlock>(pub(super) B);

// SAFETY: a shared guard gives `&State`, as a `MutexGuard` does.
unsafe impl<B: ToBlock + Sync> Sync for Guard<B> where B::State: Sync {}

impl<B: ToBlock> Guard<B> {
    #[inline(always)]
    pub(crate) fn lock(way: B) -> Self {
        // Pairs with the stores in `release` and `Handle::drop`.
        if way.block().is_locked.swap(true, Ordering::Acquire) {
            way.block().lock_contended();
        }
        Self(way)
    }

    #[inline(always)]
    pub(crate) fn unlock(self) -> B {
        let this = ManuallyDrop::new(self);
        this.release();
        // SAFETY: `this` is not dropped.
        unsafe { ptr::read(&this.0) }
    }

    #[inline(always)]
    fn release(&self) {
        // Pairs with the exchanges in `lock` and `lock_contended`.
        self.0.block().is_locked.store(false, Ordering::Release);
    }

    #[inline(always)]
    pub(super) fn guarded(&self) -> &Guarded<B::State> {
        // SAFETY: (1).
        self.0.block().guarded.with(|it| unsafe { &*it })
    }

    #[inline(always)]
    pub(super) fn guarded_mut(&mut self) -> &mut Guarded<B::State> {
        // SAFETY: (1).
        self.0.block().guarded.with_mut(|it| unsafe { &mut *it })
    }

    #[inline(always)]
    pub(crate) fn is_open(&self) -> bool {
        self.guarded().handles & OPEN != 0
    }

    /// Whether the block holds no scope.
    pub(crate) fn is_idle(&self) -> bool {
        self.guarded().handles == 0
    }

    /// Counts the scopes that the block has held.
    #[inline]
    pub(crate) fn epoch(&self) -> u64 {
        // SAFETY: (2).
        self.0.block().epoch.with(|epoch| unsafe { *epoch })
    }

    /// Begins the close (4).
    #[inline(always)]
    pub(crate) fn seal(&mut self) {
        self.0.block().is_open.store(false, Ordering::Relaxed);
        self.guarded_mut().handles &= !OPEN;
    }

    /// The instance in the slot's cell, if the scope is open.
    #[inline]
    pub(crate) fn peek_if_open(&self, slot: SlotId) -> Option<NodeRef<'_>> {
        // SAFETY: the lock is held. The scope stays open while the guard is borrowed, and an open
        // scope releases no node.
        unsafe { self.0.block().contents().filter(|_| self.is_open())?.step(slot).1.get() }
    }

    /// Takes an idle block's contents, so that it keeps nothing alive and never opens again.
    pub(crate) fn evict(&mut self) -> Option<Contents<B::State>> {
        // SAFETY: (2).
        let take = || self.0.block().contents.with_mut(|contents| unsafe { (*contents).take() });
        self.is_idle().then(take).flatten()
    }
}

impl<B: ToBlock> Drop for Guard<B> {
    #[inline(always)]
    fn drop(&mut self) {
        self.release();
    }
}

impl<B: ToBlock> Deref for Guard<B> {
    type Target = B::State;

    #[inline(always)]
    fn deref(&self) -> &B::State {
        &self.guarded().state
    }
}

impl<B: ToBlock> DerefMut for Guard<B> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut B::State {
        &mut self.guarded_mut().state
    }
}

impl<S: Tenant> Guard<&Arc<Block<S>>> {
    /// Another handle, if the scope is open.
    #[inline]
    pub(crate) fn upgrade(&mut self) -> Option<Handle<S>> {
        self.is_open().then(|| {
            self.guarded_mut().handles += HANDLE;
            // SAFETY: `Arc::as_ptr` is never null. By (3), the handles own their count already.
            Handle(unsafe { NonNull::new_unchecked(Arc::as_ptr(self.0).cast_mut()) })
        })
    }
}

impl<S: Tenant> Guard<Handle<S>> {
    #[inline(always)]
    pub(crate) fn handle(&self) -> &Handle<S> {
        &self.0
    }

    /// Whether the close has begun, and this handle is all that can reach the instances.
    #[inline(always)]
    pub(crate) fn is_sole(&self) -> bool {
        self.guarded().handles == HANDLE
    }

    /// Whether the scope is open, and this is its only handle.
    #[inline(always)]
    pub(crate) fn is_open_to_one(&self) -> bool {
        self.guarded().handles == HANDLE | OPEN
    }

    /// Whether the scope owns no instance.
    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.guarded().top.is_none()
    }

    /// Ends the scope, and lets `last` use the lock on the idle block.
    ///
    /// # Panics
    /// Unless this is the sole handle of an empty scope.
    #[inline(always)]
    pub(crate) fn into_idle<R>(
        mut self,
        last: impl FnOnce(&mut Guard<&Block<S>>) -> R,
    ) -> (Arc<Block<S>>, R) {
        assert!(self.is_sole() && self.is_empty());
        self.guarded_mut().handles = 0;
        let pointer = self.0.0.as_ptr();
        mem::forget(self);
        // SAFETY: that was the last handle, so its count and the epoch are ours (2). The new guard
        // takes over the lock.
        unsafe {
            let block = Arc::from_raw(pointer);
            block.epoch.with_mut(|epoch| *epoch += 1);
            let result = last(&mut Guard(&*block));
            (block, result)
        }
    }
}

/// A counted handle to a scope. It keeps the scope's instances in memory.
pub(crate) struct Handle<S: Tenant>(NonNull<Block<S>>);

// SAFETY: a handle is an `Arc` in all but its count (2).
unsafe impl<S: Tenant> Send for Handle<S> {}
// SAFETY: as above.
unsafe impl<S: Tenant> Sync for Handle<S> {}

impl<S: Tenant> Handle<S> {
    /// A scope in a new block. With no contents it is closed.
    pub(crate) fn new(owner: S::Owner, contents: Option<Contents<S>>, state: S) -> Self {
        static LAST_ID: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(0);
        let handle = Self::first(Arc::new(Block {
            is_locked: AtomicBool::new(false),
            is_open: AtomicBool::new(contents.is_some()),
            id: LAST_ID.fetch_add(1, Ordering::Relaxed) + 1,
            owner,
            own: Cell::new(ptr::null()),
            epoch: UnsafeCell::new(0),
            guarded: UnsafeCell::new(Guarded {
                handles: HANDLE | u64::from(contents.is_some()),
                top: None,
                state,
            }),
            contents: UnsafeCell::new(contents),
        }));
        handle.own.set(handle.0.as_ptr());
        handle
    }

    #[inline(always)]
    fn first(block: Arc<Block<S>>) -> Self {
        // SAFETY: `Arc::into_raw` is never null.
        Self(unsafe { NonNull::new_unchecked(Arc::into_raw(block).cast_mut()) })
    }

    /// A new scope in an idle block, unless that has been evicted. The lock is still held.
    #[inline(always)]
    pub(crate) fn open(block: Arc<Block<S>>) -> Option<Guard<Self>> {
        let mut guard = Guard::lock(&*block);
        // SAFETY: the lock is held.
        if !guard.is_idle() || unsafe { block.contents() }.is_none() {
            drop(guard);
            return None;
        }
        guard.guarded_mut().handles = HANDLE | OPEN;
        block.is_open.store(true, Ordering::Relaxed);
        mem::forget(guard);
        Some(Guard(Self::first(block)))
    }

    /// Keeps the block in memory, and nothing else. Also returns its epoch.
    #[inline]
    pub(crate) fn share_block(&self) -> (Arc<Block<S>>, u64) {
        // SAFETY: this is a handle.
        unsafe { self.share_from_handle() }
    }

    /// `None` for a scope that was never open.
    #[inline(always)]
    pub(crate) fn context(&self) -> Option<&S::Context> {
        // SAFETY: this handle is borrowed.
        unsafe { Block::contents(self) }.map(Contents::context)
    }
}

impl<S: Tenant> Deref for Handle<S> {
    type Target = Block<S>;

    #[inline(always)]
    fn deref(&self) -> &Block<S> {
        // SAFETY: (2).
        unsafe { self.0.as_ref() }
    }
}

impl<S: Tenant> Clone for Handle<S> {
    #[inline]
    fn clone(&self) -> Self {
        Guard::lock(&**self).guarded_mut().handles += HANDLE;
        Self(self.0)
    }
}

impl<S: Tenant> Drop for Handle<S> {
    #[inline]
    fn drop(&mut self) {
        let mut guard = Guard::lock(&**self);
        if guard.guarded().handles > HANDLE | OPEN {
            guard.guarded_mut().handles -= HANDLE;
            // Others may free the block from this store on, so no reference to it is in use.
            mem::forget(guard);
            // SAFETY: the block lives until the lock is released. Pairs with `Guard::lock`.
            return unsafe { (*self.0.as_ptr()).is_locked.store(false, Ordering::Release) };
        }
        drop(guard);
        S::last_handle(Self(self.0));
    }
}
