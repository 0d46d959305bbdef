//! The container's behaviour, seen through its public API.

#[cfg(feature = "derive")]
mod derive;
mod graph;
mod lifetimes;
mod support;
