//! The primitives under loom. arc-swap and crossbeam are invisible to it, so stand-ins with the
//! same guarantees take their place.

use super::{Mutex, Ordering};
use std::collections::VecDeque;
use std::hash::Hasher;
use std::mem::ManuallyDrop;
use std::ops::{BitAnd, BitOr, Deref};
use std::sync::Arc;

pub(crate) use loom::cell::UnsafeCell;
pub(crate) use loom::sync::atomic::{AtomicPtr, AtomicUsize};
pub(crate) use loom::sync::{Condvar, Mutex as RawMutex, MutexGuard};

/// An exchange, because loom does not see the standard `Arc` that has made it unshared.
pub(crate) fn replace_unshared<T>(pointer: &mut AtomicPtr<T>, new: *mut T) -> *mut T {
    pointer.swap(new, Ordering::Relaxed)
}

pub(crate) fn back_off(_attempt: u32) {
    loom::thread::yield_now();
}

/// loom's atomic, except that an exchange which changes nothing writes nothing.
///
/// loom leaves such a write unordered with a store that races it, where hardware keeps an exchange
/// next to the value that it read. A failed try at a lock could then undo the holder's release.
pub(crate) struct AtomicBool(loom::sync::atomic::AtomicBool);

impl AtomicBool {
    #[track_caller]
    pub(crate) fn new(value: bool) -> Self {
        Self(loom::sync::atomic::AtomicBool::new(value))
    }

    #[track_caller]
    pub(crate) fn swap(&self, value: bool, order: Ordering) -> bool {
        self.0.compare_exchange(!value, value, order, Ordering::Relaxed).unwrap_or(value)
    }
}

impl Deref for AtomicBool {
    type Target = loom::sync::atomic::AtomicBool;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

/// How often, in one execution, a load of one [`AtomicU64`] may return an outdated value.
const MAX_STALE_LOADS: usize = 1;

/// loom's atomic with a bound on stale loads. A node's bias is loaded so often that trying
/// every outdated value at every load takes exponential time.
pub(crate) struct AtomicU64 {
    atomic: loom::sync::atomic::AtomicU64,
    // Standard atomics, which loom does not see.
    newest: std::sync::atomic::AtomicU64,
    stale_loads: std::sync::atomic::AtomicUsize,
}

macro_rules! read_modify_write {
    ($($method:ident => $combine:expr,)*) => {$(
        #[track_caller]
        pub(crate) fn $method(&self, operand: u64, order: Ordering) -> u64 {
            let before = self.atomic.$method(operand, order);
            self.newest.store($combine(before, operand), Ordering::Relaxed);
            before
        }
    )*};
}

// The library need not use every operation.
#[allow(dead_code)]
impl AtomicU64 {
    #[track_caller]
    pub(crate) fn new(value: u64) -> Self {
        let atomic = loom::sync::atomic::AtomicU64::new(value);
        Self { atomic, newest: value.into(), stale_loads: 0.into() }
    }

    #[track_caller]
    pub(crate) fn load(&self, order: Ordering) -> u64 {
        if self.stale_loads.load(Ordering::Relaxed) >= MAX_STALE_LOADS {
            // An exchange that fails is a load of the newest value.
            let newest = self.atomic.compare_exchange(u64::MAX, u64::MAX, order, order);
            return newest.unwrap_or_else(|value| value);
        }
        let value = self.atomic.load(order);
        if value != self.newest.load(Ordering::Relaxed) {
            self.stale_loads.fetch_add(1, Ordering::Relaxed);
        }
        value
    }

    #[track_caller]
    pub(crate) fn store(&self, value: u64, order: Ordering) {
        self.atomic.store(value, order);
        self.newest.store(value, Ordering::Relaxed);
    }

    read_modify_write! {
        fetch_add => u64::wrapping_add,
        fetch_sub => u64::wrapping_sub,
        fetch_or => BitOr::bitor,
        fetch_and => BitAnd::bitand,
        swap => |_, new| new,
    }

    #[track_caller]
    pub(crate) fn compare_exchange(
        &self,
        expected: u64,
        new: u64,
        success: Ordering,
        failure: Ordering,
    ) -> Result<u64, u64> {
        let exchanged = self.atomic.compare_exchange(expected, new, success, failure);
        exchanged.inspect(|_| self.newest.store(new, Ordering::Relaxed))
    }

    #[track_caller]
    pub(crate) fn try_update(
        &self,
        success: Ordering,
        failure: Ordering,
        mut update: impl FnMut(u64) -> Option<u64>,
    ) -> Result<u64, u64> {
        let mut seen = self.load(failure);
        loop {
            match self.compare_exchange(seen, update(seen).ok_or(seen)?, success, failure) {
                Err(now) => seen = now,
                exchanged => return exchanged,
            }
        }
    }
}

/// A standard `Arc` that tells loom what its count orders. loom's own leaks in `into_raw`.
pub(crate) struct OrderingArc<T>(Arc<Ordered<T>>);

#[repr(C)]
struct Ordered<T> {
    value: T,
    drops: AtomicUsize,
}

impl<T> OrderingArc<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Arc::new(Ordered { value, drops: AtomicUsize::new(0) }))
    }

    pub(crate) fn downgrade(this: &Self) -> OrderingWeak<T> {
        OrderingWeak(Arc::downgrade(&this.0))
    }

    pub(crate) fn as_ptr(this: &Self) -> *const T {
        Arc::as_ptr(&this.0).cast()
    }

    pub(crate) fn into_raw(this: Self) -> *const T {
        Self::as_ptr(&ManuallyDrop::new(this))
    }

    #[allow(unsafe_code)]
    pub(crate) unsafe fn from_raw(value: *const T) -> Self {
        // SAFETY: as for `Arc::from_raw`, and the value is the first field.
        Self(unsafe { Arc::from_raw(value.cast()) })
    }
}

pub(crate) struct OrderingWeak<T>(std::sync::Weak<Ordered<T>>);

impl<T> OrderingWeak<T> {
    pub(crate) fn upgrade(&self) -> Option<OrderingArc<T>> {
        self.0.upgrade().map(OrderingArc)
    }
}

impl<T> Clone for OrderingArc<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Deref for OrderingArc<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0.value
    }
}

impl<T> Drop for OrderingArc<T> {
    fn drop(&mut self) {
        self.0.drops.fetch_add(1, Ordering::Release);
    }
}

impl<T> Drop for Ordered<T> {
    fn drop(&mut self) {
        self.drops.fetch_add(0, Ordering::Acquire);
    }
}

/// Makes every key collide. A map keyed by address then iterates in the same order in each
/// execution, as loom needs in order to replay one.
#[derive(Default)]
pub(crate) struct MapHasher;

impl Hasher for MapHasher {
    fn write(&mut self, _: &[u8]) {}

    fn finish(&self) -> u64 {
        0
    }
}

/// Orders a load after the latest swap and nothing else, so that it hides no missing ordering.
///
/// loom switches threads only ahead of its own operations, so each of those and the access to
/// `value` that follows it are one step.
pub(crate) struct Published<T> {
    swaps: AtomicUsize,
    value: std::sync::Mutex<T>,
}

pub(crate) type ArcSwap<T> = Published<Arc<T>>;
pub(crate) type ArcSwapOption<T> = Published<Option<Arc<T>>>;

impl<T: Clone> Published<T> {
    pub(crate) fn new(value: T) -> Self {
        Self { swaps: AtomicUsize::new(0), value: value.into() }
    }

    fn latest(&self) -> (usize, T) {
        // A plain load could return an old count, and arc-swap's never does.
        let swaps = self.swaps.fetch_add(0, Ordering::Acquire);
        (swaps, self.value.lock().unwrap().clone())
    }

    pub(crate) fn load(&self) -> T {
        self.latest().1
    }

    pub(crate) fn load_full(&self) -> T {
        self.load()
    }

    pub(crate) fn swap(&self, value: T) -> T {
        self.swaps.fetch_add(1, Ordering::AcqRel);
        std::mem::replace(&mut self.value.lock().unwrap(), value)
    }
}

#[derive(Clone)]
pub(crate) struct Cache<T> {
    source: Arc<ArcSwap<T>>,
    cached: (usize, Arc<T>),
}

impl<T> Cache<T> {
    pub(crate) fn new(source: Arc<ArcSwap<T>>) -> Self {
        Self { cached: source.latest(), source }
    }

    /// Like the real one, this checks with a relaxed load, and so may lag behind a swap.
    pub(crate) fn load(&mut self) -> &Arc<T> {
        if self.source.swaps.load(Ordering::Relaxed) != self.cached.0 {
            self.cached = self.source.latest();
        }
        &self.cached.1
    }
}

pub(crate) struct ArrayQueue<T>(Mutex<VecDeque<T>>, usize);

impl<T> ArrayQueue<T> {
    pub(crate) fn new(capacity: usize) -> Self {
        Self(Mutex::default(), capacity)
    }

    pub(crate) fn push(&self, value: T) -> Result<(), T> {
        let mut queue = self.0.lock();
        if queue.len() == self.1 {
            return Err(value);
        }
        queue.push_back(value);
        Ok(())
    }

    pub(crate) fn pop(&self) -> Option<T> {
        self.0.lock().pop_front()
    }
}

/// Dropped all the same, because loom ends all of a thread's locals at once, so that the destructor
/// of one cannot empty another.
pub(crate) struct Undropped<T>(T);

impl<T> Undropped<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(value)
    }

    pub(crate) fn into_inner(this: Self) -> T {
        this.0
    }
}

impl<T> Deref for Undropped<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// loom's thread-local, with an error that can be compared as the standard one can.
pub(crate) struct LocalKey<T: 'static>(pub(crate) &'static loom::thread::LocalKey<T>);

impl<T> LocalKey<T> {
    pub(crate) fn try_with<R>(&self, work: impl FnOnce(&T) -> R) -> Result<R, ()> {
        self.0.try_with(work).map_err(drop)
    }
}

macro_rules! per_thread {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $value:expr;) => {
        static $name: $crate::sync::LocalKey<$type> = {
    loom::thread_local!(static KEY: $type = $value);
            $crate::sync::LocalKey(&KEY)
        };
    };
}

macro_rules! per_process {
    (static $name:ident: $type:ty = $value:expr;) => {
        loom::lazy_static!(static ref $name: $type = $value;);
    };
}

pub(crate) use {per_process, per_thread};
