//! The timed loops. Dispatch is dynamic once per batch and static within it.

use std::{
    hint::{self, black_box},
    sync::atomic::{AtomicUsize, Ordering},
    thread,
    time::{Duration, Instant},
};

/// Runs an operation so many times and says how long that took.
pub(super) type Batch<'a> = &'a mut dyn FnMut(u64) -> Duration;

const THREADS: usize = 2;
/// Enough to fill a new thread's caches and pools before the clock starts.
const THREAD_WARM_UP: u64 = 64;

/// What a workload hands its operation to, once it has finished setting up.
pub struct Driver<'a>(pub(super) &'a mut dyn FnMut(Batch<'_>));

impl Driver<'_> {
    /// Measures `operation`. Its result goes through `black_box`, and its drop is timed.
    pub fn run<R>(self, mut operation: impl FnMut() -> R) {
        (self.0)(&mut |iterations| {
            let start = Instant::now();
            repeat(iterations, &mut operation);
            start.elapsed()
        });
    }

    /// Measures two threads that each repeat `operation` on what `prepare` gives that thread.
    pub(super) fn run_on_two_threads<P, C>(
        self,
        prepare: impl Fn() -> P + Sync,
        operation: impl Fn(&C) + Sync,
    ) where
        P: std::borrow::Borrow<C>,
    {
        (self.0)(&mut |iterations| {
            let ready = AtomicUsize::new(0);
            let work = || {
                let _inherited = take_inherited_blocks();
                let prepared = prepare();
                let container = prepared.borrow();
                let mut step = || operation(container);
                repeat(THREAD_WARM_UP, &mut step);
                // Spin: a thread woken from a blocking barrier would start late.
                ready.fetch_add(1, Ordering::Relaxed);
                while ready.load(Ordering::Relaxed) < THREADS {
                    hint::spin_loop();
                }
                let start = Instant::now();
                repeat(iterations, &mut step);
                (start, Instant::now())
            };
            let [a, b] = thread::scope(|scope| {
                let workers = [(); THREADS].map(|()| scope.spawn(work));
                workers.map(|worker| worker.join().expect("a workload panicked"))
            });
            // First start to last end, so that threads which took turns do not look fast.
            a.1.max(b.1) - a.0.min(b.0)
        });
    }
}

/// A new thread frees a few blocks that its parent allocated, and the allocator hands those out
/// first. They lie next to the other thread's, so using them would share cache lines by accident.
fn take_inherited_blocks() -> Vec<Vec<u8>> {
    // glibc keeps up to seven blocks a thread for each 16-byte size class up to about 1 KiB.
    let sizes = (8..=1032).step_by(16).flat_map(|size| [size; 7]);
    black_box(sizes.map(Vec::with_capacity).collect())
}

// A function of its own, so that each loop is compiled alone and shows by name in a profile.
#[inline(never)]
fn repeat<R>(iterations: u64, operation: &mut impl FnMut() -> R) {
    for _ in 0..iterations {
        black_box(operation());
    }
}
