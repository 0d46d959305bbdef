//! An allocator that counts only when asked to. Otherwise it costs one load and a branch, so timing
//! in the same binary does not count against the side that allocates.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicBool, AtomicIsize, Ordering::Relaxed};

static IS_COUNTING: AtomicBool = AtomicBool::new(false);
static ALLOCATIONS: AtomicIsize = AtomicIsize::new(0);
static GROWTH: AtomicIsize = AtomicIsize::new(0);

pub struct Usage {
    pub allocations: isize,
    /// Bytes allocated, less bytes freed.
    pub growth: isize,
}

/// What all threads allocate while `action` runs.
pub fn usage_of(action: impl FnOnce()) -> Usage {
    IS_COUNTING.store(true, Relaxed);
    action();
    IS_COUNTING.store(false, Relaxed);
    Usage { allocations: ALLOCATIONS.swap(0, Relaxed), growth: GROWTH.swap(0, Relaxed) }
}

#[inline(always)]
fn record(allocations: isize, growth: isize) {
    if IS_COUNTING.load(Relaxed) {
        std::hint::cold_path();
        ALLOCATIONS.fetch_add(allocations, Relaxed);
        GROWTH.fetch_add(growth, Relaxed);
    }
}

/// Counts nothing until a binary makes it the `#[global_allocator]`.
pub struct Counting;

// SAFETY: every call is passed on unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        record(1, layout.size() as isize);
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        record(1, layout.size() as isize);
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        record(1, size as isize - layout.size() as isize);
        unsafe { System.realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        record(0, -(layout.size() as isize));
        unsafe { System.dealloc(block, layout) }
    }
}
