//! A lock-free list that any member can leave.
//!
//! Unlinking in the middle is what needs a lock in most lists. Here a member leaves by clearing a
//! bit of its own. Once enough have left, whoever can get a try-bit unlinks them, and nobody waits
//! for that bit. Their memory goes only if no reader is in the list, and otherwise at a later sweep.
//!
//! Adding, removing and reading all modify `members`. So if one thread adds or removes and then
//! looks at a flag, while another sets that flag and then reads the list, one sees the other.
//!
//! 1. Every entry that `head` or `retired` leads to is linked (`counted.rs` (2)), and so is every
//!    entry that a reader has reached since it was counted in `access`.
//! 2. After an entry is added, only the holder of [`SWEEPING`] writes its links, or `retired`.

use super::counted::{Counted, Entry};
use crate::sync::{AtomicPtr, AtomicUsize, Ordering, acquire_unshared, const_unless_modelled};
use std::marker::PhantomData;
use std::ptr::{self, NonNull};

const SWEEPING: usize = 1;
const READER: usize = 2;

pub(crate) struct List<T> {
    /// The newest entry.
    head: AtomicPtr<Entry<T>>,
    /// Changed after the fact, so it may lag, and even wrap below zero.
    members: AtomicUsize,
    /// The readers, and [`SWEEPING`].
    access: AtomicUsize,
    /// Unlinked while a reader was in the list.
    retired: AtomicPtr<Entry<T>>,
    /// Roughly how many have left since the last sweep. It only decides when to sweep.
    departed: std::sync::atomic::AtomicUsize,
    _owns: PhantomData<Counted<T>>,
}

impl<T> Default for List<T> {
    #[inline]
    fn default() -> Self {
        Self::new()
    }
}

impl<T> List<T> {
    const_unless_modelled! {
        pub(crate) fn new() -> Self {
            Self {
                head: AtomicPtr::new(ptr::null_mut()),
                members: AtomicUsize::new(0),
                access: AtomicUsize::new(0),
                retired: AtomicPtr::new(ptr::null_mut()),
                departed: std::sync::atomic::AtomicUsize::new(0),
                _owns: PhantomData,
            }
        }
    }

    /// Adds a value, and returns the pointer with which to remove it.
    pub(crate) fn push(&self, value: T) -> Counted<T> {
        let (listed, kept) = Counted::pair(value);
        self.add(listed);
        kept
    }

    /// # Panics
    /// If `member` has been in a list before.
    pub(crate) fn add(&self, member: Counted<T>) {
        let entry = member.join().as_ptr();
        // SAFETY: it is linked from here on, and nobody else can find it in the list yet.
        let next = unsafe { &(*entry).next };
        // Pairs with the loads of `head` and of links. The old head is never read through.
        self.head.update(Ordering::Release, Ordering::Relaxed, |head| {
            next.store(head, Ordering::Relaxed);
            entry
        });
        // Pairs with every other change of `members`.
        self.members.fetch_add(1, Ordering::AcqRel);
    }

    /// False if it is no member, or someone else has removed it.
    pub(crate) fn remove(&self, member: Counted<T>) -> bool {
        let (was_member, _value) = member.leave();
        if was_member {
            let departed = self.departed.load(Ordering::Relaxed) + 1;
            self.departed.store(departed, Ordering::Relaxed);
            // Pairs with every other change of `members`.
            let left = self.members.fetch_sub(1, Ordering::AcqRel).wrapping_sub(1);
            // The second sweep is for those that left during the first, and found the bit taken.
            if departed.cast_signed() > left.cast_signed() && self.sweep() {
                let left = self.members.load(Ordering::Relaxed).cast_signed();
                _ = self.departed.load(Ordering::Relaxed).cast_signed() > left.max(0)
                    && self.sweep();
            }
        }
        was_member
    }

    /// The members, newest first. One that joins or leaves meanwhile may or may not be among them.
    pub(crate) fn iter(&self) -> Members<'_, T> {
        // Pairs with every other change of `members`.
        self.members.fetch_add(0, Ordering::AcqRel);
        // Pairs with the end of a sweep: a reader that it misses cannot reach what it unlinked.
        self.access.fetch_add(READER, Ordering::Acquire);
        // Pairs with `add`.
        Members { list: self, next: self.head.load(Ordering::Acquire) }
    }

    /// If it is, the caller sees what each member did before it left.
    pub(crate) fn is_empty(&self) -> bool {
        self.iter().next().is_none()
    }

    /// False if someone else is at it.
    fn sweep(&self) -> bool {
        // Pairs with the end of the last sweep.
        if self.access.fetch_or(SWEEPING, Ordering::Acquire) & SWEEPING != 0 {
            return false;
        }
        self.departed.store(0, Ordering::Relaxed);
        // SAFETY: this thread has the bit.
        let retired = unsafe { self.unlink_departed(self.retired.load(Ordering::Relaxed)) };
        self.retired.store(ptr::null_mut(), Ordering::Relaxed);
        // Pairs with readers as they come and go, and with the next sweep.
        if self.access.compare_exchange(SWEEPING, 0, Ordering::AcqRel, Ordering::Relaxed).is_ok() {
            let mut next = NonNull::new(retired);
            while let Some(entry) = next {
                // SAFETY: no reader is in the list, and no later one can reach these.
                unsafe {
                    next = NonNull::new((*entry.as_ptr()).next_retired);
                    Entry::unlink(entry);
                }
            }
        } else {
            self.retired.store(retired, Ordering::Relaxed);
            // Pairs with the next sweep.
            self.access.fetch_sub(SWEEPING, Ordering::Release);
        }
        true
    }

    /// Adds the entries that have left to `retired`. They keep their links, for readers.
    ///
    /// # Safety
    /// The caller holds [`SWEEPING`].
    unsafe fn unlink_departed(&self, mut retired: *mut Entry<T>) -> *mut Entry<T> {
        let mut link = &self.head;
        // Pairs with `add`.
        while let Some(entry) = NonNull::new(link.load(Ordering::Acquire)) {
            // SAFETY: (1), (2).
            unsafe {
                let (at, next) = (entry.as_ptr(), &(*entry.as_ptr()).next);
                if Entry::is_member(entry) {
                    link = next;
                    continue;
                }
                // Only the head can have changed, by an `add`. Then it is looked at again.
                // Pairs with readers, which see what this member did though they never meet it.
                let after = next.load(Ordering::Relaxed);
                if link.compare_exchange(at, after, Ordering::Release, Ordering::Relaxed).is_ok() {
                    ((*at).next_retired, retired) = (retired, at);
                }
            }
        }
        retired
    }
}

impl<T> Drop for List<T> {
    fn drop(&mut self) {
        acquire_unshared(&mut self.members);
        acquire_unshared(&mut self.access);
        if !self.head.load(Ordering::Relaxed).is_null() {
            self.iter().for_each(|member| drop(member.leave()));
        }
        if [&self.head, &self.retired].iter().any(|it| !it.load(Ordering::Relaxed).is_null()) {
            self.sweep();
        }
    }
}

pub(crate) struct Members<'a, T> {
    list: &'a List<T>,
    next: *mut Entry<T>,
}

impl<T> Iterator for Members<'_, T> {
    type Item = Counted<T>;

    fn next(&mut self) -> Option<Counted<T>> {
        loop {
            let entry = NonNull::new(self.next)?;
            // SAFETY: (1). Pairs with the exchange in `unlink_departed`.
            unsafe {
                self.next = (*entry.as_ptr()).next.load(Ordering::Acquire);
                if let Some(member) = Entry::use_if_member(entry) {
                    return Some(member);
                }
            }
        }
    }
}

impl<T> Drop for Members<'_, T> {
    fn drop(&mut self) {
        // Pairs with the end of a sweep: these reads precede the free.
        self.list.access.fetch_sub(READER, Ordering::Release);
    }
}
