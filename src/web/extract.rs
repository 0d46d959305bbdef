//! What the extractors of every framework do.

use crate::{Dep, Scope};

/// Why an extractor answers 500, in words that are safe to send.
pub(super) struct Refusal(pub(super) &'static str);

/// Without the middleware there is no container, and so no hook to tell: the response must explain.
pub(super) const NO_SCOPE: Refusal = Refusal(
    "this request has no scope. Put the route behind slotwire's `ScopeLayer` (axum) or \
     `ScopeMiddleware` (actix-web)",
);

pub(super) async fn service<T: ?Sized + Send + Sync + 'static>(
    scope: Option<&Scope>,
    name: Option<&str>,
) -> Result<Dep<T>, Refusal> {
    let scope = scope.ok_or(NO_SCOPE)?;
    let resolved = match name {
        None => scope.resolve_async().await,
        Some(name) => scope.resolve_named_async(name).await,
    };
    resolved.map_err(|error| {
        scope.report(&error);
        Refusal(super::INTERNAL_ERROR)
    })
}
