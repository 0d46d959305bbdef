//! The report's workloads under criterion: a group for each operation, holding every contender.

use std::{collections::BTreeMap, sync::Once, time::Duration};

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use slotwire_peers::{
    contenders,
    harness::measure::with_batch,
    support::{allocator::Allocator, two_threads::become_multithreaded},
};

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

fn operations(criterion: &mut Criterion) {
    become_multithreaded();
    let contenders = contenders::all();
    let checks: Vec<_> = contenders.iter().map(|_| Once::new()).collect();
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for (contender, check) in contenders.iter().zip(&checks) {
        for workload in &contender.workloads {
            groups.entry(workload.name).or_default().push((contender, check, workload));
        }
    }
    for (name, members) in groups {
        let mut group = criterion.benchmark_group(name);
        for (contender, check, workload) in members {
            group.throughput(Throughput::Elements(workload.operations.into()));
            // Everything happens inside, so that a workload which is filtered out costs nothing.
            group.bench_function(contender.id, |bencher| {
                check.call_once(|| contender.check());
                with_batch(workload, Duration::ZERO, |batch, _| bencher.iter_custom(batch));
            });
        }
        group.finish();
    }
}

criterion_group!(benches, operations);
criterion_main!(benches);
