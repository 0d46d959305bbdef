//! What the container allocates and keeps. A binary of its own, because it replaces the allocator.

mod account;
mod allocations;
mod footprint;
mod refusals;
mod shapes;
mod swap_traffic;
#[path = "../it/support/watchdog.rs"]
mod watchdog;
