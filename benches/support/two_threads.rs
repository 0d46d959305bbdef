//! Times one operation on two threads at once.

use super::paired::time;
use std::hint::{black_box, spin_loop};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

/// Enough to fill a new thread's caches and pools before the clock starts.
const WARM_UP: u64 = 64;

/// How long two threads take to run `count` times the operation that `prepare` gives each.
pub fn time_on_both<F: FnMut()>(count: u64, prepare: impl Fn() -> F + Sync) -> Duration {
    let ready = AtomicUsize::new(0);
    let work = || {
        let _inherited = take_inherited_blocks();
        let mut operation = prepare();
        time(WARM_UP, &mut operation);
        // Spin: a thread woken from a blocking barrier would start late.
        ready.fetch_add(1, Relaxed);
        while ready.load(Relaxed) < 2 {
            spin_loop();
        }
        let start = Instant::now();
        start..start + time(count, &mut operation)
    };
    let [a, b] = thread::scope(|scope| {
        let workers = [scope.spawn(work), scope.spawn(work)];
        workers.map(|worker| worker.join().expect("a workload panicked"))
    });
    // First start to last end, so that threads which took turns do not look fast.
    a.end.max(b.end) - a.start.min(b.start)
}

/// A new thread frees a few blocks that its parent allocated, and the allocator hands those out
/// first. They lie next to the other thread's, so using them would share cache lines by accident.
fn take_inherited_blocks() -> Vec<Vec<u8>> {
    // glibc keeps up to seven blocks a thread for each 16-byte size class up to about 1 KiB.
    let sizes = (8..=1032).step_by(16).flat_map(|size| [size; 7]);
    black_box(sizes.map(Vec::with_capacity).collect())
}

/// glibc's allocator skips its locks until a second thread has existed, as one has in any server.
pub fn become_multithreaded() {
    thread::spawn(|| ()).join().expect("an empty thread cannot panic");
}
