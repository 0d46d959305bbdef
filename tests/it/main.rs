//! The container's behaviour, seen through its public API.

mod auto_traits;
mod basics;
mod choosing;
mod closing;
mod closing_async;
mod construction;
mod decorators;
mod deferred;
#[cfg(feature = "derive")]
mod derive;
mod frameworks;
mod graph;
mod leaks_on_purpose;
mod lifetimes;
mod limits;
mod mistakes;
mod modules;
mod reentrancy;
mod rules;
mod scopes;
mod stress;
mod support;
mod swapping;
#[cfg(feature = "tracing")]
mod tracing;
mod warm_up;
