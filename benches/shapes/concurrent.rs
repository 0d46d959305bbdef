//! The async shape with many requests in flight, and on two threads.

use crate::requests::graph::with_dep::Handler;
use crate::requests::injected::{async_services, serve, warm};
use crate::requests::polling::{block_on, poll_once};
use crate::requests::{Work, by_hand};
use crate::support::paired::Batch;
use crate::support::two_threads::time_on_both;
use slotwire::Container;
use std::pin::Pin;

pub const IN_FLIGHT: u64 = 1_000;

/// Requests that are all suspended, in a constructor or in a finalizer, and are polled in turn.
struct Tasks<F: Future>(Vec<Pin<Box<F>>>);

impl<F: Future> Drop for Tasks<F> {
    fn drop(&mut self) {
        self.0.drain(..).for_each(|task| _ = block_on(task));
    }
}

/// Each call polls until one request ends, and starts another in its place.
fn in_flight<F: Future>(start: impl Fn() -> F) -> impl FnMut() {
    let mut tasks = Tasks((0..IN_FLIGHT).map(|_| Box::pin(start())).collect());
    let mut turns = (0..tasks.0.len()).cycle();
    move || {
        for turn in &mut turns {
            let task = &mut tasks.0[turn];
            if poll_once(task.as_mut()).is_ready() {
                task.set(start());
                return assert!(poll_once(task.as_mut()).is_pending());
            }
        }
    }
}

// Both sides leak what their tasks borrow, so that neither pays for a count per request.

pub fn in_flight_injected(work: impl Work) -> impl FnMut() {
    let container = &*Box::leak(Box::new(warm(async_services())));
    in_flight(move || serve::<Handler>(container, work))
}

pub fn in_flight_by_hand(work: impl Work) -> impl FnMut() {
    let app = &*Box::leak(Box::<by_hand::App>::default());
    in_flight(move || app.serve(work))
}

/// The threads split a batch, and its time is that of both, so figures stay per request.
fn two_threads(
    container: impl Fn() -> Container + Sync + 'static,
    work: impl Work,
) -> Batch<'static> {
    Box::new(move |count| {
        2 * time_on_both(count / 2, || {
            let container = container();
            move || block_on(serve::<Handler>(&container, work))
        })
    })
}

pub fn one_container(work: impl Work) -> Batch<'static> {
    let container = warm(async_services());
    two_threads(move || container.clone(), work)
}

/// Each thread builds its own, so that the two containers are not neighbours in memory.
pub fn container_each(work: impl Work) -> Batch<'static> {
    two_threads(|| warm(async_services()), work)
}
