//! A bare `Cache::load`: the floor for a handle that follows swaps.

use std::{hint::black_box, sync::Arc};

use arc_swap::{ArcSwap, Cache};

use crate::{
    graph::S0,
    harness::{Contender, Discard, Entry, Kind, Sink, names},
};

pub fn contender() -> Contender {
    Entry::<()>::new("arc-swap", Kind::Baseline)
        .label("`Cache::load`, arc-swap")
        .workload(names::SINGLETON, |driver| {
            let cache = &mut Cache::new(Arc::new(ArcSwap::from_pointee(S0::default())));
            driver.run(move || Discard.pointer(&**black_box(&mut *cache).load()));
        })
        .finish()
}
