//! What a request in flight holds in the busy server. It needs `allocator` and `busy` beside it.

use super::allocator::usage_of;
use super::busy::graph::Pool;
use super::busy::server::{Load, Server, start};
use super::busy::wiring::Wiring;

/// Bytes for each request in flight.
#[derive(Clone, Copy)]
pub struct Footprint {
    /// All that was allocated since the container was built and is still held, less the futures.
    pub held: usize,
    pub future: usize,
}

pub fn footprint<W: Wiring>(load: Load) -> Footprint {
    let app = W::build(load.routes, Pool::default());
    let mut server = None;
    let usage = usage_of(|| server.insert(start(&app, load)).finish(load.warm_up()));
    let server = server.expect("it was just started");
    let held = usage.growth as usize / load.in_flight - server.task_bytes();
    Footprint { held, future: server.future_bytes() }
}
