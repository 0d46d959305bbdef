//! The layer that also watches the request's body, and so needs trait bounds of its own.

use super::layer::start;
use super::{BoxError, Rejection, RequestBody, ScopeBody, ScopeFuture, ScopeLayer};
use crate::{Outcome, Scope};
use bytes::Bytes;
use http::{Request, Response, request, response};
use http_body::Body;
use std::error::Error;
use std::task::{Context, Poll};
use std::time::Duration;
use tower_layer::Layer;
use tower_service::Service;

/// What [`ScopeLayer::transactional`] returns. It has the options of a [`ScopeLayer`].
///
/// The inner service receives a [`RequestBody`]. axum's routers and tonic's accept any body.
///
/// ```
/// use slotwire::tower::{ScopeLayer, TransactionalLayer};
/// use std::time::Duration;
///
/// fn scopes(container: slotwire::Container) -> TransactionalLayer {
///     ScopeLayer::transactional(container).close_timeout(Duration::from_secs(5))
/// }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct TransactionalLayer(ScopeLayer);

impl TransactionalLayer {
    pub(super) fn around(layer: ScopeLayer) -> Self {
        Self(layer)
    }

    /// Runs `fill` before the inner service, as [`ScopeLayer::inputs`] does.
    pub fn inputs(
        self,
        fill: impl Fn(&request::Parts, &Scope) -> Result<(), Rejection> + Send + Sync + 'static,
    ) -> Self {
        Self(self.0.inputs(fill))
    }

    /// Makes a constructor's error `E` the response, as [`ScopeLayer::respond_to`] does.
    pub fn respond_to<E: Error + 'static>(
        self,
        respond: impl Fn(&E) -> Rejection + Send + Sync + 'static,
    ) -> Self {
        Self(self.0.respond_to(respond))
    }

    /// Replaces the rule that a response is a success if its status is below 400.
    ///
    /// A request whose body ended in an error is a failure under any rule.
    pub fn outcome(
        self,
        rule: impl Fn(&response::Parts) -> Outcome + Send + Sync + 'static,
    ) -> Self {
        Self(self.0.outcome(rule))
    }

    /// Says which gRPC codes are a success, as [`ScopeLayer::grpc_outcome`] does.
    pub fn grpc_outcome(self, rule: impl Fn(i32) -> Outcome + Send + Sync + 'static) -> Self {
        Self(self.0.grpc_outcome(rule))
    }

    /// Gives each close a deadline, as [`ScopeLayer::close_timeout`] does.
    pub fn close_timeout(self, timeout: Duration) -> Self {
        Self(self.0.close_timeout(timeout))
    }
}

impl<S> Layer<S> for TransactionalLayer {
    type Service = TransactionalService<S>;

    fn layer(&self, inner: S) -> TransactionalService<S> {
        TransactionalService { inner, layer: self.0.clone() }
    }
}

/// The service that a [`TransactionalLayer`] makes of `S`.
///
/// ```
/// use slotwire::tower::{ScopeLayer, TransactionalService};
/// use tower_layer::Layer;
///
/// fn in_transactions<S>(container: slotwire::Container, service: S) -> TransactionalService<S> {
///     ScopeLayer::transactional(container).layer(service)
/// }
/// ```
#[derive(Clone, Debug)]
pub struct TransactionalService<S> {
    inner: S,
    layer: ScopeLayer,
}

impl<S, In, Out> Service<Request<In>> for TransactionalService<S>
where
    S: Service<Request<RequestBody<In>>, Response = Response<Out>, Future: 'static> + 'static,
    In: Body,
    Out: Body<Data = Bytes, Error: Into<BoxError>> + Unpin,
{
    type Response = Response<ScopeBody<Out>>;
    type Error = S::Error;
    type Future = ScopeFuture<S::Future, S::Error>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        let (mut head, body) = request.into_parts();
        let mut scope = self.layer.open(&mut head);
        let upload = (!body.is_end_stream()).then(|| scope.upload.get_or_insert_default().clone());
        start(head, scope, |mut head| {
            if let Some(upload) = &upload {
                // For layers further in, which may be unable to watch the body themselves.
                head.extensions.insert(upload.clone());
            }
            #[cfg(feature = "axum")]
            if let (None, Some(route)) = (&upload, axum_route::of(&mut self.inner)) {
                return axum_route::call_without_body(route, head);
            }
            self.inner.call(Request::from_parts(head, RequestBody::new(body, upload)))
        })
    }
}

/// axum boxes any body that is not its own. A request that has none is spared that allocation.
#[cfg(feature = "axum")]
mod axum_route {
    use axum::{body::Body, routing::Route};
    use http::{Request, request};
    use std::any::Any;
    use tower_service::Service;

    pub(super) fn of(service: &mut dyn Any) -> Option<&mut Route> {
        service.downcast_mut()
    }

    /// `F` is the future of `route`, under the name that a generic caller has for it.
    pub(super) fn call_without_body<F: 'static>(route: &mut Route, head: request::Parts) -> F {
        let future: &mut dyn Any = &mut Some(route.call(Request::from_parts(head, Body::empty())));
        future.downcast_mut().and_then(Option::take).expect("a route has one future for all bodies")
    }
}
