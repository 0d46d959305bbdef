//! loom models of the shipped source, written against its public API.
//!
//! A model fails on a deadlock, on a failed assertion, and on any access to a service that the
//! container did not order. After each execution, every instance must have been finalized once and
//! dropped, and all memory freed.
//!
//! Each model states its bound: loom tries the schedules with at most that many preemptions, once
//! for each thread that can go first. `LOOM_MAX_PREEMPTIONS` replaces every bound. In all models,
//! one load of an execution may be stale, and no other choice is tried after it (`sync/modelled.rs`).

mod blocks;
mod closing;
mod cycles;
mod family;
mod first_use;
mod guests;
mod handles;
mod harness;
mod inputs;
mod lists;
mod mail;
mod outcomes;
mod parking;
mod pausing;
mod reuse;
mod running;
mod shares;
mod strays;
mod support;
mod swapping;
mod views;
mod wakes;
