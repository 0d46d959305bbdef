//! Prints, as JSON, the allocations per operation of every single-thread workload.

use std::{
    alloc::{GlobalAlloc, Layout, System},
    collections::BTreeMap,
    sync::atomic::{AtomicU64, Ordering},
};

use slotwire_peers::{contenders, harness::allocations};

static TOTAL: AtomicU64 = AtomicU64::new(0);

struct Counting;

// SAFETY: both methods pass their arguments to `System` unchanged. The provided `realloc` and
// `alloc_zeroed` go through `alloc`, so they are counted too.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        TOTAL.fetch_add(1, Ordering::Relaxed);
        // SAFETY: the caller's contract is the one `System` asks for.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: `pointer` came from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn main() -> serde_json::Result<()> {
    let mut counts = BTreeMap::new();
    for contender in contenders::all() {
        for workload in contender.workloads.iter().filter(|workload| !workload.two_threads) {
            let count = allocations::count(workload, || TOTAL.load(Ordering::Relaxed));
            counts.insert(contender.id_of(workload.name), count);
        }
    }
    println!("{}", serde_json::to_string_pretty(&counts)?);
    Ok(())
}
