//! A thread that stops at one chosen point, where the freeze test's signals seldom land.
//!
//! A new thread has no spare memory, so the allocator can stop it at each step that needs some.
#![allow(unsafe_code)]

use slotwire::{Container, Scope};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::task::{Context, Poll, Waker};
use std::thread;

thread_local! {
    /// How many allocations this thread makes until its next stop, and from there to the one after.
    static PLAN: Cell<(usize, usize)> = const { Cell::new((0, 0)) };
}
static STOPS: AtomicUsize = AtomicUsize::new(0);
static RELEASED: AtomicUsize = AtomicUsize::new(0);
static HAS_RETURNED: AtomicBool = AtomicBool::new(false);
static HAS_COMMITTED: AtomicBool = AtomicBool::new(false);

struct Stopping;

#[global_allocator]
static ALLOCATOR: Stopping = Stopping;

// SAFETY: it only delays the system's allocator.
unsafe impl GlobalAlloc for Stopping {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        match PLAN.get() {
            (1, then) => {
                let stop = STOPS.fetch_add(1, SeqCst) + 1;
                wait_until(|| RELEASED.load(SeqCst) >= stop);
                PLAN.set((then, 0));
            }
            (left, then) => PLAN.set((left.saturating_sub(1), then)),
        }
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(memory, layout) }
    }
}

fn wait_until(is_so: impl Fn() -> bool) {
    while !is_so() {
        thread::yield_now();
    }
}

struct Tx;
struct Sibling;

/// The opener finds the parent open, goes on while the close is in an older child, and stops again.
fn commits_despite_an_opener(allocations: usize, close: fn(Scope) -> bool) -> bool {
    [&STOPS, &RELEASED].iter().for_each(|count| count.store(0, SeqCst));
    [&HAS_RETURNED, &HAS_COMMITTED].iter().for_each(|flag| flag.store(false, SeqCst));
    let mut services = Container::builder();
    services.scoped(|| Tx).finalizer(|_| HAS_COMMITTED.store(true, SeqCst));
    services.scoped(|| Sibling).finalizer(|_| {
        RELEASED.store(1, SeqCst);
        wait_until(|| STOPS.load(SeqCst) == 2 || HAS_RETURNED.load(SeqCst));
    });
    let container = services.build().unwrap();
    let parent = container.scope();
    parent.get::<Tx>().unwrap();
    let (older, same) = (parent.child(), parent.clone());
    older.get::<Sibling>().unwrap();
    let opener = thread::spawn(move || {
        PLAN.set((1, allocations));
        let child = same.child();
        PLAN.set((0, 0));
        HAS_RETURNED.store(true, SeqCst);
        child
    });
    wait_until(|| STOPS.load(SeqCst) == 1);
    let has_committed = close(parent) && HAS_COMMITTED.load(SeqCst);
    RELEASED.store(2, SeqCst);
    assert!(!opener.join().unwrap().is_open());
    has_committed
}

#[test]
fn a_child_that_is_half_opened_does_not_hold_up_its_parents_close() {
    let at_first_poll = |scope: Scope| {
        let polled = pin!(scope.close_async()).poll(&mut Context::from_waker(Waker::noop()));
        matches!(polled, Poll::Ready(Ok(())))
    };
    for allocations in 1..10 {
        assert!(commits_despite_an_opener(allocations, |it| it.close().is_ok()), "{allocations}");
        assert!(commits_despite_an_opener(allocations, at_first_poll), "{allocations}");
    }
}
