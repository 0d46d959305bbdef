//! The primitives of a normal build.

pub(crate) use ahash::AHasher as MapHasher;
pub(crate) use arc_swap::{ArcSwap, ArcSwapOption};
pub(crate) use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64, AtomicUsize};
pub(crate) use std::sync::{
    Arc as OrderingArc, Mutex as RawMutex, MutexGuard, Weak as OrderingWeak,
};

pub(crate) type Cache<T> = arc_swap::Cache<std::sync::Arc<ArcSwap<T>>, std::sync::Arc<T>>;

/// Replaces a pointer that nobody else can reach.
#[inline]
pub(crate) fn replace_unshared<T>(pointer: &mut AtomicPtr<T>, new: *mut T) -> *mut T {
    std::mem::replace(pointer.get_mut(), new)
}

/// Whatever made the word unshared has ordered this after every change of it.
#[inline]
pub(crate) fn acquire_unshared(_: &mut AtomicUsize) {}

/// Blocks the thread that made it. Waking it takes no lock, which a condition variable would.
pub(crate) struct Sleeper(AtomicBool, std::thread::Thread);

impl Sleeper {
    pub(crate) fn new() -> Self {
        Self(AtomicBool::new(false), std::thread::current())
    }

    pub(crate) fn sleep(&self) {
        // Pairs with `rouse`.
        while !self.0.load(super::Ordering::Acquire) {
            std::thread::park();
        }
        // That may have used up a wake-up that was meant for an executor further up the stack.
        self.1.unpark();
    }

    pub(crate) fn rouse(&self) {
        self.0.store(true, super::Ordering::Release);
        self.1.unpark();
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
        static $name: $type = $value;
    };
}

/// loom's atomics cannot be made in a constant.
macro_rules! const_unless_modelled {
    ($visibility:vis fn $($rest:tt)*) => {
        #[inline]
        $visibility const fn $($rest)*
    };
}

pub(crate) use {const_unless_modelled, per_process, per_thread};
