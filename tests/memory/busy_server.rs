//! What the benchmarks' busy server holds and allocates.

use crate::account::{Account, metered};
use crate::requests::busy::graph::Pool;
use crate::requests::busy::injected::Injected;
use crate::requests::busy::server::{Load, Server, check, start};
use crate::requests::busy::wiring::Wiring;

const MAX_BYTES_PER_REQUEST: usize = 1536;
const IN_FLIGHT: usize = 64;
const MEASURED: u64 = 4_000;

/// All that the container has come to hold since it was built, idle memory included.
fn bytes_per_request(account: &Account, routes: u8) -> usize {
    let load = Load { routes, in_flight: IN_FLIGHT };
    let app = Injected::build(routes, Pool::default());
    let before = account.live_bytes();
    let mut server = start(&app, load);
    server.finish(load.warm_up());
    (account.live_bytes() - before) / IN_FLIGHT - server.task_bytes()
}

fn assert_requests_are_small(routes: u8) {
    metered(move |account| {
        let held = bytes_per_request(account, routes);
        assert!(held <= MAX_BYTES_PER_REQUEST, "a request in flight holds {held} bytes");
    });
}

#[test]
fn a_request_in_flight_holds_little_in_a_server_with_one_route() {
    assert_requests_are_small(1);
}

#[test]
fn a_request_in_flight_holds_little_in_a_server_with_32_routes() {
    assert_requests_are_small(32);
}

#[test]
fn a_warm_busy_server_allocates_nothing() {
    metered(|account| {
        let load = Load { routes: 32, in_flight: IN_FLIGHT };
        check::<Injected>(load);
        let app = Injected::build(load.routes, Pool::default());
        let mut server = start(&app, load);
        server.finish(load.warm_up());
        let allocations = account.allocations_in(|| server.finish(MEASURED));
        drop(server);
        assert_eq!(allocations, 0, "in {MEASURED} requests");
    });
}
