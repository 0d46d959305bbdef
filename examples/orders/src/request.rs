//! What each request brings to its scope.

use axum::http::StatusCode;
use axum::http::request::Parts;
use slotwire::Container;
use slotwire::axum::{Rejection, ScopeLayer, TransactionalLayer};
use std::fmt;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

pub struct RequestId(pub i64);

impl fmt::Display for RequestId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "request {}", self.0)
    }
}

pub struct User(pub String);

pub fn scope_layer(container: Container) -> TransactionalLayer {
    let next_id = AtomicI64::new(1);
    ScopeLayer::transactional(container)
        .inputs(move |request, scope| {
            scope.provide(RequestId(next_id.fetch_add(1, Ordering::Relaxed)))?;
            scope.provide(authenticate(request)?)?;
            Ok(())
        })
        .close_timeout(Duration::from_secs(30))
}

/// Believes the `x-user` header. Put real authentication here before you leave loopback.
fn authenticate(request: &Parts) -> Result<User, Rejection> {
    let name = request.headers.get("x-user").and_then(|name| str::from_utf8(name.as_bytes()).ok());
    match name {
        Some(name) if !name.is_empty() => Ok(User(name.into())),
        _ => Err(Rejection::new(StatusCode::UNAUTHORIZED, "send your name in an x-user header")),
    }
}
