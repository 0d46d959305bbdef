//! The hot path beside its baselines, for a quick look while tuning. `peers/` has the full table.

mod support;

use arc_swap::{ArcSwap, Cache};
use criterion::{Criterion, criterion_group, criterion_main};
use slotwire::Scope;
use std::any::{Any, TypeId};
use std::collections::{HashMap, VecDeque};
use std::hash::{BuildHasherDefault, Hasher};
use std::hint::black_box;
use std::sync::Arc;
use support::{Config, Handler, by_hand, container, open_request, request};

#[derive(Default)]
struct Identity(u64);

impl Hasher for Identity {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.0 = self.0.rotate_left(8) ^ u64::from(byte));
    }

    fn write_u64(&mut self, hash: u64) {
        self.0 = hash;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

fn get(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("get");
    let mut map = HashMap::<TypeId, Box<dyn Any>, BuildHasherDefault<Identity>>::default();
    map.insert(TypeId::of::<Config>(), Box::new(Config::default()));
    group.bench_function("type_map", |b| {
        b.iter(|| black_box(&map)[&TypeId::of::<Config>()].downcast_ref::<Config>().unwrap());
    });
    let (fixed, swappable) = (container(false), container(true));
    group.bench_function("singleton", |b| b.iter(|| black_box(&fixed).get::<Config>().unwrap()));
    let scope = fixed.scope();
    group.bench_function("scoped", |b| b.iter(|| black_box(&scope).get::<Handler>().unwrap()));
    group
        .bench_function("swappable", |b| b.iter(|| black_box(&swappable).get::<Config>().unwrap()));
}

fn handle(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("handle");
    let mut cache = Cache::new(Arc::new(ArcSwap::from_pointee(Config::default())));
    group.bench_function("bare_cache", |b| {
        b.iter(|| _ = black_box(&**black_box(&mut cache).load()))
    });
    let container = container(true);
    let mut handle = container.handle::<Config>().unwrap();
    group
        .bench_function("get", |b| b.iter(|| _ = black_box(black_box(&mut handle).get().unwrap())));
}

fn requests(criterion: &mut Criterion) {
    const IN_FLIGHT: usize = 1_000;
    let mut group = criterion.benchmark_group("request");
    let (app, fixed, swappable) = (by_hand::App::default(), container(false), container(true));
    group.bench_function("by_hand", |b| b.iter(|| app.handler()));
    group.bench_function("slotwire", |b| b.iter(|| request(&fixed)));
    group.bench_function("swappable_never_swapped", |b| b.iter(|| request(&swappable)));

    let mut handlers: VecDeque<_> = (0..IN_FLIGHT).map(|_| app.handler()).collect();
    group.bench_function("by_hand_1000_in_flight", |b| {
        b.iter(|| {
            handlers.pop_front();
            handlers.push_back(app.handler());
        });
    });
    let mut scopes: VecDeque<Scope> = (0..IN_FLIGHT).map(|_| fixed.scope()).collect();
    group.bench_function("slotwire_1000_in_flight", |b| {
        b.iter(|| {
            scopes.pop_front().unwrap().close().unwrap();
            scopes.push_back(open_request(&fixed));
        });
    });
}

fn axum_requests(criterion: &mut Criterion) {
    #[cfg(feature = "axum")]
    for (name, mut router) in [
        ("axum/by_hand", support::routers::by_hand()),
        ("axum/by_hand_with_extension", support::routers::by_hand_with_extension()),
        ("axum/with_layer", support::routers::with_layer()),
    ] {
        criterion.bench_function(name, |b| b.iter(|| support::routers::call(&mut router)));
    }
    #[cfg(not(feature = "axum"))]
    let _ = criterion;
}

criterion_group!(benches, get, handle, requests, axum_requests);
criterion_main!(benches);
