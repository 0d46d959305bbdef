//! A scope per request, for any tower service that speaks HTTP or gRPC. Needs the `tower` feature.
//!
//! [`ScopeLayer`] puts a [`Scope`](crate::Scope) in each request's extensions, and closes it
//! before the client can learn that the request succeeded.
//!
//! Under [`ScopeLayer::transactional`]:
//!
//! | The request ends with | Outcome | If a finalizer then fails |
//! |---|---|---|
//! | a status below 400, all in memory | success, before it is sent | it becomes a 500 |
//! | such a response, streamed | success, when the body ends | the body ends in an error |
//! | gRPC status `OK` | success, before the status is sent | the status becomes `INTERNAL` |
//! | another status, a [`Rejection`], an error of the service or of either body | failure | no change |
//! | a panic, or a request or body that is dropped | abandoned | no change |
//!
//! Inside another layer on the same container, the scope is a child of that layer's.
//!
//! Errors of the close go to the [hook](crate::Builder::on_error). An abandoned scope hands its
//! async finalizers to the [spawner](crate::Builder::spawner), so set one or enable the `tokio`
//! feature. Once the container's shutdown has begun, requests get a 503.
//!
//! Put this layer inside any that re-encode the body, such as compression or gRPC-Web. Outside
//! them, every body looks streamed and the gRPC status is hidden.

mod body;
mod future;
mod grpc;
mod inspect;
mod layer;
mod rejection;
mod request_body;
mod transactional;

pub use body::ScopeBody;
pub use future::ScopeFuture;
pub use layer::{ScopeLayer, ScopeService};
#[cfg(feature = "axum")]
pub(super) use rejection::Rejected;
pub use rejection::Rejection;
pub use request_body::RequestBody;
pub use transactional::{TransactionalLayer, TransactionalService};

type BoxError = Box<dyn std::error::Error + Send + Sync>;
