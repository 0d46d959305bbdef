//! Keeps requests in flight on one thread, and allocates nothing once it has started.

use super::audit::Audit;
use super::graph::Pool;
use super::polling::poll_with;
use super::traffic::{Request, Traffic};
use super::turns::Turns;
use super::wiring::{Wiring, serve};
use std::pin::Pin;
use std::sync::Arc;
use std::thread;

#[derive(Clone, Copy)]
pub struct Load {
    pub routes: u8,
    pub in_flight: usize,
}

impl Load {
    /// The load that the headline figures are for.
    pub const TYPICAL: Self = Self { routes: 32, in_flight: 64 };

    /// The requests after which a pooled scope has missed only one route in 3,000.
    pub fn warm_up(self) -> u64 {
        8 * u64::from(self.routes) * self.in_flight as u64
    }

    /// The same, except in a debug build, whose times mean nothing.
    pub fn warm_up_to_time(self) -> u64 {
        if cfg!(debug_assertions) { 0 } else { self.warm_up() }
    }
}

/// Requests that are each suspended in a constructor, a handler or a finalizer. Its drop ends them.
pub trait Server {
    /// Polls requests at random until one ends, and starts another in its place.
    fn finish_one(&mut self);

    /// The size of one request's future.
    fn future_bytes(&self) -> usize;

    /// What the server itself allocated for each request in flight, the future included.
    fn task_bytes(&self) -> usize;

    fn finish(&mut self, count: u64) {
        (0..count).for_each(|_| self.finish_one());
    }
}

pub fn start(app: &impl Wiring, load: Load) -> impl Server {
    start_with(app, load, false)
}

/// A server that is ready to be timed.
pub fn warm(app: &impl Wiring, load: Load) -> impl Server {
    let mut server = start(app, load);
    server.finish(load.warm_up_to_time());
    server
}

/// Panics unless each request of a short run is wired as it should be, and commits before it ends.
pub fn check<W: Wiring>(load: Load) {
    let audit = Arc::<Audit>::default();
    let app = W::build(load.routes, Pool(Some(audit.clone())));
    let mut server = start_with(&app, load, true);
    // Enough to reuse most tasks, and to reach every route.
    let count = (load.in_flight + 8 * usize::from(load.routes)) as u64;
    for ended in 1..=count {
        server.finish_one();
        assert_eq!(audit.committed(), ended, "a request commits once, as it ends");
    }
    drop(server);
    drop(app);
    audit.assert_served(count + load.in_flight as u64);
}

fn start_with<W: Wiring>(app: &W, load: Load, is_checked: bool) -> impl Server {
    let mut traffic = Traffic::new(load.routes, is_checked, 0);
    let serve = move |request| serve(app, request);
    let futures = (0..load.in_flight).map(|_| Box::pin(serve(traffic.request()))).collect();
    let mut tasks = Tasks { futures, serve, traffic, turns: W::Turns::new(load.in_flight) };
    (0..load.in_flight).for_each(|task| tasks.begin(task));
    tasks
}

struct Tasks<F: Future, S, T: Turns> {
    futures: Vec<Pin<Box<F>>>,
    serve: S,
    traffic: Traffic,
    turns: T,
}

impl<F: Future, S, T: Turns> Tasks<F, S, T> {
    /// Whether the request ended.
    #[inline]
    fn poll(&mut self, task: usize) -> bool {
        poll_with(self.futures[task].as_mut(), self.turns.waker(task)).is_ready()
    }

    /// A future that was never polled has opened no scope, so it would not be in flight.
    #[inline]
    fn begin(&mut self, task: usize) {
        assert!(!self.poll(task), "a request waits for its transaction");
    }
}

impl<F: Future, S: Fn(Request) -> F, T: Turns> Server for Tasks<F, S, T> {
    #[inline]
    fn finish_one(&mut self) {
        loop {
            let task = self.turns.next(&mut self.traffic);
            if self.poll(task) {
                self.futures[task].set((self.serve)(self.traffic.request()));
                return self.begin(task);
            }
        }
    }

    fn future_bytes(&self) -> usize {
        size_of::<F>()
    }

    fn task_bytes(&self) -> usize {
        size_of::<F>() + size_of::<Box<F>>() + T::TASK_BYTES
    }
}

impl<F: Future, S, T: Turns> Drop for Tasks<F, S, T> {
    fn drop(&mut self) {
        // The task that panicked cannot be polled again.
        if thread::panicking() {
            return;
        }
        // In turns, and not one after another, because one may be waiting for another.
        let mut has_ended = vec![false; self.futures.len()];
        let mut left = has_ended.len();
        while left > 0 {
            let task = self.turns.next(&mut self.traffic);
            if !has_ended[task] && self.poll(task) {
                has_ended[task] = true;
                left -= 1;
            }
        }
    }
}
