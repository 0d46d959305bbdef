//! Bytes per open scope and, with the `axum` feature, allocations per request through the layer.

mod support;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use support::{by_hand, container, open_request};

thread_local! {
    static ALLOCATIONS: Cell<u64> = const { Cell::new(0) };
    static LIVE_BYTES: Cell<isize> = const { Cell::new(0) };
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every call is passed on unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        LIVE_BYTES.set(LIVE_BYTES.get() + layout.size() as isize);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        LIVE_BYTES.set(LIVE_BYTES.get() - layout.size() as isize);
        unsafe { System.dealloc(pointer, layout) }
    }
}

fn bytes_each<T>(make: impl Fn() -> T) -> isize {
    const COUNT: usize = 1_000;
    let mut held = Vec::with_capacity(COUNT);
    let before = LIVE_BYTES.get();
    held.extend((0..COUNT).map(|_| make()));
    (LIVE_BYTES.get() - before) / COUNT as isize
}

#[cfg(feature = "axum")]
fn allocations_when_warm(mut router: axum::Router) -> u64 {
    support::routers::call(&mut router);
    let before = ALLOCATIONS.get();
    support::routers::call(&mut router);
    ALLOCATIONS.get() - before
}

fn main() {
    let (app, first, second) = (by_hand::App::default(), container(false), container(false));
    println!("bytes per empty scope: {}", bytes_each(|| first.scope()));
    println!("bytes per open request: {}", bytes_each(|| open_request(&second)));
    println!("bytes per request by hand: {}", bytes_each(|| app.handler()));
    #[cfg(feature = "axum")]
    println!(
        "allocations per axum request: {} with the layer, {} by hand, {} by hand with `Extension`",
        allocations_when_warm(support::routers::with_layer()),
        allocations_when_warm(support::routers::by_hand()),
        allocations_when_warm(support::routers::by_hand_with_extension()),
    );
}
