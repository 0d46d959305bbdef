//! An allocator in which no thread waits for another. The system's has locks, which a stopped
//! thread could be holding.
//!
//! Sizes are rounded up to a power of two. A freed block goes on a stack that all threads share, and
//! a thread that has run out takes that whole stack. Nothing pops one block from it, so a block that
//! is freed again in the meantime cannot fool a compare-and-swap.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ptr::null_mut;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const CLASSES: usize = usize::BITS as usize;
/// No page is smaller, so a mapping is aligned to at least this.
const PAGE: usize = 4096;
const SMALLEST_MAPPING: usize = 16 * PAGE;

struct Free {
    next: *mut Free,
}

static FREED: [AtomicPtr<Free>; CLASSES] = [const { AtomicPtr::new(null_mut()) }; CLASSES];

thread_local! {
    static OWN: [Cell<*mut Free>; CLASSES] = const { [const { Cell::new(null_mut()) }; CLASSES] };
}

struct LockFree;

#[global_allocator]
static ALLOCATOR: LockFree = LockFree;

fn class_of(layout: Layout) -> usize {
    let size = layout.size().max(layout.align()).max(size_of::<Free>());
    size.next_power_of_two().trailing_zeros() as usize
}

/// A list of new blocks, or null. A signal is handled only once the kernel has let go of its locks.
fn map_blocks(size: usize) -> *mut Free {
    let length = size.max(SMALLEST_MAPPING);
    let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANON);
    // SAFETY: an anonymous mapping at no fixed address touches no memory that is in use.
    let mapping = unsafe { libc::mmap(null_mut(), length, access, kind, -1, 0) };
    if mapping == libc::MAP_FAILED {
        return null_mut();
    }
    // SAFETY: each block lies in the mapping, and has the size and alignment of a `Free`.
    (0..length).step_by(size).fold(null_mut(), |next, offset| unsafe {
        let block = mapping.byte_add(offset).cast::<Free>();
        block.write(Free { next });
        block
    })
}

// SAFETY: a block is on one list or with one caller. It is aligned to its size or to a page.
unsafe impl GlobalAlloc for LockFree {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if layout.align() > PAGE {
            return null_mut();
        }
        let class = class_of(layout);
        OWN.with(|own| {
            let mut block = own[class].get();
            if block.is_null() {
                // Pairs with `dealloc`.
                block = FREED[class].swap(null_mut(), Acquire);
            }
            if block.is_null() {
                block = map_blocks(1 << class);
            }
            if !block.is_null() {
                // SAFETY: the list is this thread's alone.
                own[class].set(unsafe { (*block).next });
            }
            block.cast()
        })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let block = block.cast::<Free>();
        FREED[class_of(layout)].update(Release, Relaxed, |next| {
            // SAFETY: the caller has given the block up, and it is on no list yet.
            unsafe { block.write(Free { next }) };
            block
        });
    }
}
