//! Each shape of request, twice: through the container, and wired by hand with `Arc`.
//!
//! A shape is a function that sets up whatever outlives a request, and returns the request. The
//! allocation tests run these same functions.

// Each program uses its own part of it.
#[allow(dead_code)]
pub mod busy;
pub mod by_hand;
pub mod graph;
pub mod injected;
#[path = "../../support/polling.rs"]
pub mod polling;

use graph::Wired;

/// Stands for a request's own work. It is shown the outermost service, once, before the close.
pub trait Work: Fn(&dyn Wired) + Copy + Send + Sync + 'static {}

impl<F: Fn(&dyn Wired) + Copy + Send + Sync + 'static> Work for F {}
