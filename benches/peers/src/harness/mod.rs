//! What a contender implements, and how it is checked, timed and counted.

pub mod allocations;
mod check;
mod driver;
mod entry;
mod interface;
pub mod timing;
mod two_threads;

pub use driver::Driver;
pub use entry::{Contender, Entry, Kind, Workload, names};
pub(crate) use interface::singleton_methods;
pub use interface::{Discard, Requests, Scopes, Singletons, Sink};
