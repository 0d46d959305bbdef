//! Two places for one `Counted`: a slot that anyone can fill or empty, and one that is set once.
//!
//! 1. Each is null, or owns one use of its entry.

use super::counted::{Counted, Entry};
use crate::sync::{AtomicPtr, Ordering, replace_unshared};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};

/// Whoever takes the value out owns it. Both methods modify the slot even if it is empty. So if one
/// thread puts and then looks at a flag, while another sets that flag and takes, one sees the other.
pub(crate) struct Slot<T>(AtomicPtr<Entry<T>>, PhantomData<Counted<T>>);

impl<T> Default for Slot<T> {
    #[inline]
    fn default() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()), PhantomData)
    }
}

impl<T> Slot<T> {
    /// Returns what was there.
    #[inline]
    pub(crate) fn put(&self, value: Counted<T>) -> Option<Counted<T>> {
        self.exchange(value.into_raw().as_ptr())
    }

    #[inline]
    pub(crate) fn take(&self) -> Option<Counted<T>> {
        self.exchange(ptr::null_mut())
    }

    #[inline]
    fn exchange(&self, new: *mut Entry<T>) -> Option<Counted<T>> {
        // Pairs with itself.
        let old = NonNull::new(self.0.swap(new, Ordering::AcqRel))?;
        // SAFETY: (1).
        Some(unsafe { Counted::from_raw(old) })
    }

    /// Only a hint, unless every `put` is known to have happened before.
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.load(Ordering::Relaxed).is_null()
    }
}

impl<T> Drop for Slot<T> {
    #[inline]
    fn drop(&mut self) {
        let old = NonNull::new(replace_unshared(&mut self.0, ptr::null_mut()));
        // SAFETY: (1).
        drop(old.map(|entry| unsafe { Counted::from_raw(entry) }));
    }
}

/// Unlike a `OnceLock` it never waits: racing callers each make a value, and one of those is kept.
pub(crate) struct Once<T>(Slot<T>);

impl<T> Default for Once<T> {
    #[inline]
    fn default() -> Self {
        Self(Slot::default())
    }
}

impl<T> Once<T> {
    #[inline]
    fn entry(&self) -> Option<NonNull<Entry<T>>> {
        // Pairs with the exchange in `set`.
        NonNull::new(self.0.0.load(Ordering::Acquire))
    }

    #[inline]
    pub(crate) fn get(&self) -> Option<&T> {
        // SAFETY: (1), and nothing takes the value out of a shared `Once`.
        self.entry().map(|entry| unsafe { Entry::value(entry) })
    }

    pub(crate) fn share(&self) -> Option<Counted<T>> {
        // SAFETY: as above. The use is only borrowed.
        let borrowed = ManuallyDrop::new(unsafe { Counted::from_raw(self.entry()?) });
        Some(Counted::clone(&borrowed))
    }

    #[inline]
    pub(crate) fn get_or_init(&self, make: impl FnOnce() -> T) -> &T {
        let entry = self.entry().unwrap_or_else(|| self.set(Counted::new(make())));
        // SAFETY: as in `get`.
        unsafe { Entry::value(entry) }
    }

    pub(crate) fn share_or_init(&self, make: impl FnOnce() -> T) -> Counted<T> {
        self.get_or_init(make);
        self.share().expect("it has just been set")
    }

    /// Returns the entry that is kept.
    #[cold]
    fn set(&self, value: Counted<T>) -> NonNull<Entry<T>> {
        let (new, null) = (value.into_raw(), ptr::null_mut());
        // Pairs with the load in `entry`, and with itself.
        match self.0.0.compare_exchange(null, new.as_ptr(), Ordering::AcqRel, Ordering::Acquire) {
            Ok(_) => new,
            // SAFETY: the use is still ours, and what came first is not null.
            Err(first) => unsafe {
                drop(Counted::from_raw(new));
                NonNull::new_unchecked(first)
            },
        }
    }
}

impl<T> From<Counted<T>> for Once<T> {
    fn from(value: Counted<T>) -> Self {
        Self(Slot(AtomicPtr::new(value.into_raw().as_ptr()), PhantomData))
    }
}
