//! The harness. Its own records are invisible to loom, so they order nothing between threads.

mod allocator;
mod executor;
mod explore;
mod journal;
mod service;

pub use executor::{block_on, poll_once, yield_once};
pub use explore::{Preemptions, model, race, spawn};
pub use journal::{dropped, finalized, made, reported};
pub use service::{Base, Flag, Left, Other, Right, Top};
pub use slotwire_modelled::*;

/// A container whose hook writes to the journal.
pub fn container(register: impl FnOnce(&mut Builder)) -> Container {
    let mut services = Container::builder();
    services.on_error(journal::report);
    register(&mut services);
    services.build().unwrap()
}

/// `None` if a close came first. Any other error fails the model.
pub fn unless_closed<T>(result: Result<T, ResolveError>) -> Option<T> {
    result.map_err(|error| assert_eq!(error.kind(), ResolveErrorKind::Closed, "{error}")).ok()
}
