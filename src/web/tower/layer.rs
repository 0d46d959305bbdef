//! The layer's options, and the start of a request.

use super::body::ScopeBody;
use super::future::ScopeFuture;
use super::inspect::Asked;
use super::rejection::Rejection;
use super::transactional::TransactionalLayer;
use super::{BoxError, grpc};
use crate::web::SHUTTING_DOWN;
use crate::web::nesting::Hidden;
use crate::web::request::{self as scopes, RequestScope, Settings, success_if};
use crate::web::responders::Responders;
use crate::web::upload::Upload;
use crate::{Container, Outcome, Scope};
use bytes::Bytes;
use http::{HeaderMap, Request, Response, StatusCode, request, response};
use http_body::Body;
use std::error::Error;
use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;
use tower_layer::Layer;
use tower_service::Service;

type Inputs = dyn Fn(&request::Parts, &Scope) -> Result<(), Rejection> + Send + Sync;

#[derive(Clone)]
pub(super) struct Rules {
    inputs: Vec<Arc<Inputs>>,
    pub(super) outcome: Arc<dyn Fn(&response::Parts) -> Outcome + Send + Sync>,
    pub(super) responders: Option<Responders<Rejection>>,
    grpc_outcome: Arc<dyn Fn(i32) -> Outcome + Send + Sync>,
}

impl Rules {
    /// A call that ends without a status has failed, and its client sees it so.
    pub(super) fn grpc_outcome(&self, trailers: Option<&HeaderMap>) -> Outcome {
        trailers.and_then(grpc::status).map_or(Outcome::Failure, &*self.grpc_outcome)
    }
}

/// Opens a scope for each request, and closes it as the [module](crate::tower) describes.
///
/// ```
/// use http::StatusCode;
/// use slotwire::tower::{Rejection, ScopeLayer};
/// use slotwire::Container;
/// use std::time::Duration;
///
/// struct Tenant(String);
///
/// let mut services = Container::builder();
/// services.input::<Tenant>();
///
/// let layer = ScopeLayer::transactional(services.build()?)
///     .inputs(|request, scope| {
///         let tenant = (request.headers.get("x-tenant").and_then(|value| value.to_str().ok()))
///             .ok_or_else(|| Rejection::new(StatusCode::BAD_REQUEST, "x-tenant is missing"))?;
///         Ok(scope.provide(Tenant(tenant.into()))?)
///     })
///     .close_timeout(Duration::from_secs(5));
/// # Ok::<(), slotwire::BuildError>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct ScopeLayer(Arc<Settings<Rules>>);

impl ScopeLayer {
    /// A layer under which a request commits only if all of it succeeded. Its scopes come from
    /// `container`, which it keeps open.
    ///
    /// Any 4xx or 5xx is a failure. So is a request whose body ended in an error, whatever the
    /// handler made of that, and it is never answered as a success.
    pub fn transactional(container: Container) -> TransactionalLayer {
        let rule = |response: &response::Parts| scopes::unless_any_error(response.status.as_u16());
        TransactionalLayer::around(Self::new(container).outcome(rule))
    }

    /// A layer that commits on a 4xx too, except a 408, and accepts any type of request body.
    ///
    /// It cannot see that body. If an HTTP/1 client hangs up during an upload, the handler's status
    /// decides, and even a 400 commits. Prefer [`transactional`](Self::transactional).
    pub fn new(container: Container) -> Self {
        let rules = Rules {
            inputs: Vec::new(),
            outcome: Arc::new(|response| scopes::unless_server_error(response.status.as_u16())),
            responders: None,
            grpc_outcome: Arc::new(|code| success_if(code == grpc::OK)),
        };
        Self(Arc::new(Settings { container, close_timeout: None, rules }))
    }

    /// Runs `fill` before the inner service, to [provide](Scope::provide) the scope's inputs.
    ///
    /// Its error answers the request, and the scope ends as a failure. Several run in the order
    /// they were added. What must be awaited belongs in an async constructor, or in an extractor
    /// that `slotwire::axum::Provide` runs.
    pub fn inputs(
        mut self,
        fill: impl Fn(&request::Parts, &Scope) -> Result<(), Rejection> + Send + Sync + 'static,
    ) -> Self {
        Arc::make_mut(&mut self.0).rules.inputs.push(Arc::new(fill));
        self
    }

    /// Answers with `respond` when a service cannot be made because of an `E`.
    ///
    /// `E` is found at any depth of the graph, and of the error's [`source`](Error::source) chain.
    /// The error does not go to the hook, and the scope ends as a failure. This covers extractors,
    /// [`inputs`](Self::inputs), a `ResolveError` that a handler returns, and layers further in. If
    /// several rules match, the one for the outermost error answers.
    ///
    /// ```
    /// use http::StatusCode;
    /// use slotwire::tower::{Rejection, ScopeLayer};
    /// use std::num::ParseIntError;
    ///
    /// # let container = slotwire::Container::builder().build()?;
    /// let layer = ScopeLayer::transactional(container).respond_to(|error: &ParseIntError| {
    ///     Rejection::new(StatusCode::BAD_REQUEST, error.to_string())
    /// });
    /// # Ok::<(), slotwire::BuildError>(())
    /// ```
    pub fn respond_to<E: Error + 'static>(
        mut self,
        respond: impl Fn(&E) -> Rejection + Send + Sync + 'static,
    ) -> Self {
        Responders::add(&mut Arc::make_mut(&mut self.0).rules.responders, respond);
        self
    }

    /// Replaces the rule that says which responses are a success.
    ///
    /// A streamed body or a gRPC status can still turn a success into a failure.
    pub fn outcome(
        mut self,
        rule: impl Fn(&response::Parts) -> Outcome + Send + Sync + 'static,
    ) -> Self {
        Arc::make_mut(&mut self.0).rules.outcome = Arc::new(rule);
        self
    }

    /// Replaces the rule that a gRPC call is a success only if its status code is 0, `OK`.
    pub fn grpc_outcome(mut self, rule: impl Fn(i32) -> Outcome + Send + Sync + 'static) -> Self {
        Arc::make_mut(&mut self.0).rules.grpc_outcome = Arc::new(rule);
        self
    }

    /// Gives each close a [deadline](crate::Ending::with_deadline), `timeout` after it begins.
    ///
    /// An async finalizer that overruns counts as one that failed. Handlers are not limited.
    pub fn close_timeout(mut self, timeout: Duration) -> Self {
        Arc::make_mut(&mut self.0).close_timeout = Some(timeout);
        self
    }

    pub(super) fn open(&self, head: &mut request::Parts) -> RequestScope<Rules> {
        let Some(outer) = head.extensions.get::<Scope>() else {
            return RequestScope::open(&self.0, None);
        };
        let hidden = Hidden::with(head.extensions.get(), outer.clone());
        let mut settings = self.0.clone();
        if let Some(inherited) = head.extensions.get() {
            Responders::extend(&mut Arc::make_mut(&mut settings).rules.responders, inherited);
        }
        let mut scope = RequestScope::open(&settings, hidden.parent_in(&self.0.container));
        scope.upload = head.extensions.get::<Upload>().cloned();
        head.extensions.insert(hidden);
        scope
    }
}

impl<S> Layer<S> for ScopeLayer {
    type Service = ScopeService<S>;

    fn layer(&self, inner: S) -> ScopeService<S> {
        ScopeService { inner, layer: self.clone() }
    }
}

impl fmt::Debug for ScopeLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ScopeLayer")
            .field("close_timeout", &self.0.close_timeout)
            .finish_non_exhaustive()
    }
}

/// The service that a [`ScopeLayer`] makes of `S`.
///
/// ```
/// use slotwire::tower::{ScopeLayer, ScopeService};
/// use tower_layer::Layer;
///
/// fn with_scopes<S>(container: slotwire::Container, service: S) -> ScopeService<S> {
///     ScopeLayer::new(container).layer(service)
/// }
/// ```
#[derive(Clone, Debug)]
pub struct ScopeService<S> {
    inner: S,
    layer: ScopeLayer,
}

impl<S, In, Out> Service<Request<In>> for ScopeService<S>
where
    S: Service<Request<In>, Response = Response<Out>>,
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
        let scope = self.layer.open(&mut head);
        start(head, scope, |head| self.inner.call(Request::from_parts(head, body)))
    }
}

/// Fills the scope's inputs, then lets `handle` call the inner service.
pub(super) fn start<F, E>(
    mut head: request::Parts,
    mut scope: RequestScope<Rules>,
    handle: impl FnOnce(request::Parts) -> F,
) -> ScopeFuture<F, E> {
    let asked = Asked::by(&head);
    scope.yields_before_commit = asked.is_multiplexed && !head.method.is_safe();
    match prepare(&mut head, &scope) {
        Ok(()) => ScopeFuture::handling(handle(head), asked, scope),
        Err(rejection) => ScopeFuture::rejecting(rejection, asked, scope),
    }
}

fn prepare(head: &mut request::Parts, request: &RequestScope<Rules>) -> Result<(), Rejection> {
    let unavailable = || Rejection::new(StatusCode::SERVICE_UNAVAILABLE, SHUTTING_DOWN);
    let scope = request.scope().ok_or_else(unavailable)?;
    request.rules().inputs.iter().try_for_each(|fill| fill(head, scope))?;
    head.extensions.insert(scope.clone());
    if let Some(responders) = &request.rules().responders {
        head.extensions.insert(responders.clone());
    }
    Ok(())
}
