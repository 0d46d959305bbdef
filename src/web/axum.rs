//! Services as axum extractors. Needs the `axum` feature.
//!
//! Behind a [`ScopeLayer`], a handler takes these parameters:
//!
//! | Parameter | Receives |
//! |---|---|
//! | [`Dep<T>`] | the service, from the request's scope |
//! | [`Named<N, Dep<T>>`](Named) | the service with that name |
//! | [`Scope`] | the request's scope. Leave its close to the layer |
//!
//! A service that cannot be resolved gives a 500 that names no type, and the error goes to the
//! [hook](crate::Builder::on_error). So does a [`ResolveError`] that a handler returns.
//! [`checked!`] finds unregistered services at start-up.
//!
//! ```
//! use axum::{Router, routing::get};
//! use slotwire::axum::ScopeLayer;
//! use slotwire::{Container, Dep};
//!
//! struct Path(String);
//! struct Greeting(String);
//!
//! async fn greet(greeting: Dep<Greeting>) -> String {
//!     greeting.0.clone()
//! }
//!
//! let mut services = Container::builder();
//! services.input::<Path>();
//! services.scoped(|path: Dep<Path>| Greeting(format!("hello from {}", path.0)));
//!
//! let layer = ScopeLayer::transactional(services.build()?)
//!     .inputs(|request, scope| Ok(scope.provide(Path(request.uri.path().into()))?));
//! let app: Router = Router::new().route("/", get(greet)).layer(layer);
//! # Ok::<(), slotwire::BuildError>(())
//! ```

pub use super::checked::UnservedHandler;
#[doc(no_inline)]
pub use super::tower::{Rejection, ScopeLayer, TransactionalLayer};
#[doc(inline)]
pub use crate::__checked as checked;

use super::extract::{self, NO_SCOPE, Refusal};
use crate::{Dep, Name, Named, ResolveError, Scope};
use axum::body::Body;
use axum::extract::FromRequestParts;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::request::Parts;

impl<S: Sync, T: ?Sized + Send + Sync + 'static> FromRequestParts<S> for Dep<T> {
    type Rejection = Rejection;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Rejection> {
        extract::service(request.extensions.get(), None).await.map_err(reject)
    }
}

impl<S: Sync, N: Name, T: ?Sized + Send + Sync + 'static> FromRequestParts<S> for Named<N, Dep<T>> {
    type Rejection = Rejection;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Rejection> {
        let service = extract::service(request.extensions.get(), Some(N::NAME)).await;
        service.map(Self::new).map_err(reject)
    }
}

impl<S: Sync> FromRequestParts<S> for Scope {
    type Rejection = Rejection;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Rejection> {
        request.extensions.get().cloned().ok_or_else(|| reject(NO_SCOPE))
    }
}

fn reject(Refusal(message): Refusal) -> Rejection {
    Rejection::new(StatusCode::INTERNAL_SERVER_ERROR, message)
}

impl IntoResponse for Rejection {
    fn into_response(self) -> Response {
        self.into_http().map(Body::from)
    }
}

/// A 500 that names no type. The [`ScopeLayer`] sends the error itself to the hook.
impl IntoResponse for ResolveError {
    fn into_response(self) -> Response {
        Rejection::from(self).into_response()
    }
}
