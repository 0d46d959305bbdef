//! The types that users hold.

mod container;
mod handle;
mod resolving;
mod scope;
mod swap;

pub use container::Container;
pub use handle::Handle;
pub use scope::{Scope, ScopeFactory};
pub use swap::Swap;
