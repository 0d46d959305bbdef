//! A thread that stops anywhere holds up no other's requests. A binary of its own, because it
//! replaces the allocator and handles a signal.

#![cfg(unix)]

mod allocator;
mod first_use;
mod harness;
mod one_scope;
#[path = "../../benches/support/polling.rs"]
mod polling;
mod relay;
mod requests;
mod services;
mod swaps;
#[path = "../it/support/watchdog.rs"]
mod watchdog;
