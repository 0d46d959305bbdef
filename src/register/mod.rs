//! Stage one: collecting registrations. Nothing is checked and nothing runs.

mod builder;
mod constructor;
mod entry;
mod finalizer;
mod interface;
mod recipe;
mod registration;

pub use builder::Builder;
pub use constructor::{Callable, Constructor};
pub(crate) use entry::{Entry, Role, Tier};
pub(crate) use finalizer::Finalizer;
pub use finalizer::FinalizerResult;
pub use interface::Interface;
pub(crate) use recipe::{Recipe, Repack};
pub use registration::Registration;
