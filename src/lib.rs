//! A fast run-time dependency-injection container with checked wiring and ordered cleanup.
//!
//! ```
//! use slotwire::{Container, Dep};
//!
//! struct Db;
//! struct User(&'static str);
//! struct Session {
//!     db: Dep<Db>,
//!     user: Dep<User>,
//! }
//!
//! let mut services = Container::builder();
//! services.singleton(|| Db);
//! services.input::<User>();
//! services
//!     .scoped(|db: Dep<Db>, user: Dep<User>| Session { db, user })
//!     .finalizer(|session| println!("{} is done", session.user.0));
//! let container = services.build()?; // Reports every wiring mistake at once.
//!
//! let scope = container.scope();
//! scope.provide(User("admin"))?;
//! assert_eq!(scope.get::<Session>()?.user.0, "admin");
//! scope.close()?; // Newest first, and every error is reported.
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | To | See |
//! |---|---|
//! | register services | [`Builder`], and the options of a [`Registration`] |
//! | say what a constructor needs | [`Param`] |
//! | choose what happens to captive dependencies | [`Rules`] |
//! | resolve, warm up and shut down | [`Container`] |
//! | run a unit of work and clean up after it | [`Scope`], [`Outcome`] |
//! | replace a singleton at run time | [`Container::swap`], [`Swap`], [`Handle`] |
//! | read or draw the wiring | [`Graph`] |
//!
//! The manual is in the package's `docs` folder.
//!
//! # Features
//!
//! None is on by default.
//!
//! | Feature | Adds |
//! |---|---|
//! | `derive` | `#[derive(Service)]` and `Builder::add` |
//! | `tokio` | The current runtime as the [spawner](Builder::spawner) of async finalizers |
//! | `tower`, `axum`, `actix-web` | A scope per request, in the modules `tower`, `axum` and `actix` |
//! | `tracing` | Spans for construction, closing and swaps |

#![deny(unsafe_code)]
#![warn(missing_docs, missing_debug_implementations, clippy::undocumented_unsafe_blocks)]

mod api;
mod arena;
mod check;
mod close;
#[cfg(feature = "derive")]
mod derive;
mod ending;
mod error;
mod function;
mod graph;
mod hooks;
mod key;
mod param;
mod plan;
mod register;
mod run;
mod state;
mod sync;
mod trace;
#[cfg(any(feature = "actix-web", feature = "tower"))]
mod web;

pub use api::{Container, Factory, Handle, Lazy, Scope, ScopeFactory, Swap};
pub use arena::{Dep, Ref};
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
pub use function::{Callable, Constructor};
pub use graph::{Cardinality, DependencyInfo, Graph, Injection, ServiceInfo, ServiceKind};
pub use graph::{Warning, WarningKind};
pub use key::{Key, Lifetime, Rules};
pub use param::{Arguments, Cloning, FromParam, Name, Named, Owned, Param, cloning};
pub use register::{Builder, FinalizerResult, Interface, Registration};
#[cfg(feature = "actix-web")]
pub use web::actix;
#[cfg(feature = "axum")]
pub use web::axum;
#[cfg(any(feature = "actix-web", feature = "axum"))]
#[doc(hidden)]
pub use web::checked::support as __checked_support;
#[cfg(feature = "tower")]
pub use web::tower;

/// Compiles and runs the Rust blocks of the README and the manual.
#[cfg(all(doctest, feature = "derive"))]
mod manual {
    #[doc = include_str!("../README.md")]
    struct Readme;
    #[doc = include_str!("../docs/services.md")]
    struct Services;
    #[doc = include_str!("../docs/scopes.md")]
    struct Scopes;
    #[doc = include_str!("../docs/swapping.md")]
    struct Swapping;
    #[doc = include_str!("../docs/recipes.md")]
    struct Recipes;
    #[doc = include_str!("../docs/testing.md")]
    struct Testing;
}
