//! Memory for nodes: bumped out of a scope's chunks, or taken alone from the thread's spares.
//!
//! 1. A [`Chunk`] starts its allocation. Its `users` are the arena that it belongs to, and each
//!    node in it that has outlived that arena's scope. The last of them frees it.
//! 2. A lone room has a [`Prefix`] directly before the memory that was asked for.
//! 3. `cursor..end` is the unused part of a bump's newest chunk, or is empty. It is aligned to 8.

use super::spares;
use crate::sync::{AtomicU32, Ordering};
use std::ptr::{self, NonNull};

/// The size of every chunk but a scope's first.
const CHUNK: usize = 1024;
/// A room that is larger does not start a new chunk, so little of the last one is wasted.
const MAX_BUMPED: usize = 256;
const ALIGN: usize = 8;

/// The layout of a node: what comes before its value, and the value.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    /// Both sizes are multiples of 8.
    pub(super) before: usize,
    pub(super) size: usize,
    pub(super) align: usize,
}

impl Extent {
    pub(super) const fn new(before: usize, size: usize, align: usize) -> Self {
        let align = if align > ALIGN { align } else { ALIGN };
        Self { before: before.next_multiple_of(ALIGN), size: size.next_multiple_of(ALIGN), align }
    }

    /// Enough wherever it starts.
    #[inline]
    const fn bytes(&self) -> usize {
        self.before + self.size + (self.align - ALIGN)
    }

    /// Its bytes, if it can start wherever a room has ended.
    pub(super) fn unpadded(&self) -> Option<usize> {
        (self.align == ALIGN).then_some(self.bytes())
    }

    /// Where the value goes, in memory that starts at `start`.
    #[inline]
    fn value_after(&self, start: *mut u8) -> *mut u8 {
        start.map_addr(|at| (at + self.before + self.align - 1) & !(self.align - 1))
    }
}

/// Where a node's value goes, and the [`Chunk`] or [`Prefix`] that frees it.
pub(super) struct Room {
    pub(super) value: *mut u8,
    pub(super) origin: *mut u8,
    pub(super) is_lone: bool,
}

#[repr(C, align(8))]
struct Prefix {
    /// Of the whole allocation.
    size: u32,
    /// Of this prefix in it.
    offset: u32,
}

#[inline]
pub(super) fn lone(extent: &Extent) -> Room {
    let size = u32::try_from(size_of::<Prefix>() + extent.bytes()).expect("a service under 4 GiB");
    let start = spares::take(size as usize).as_ptr();
    let value = extent.value_after(start.wrapping_add(size_of::<Prefix>()));
    let origin = value.wrapping_sub(extent.before + size_of::<Prefix>());
    // SAFETY: it is inside the new memory, and aligned.
    unsafe {
        origin
            .cast::<Prefix>()
            .write(Prefix { size, offset: (origin.addr() - start.addr()) as u32 })
    };
    Room { value, origin, is_lone: true }
}

/// # Safety
/// `origin` is that of a lone room, which is not used again.
#[inline]
pub(super) unsafe fn free_lone(origin: *mut u8) {
    // SAFETY: (2).
    unsafe {
        let Prefix { size, offset } = origin.cast::<Prefix>().read();
        spares::give(NonNull::new_unchecked(origin.sub(offset as usize)), size as usize);
    }
}

#[repr(C, align(8))]
struct Chunk {
    users: AtomicU32,
    size: u32,
    older: *mut Chunk,
}

/// Keeps a chunk for a node that outlives its scope.
///
/// # Safety
/// `origin` is that of a room in a chunk which its arena still uses.
pub(super) unsafe fn hold_chunk(origin: *mut u8) {
    // SAFETY: the caller's promise.
    unsafe { (*origin.cast::<Chunk>()).users.fetch_add(1, Ordering::Relaxed) };
}

/// # Safety
/// The caller is a user of the chunk at `origin`, and does not touch it again.
pub(super) unsafe fn leave_chunk(origin: *mut u8) {
    let chunk = origin.cast::<Chunk>();
    // SAFETY: (1).
    unsafe {
        // Pairs with itself and with `is_unshared`: every use precedes the next use of the memory.
        if is_unshared(chunk) || (*chunk).users.fetch_sub(1, Ordering::AcqRel) == 1 {
            spares::give(NonNull::new_unchecked(origin), (*chunk).size as usize);
        }
    }
}

/// # Safety
/// The caller is a user of the chunk.
#[inline]
unsafe fn is_unshared(chunk: *mut Chunk) -> bool {
    // SAFETY: the caller's promise. Pairs with the decrement in `leave_chunk`.
    unsafe { (*chunk).users.load(Ordering::Acquire) == 1 }
}

/// A scope's chunks. A room is only reserved, so a constructor that fails uses up nothing.
pub(super) struct Bump {
    cursor: *mut u8,
    end: *mut u8,
    newest: *mut Chunk,
}

impl Bump {
    pub(super) const EMPTY: Self =
        Self { cursor: ptr::null_mut(), end: ptr::null_mut(), newest: ptr::null_mut() };

    /// The room stays free until [`commit`](Self::commit). `first` gives the first chunk's size.
    #[inline(always)]
    pub(super) fn reserve(&mut self, extent: &Extent, first: impl FnOnce() -> usize) -> Room {
        let value = extent.value_after(self.cursor);
        if value.addr() + extent.size > self.end.addr() {
            std::hint::cold_path();
            if extent.bytes() > MAX_BUMPED {
                return lone(extent);
            }
            self.grow(if self.newest.is_null() { first() } else { CHUNK });
            return Room {
                value: extent.value_after(self.cursor),
                origin: self.newest.cast(),
                is_lone: false,
            };
        }
        Room { value, origin: self.newest.cast(), is_lone: false }
    }

    /// Like [`reserve`](Self::reserve), if that many bytes are left. Gives their start, and the origin.
    #[inline(always)]
    pub(super) fn reserve_if_left(&self, bytes: usize) -> Option<(*mut u8, *mut u8)> {
        (self.end.addr() - self.cursor.addr() >= bytes).then_some((self.cursor, self.newest.cast()))
    }

    /// Uses up the last reserved room, which is not lone, as far as `end`.
    #[inline]
    pub(super) fn commit(&mut self, end: *mut u8) {
        self.cursor = end;
    }

    #[inline(never)]
    fn grow(&mut self, size: usize) {
        // A node finds its chunk by an offset of 16 bits.
        assert!((size_of::<Chunk>() + MAX_BUMPED..1 << 16).contains(&size));
        let (chunk, users) = (spares::take(size).cast::<Chunk>().as_ptr(), AtomicU32::new(1));
        // SAFETY: the memory is new, and large enough.
        unsafe {
            chunk.write(Chunk { users, size: size as u32, older: self.newest });
            (self.newest, self.cursor, self.end) =
                (chunk, chunk.add(1).cast(), chunk.byte_add(size).cast());
        }
    }

    /// Gives every chunk back to the thread, but for the first if no node is left in it.
    ///
    /// # Safety
    /// Nothing in the chunks is used again, except by nodes that hold them.
    #[inline]
    pub(super) unsafe fn reset(&mut self) {
        // SAFETY: (1), and the caller's promise.
        unsafe {
            while !self.newest.is_null() {
                let chunk = self.newest;
                if (*chunk).older.is_null() && is_unshared(chunk) {
                    let size = (*chunk).size as usize;
                    (self.cursor, self.end) = (chunk.add(1).cast(), chunk.byte_add(size).cast());
                    return;
                }
                self.leave_newest();
            }
        }
    }

    /// Gives every chunk back. As unsafe as [`reset`](Self::reset).
    pub(super) unsafe fn clear(&mut self) {
        while !self.newest.is_null() {
            // SAFETY: the caller's promise.
            unsafe { self.leave_newest() };
        }
    }

    #[inline(never)]
    unsafe fn leave_newest(&mut self) {
        let chunk = self.newest;
        // SAFETY: (1), and the caller has checked that there is one.
        unsafe {
            *self = Self { newest: (*chunk).older, ..Self::EMPTY };
            leave_chunk(chunk.cast());
        }
    }
}
