//! The bump allocator that holds a scope's instances.
//!
//! 1. `next..end` is unused memory inside `chunk`, or is empty.
//! 2. The arena owns one count on its chunk, and each escaped node owns another.
//! 3. A chunk is rewound only if no node escaped from it.

use crate::sync::{AtomicUsize, Ordering};
use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr::{self, NonNull};

/// Bounds what a pooled scope can retain. A scope that needs more takes the rest from the heap.
const MAX_CHUNK: usize = 64 * 1024;
/// Larger instances always go to the heap, so one of them cannot bloat every later scope.
pub(super) const MAX_INSTANCE: usize = 8 * 1024;
/// Keeps the arenas of different threads off each other's cache lines.
const CHUNK_ALIGN: usize = 64;

// As aligned as a header, so that nodes need no padding.
#[repr(align(16))]
pub(super) struct Chunk {
    holders: AtomicUsize,
    layout: Layout,
}

impl Chunk {
    /// # Safety
    /// The caller gives up a count on `chunk`.
    pub(super) unsafe fn release(chunk: NonNull<Chunk>) {
        let chunk = chunk.as_ptr();
        // SAFETY: (2).
        unsafe {
            // Pairs with itself: every use of the memory precedes its release.
            if (*chunk).holders.fetch_sub(1, Ordering::AcqRel) == 1 {
                alloc::dealloc(chunk.cast(), chunk.read().layout);
            }
        }
    }
}

pub(crate) struct Arena {
    next: Cell<*mut u8>,
    end: Cell<*mut u8>,
    chunk: Cell<Option<NonNull<Chunk>>>,
    /// Bytes that did not fit since the last reset.
    shortfall: Cell<usize>,
    needs_new_chunk: Cell<bool>,
}

// SAFETY: the arena owns its chunk, and shares only the atomic count with other threads (2).
unsafe impl Send for Arena {}

impl Arena {
    /// Starts empty and grows to what its scopes use.
    pub(crate) fn new() -> Self {
        Self {
            next: Cell::new(ptr::null_mut()),
            end: Cell::new(ptr::null_mut()),
            chunk: Cell::new(None),
            shortfall: Cell::new(0),
            needs_new_chunk: Cell::new(false),
        }
    }

    /// `layout` is a node's: not empty, and aligned at least as a header is.
    #[inline]
    pub(super) fn allocate(&self, layout: Layout) -> Option<NonNull<u8>> {
        if layout.size() > MAX_INSTANCE {
            return None;
        }
        let padding = match layout.align() > align_of::<Chunk>() {
            true => self.next.get().addr().wrapping_neg() & (layout.align() - 1),
            false => 0,
        };
        let Some(start) = self.bump(padding + layout.size()) else {
            self.note_shortfall(layout);
            return None;
        };
        // SAFETY: the padding is part of what was just reserved.
        Some(unsafe { start.add(padding) })
    }

    /// Room for a node of `size` bytes, aligned as a header is. A miss is not recorded.
    #[inline(always)]
    pub(super) fn bump(&self, size: usize) -> Option<NonNull<u8>> {
        let start = self.next.get();
        let next = start.wrapping_add(size);
        if next > self.end.get() {
            std::hint::cold_path();
            return None;
        }
        self.next.set(next);
        // SAFETY: (1). A size is small and not zero, so an empty arena fails the check above.
        Some(unsafe { NonNull::new_unchecked(start) })
    }

    #[cold]
    fn note_shortfall(&self, layout: Layout) {
        let wanted = layout.size() + layout.align() - align_of::<Chunk>();
        self.shortfall.set((self.shortfall.get() + wanted).min(MAX_CHUNK));
        if self.capacity() < MAX_CHUNK {
            self.needs_new_chunk.set(true);
        }
    }

    fn capacity(&self) -> usize {
        self.chunk.get().map_or(0, |chunk| self.end.get().addr() - chunk.addr().get())
    }

    /// A count on the chunk for a node that outlives its scope.
    pub(super) fn escape(&self) -> NonNull<Chunk> {
        let chunk = self.chunk.get().expect("a node lives in this arena");
        // SAFETY: (2).
        unsafe { chunk.as_ref() }.holders.fetch_add(1, Ordering::Relaxed);
        self.needs_new_chunk.set(true);
        chunk
    }

    /// # Safety
    /// Every node allocated here has been destroyed or has escaped.
    #[inline]
    pub(crate) unsafe fn reset(&self) {
        if self.needs_new_chunk.get() {
            self.replace_chunk();
        }
        if let Some(chunk) = self.chunk.get() {
            // SAFETY: (3), and a chunk is larger than its own header.
            self.next.set(unsafe { chunk.add(1) }.as_ptr().cast());
        }
    }

    #[cold]
    fn replace_chunk(&self) {
        let size = (self.capacity().max(size_of::<Chunk>()) + self.shortfall.take())
            .next_multiple_of(CHUNK_ALIGN)
            .min(MAX_CHUNK);
        let layout = Layout::from_size_align(size, CHUNK_ALIGN).expect("a small layout");
        // SAFETY: the layout is not empty. The old chunk's count is the arena's own (2).
        unsafe {
            let start = allocate(layout);
            start.cast().write(Chunk { holders: AtomicUsize::new(1), layout });
            self.end.set(start.add(size).as_ptr());
            if let Some(old) = self.chunk.replace(Some(start.cast())) {
                Chunk::release(old);
            }
        }
        self.needs_new_chunk.set(false);
    }
}

impl Drop for Arena {
    fn drop(&mut self) {
        if let Some(chunk) = self.chunk.get() {
            // SAFETY: (2).
            unsafe { Chunk::release(chunk) }
        }
    }
}

/// # Safety
/// `layout` is not empty.
#[inline(never)]
pub(super) unsafe fn allocate(layout: Layout) -> NonNull<u8> {
    // SAFETY: the caller's promise.
    NonNull::new(unsafe { alloc::alloc(layout) })
        .unwrap_or_else(|| alloc::handle_alloc_error(layout))
}
