//! The rows of the `shapes` program under criterion: a group for each, holding both of its sides.

mod basics;
mod concurrent;
mod requests;
#[cfg(feature = "axum")]
mod routers;
// The targets are for the paired ratios alone.
#[allow(dead_code)]
mod rows;
mod servers;
#[path = "../support/mod.rs"]
mod support;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use std::sync::Once;
use support::allocator::Allocator;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

fn rows(criterion: &mut Criterion) {
    support::two_threads::become_multithreaded();
    for row in rows::all() {
        let mut group = criterion.benchmark_group(row.name);
        group.throughput(Throughput::Elements(1));
        let check = Once::new();
        for (side, set_up) in ["slotwire", row.against].into_iter().zip(row.sides) {
            // Set up on the first sample, so that a side which is filtered out costs nothing.
            let mut batch = None;
            group.bench_function(side.replace('`', "").replace(' ', "_"), |bencher| {
                check.call_once(|| row.check.into_iter().for_each(|check| check()));
                bencher.iter_custom(batch.get_or_insert_with(set_up));
            });
        }
        group.finish();
    }
}

criterion_group!(benches, rows);
criterion_main!(benches);
