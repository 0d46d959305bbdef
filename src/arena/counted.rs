//! An `Arc` whose memory comes from the thread's spares, and which can be a member of a `List`.
//!
//! Every transition of its word is here.
//!
//! 1. The value lives while there is a [`USE`] of it or it is a [`MEMBER`]. Whoever ends the last of
//!    those takes the value out, and then clears [`FULL`].
//! 2. The memory lives while it is [`FULL`] or [`LINKED`]. Whoever clears the second frees it.
//! 3. It joins a list at most once. `next` and `next_retired` then belong to that list.

use super::spares;
use crate::sync::{AtomicPtr, AtomicUsize, Ordering};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::ptr::{self, NonNull};
use std::task::{RawWaker, RawWakerVTable, Waker};

/// The value has not been taken out.
const FULL: usize = 1;
/// A list, or someone who is walking along it, may still touch the memory.
const LINKED: usize = 2;
/// It is in that list, and has not been removed.
const MEMBER: usize = 4;
/// It is or was in a list.
const HAS_JOINED: usize = 8;
/// One `Counted`.
const USE: usize = 16;

pub(super) struct Entry<T> {
    word: AtomicUsize,
    pub(super) next: AtomicPtr<Self>,
    pub(super) next_retired: *mut Self,
    value: ManuallyDrop<T>,
}

pub(crate) struct Counted<T>(NonNull<Entry<T>>, PhantomData<T>);

// SAFETY: it acts as an `Arc<T>` does.
unsafe impl<T: Send + Sync> Send for Counted<T> {}
// SAFETY: as above.
unsafe impl<T: Send + Sync> Sync for Counted<T> {}

/// # Safety
/// The entry's memory lives for as long as the result is used.
#[inline]
unsafe fn word<'a, T>(entry: NonNull<Entry<T>>) -> &'a AtomicUsize {
    // SAFETY: the caller's promise.
    unsafe { &(*entry.as_ptr()).word }
}

/// Takes the value out if nothing keeps it any more.
///
/// # Safety
/// The caller has just ended a use or the membership, and that has left the word at `now`.
#[inline]
unsafe fn take_if_last<T>(entry: NonNull<Entry<T>>, now: usize) -> Option<T> {
    if now >= USE || now & MEMBER != 0 {
        return None;
    }
    // SAFETY: (1), (2).
    unsafe {
        let value = (&raw const (*entry.as_ptr()).value).cast::<T>().read();
        // Pairs with `unlink`: the other's last touch precedes the free.
        if now & LINKED == 0 || word(entry).fetch_sub(FULL, Ordering::AcqRel) & LINKED == 0 {
            spares::give_for(entry);
        }
        Some(value)
    }
}

impl<T> Counted<T> {
    #[inline]
    pub(crate) fn new(value: T) -> Self {
        Self::with_uses(value, 1)
    }

    /// Two pointers to a new value, for less than a clone costs.
    #[inline]
    pub(crate) fn pair(value: T) -> (Self, Self) {
        let first = Self::with_uses(value, 2);
        (Self(first.0, PhantomData), first)
    }

    #[inline]
    fn with_uses(value: T, uses: usize) -> Self {
        let entry = spares::take_for::<Entry<T>>();
        let (word, next) = (AtomicUsize::new(FULL + uses * USE), AtomicPtr::new(ptr::null_mut()));
        let value = ManuallyDrop::new(value);
        // SAFETY: the memory is new.
        unsafe { entry.write(Entry { word, next, next_retired: ptr::null_mut(), value }) };
        Self(entry, PhantomData)
    }

    #[inline]
    fn word(&self) -> &AtomicUsize {
        // SAFETY: (2).
        unsafe { word(self.0) }
    }

    /// The value, if this was the last pointer to it.
    #[inline]
    pub(crate) fn into_last(self) -> Option<T> {
        // Both pair with every end of a use: those uses precede the end of the value.
        let now = match self.word().load(Ordering::Acquire) {
            only if only == FULL + USE => FULL,
            _ => self.word().fetch_sub(USE, Ordering::AcqRel) - USE,
        };
        // SAFETY: that ended this use.
        unsafe { take_if_last(self.into_raw(), now) }
    }

    #[inline]
    pub(super) fn into_raw(self) -> NonNull<Entry<T>> {
        ManuallyDrop::new(self).0
    }

    /// # Safety
    /// The result takes over a use of the entry.
    #[inline]
    pub(super) unsafe fn from_raw(entry: NonNull<Entry<T>>) -> Self {
        Self(entry, PhantomData)
    }

    /// Trades this use for a membership. The caller links the entry.
    ///
    /// # Panics
    /// If it has joined a list before.
    #[inline]
    pub(super) fn join(self) -> NonNull<Entry<T>> {
        let join =
            |word| (word & HAS_JOINED == 0).then(|| word - USE + HAS_JOINED + MEMBER + LINKED);
        // Pairs with `leave`: one that came too early to remove it is seen by the caller.
        self.word().try_update(Ordering::AcqRel, Ordering::Relaxed, join).expect("a new member");
        self.into_raw()
    }

    /// Ends this use and the membership. Returns whether there was one, and perhaps the value.
    #[inline]
    pub(super) fn leave(self) -> (bool, Option<T>) {
        let leave = |word: usize| (word - USE) & !MEMBER;
        // Pairs with every end of a use, and with `join`.
        let before = self.word().update(Ordering::AcqRel, Ordering::Relaxed, leave);
        // SAFETY: that ended this use.
        (before & MEMBER != 0, unsafe { take_if_last(self.into_raw(), leave(before)) })
    }
}

/// Each of these needs an entry that is [`LINKED`], and stays so during the call.
impl<T> Entry<T> {
    #[inline]
    pub(super) unsafe fn is_member(entry: NonNull<Self>) -> bool {
        // SAFETY: the caller's promise. Pairs with `leave`.
        unsafe { word(entry) }.load(Ordering::Acquire) & MEMBER != 0
    }

    /// A new use, unless it has been removed.
    pub(super) unsafe fn use_if_member(entry: NonNull<Self>) -> Option<Counted<T>> {
        let add = |word: usize| (word & MEMBER != 0).then(|| word.checked_add(USE))?;
        // SAFETY: the caller's promise.
        let word = unsafe { word(entry) };
        // Pairs with `leave`: whoever finds it gone sees what it did before.
        word.try_update(Ordering::Relaxed, Ordering::Acquire, add).ok()?;
        Some(Counted(entry, PhantomData))
    }

    /// The list lets go of the memory. Nothing that walks it can reach the entry any more.
    #[inline]
    pub(super) unsafe fn unlink(entry: NonNull<Self>) {
        // SAFETY: the caller's promise, and (2).
        unsafe {
            // Pairs with `take_if_last`.
            if word(entry).fetch_sub(LINKED, Ordering::AcqRel) & FULL == 0 {
                spares::give_for(entry);
            }
        }
    }

    /// # Safety
    /// The value lives for `'a`, as by (1).
    #[inline]
    pub(super) unsafe fn value<'a>(entry: NonNull<Self>) -> &'a T {
        // SAFETY: the caller's promise.
        unsafe { &(*entry.as_ptr()).value }
    }
}

impl<T> Deref for Counted<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: (1).
        unsafe { Entry::value(self.0) }
    }
}

impl<T> Clone for Counted<T> {
    #[inline]
    fn clone(&self) -> Self {
        if self.word().fetch_add(USE, Ordering::Relaxed) > isize::MAX as usize {
            std::process::abort();
        }
        Self(self.0, PhantomData)
    }
}

impl<T> Drop for Counted<T> {
    #[inline]
    fn drop(&mut self) {
        drop(Self(self.0, PhantomData).into_last());
    }
}

/// What `std::task::Wake` is to an `Arc`.
pub(crate) trait Wake: Send + Sync + 'static {
    fn wake(&self);
}

impl<T: Wake> Counted<T> {
    pub(crate) fn into_waker(self) -> Waker {
        // SAFETY: the table keeps a waker's contract, and `T` is `Send + Sync`.
        unsafe { Waker::from_raw(self.into_raw_waker()) }
    }

    fn into_raw_waker(self) -> RawWaker {
        unsafe fn own<T>(data: *const ()) -> Counted<T> {
            // SAFETY: each waker has one use of its entry.
            unsafe { Counted::from_raw(NonNull::new_unchecked(data.cast_mut().cast())) }
        }
        // SAFETY: the second and the fourth end the waker's use. The others only borrow it.
        let table = unsafe {
            const {
                &RawWakerVTable::new(
                    |data| Self::clone(&ManuallyDrop::new(own(data))).into_raw_waker(),
                    |data| own::<T>(data).wake(),
                    |data| ManuallyDrop::new(own::<T>(data)).wake(),
                    |data| drop(own::<T>(data)),
                )
            }
        };
        RawWaker::new(self.into_raw().as_ptr().cast(), table)
    }
}
