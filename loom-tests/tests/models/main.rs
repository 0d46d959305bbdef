//! loom models of the shipped source, written against its public API.
//!
//! A model fails on a deadlock, on a failed assertion, and on any access to a service that the
//! container did not order. After each execution, every instance must have been finalized once and
//! dropped, and all memory freed.
//!
//! Each model states its bound: loom tries the schedules with at most that many preemptions, once
//! for each thread that can go first. `LOOM_MAX_PREEMPTIONS` replaces every bound. In all models,
//! each 64-bit atomic is read stale at most once per execution (`sync/modelled.rs`).

mod closing;
mod cycles;
mod family;
mod first_use;
mod harness;
mod inputs;
mod lock;
mod outcomes;
mod parking;
mod pausing;
mod proxies;
mod reuse;
mod running;
mod shares;
mod support;
mod swapping;
mod views;
