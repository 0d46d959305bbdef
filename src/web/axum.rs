//! Services as axum extractors. Needs the `axum` feature.
//!
//! Behind a [`ScopeLayer`], a handler takes these parameters:
//!
//! | Parameter | Receives |
//! |---|---|
//! | [`Dep<T>`] | the service, from the request's scope |
//! | [`Named<N, Dep<T>>`](Named) | the service with that name |
//! | an `Option` of either | `None` if it is not registered, or is an input that was not provided |
//! | [`Inject<P>`] | any other parameter of a constructor, such as `Arc<dyn Trait>` |
//! | [`Provide<E>`] | the value of the extractor `E`, which also becomes an input |
//! | [`Scope`] | the request's scope. Leave its close to the layer |
//!
//! A service that cannot be resolved gives a 500 that names no type, and the error goes to the
//! [hook](crate::Builder::on_error). So does a [`ResolveError`] that a handler returns.
//! [`ScopeLayer::respond_to`] makes exceptions, and [`checked!`] finds unregistered services at start-up.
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
pub use super::extract::{Inject, Provide};
#[doc(no_inline)]
pub use super::tower::{Rejection, ScopeLayer, TransactionalLayer};
#[doc(inline)]
pub use crate::__checked as checked;

use super::extract::{self, NO_SCOPE};
use super::responders::Responders;
use super::tower::Rejected;
use crate::{Dep, Name, Named, Param, ResolveError, Scope};
use axum::body::Body;
use axum::extract::{FromRequestParts, OptionalFromRequestParts};
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::request::Parts;

impl<S: Sync, T: ?Sized + Send + Sync + 'static> FromRequestParts<S> for Dep<T> {
    type Rejection = Rejection;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Rejection> {
        let scope = scope_of(request)?;
        scope.resolve_async().await.map_err(|error| refuse(&error, scope, request))
    }
}

impl<S: Sync, N: Name, T: ?Sized + Send + Sync + 'static> FromRequestParts<S> for Named<N, Dep<T>> {
    type Rejection = Rejection;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Rejection> {
        let scope = scope_of(request)?;
        let service = scope.resolve_named_async(N::NAME).await;
        service.map(Self::new).map_err(|error| refuse(&error, scope, request))
    }
}

impl<S: Sync, T: ?Sized + Send + Sync + 'static> OptionalFromRequestParts<S> for Dep<T> {
    type Rejection = Rejection;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Option<Self>, Rejection> {
        parameter(request).await
    }
}

impl<S: Sync, N: Name, T: ?Sized + Send + Sync + 'static> OptionalFromRequestParts<S>
    for Named<N, Dep<T>>
{
    type Rejection = Rejection;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Option<Self>, Rejection> {
        parameter(request).await
    }
}

impl<S: Sync, P: Param + Send> FromRequestParts<S> for Inject<P> {
    type Rejection = Rejection;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Rejection> {
        parameter(request).await.map(Self)
    }
}

impl<S: Sync, E: FromRequestParts<S> + Send + Sync + 'static> FromRequestParts<S> for Provide<E> {
    type Rejection = Response;

    async fn from_request_parts(request: &mut Parts, state: &S) -> Result<Self, Response> {
        let value = E::from_request_parts(request, state).await.map_err(|rejection| {
            let mut response = rejection.into_response();
            response.extensions_mut().get_or_insert_default::<Rejected>();
            response
        })?;
        let scope = scope_of(request).map_err(Rejection::into_response)?;
        Self::to(scope, value).await.map_err(|error| refuse(&error, scope, request).into_response())
    }
}

impl<S: Sync> FromRequestParts<S> for Scope {
    type Rejection = Rejection;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Rejection> {
        scope_of(request).cloned()
    }
}

async fn parameter<P: Param>(request: &Parts) -> Result<P, Rejection> {
    let scope = scope_of(request)?;
    extract::parameter(scope).await.map_err(|error| refuse(&error, scope, request))
}

#[inline]
fn scope_of(request: &Parts) -> Result<&Scope, Rejection> {
    let missing = || Rejection::new(StatusCode::INTERNAL_SERVER_ERROR, NO_SCOPE);
    request.extensions.get().ok_or_else(missing)
}

#[cold]
fn refuse(error: &ResolveError, scope: &Scope, request: &Parts) -> Rejection {
    let rules = request.extensions.get::<Responders<Rejection>>();
    rules.and_then(|rules| rules.answer(error)).map(Rejection::marked).unwrap_or_else(|| {
        scope.report(error);
        Rejection::internal_error()
    })
}

impl IntoResponse for Rejection {
    fn into_response(self) -> Response {
        self.into_http().map(Body::from)
    }
}

/// A 500 that names no type. The [`ScopeLayer`] sends the error itself to the hook, unless it
/// [responds to](ScopeLayer::respond_to) it.
impl IntoResponse for ResolveError {
    fn into_response(self) -> Response {
        Rejection::from(self).into_response()
    }
}
