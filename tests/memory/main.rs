//! What the container allocates and keeps. A binary of its own, because it replaces the allocator.

mod account;
mod allocations;
mod busy_server;
mod footprint;
mod hand_over;
mod idle_scopes;
mod long_lived;
mod orders;
mod refusals;
// Some of the twins wired by hand are only there to be timed.
#[allow(dead_code)]
#[path = "../../benches/shapes/requests/mod.rs"]
mod requests;
mod shapes;
mod swap_traffic;
#[path = "../it/support/watchdog.rs"]
mod watchdog;
