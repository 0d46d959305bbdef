//! Keeps requests in flight on one thread, and allocates nothing once it has started.

use super::audit::Audit;
use super::graph::Pool;
use super::polling::{block_on, poll_once};
use super::traffic::{Request, Traffic};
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
    fn task_bytes(&self) -> usize {
        self.future_bytes() + size_of::<Box<u8>>()
    }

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

fn start_with(app: &impl Wiring, load: Load, is_checked: bool) -> impl Server {
    let mut traffic = Traffic::new(load.routes, is_checked, 0);
    let serve = move |request| serve(app, request);
    let mut tasks = Vec::with_capacity(load.in_flight);
    tasks.resize_with(load.in_flight, || Box::pin(serve(traffic.request())));
    tasks.iter_mut().for_each(begin);
    Tasks { tasks, serve, traffic }
}

/// A future that was never polled has opened no scope, so it would not be in flight.
#[inline]
fn begin(task: &mut Pin<Box<impl Future>>) {
    assert!(poll_once(task.as_mut()).is_pending(), "a request waits for its transaction");
}

struct Tasks<F: Future, S> {
    tasks: Vec<Pin<Box<F>>>,
    serve: S,
    traffic: Traffic,
}

impl<F: Future, S: Fn(Request) -> F> Server for Tasks<F, S> {
    #[inline]
    fn finish_one(&mut self) {
        loop {
            let turn = self.traffic.below(self.tasks.len());
            let task = &mut self.tasks[turn];
            if poll_once(task.as_mut()).is_ready() {
                task.set((self.serve)(self.traffic.request()));
                return begin(task);
            }
        }
    }

    fn future_bytes(&self) -> usize {
        size_of::<F>()
    }
}

impl<F: Future, S> Drop for Tasks<F, S> {
    fn drop(&mut self) {
        // The task that panicked cannot be polled again.
        if !thread::panicking() {
            self.tasks.drain(..).for_each(|task| _ = block_on(task));
        }
    }
}
