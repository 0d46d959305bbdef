//! Services and inputs as a handler's parameters.

use super::order::{Earlier, Providing};
use super::response::{Absent, as_rejection, rejected};
use super::{LocalFuture, internal_error};
use crate::web::INTERNAL_ERROR;
use crate::web::extract::{self, Inject, NO_SCOPE, Provide};
use crate::web::responders::Responders;
use crate::{Dep, Name, Named, Param, ResolveError, ResolveErrorKind, Scope};
use actix_web::dev::Payload;
use actix_web::error::{ErrorInternalServerError, InternalError};
use actix_web::{Error, FromRequest, HttpMessage, HttpRequest, HttpResponse, ResponseError};
use std::future::{Ready, ready};

impl<T: ?Sized + Send + Sync + 'static> FromRequest for Dep<T> {
    type Error = Error;
    type Future = LocalFuture<Self>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        from_scope(request, async |scope| scope.resolve_async().await)
    }
}

impl<N: Name, T: ?Sized + Send + Sync + 'static> FromRequest for Named<N, Dep<T>> {
    type Error = Error;
    type Future = LocalFuture<Self>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        from_scope(request, async |scope| scope.resolve_named_async(N::NAME).await.map(Self::new))
    }
}

impl<P: Param> FromRequest for Inject<P> {
    type Error = Error;
    type Future = LocalFuture<Self>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        from_scope(request, async |scope| extract::parameter(scope).await.map(Self))
    }
}

impl<E: FromRequest + Send + Sync + 'static> FromRequest for Provide<E> {
    type Error = Error;
    type Future = LocalFuture<Self>;

    fn from_request(request: &HttpRequest, payload: &mut Payload) -> Self::Future {
        let earlier = Earlier::of(request);
        let extractor = E::from_request(request, payload);
        let (providing, request) = (Providing::begin(request), request.clone());
        Box::pin(async move {
            earlier.ended().await;
            let scope = scope_of(&request)?;
            let value =
                providing.run(&request, extractor).await.map_err(|e| as_rejection(e.into()))?;
            let provided = Self::to(&scope, value).await;
            provided.map_err(|error| refuse(error, &scope, request.extensions().get()))
        })
    }
}

impl FromRequest for Scope {
    type Error = Error;
    type Future = Ready<Result<Self, Error>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        ready(scope_of(request))
    }
}

fn from_scope<T>(
    request: &HttpRequest,
    resolve: impl AsyncFnOnce(&Scope) -> Result<T, ResolveError> + 'static,
) -> LocalFuture<T> {
    let (scope, earlier) = (scope_of(request), Earlier::of(request));
    let responders = request.extensions().get().cloned();
    Box::pin(async move {
        let scope = scope?;
        earlier.ended().await;
        resolve(&scope).await.map_err(|error| refuse(error, &scope, responders.as_ref()))
    })
}

fn scope_of(request: &HttpRequest) -> Result<Scope, Error> {
    request.extensions().get().cloned().ok_or_else(|| ErrorInternalServerError(NO_SCOPE))
}

fn refuse(error: ResolveError, scope: &Scope, rules: Option<&Responders<HttpResponse>>) -> Error {
    use ResolveErrorKind::{MissingInput, NotRegistered};
    if let Some(response) = rules.and_then(|rules| rules.answer(&error)) {
        return InternalError::from_response(response.status(), rejected(response)).into();
    }
    if matches!(error.kind(), NotRegistered | MissingInput) && error.path().len() <= 1 {
        return Absent(error).into();
    }
    scope.report(&error);
    ErrorInternalServerError(INTERNAL_ERROR)
}

/// A 500 that names no type. The [`ScopeMiddleware`](super::ScopeMiddleware) sends the error itself
/// to the hook, unless it [responds to](super::ScopeMiddleware::respond_to) it.
impl ResponseError for ResolveError {
    fn error_response(&self) -> HttpResponse {
        internal_error()
    }
}
