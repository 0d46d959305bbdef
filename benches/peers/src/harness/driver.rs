//! Turns an operation into timed batches. Dispatch is dynamic once per batch and static within it.

use std::{hint::black_box, time::Duration};

use crate::support::{
    paired::{Batch, time},
    two_threads::time_on_both,
};

/// What a workload hands its operation to, once it has finished setting up.
pub struct Driver<'a> {
    /// Receives the batch, and the number of iterations that fill `batch_time`.
    pub(super) measure: &'a mut dyn FnMut(Batch<'_>, u64),
    pub(super) batch_time: Duration,
}

impl Driver<'_> {
    /// Measures `operation`. Its result goes through `black_box`, and its drop is timed.
    pub fn run<R>(self, mut operation: impl FnMut() -> R) {
        let mut step = move || drop(black_box(operation()));
        let size = iterations_in(self.batch_time, &mut step);
        (self.measure)(Box::new(move |count| time(count, &mut step)), size);
    }

    /// Measures two threads that each repeat the operation that `prepare` gives them.
    pub(super) fn run_on_two_threads<F: FnMut()>(self, prepare: impl Fn() -> F + Sync) {
        // Sized on one thread, where no wait for a core can pass for a slow operation, and longer,
        // so that the threads overlap for nearly all of it.
        let size = iterations_in(2 * self.batch_time, &mut prepare());
        (self.measure)(Box::new(|count| time_on_both(count, &prepare)), size);
    }
}

/// Contenders differ a thousandfold, so batches are equal in time and not in size.
fn iterations_in(wanted: Duration, step: &mut impl FnMut()) -> u64 {
    let mut count = 1;
    loop {
        // The quicker of two, since the first may be cold and either may be interrupted.
        let taken = time(count, step).min(time(count, step));
        if taken >= wanted / 4 {
            return ((count as f64 * wanted.div_duration_f64(taken)) as u64).max(1);
        }
        count *= 4;
    }
}
