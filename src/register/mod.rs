//! Stage one: collecting registrations. Nothing is checked and nothing runs.

mod builder;
mod constructor;
mod entry;
mod finalizer;
mod interface;
mod registration;

pub use builder::Builder;
pub(crate) use builder::RepeatedModule;
pub(crate) use entry::{Entry, Role, Tier};
pub(crate) use finalizer::Finalizer;
pub use finalizer::FinalizerResult;
pub use interface::Interface;
pub use registration::Registration;
