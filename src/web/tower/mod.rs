//! A scope per request, for any tower service that speaks HTTP or gRPC. Needs the `tower` feature.
//!
//! [`ScopeLayer`] puts a [`Scope`](crate::Scope) in each request's extensions, and closes it
//! before the client can learn that the request succeeded.
//!
//! | The request ends with | Outcome | If a finalizer then fails |
//! |---|---|---|
//! | a response that is not a 5xx, all in memory | success, before it is sent | it becomes a 500 |
//! | such a response, streamed | success, when the body ends | the body ends in an error |
//! | gRPC status `OK` | success, before the status is sent | the status becomes `INTERNAL` |
//! | a 5xx, another gRPC status, a [`Rejection`], a service or body error | failure | no change |
//! | a panic, or a request or body that is dropped | abandoned | no change |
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
mod layer;
mod rejection;

pub use body::ScopeBody;
pub use future::ScopeFuture;
pub use layer::{ScopeLayer, ScopeService};
pub use rejection::Rejection;

type BoxError = Box<dyn std::error::Error + Send + Sync>;
