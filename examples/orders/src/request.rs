//! What each request brings to its scope.

pub use crate::auth::User;

use crate::auth::{Credentials, UnknownToken, unauthorized};
use axum::Router;
use axum::middleware::from_extractor;
use slotwire::axum::{Provide, ScopeLayer};
use slotwire::{Container, Dep};
use std::fmt;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

pub struct RequestId(pub i64);

impl fmt::Display for RequestId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "request {}", self.0)
    }
}

/// The request that a scope is for. That of a start-up job or of the outbox is for none.
#[derive(Clone)]
pub struct Origin(pub Option<Dep<RequestId>>);

/// Gives each request to `routes` a scope, and admits it only if it has a user.
pub fn with_scopes(routes: Router, container: Container) -> Router {
    let next_id = AtomicI64::new(1);
    let scopes = ScopeLayer::transactional(container)
        .inputs(move |_, scope| {
            Ok(scope.provide(RequestId(next_id.fetch_add(1, Ordering::Relaxed)))?)
        })
        .respond_to(|error: &UnknownToken| unauthorized(error))
        .close_timeout(Duration::from_secs(30));
    routes.layer(from_extractor::<(Provide<Credentials>, Dep<User>)>()).layer(scopes)
}
