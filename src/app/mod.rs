//! Running a whole application: start-up jobs, workers and an orderly stop.
//!
//! Jobs and workers are entries of the graph that answer no key. The engine makes each like any
//! other service, as a [`Work`](crate::state::Work), and this module calls it.

mod futures;
mod register;
mod shared;
mod start;
mod steps;
mod task;
mod worker;
