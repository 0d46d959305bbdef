//! A scope per request in actix-web, and services as extractors. Needs the `actix-web` feature.
//!
//! Behind a [`ScopeMiddleware`], a handler can take [`Dep<T>`](crate::Dep),
//! [`Named<N, Dep<T>>`](crate::Named), [`Inject<P>`], [`Provide<E>`] and [`Scope`](crate::Scope). A
//! service that cannot be resolved gives a 500 that names no type, and the error goes to the
//! [hook](crate::Builder::on_error). So does a [`ResolveError`](crate::ResolveError) that a handler
//! returns. [`ScopeMiddleware::respond_to`] makes exceptions, and [`checked!`] finds unregistered
//! services at start-up.
//!
//! For an optional service, take `Inject<Option<Dep<T>>>`. actix-web makes a bare `Option` `None`
//! on any error, a failed constructor included.
//!
//! Under [`ScopeMiddleware::transactional`]:
//!
//! | The request ends with | Outcome | If a finalizer then fails |
//! |---|---|---|
//! | a status below 400, all in memory | success, before it is sent | it becomes a 500 |
//! | such a response, streamed | success, when the body ends | the body ends in an error |
//! | another status, rejected inputs, an error of an inner middleware or of either body | failure | no change |
//! | a panic, or a request or body that is dropped | abandoned | no change |
//!
//! By default actix-web lets a handler finish after its HTTP/1 client has hung up. To have such a
//! request dropped, set `HttpServer::h1_allow_half_closed(false)`.
//!
//! ```
//! use actix_web::{App, web};
//! use slotwire::actix::ScopeMiddleware;
//! use slotwire::{Container, Dep};
//!
//! struct Path(String);
//!
//! async fn echo(path: Dep<Path>) -> String {
//!     path.0.clone()
//! }
//!
//! let mut services = Container::builder();
//! services.input::<Path>();
//!
//! let scopes = ScopeMiddleware::transactional(services.build()?)
//!     .inputs(|request, scope| Ok(scope.provide(Path(request.path().into()))?));
//! let app = App::new().wrap(scopes).route("/", web::get().to(echo));
//! # Ok::<(), slotwire::BuildError>(())
//! ```

mod body;
mod extractors;
mod middleware;
mod order;
mod payload;
mod response;

pub use super::checked::UnservedHandler;
pub use super::extract::{Inject, Provide};
#[doc(inline)]
pub use crate::__checked as checked;
pub use middleware::ScopeMiddleware;

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::http::header::ContentType;
use std::pin::Pin;

type LocalFuture<T> = Pin<Box<dyn Future<Output = Result<T, actix_web::Error>>>>;

fn internal_error() -> HttpResponse {
    plain_text(StatusCode::INTERNAL_SERVER_ERROR, super::INTERNAL_ERROR)
}

fn plain_text(status: StatusCode, text: &'static str) -> HttpResponse {
    HttpResponse::build(status).content_type(ContentType::plaintext()).body(text)
}
