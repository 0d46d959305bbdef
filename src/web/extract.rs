//! The extractors that every framework shares.

use crate::{Dep, Param, ResolveError, Scope};
use std::future::ready;
use std::ops::Deref;

/// Without the middleware there is no container, and so no hook to tell: the response must explain.
pub(super) const NO_SCOPE: &str = "this request has no scope. Put the route behind slotwire's \
    `ScopeLayer` (axum) or `ScopeMiddleware` (actix-web)";

/// Gives a handler any [parameter](Param) that a constructor can take, such as `Arc<dyn Trait>`,
/// `Option<Dep<T>>` or `Vec<Dep<T>>`.
///
/// For an `Arc` that no constructor takes, register the service
/// [`in_arc`](crate::Registration::in_arc).
///
/// ```
/// # #[cfg(feature = "axum")] {
/// use slotwire::axum::Inject;
/// use std::sync::Arc;
///
/// trait Greeter: Send + Sync {
///     fn greet(&self) -> String;
/// }
///
/// async fn greet(Inject(greeter): Inject<Arc<dyn Greeter>>) -> String {
///     greeter.greet()
/// }
/// # let _: axum::routing::MethodRouter = axum::routing::get(greet);
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Inject<P>(pub P);

impl<P> Deref for Inject<P> {
    type Target = P;

    fn deref(&self) -> &P {
        &self.0
    }
}

/// Runs the extractor `E`, and [provides](Scope::provide) its value as the input `E`.
///
/// Put it before the parameters that need the input. If `E` rejects the request, that rejection is
/// the response, and the scope ends as a failure.
///
/// ```
/// # #[cfg(feature = "axum")] {
/// use axum::extract::Path;
/// use slotwire::{Dep, axum::Provide};
///
/// struct Invoice(u64);
///
/// # let mut services = slotwire::Container::builder();
/// services.input::<Path<u64>>();
/// services.scoped(|id: Dep<Path<u64>>| Invoice(id.0));
///
/// async fn show(_: Provide<Path<u64>>, invoice: Dep<Invoice>) -> String {
///     format!("invoice {}", invoice.0)
/// }
/// # let _: axum::routing::MethodRouter = axum::routing::get(show);
/// # }
/// ```
#[derive(Debug)]
pub struct Provide<E>(pub Dep<E>);

impl<E: Send + Sync + 'static> Provide<E> {
    pub(super) async fn to(scope: &Scope, value: E) -> Result<Self, ResolveError> {
        scope.provide(value)?;
        // Async, because the input may have an async decorator.
        scope.resolve_async().await.map(Self)
    }
}

impl<E> Deref for Provide<E> {
    type Target = E;

    fn deref(&self) -> &E {
        &self.0
    }
}

pub(super) async fn parameter<P: Param>(scope: &Scope) -> Result<P, ResolveError> {
    scope.invoke_async(ready::<P>).await
}
