//! The primitives under loom. arc-swap is invisible to it, so a stand-in with the same guarantees
//! takes its place.

use super::{Mutex, Ordering};
use std::hash::Hasher;
use std::ops::{BitAnd, BitOr, Deref};
use std::sync::Arc;

pub(crate) use loom::cell::UnsafeCell;
pub(crate) use loom::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicUsize};
pub(crate) use loom::sync::{Mutex as RawMutex, MutexGuard};

/// An exchange, because loom does not see the standard `Arc` that has made it unshared.
pub(crate) fn replace_unshared<T>(pointer: &mut AtomicPtr<T>, new: *mut T) -> *mut T {
    pointer.swap(new, Ordering::Acquire)
}

/// Likewise.
pub(crate) fn acquire_unshared(word: &mut AtomicUsize) {
    word.fetch_add(0, Ordering::Acquire);
}

/// Not `park`, since loom lets an `unpark` end a wait of any other kind.
pub(crate) struct Sleeper(Mutex<bool>, loom::sync::Condvar);

impl Sleeper {
    pub(crate) fn new() -> Self {
        Self(Mutex::new(false), loom::sync::Condvar::new())
    }

    pub(crate) fn sleep(&self) {
        let mut is_roused = self.0.lock();
        while !*is_roused {
            is_roused = self.1.wait(is_roused).unwrap();
        }
    }

    pub(crate) fn rouse(&self) {
        *self.0.lock() = true;
        self.1.notify_one();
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

impl Default for AtomicU64 {
    fn default() -> Self {
        Self::new(0)
    }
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
    pub(crate) fn update(
        &self,
        success: Ordering,
        failure: Ordering,
        mut update: impl FnMut(u64) -> u64,
    ) -> u64 {
        self.try_update(success, failure, |seen| Some(update(seen))).unwrap_or_else(|seen| seen)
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

impl<T> ArcSwapOption<T> {
    pub(crate) fn const_empty() -> Self {
        Self::new(None)
    }
}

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

macro_rules! const_unless_modelled {
    ($($function:tt)*) => { $($function)* };
}

pub(crate) use {const_unless_modelled, per_process, per_thread};
