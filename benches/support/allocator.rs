//! The system's allocator, or mimalloc if `BENCH_ALLOCATOR=mimalloc`, counted only when asked to.
//!
//! Choosing at run time lets one build measure both. While nothing is counted, a call costs one
//! more load and a branch or two, so timing does not count against the side that allocates.

use mimalloc::MiMalloc;
use std::alloc::{GlobalAlloc, Layout, System};
use std::ffi::{CStr, c_char};
use std::sync::atomic::{AtomicIsize, AtomicU8, Ordering::Relaxed};

const VARIABLE: &CStr = c"BENCH_ALLOCATOR";

const SYSTEM: u8 = 1;
const MIMALLOC: u8 = 2;
const COUNTING: u8 = 4;

/// Zero until the first allocation. Then one of the allocators for good, and at times `COUNTING`.
static MODE: AtomicU8 = AtomicU8::new(0);
static ALLOCATIONS: AtomicIsize = AtomicIsize::new(0);
static GROWTH: AtomicIsize = AtomicIsize::new(0);

pub struct Usage {
    pub allocations: isize,
    /// Bytes allocated, less bytes freed.
    pub growth: isize,
}

/// What all threads allocate while `action` runs.
pub fn usage_of(action: impl FnOnce()) -> Usage {
    MODE.fetch_or(COUNTING, Relaxed);
    action();
    MODE.fetch_and(!COUNTING, Relaxed);
    Usage { allocations: ALLOCATIONS.swap(0, Relaxed), growth: GROWTH.swap(0, Relaxed) }
}

pub fn is_mimalloc() -> bool {
    if MODE.load(Relaxed) & !COUNTING == 0 {
        MODE.fetch_or(requested(), Relaxed);
    }
    MODE.load(Relaxed) & MIMALLOC != 0
}

pub fn name() -> &'static str {
    if is_mimalloc() { "mimalloc" } else { "the system allocator" }
}

/// Asks C for the variable, because `std::env` would allocate.
fn requested() -> u8 {
    unsafe extern "C" {
        fn getenv(name: *const c_char) -> *const c_char;
    }
    // SAFETY: no benchmark changes the environment, and a value that is not null is a C string.
    let value = unsafe {
        let value = getenv(VARIABLE.as_ptr());
        (!value.is_null()).then(|| CStr::from_ptr(value))
    };
    match value.map(CStr::to_bytes) {
        None | Some(b"" | b"system") => SYSTEM,
        Some(b"mimalloc") => MIMALLOC,
        Some(_) => {
            // Printing and exiting may allocate.
            MODE.fetch_or(SYSTEM, Relaxed);
            eprintln!("{VARIABLE:?} must be `system` or `mimalloc`");
            std::process::exit(2)
        }
    }
}

fn record(allocations: isize, growth: isize) -> &'static dyn GlobalAlloc {
    if MODE.load(Relaxed) & COUNTING != 0 {
        ALLOCATIONS.fetch_add(allocations, Relaxed);
        GROWTH.fetch_add(growth, Relaxed);
    }
    if is_mimalloc() { &MiMalloc } else { &System }
}

macro_rules! pass_on {
    ($method:ident($($name:ident: $type:ty),*) -> $output:ty, $allocations:expr, $growth:expr) => {
        #[inline]
        unsafe fn $method(&self, $($name: $type),*) -> $output {
            // Out of line, or the usual path would save registers for it.
            #[cold]
            #[inline(never)]
            unsafe fn recorded($($name: $type),*) -> $output {
                unsafe { record($allocations, $growth).$method($($name),*) }
            }
            match MODE.load(Relaxed) {
                SYSTEM => unsafe { System.$method($($name),*) },
                MIMALLOC => unsafe { MiMalloc.$method($($name),*) },
                _ => unsafe { recorded($($name),*) },
            }
        }
    };
}

/// Does nothing until a binary makes it the `#[global_allocator]`.
pub struct Allocator;

// SAFETY: every call is passed on unchanged, and all to the same allocator.
unsafe impl GlobalAlloc for Allocator {
    pass_on!(alloc(layout: Layout) -> *mut u8, 1, layout.size() as isize);
    pass_on!(alloc_zeroed(layout: Layout) -> *mut u8, 1, layout.size() as isize);
    pass_on!(dealloc(block: *mut u8, layout: Layout) -> (), 0, -(layout.size() as isize));
    pass_on!(
        realloc(block: *mut u8, layout: Layout, size: usize) -> *mut u8,
        1,
        size as isize - layout.size() as isize
    );
}
