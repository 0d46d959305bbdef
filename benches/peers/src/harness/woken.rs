//! Turns in the busy server for a container whose requests wait for each other.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    task::{Wake, Waker},
};

use crate::support::busy::{traffic::Traffic, turns::Turns};

/// Picks at random among the tasks that were woken, so that no poll which a runtime would spare is timed.
pub struct WokenTask {
    /// A bit for each task.
    woken: Arc<AtomicU64>,
    wakers: Vec<Waker>,
}

struct Bit(Arc<AtomicU64>, u64);

impl Wake for Bit {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.0.fetch_or(self.1, Relaxed);
    }
}

impl Turns for WokenTask {
    // The last term is the two counts of an `Arc`.
    const TASK_BYTES: usize = size_of::<Waker>() + size_of::<Bit>() + size_of::<[usize; 2]>();

    fn new(tasks: usize) -> Self {
        assert!(tasks <= 64, "a word has a bit for 64 tasks");
        let woken = Arc::<AtomicU64>::default();
        let wakers =
            (0..tasks).map(|task| Arc::new(Bit(woken.clone(), 1 << task)).into()).collect();
        Self { woken, wakers }
    }

    fn next(&mut self, traffic: &mut Traffic) -> usize {
        let woken = self.woken.load(Relaxed);
        assert_ne!(woken, 0, "every request waits for another");
        let skipped = traffic.below(woken.count_ones() as usize);
        let task = (0..skipped).fold(woken, |bits, _| bits & (bits - 1)).trailing_zeros();
        self.woken.fetch_and(!(1 << task), Relaxed);
        task as usize
    }

    fn waker(&self, task: usize) -> &Waker {
        &self.wakers[task]
    }
}
