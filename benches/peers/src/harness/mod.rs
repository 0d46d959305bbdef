//! What a contender implements, and how it is checked, timed and counted.

mod check;
mod driver;
mod entry;
mod interface;
pub mod measure;
mod woken;

pub use driver::Driver;
pub use entry::{Contender, Entry, Kind, SUBJECT, Workload, names};
pub(crate) use interface::singleton_methods;
pub use interface::{AsyncRequests, Discard, Requests, Scopes, Singletons, Sink, TraitRequests};
pub use woken::WokenTask;
