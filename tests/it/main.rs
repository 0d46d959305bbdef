//! The container's behaviour, seen through its public API.

mod lifetimes;
mod support;
