//! Memory that a thread keeps for its next request: rooms for transients, and emptied `Arc`s.
//!
//! 1. A list owns its members, each of which starts with a link to the next.
//! 2. A member of `rooms[n]` is an allocation of `n` times [`ROOM_STEP`] bytes, aligned as a header.
//! 3. A member of `arcs[n]` is what `Arc::into_raw` gave for the only pointer to `n` words.

use super::node::{DropFn, Header};
use super::room::MAX_KEPT;
use crate::sync::per_thread;
use std::alloc::{self, Layout};
use std::cell::Cell;
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};
use std::sync::Arc;

pub(super) const ROOM_STEP: usize = 64;
const WORD: usize = size_of::<usize>();
const MAX_ARC_WORDS: usize = 64;
const MAX_BYTES: usize = 256 * 1024;

type List = Cell<Option<NonNull<u8>>>;

struct Spares {
    rooms: [List; MAX_KEPT / ROOM_STEP + 1],
    arcs: [List; MAX_ARC_WORDS + 1],
    bytes: Cell<usize>,
}

per_thread! {
    static SPARES: Spares = Spares {
        rooms: [const { Cell::new(None) }; _],
        arcs: [const { Cell::new(None) }; _],
        bytes: Cell::new(0),
    };
}

impl Spares {
    #[inline(always)]
    fn pop(&self, list: &List, bytes: usize) -> Option<NonNull<u8>> {
        let member = list.get()?;
        // SAFETY: (1).
        list.set(unsafe { member.cast().read() });
        self.bytes.set(self.bytes.get() - bytes);
        Some(member)
    }

    /// # Safety
    /// `member` suits the list. If this returns true, the caller has given it up.
    #[inline(always)]
    unsafe fn push(&self, list: &List, bytes: usize, member: NonNull<u8>) -> bool {
        let has_space = self.bytes.get() + bytes <= MAX_BYTES;
        if has_space {
            self.bytes.set(self.bytes.get() + bytes);
            // SAFETY: the caller's promise.
            unsafe { member.cast().write(list.replace(Some(member))) };
        }
        has_space
    }
}

impl Drop for Spares {
    fn drop(&mut self) {
        // SAFETY: (2), (3).
        unsafe {
            for (list, size) in self.rooms.iter().zip((0..).step_by(ROOM_STEP)) {
                let layout = Layout::from_size_align_unchecked(size, align_of::<Header>());
                while let Some(room) = self.pop(list, 0) {
                    alloc::dealloc(room.as_ptr(), layout);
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

/// A room as in (2), if the thread has one of that size.
#[inline(always)]
pub(super) fn take_room(size: usize) -> Option<NonNull<u8>> {
    SPARES.try_with(|spares| spares.pop(&spares.rooms[size / ROOM_STEP], size)).ok()?
}

/// # Safety
/// `room` keeps (2). If this returns true, the caller has given it up.
#[inline(always)]
pub(super) unsafe fn keep_room(room: NonNull<u8>, size: usize) -> bool {
    // SAFETY: the caller's promise.
    let keep =
        |spares: &Spares| unsafe { spares.push(&spares.rooms[size / ROOM_STEP], size, room) };
    SPARES.try_with(keep) == Ok(true)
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
#[inline(always)]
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
pub(super) unsafe fn empty_arc(data: *mut u8, words: usize, drop: DropFn) {
    struct Emptied(NonNull<u8>, usize);

    impl Drop for Emptied {
        #[inline(always)]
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
