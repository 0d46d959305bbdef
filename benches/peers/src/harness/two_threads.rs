//! Times one operation on two threads at once.
//!
//! criterion sizes its samples by a warm-up that would include starting the threads, and on a busy
//! machine it then asks for a handful of iterations. So a sample runs for a fixed time, and its
//! rate is scaled to the iterations asked for.

use std::{
    borrow::Borrow,
    hint::{self, black_box},
    sync::atomic::{AtomicUsize, Ordering},
    thread,
    time::{Duration, Instant},
};

use super::driver::{Driver, repeat};

/// Operations in one nominal iteration. A `Duration` cannot hold the fraction of a nanosecond
/// that a single one may take.
pub const OPERATIONS: u32 = 10_000;
/// Enough to fill a new thread's caches and pools before the clock starts.
const WARM_UP: u64 = 64;

struct Span {
    start: Instant,
    end: Instant,
    done: u64,
}

/// Measures two threads that each repeat `operation` on what `prepare` gives that thread.
pub fn run<C, P: Borrow<C>>(
    driver: Driver<'_>,
    prepare: impl Fn() -> P + Sync,
    operation: impl Fn(&C) + Sync,
) {
    let time = driver.sample_time;
    (driver.measure)(&mut |iterations| {
        let ready = AtomicUsize::new(0);
        let work = || {
            let _inherited = take_inherited_blocks();
            let prepared = prepare();
            let (container, operation) = (prepared.borrow(), &operation);
            let mut step = move || operation(container);
            repeat(WARM_UP, &mut step);
            // Spin: a thread woken from a blocking barrier would start late.
            ready.fetch_add(1, Ordering::Relaxed);
            while ready.load(Ordering::Relaxed) < 2 {
                hint::spin_loop();
            }
            repeat_for(time, &mut step)
        };
        let [a, b] = thread::scope(|scope| {
            let workers = [scope.spawn(work), scope.spawn(work)];
            workers.map(|worker| worker.join().expect("a workload panicked"))
        });
        // First start to last end, so that threads which took turns do not look fast.
        let elapsed = a.end.max(b.end) - a.start.min(b.start);
        let done_by_each = (a.done + b.done) as f64 / 2.0;
        elapsed.mul_f64(iterations as f64 * f64::from(OPERATIONS) / done_by_each)
    });
}

fn repeat_for(time: Duration, step: &mut impl FnMut()) -> Span {
    let start = Instant::now();
    let mut done = 0;
    loop {
        // Growing chunks read the clock rarely, and overshoot by about a sixty-fourth.
        let chunk = 16 + done / 64;
        repeat(chunk, step);
        done += chunk;
        let end = Instant::now();
        if end - start >= time {
            return Span { start, end, done };
        }
    }
}

/// A new thread frees a few blocks that its parent allocated, and the allocator hands those out
/// first. They lie next to the other thread's, so using them would share cache lines by accident.
fn take_inherited_blocks() -> Vec<Vec<u8>> {
    // glibc keeps up to seven blocks a thread for each 16-byte size class up to about 1 KiB.
    let sizes = (8..=1032).step_by(16).flat_map(|size| [size; 7]);
    black_box(sizes.map(Vec::with_capacity).collect())
}
