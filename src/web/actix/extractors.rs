use super::{LocalFuture, internal_error};
use crate::web::extract::{self, NO_SCOPE, Refusal};
use crate::{Dep, Name, Named, ResolveError, Scope};
use actix_web::dev::Payload;
use actix_web::error::ErrorInternalServerError;
use actix_web::{Error, FromRequest, HttpMessage, HttpRequest, HttpResponse, ResponseError};
use std::future::{Ready, ready};

impl<T: ?Sized + Send + Sync + 'static> FromRequest for Dep<T> {
    type Error = Error;
    type Future = LocalFuture<Self>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        let scope = scope_of(request);
        Box::pin(async move { extract::service(scope.as_ref(), None).await.map_err(reject) })
    }
}

impl<N: Name, T: ?Sized + Send + Sync + 'static> FromRequest for Named<N, Dep<T>> {
    type Error = Error;
    type Future = LocalFuture<Self>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        let scope = scope_of(request);
        Box::pin(async move {
            extract::service(scope.as_ref(), Some(N::NAME)).await.map(Self::new).map_err(reject)
        })
    }
}

impl FromRequest for Scope {
    type Error = Error;
    type Future = Ready<Result<Self, Error>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        ready(scope_of(request).ok_or_else(|| reject(NO_SCOPE)))
    }
}

fn scope_of(request: &HttpRequest) -> Option<Scope> {
    request.extensions().get().cloned()
}

fn reject(Refusal(message): Refusal) -> Error {
    ErrorInternalServerError(message)
}

/// A 500 that names no type. The [`ScopeMiddleware`](super::ScopeMiddleware) sends the error itself
/// to the hook.
impl ResponseError for ResolveError {
    fn error_response(&self) -> HttpResponse {
        internal_error()
    }
}
