//! The primitives of a normal build.

pub(crate) use ahash::AHasher as MapHasher;
pub(crate) use arc_swap::{ArcSwap, ArcSwapOption};
pub(crate) use crossbeam::queue::ArrayQueue;
pub(crate) use std::mem::ManuallyDrop as Undropped;
pub(crate) use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};
pub(crate) use std::sync::{
    Arc as OrderingArc, Condvar, Mutex as RawMutex, MutexGuard, Weak as OrderingWeak,
};

pub(crate) type Cache<T> = arc_swap::Cache<std::sync::Arc<ArcSwap<T>>, std::sync::Arc<T>>;

/// Replaces a pointer that nobody else can reach.
#[inline]
pub(crate) fn replace_unshared<T>(pointer: &mut AtomicPtr<T>, new: *mut T) -> *mut T {
    std::mem::replace(pointer.get_mut(), new)
}

/// Waits before another try at a lock. Its holder may have lost its core, and may need ours.
pub(crate) fn back_off(attempt: u32) {
    match attempt {
        0..6 => (0..1 << attempt).for_each(|_| std::hint::spin_loop()),
        6..64 => std::thread::yield_now(),
        _ => std::thread::sleep(std::time::Duration::from_micros(50)),
    }
}

/// `std::cell::UnsafeCell` with loom's interface.
pub(crate) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

impl<T> UnsafeCell<T> {
    #[inline]
    pub(crate) fn new(value: T) -> Self {
        Self(std::cell::UnsafeCell::new(value))
    }

    #[inline(always)]
    pub(crate) fn with<R>(&self, read: impl FnOnce(*const T) -> R) -> R {
        read(self.0.get())
    }

    #[inline(always)]
    pub(crate) fn with_mut<R>(&self, write: impl FnOnce(*mut T) -> R) -> R {
        write(self.0.get())
    }
}

macro_rules! per_thread {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $value:expr;) => {
        std::thread_local!($(#[$doc])* static $name: $type = const { $value });
    };
}

macro_rules! per_process {
    (static $name:ident: $type:ty = $value:expr;) => {
        static $name: std::sync::LazyLock<$type> = std::sync::LazyLock::new(|| $value);
    };
}

pub(crate) use {per_process, per_thread};
