//! The 20 services: 14 singletons, the transient `Job`, and five scoped ones,
//! `Handler → Service → (RepoA, RepoB) → Tx`. [`layered`] has the graph with inputs and traits.

mod describe;
pub mod layered;
mod services;
mod singletons;
mod transaction;

pub(crate) use describe::describe;
pub use describe::{Describe, Node};
pub(crate) use services::{describe_services, finalize_on_drop, services};
pub use singletons::*;
pub use transaction::Transaction;

/// The graph over `Arc`, for contenders that call `Tx::finalize` themselves.
pub mod finalized {
    super::services!(std::sync::Arc);
}

/// The graph over `Arc`, for contenders whose only finalizer is `Drop`.
pub mod dropped {
    super::services!(std::sync::Arc);
    super::finalize_on_drop!(Tx);
}
