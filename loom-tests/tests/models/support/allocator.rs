//! Counts allocations, which loom does not see. All threads of a model share one system thread.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static LIVE: Cell<isize> = const { Cell::new(0) };
}

const MAX_OVERWRITTEN: usize = 2048;

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every call is passed on to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LIVE.set(LIVE.get() + 1);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        LIVE.set(LIVE.get() - 1);
        // SAFETY: the caller's promise.
        unsafe {
            // So that a use after free fails. The call keeps the write from being optimised out.
            start.write_bytes(0xDD, layout.size().min(MAX_OVERWRITTEN));
            System.dealloc(std::hint::black_box(start), layout);
        }
    }
}

/// How many more allocations this thread has made than freed.
pub(super) fn live() -> isize {
    LIVE.get()
}
