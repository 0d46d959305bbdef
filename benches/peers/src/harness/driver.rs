//! The timed loop. Dispatch is dynamic once per batch and static within it.

use std::{
    hint::black_box,
    time::{Duration, Instant},
};

/// Runs so many iterations and says how long they took.
pub(super) type Batch<'a> = &'a mut dyn FnMut(u64) -> Duration;

/// What a workload hands its operation to, once it has finished setting up.
pub struct Driver<'a> {
    pub(super) measure: &'a mut dyn FnMut(Batch<'_>),
    /// How long one sample should last, for workloads that pace themselves.
    pub(super) sample_time: Duration,
}

impl Driver<'_> {
    /// Measures `operation`. Its result goes through `black_box`, and its drop is timed.
    pub fn run<R>(self, mut operation: impl FnMut() -> R) {
        (self.measure)(&mut |iterations| {
            let start = Instant::now();
            repeat(iterations, &mut operation);
            start.elapsed()
        });
    }
}

// A function of its own, so that each loop is compiled alone and shows by name in a profile.
#[inline(never)]
pub(super) fn repeat<R>(iterations: u64, operation: &mut impl FnMut() -> R) {
    for _ in 0..iterations {
        black_box(operation());
    }
}
