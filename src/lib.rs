//! A fast run-time dependency-injection container with checked wiring and ordered cleanup.

#![deny(unsafe_code)]
#![warn(missing_docs, missing_debug_implementations, clippy::undocumented_unsafe_blocks)]

mod api;
mod check;
mod close;
#[cfg(feature = "derive")]
mod derive;
mod ending;
mod error;
mod graph;
mod hooks;
mod key;
mod memory;
mod param;
mod register;
mod resolve;
mod state;
mod sync;
mod table;
mod trace;
#[cfg(any(feature = "actix-web", feature = "tower"))]
mod web;

pub use api::{Container, Handle, Scope, ScopeFactory, Swap};
#[cfg(feature = "derive")]
#[doc(hidden)]
pub use derive::support as __derive;
#[cfg(feature = "derive")]
pub use derive::{AsyncDispose, Dispose, Service};
pub use ending::{Ending, Outcome};
pub use error::{
    BuildError, CloseError, CloseFailure, CloseFailureKind, Mistake, MistakeKind, ResolveError,
    ResolveErrorKind,
};
pub use graph::{Cardinality, DependencyInfo, Graph, Injection, ServiceInfo, ServiceKind};
pub use key::{Key, Lifetime, Rules};
pub use memory::{Dep, Ref};
pub use param::{Arguments, Factory, FromParam, Lazy, Name, Named, Owned, Param};
pub use register::{Builder, Callable, Constructor, FinalizerResult, Interface, Registration};
#[cfg(feature = "actix-web")]
pub use web::actix;
#[cfg(feature = "axum")]
pub use web::axum;
#[cfg(any(feature = "actix-web", feature = "axum"))]
#[doc(hidden)]
pub use web::checked::support as __checked_support;
#[cfg(feature = "tower")]
pub use web::tower;
