//! The types that users hold.

mod container;
mod deferred;
mod handle;
mod resolving;
mod scope;
mod swap;

pub use container::Container;
pub(crate) use container::report_open_scopes;
pub use deferred::{Factory, Lazy};
pub use handle::Handle;
pub use scope::Scope;
pub use swap::Swap;
