//! The container's behaviour, seen through its public API.

mod arc_reuse;
mod auto_traits;
mod basics;
mod by_name;
mod chaos;
mod choosing;
mod cloning;
mod close_results;
mod closing;
mod closing_async;
mod construction;
mod decorators;
mod default_hook;
mod deferred;
#[cfg(feature = "derive")]
mod derive;
#[cfg(feature = "derive")]
mod derive_clone;
mod foreign_code;
mod frameworks;
mod graph;
mod hostile_callbacks;
mod in_place_of;
mod late_closes;
mod layouts;
mod leaks_on_purpose;
mod lifetimes;
mod limits;
mod mistakes;
mod modules;
mod nested_closes;
mod optional_inputs;
mod overlaps;
mod pending_calls;
mod reentrancy;
mod rules;
mod running;
mod running_faults;
mod running_swaps;
mod running_wiring;
mod scopes;
mod second_close;
mod sharing;
mod sharing_rules;
mod shutdown;
mod stress;
#[cfg(feature = "tracing")]
mod subscribers;
mod successors;
mod support;
mod swap_combinations;
mod swapping;
#[cfg(feature = "tracing")]
mod tracing;
mod unit_of_work;
mod waiters;
mod wake_ups;
mod warm_up;
mod warnings;
