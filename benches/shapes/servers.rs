//! The busy server as batches to time: on one thread, on two, and on tokio.

use crate::requests::busy::audit::Audit;
use crate::requests::busy::graph::Pool;
use crate::requests::busy::injected::Injected;
use crate::requests::busy::server::{Load, Server, warm};
use crate::requests::busy::traffic::Traffic;
use crate::requests::busy::wiring::{Wiring, serve};
use crate::support::paired::{Batch, time};
use crate::support::two_threads::time_on_both;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Instant;

const ON_TOKIO: Load = Load { routes: 32, in_flight: 256 };

/// Tasks borrow it, so that neither side pays for a count per request.
fn leak<W: Wiring>(load: Load, pool: Pool) -> &'static W {
    Box::leak(Box::new(W::build(load.routes, pool)))
}

pub fn one_thread<W: Wiring>(load: Load) -> Batch<'static> {
    let mut server = warm(leak::<W>(load, Pool::default()), load);
    Box::new(move |count| time(count, &mut || server.finish_one()))
}

/// The threads split a batch, and its time is that of both, so figures stay per request.
fn two_threads(apps: [&'static Injected; 2]) -> Batch<'static> {
    Box::new(move |count| {
        let started = AtomicUsize::new(0);
        2 * time_on_both(count.div_ceil(2), || {
            let mut server = warm(apps[started.fetch_add(1, Relaxed)], Load::TYPICAL);
            move || server.finish_one()
        })
    })
}

pub fn one_container() -> Batch<'static> {
    two_threads([leak(Load::TYPICAL, Pool::default()); 2])
}

/// Each is built on a thread of its own, so that the two are not neighbours in memory.
pub fn container_each() -> Batch<'static> {
    let builders = [(); 2].map(|()| thread::spawn(|| leak(Load::TYPICAL, Pool::default())));
    two_threads(builders.map(|builder| builder.join().unwrap()))
}

/// Each task serves its share of a batch in a loop, as a connection does.
fn tasks(app: &'static impl Wiring, is_checked: bool) -> Batch<'static> {
    const TASKS: u64 = ON_TOKIO.in_flight as u64;
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).build().unwrap();
    let mut seed = 0;
    Box::new(move |count| {
        let began = Instant::now();
        let spawn = |task| {
            seed += 1;
            let mut traffic = Traffic::new(ON_TOKIO.routes, is_checked, seed);
            runtime.spawn(async move {
                for _ in 0..(count + task) / TASKS {
                    serve(app, traffic.request()).await;
                }
            })
        };
        let tasks: Vec<_> = (0..TASKS).map(spawn).collect();
        // Waking this thread for each task would take a core from the workers.
        let all = runtime.spawn(async {
            for task in tasks {
                task.await.unwrap();
            }
        });
        runtime.block_on(all).unwrap();
        began.elapsed()
    })
}

pub fn on_tokio<W: Wiring>() -> Batch<'static> {
    let mut batch = tasks(leak::<W>(ON_TOKIO, Pool::default()), false);
    batch(ON_TOKIO.warm_up_to_time());
    batch
}

pub fn check_on_tokio<W: Wiring>() {
    const REQUESTS: u64 = 2_000;
    let audit = Arc::<Audit>::default();
    tasks(leak::<W>(ON_TOKIO, Pool(Some(audit.clone()))), true)(REQUESTS);
    audit.assert_served(REQUESTS);
}
