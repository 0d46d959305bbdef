//! Memory that a thread keeps for its next request: free lists by size, and emptied `Arc`s.
//!
//! 1. A list owns its members, each of which starts with a link to the next.
//! 2. A member of `sized[n]` is an allocation of `n` times [`STEP`] bytes, aligned to [`STEP`].
//! 3. A member of `arcs[n]` is what `Arc::into_raw` gave for the only pointer to `n` words.

use crate::sync::per_thread;
use std::alloc::{self, Layout};
use std::cell::Cell;
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};
use std::sync::Arc;

const STEP: usize = 16;
const WORD: usize = size_of::<usize>();
/// Anything larger goes back to the allocator, so that one value cannot crowd out the rest.
/// A sanitizer sees misuse only of memory that has gone back, so one of its runs keeps none.
const MAX_SIZE: usize = if cfg!(any(slotwire_no_spares, slotwire_loom)) { 0 } else { 8 * 1024 };
const MAX_ARC_WORDS: usize = 64;
const MAX_BYTES: usize = if cfg!(slotwire_no_spares) { 0 } else { 256 * 1024 };

struct FreeList {
    first: Cell<Option<NonNull<u8>>>,
    /// How many more this thread has taken than it has given back. It keeps no more than that, or
    /// a thread that frees what others have made would fill up with it.
    lent: Cell<usize>,
}

impl FreeList {
    const fn new() -> Self {
        Self { first: Cell::new(None), lent: Cell::new(0) }
    }
}

struct Spares {
    bytes: Cell<usize>,
    sized: [FreeList; MAX_SIZE / STEP + 1],
    arcs: [FreeList; MAX_ARC_WORDS + 1],
}

per_thread! {
    static SPARES: Spares = Spares {
        bytes: Cell::new(0),
        sized: [const { FreeList::new() }; _],
        arcs: [const { FreeList::new() }; _],
    };
}

impl Spares {
    #[inline]
    fn pop(&self, list: &FreeList, bytes: usize) -> Option<NonNull<u8>> {
        list.lent.set(list.lent.get().wrapping_add(1));
        let Some(member) = list.first.get() else {
            std::hint::cold_path();
            return None;
        };
        // SAFETY: (1).
        list.first.set(unsafe { member.cast().read() });
        self.bytes.set(self.bytes.get() - bytes);
        Some(member)
    }

    /// # Safety
    /// `member` suits the list. If this returns true, the caller has given it up.
    #[inline]
    unsafe fn push(&self, list: &FreeList, bytes: usize, member: NonNull<u8>) -> bool {
        let has_space = list.lent.get() > 0 && self.bytes.get() + bytes <= MAX_BYTES;
        if has_space {
            list.lent.set(list.lent.get() - 1);
            self.bytes.set(self.bytes.get() + bytes);
            // SAFETY: the caller's promise.
            unsafe { member.cast().write(list.first.replace(Some(member))) };
        }
        has_space
    }
}

impl Drop for Spares {
    fn drop(&mut self) {
        // SAFETY: (2), (3).
        unsafe {
            for (list, size) in self.sized.iter().zip((0..).step_by(STEP)) {
                while let Some(memory) = self.pop(list, 0) {
                    deallocate(memory, size, STEP);
                }
            }
            for (words, list) in self.arcs.iter().enumerate() {
                while let Some(arc) = self.pop(list, 0) {
                    drop(arc_at(arc, words));
                }
            }
        }
    }
}

#[cold]
#[inline(never)]
fn allocate(size: usize, align: usize) -> NonNull<u8> {
    let layout = Layout::from_size_align(size, align).expect("a size that fits in memory");
    assert!(size > 0);
    // SAFETY: just checked.
    NonNull::new(unsafe { alloc::alloc(layout) })
        .unwrap_or_else(|| alloc::handle_alloc_error(layout))
}

/// # Safety
/// [`allocate`] gave `memory` for these arguments.
#[cold]
#[inline(never)]
unsafe fn deallocate(memory: NonNull<u8>, size: usize, align: usize) {
    // SAFETY: the caller's promise.
    unsafe { alloc::dealloc(memory.as_ptr(), Layout::from_size_align_unchecked(size, align)) }
}

/// At least `size` bytes, aligned to 16.
#[inline(always)]
pub(super) fn take(size: usize) -> NonNull<u8> {
    let size = size.next_multiple_of(STEP);
    let pop = |spares: &Spares| spares.pop(spares.sized.get(size / STEP)?, size);
    SPARES.try_with(pop).ok().flatten().unwrap_or_else(|| allocate(size, STEP))
}

/// # Safety
/// [`take`] gave `memory` for this `size`, on any thread, and it is not used again.
#[inline(always)]
pub(super) unsafe fn give(memory: NonNull<u8>, size: usize) {
    let size = size.next_multiple_of(STEP);
    // SAFETY: the caller's promise gives (2).
    unsafe {
        let keep = |spares: &Spares| {
            spares.sized.get(size / STEP).is_some_and(|list| spares.push(list, size, memory))
        };
        if SPARES.try_with(keep) != Ok(true) {
            deallocate(memory, size, STEP);
        }
    }
}

/// Memory for a `T`, which must not be zero-sized.
#[inline]
pub(super) fn take_for<T>() -> NonNull<T> {
    match align_of::<T>() <= STEP {
        true => take(size_of::<T>()).cast(),
        false => allocate(size_of::<T>(), align_of::<T>()).cast(),
    }
}

/// # Safety
/// [`take_for`] gave `memory`, and it is not used again.
#[inline]
pub(super) unsafe fn give_for<T>(memory: NonNull<T>) {
    // SAFETY: the caller's promise.
    unsafe {
        match align_of::<T>() <= STEP {
            true => give(memory.cast(), size_of::<T>()),
            false => deallocate(memory.cast(), size_of::<T>(), align_of::<T>()),
        }
    }
}

/// The size of a `T`, if its `Arc` can be kept. `Arc::from_raw` takes any type of the same layout.
pub(super) const fn words_of<T>() -> Option<usize> {
    let words = size_of::<T>() / WORD;
    let is_kept = align_of::<T>() == align_of::<usize>() && words > 0 && words <= MAX_ARC_WORDS;
    if is_kept { Some(words) } else { None }
}

/// With its two counts.
const fn arc_bytes(words: usize) -> usize {
    (words + 2) * WORD
}

/// # Safety
/// `data` is as in (3). The result takes over that pointer.
#[inline]
unsafe fn arc_at(data: NonNull<u8>, words: usize) -> Arc<[MaybeUninit<usize>]> {
    // SAFETY: the caller's promise.
    unsafe { Arc::from_raw(ptr::slice_from_raw_parts(data.as_ptr().cast(), words)) }
}

/// An empty `Arc` as in (3).
#[inline(never)]
pub(super) fn take_arc(words: usize) -> *mut u8 {
    match SPARES.try_with(|spares| spares.pop(&spares.arcs[words], arc_bytes(words))) {
        Ok(Some(data)) => data.as_ptr(),
        _ => Arc::into_raw(Arc::<[usize]>::new_uninit_slice(words)).cast_mut().cast(),
    }
}

/// Drops the value of an `Arc`, and keeps its memory even if that panics.
///
/// # Safety
/// `Arc::into_raw` gave `data` for the only pointer to a `T`, with the [`words_of`] and the `drop`
/// of that type.
#[inline(never)]
pub(super) unsafe fn empty_arc(data: *mut u8, words: usize, drop: unsafe fn(*mut u8)) {
    struct Emptied(NonNull<u8>, usize);

    impl Drop for Emptied {
        #[inline]
        fn drop(&mut self) {
            let Self(data, words) = *self;
            // SAFETY: the caller's promise gives (3).
            unsafe {
                let keep = |it: &Spares| it.push(&it.arcs[words], arc_bytes(words), data);
                if SPARES.try_with(keep) != Ok(true) {
                    arc_at(data, words);
                }
            }
        }
    }
    // SAFETY: the caller's promise.
    unsafe {
        let _memory = Emptied(NonNull::new_unchecked(data), words);
        drop(data);
    }
}
