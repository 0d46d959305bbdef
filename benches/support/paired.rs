//! Compares two pieces of work on a machine whose speed drifts.
//!
//! Neighbouring batches meet nearly the same machine, so their ratio holds still while the times move.

use std::time::{Duration, Instant};

/// Runs some operation the given number of times, and says how long that took.
pub type Batch<'a> = Box<dyn FnMut(u64) -> Duration + 'a>;

/// Never inlined, so that each operation gets a loop of its own, whatever surrounds the call.
#[inline(never)]
pub fn time(count: u64, operation: &mut impl FnMut()) -> Duration {
    let start = Instant::now();
    for _ in 0..count {
        operation();
    }
    start.elapsed()
}

/// Medians: nanoseconds per operation of each side, and the ratios of neighbouring batches.
#[derive(Clone, Copy)]
pub struct Comparison {
    pub subject: f64,
    pub baseline: f64,
    pub ratio: f64,
}

/// Each side is a batch and the number of operations to put in it.
pub fn compare(pairs: usize, mut sides: [(&mut Batch, u64); 2]) -> Comparison {
    let mut run_pair = |first: usize| {
        let mut nanoseconds = [0.0; 2];
        for side in [first, 1 - first] {
            let (batch, count) = &mut sides[side];
            nanoseconds[side] = batch(*count).as_nanos() as f64 / *count as f64;
        }
        nanoseconds
    };
    run_pair(0);
    // The sides take turns to lead, so that a steady drift favours neither.
    let samples: Vec<_> = (0..pairs).map(|pair| run_pair(pair % 2)).collect();
    let median_of = |figure: fn(&[f64; 2]) -> f64| median(samples.iter().map(figure).collect());
    Comparison {
        subject: median_of(|pair| pair[0]),
        baseline: median_of(|pair| pair[1]),
        ratio: median_of(|pair| pair[0] / pair[1]),
    }
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
