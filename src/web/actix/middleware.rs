use super::body::ScopeBody;
use super::{LocalFuture, internal_error};
use crate::web::SHUTTING_DOWN;
use crate::web::request::{RequestScope, Settings, Verdict, success_if};
use crate::{Container, Outcome, ResolveError, Scope};
use actix_web::body::{BodySize, BoxBody, MessageBody};
use actix_web::dev::{Service, ServiceRequest, ServiceResponse, Transform, forward_ready};
use actix_web::error::ErrorServiceUnavailable;
use actix_web::http::StatusCode;
use actix_web::http::header::CONTENT_LENGTH;
use actix_web::{Error, HttpMessage, HttpRequest, HttpResponse};
use std::fmt;
use std::future::{Ready, poll_fn, ready};
use std::sync::Arc;
use std::time::Duration;

type Inputs = dyn Fn(&HttpRequest, &Scope) -> Result<(), Error> + Send + Sync;
type OutcomeRule = dyn Fn(&HttpResponse) -> Outcome + Send + Sync;

#[derive(Clone)]
pub(super) struct Rules {
    inputs: Vec<Arc<Inputs>>,
    outcome: Arc<OutcomeRule>,
}

/// Opens a scope for each request, and closes it as the [module](crate::actix) describes.
///
/// Wrap it inside any middleware that re-encodes the body, such as `Compress`.
///
/// ```
/// use actix_web::error::ErrorBadRequest;
/// use slotwire::actix::ScopeMiddleware;
/// use slotwire::{Container, Outcome};
///
/// struct Tenant(String);
///
/// let mut services = Container::builder();
/// services.input::<Tenant>();
///
/// let scopes = ScopeMiddleware::new(services.build()?)
///     .inputs(|request, scope| {
///         let tenant = (request.headers().get("x-tenant").and_then(|value| value.to_str().ok()))
///             .ok_or_else(|| ErrorBadRequest("x-tenant is missing"))?;
///         Ok(scope.provide(Tenant(tenant.into()))?)
///     })
///     .outcome(|response| match response.status().as_u16() {
///         ..400 => Outcome::Success,
///         _ => Outcome::Failure,
///     });
/// # Ok::<(), slotwire::BuildError>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct ScopeMiddleware(Arc<Settings<Rules>>);

impl ScopeMiddleware {
    /// A middleware whose scopes come from `container`, which it keeps open.
    pub fn new(container: Container) -> Self {
        let rules = Rules {
            inputs: Vec::new(),
            outcome: Arc::new(|response| success_if(!response.status().is_server_error())),
        };
        Self(Arc::new(Settings { container, close_timeout: None, rules }))
    }

    /// Runs `fill` before the handler, to [provide](Scope::provide) the scope's inputs.
    ///
    /// Its error answers the request, and the scope ends as a failure. Several run in the order
    /// they were added. Do not keep a clone of the request: actix-web's router needs it unshared.
    pub fn inputs(
        mut self,
        fill: impl Fn(&HttpRequest, &Scope) -> Result<(), Error> + Send + Sync + 'static,
    ) -> Self {
        Arc::make_mut(&mut self.0).rules.inputs.push(Arc::new(fill));
        self
    }

    /// Replaces the rule that a response is a success unless it is a 5xx.
    ///
    /// A streamed body can still turn a success into a failure.
    pub fn outcome(
        mut self,
        rule: impl Fn(&HttpResponse) -> Outcome + Send + Sync + 'static,
    ) -> Self {
        Arc::make_mut(&mut self.0).rules.outcome = Arc::new(rule);
        self
    }

    /// Gives each close a [deadline](crate::Ending::with_deadline), `timeout` after it begins.
    ///
    /// An async finalizer that overruns counts as one that failed. Handlers are not limited.
    pub fn close_timeout(mut self, timeout: Duration) -> Self {
        Arc::make_mut(&mut self.0).close_timeout = Some(timeout);
        self
    }
}

impl fmt::Debug for ScopeMiddleware {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ScopeMiddleware")
            .field("close_timeout", &self.0.close_timeout)
            .finish_non_exhaustive()
    }
}

impl<S, B> Transform<S, ServiceRequest> for ScopeMiddleware
where
    S: Service<ServiceRequest, Response = ServiceResponse<B>, Error = Error, Future: 'static>,
    B: MessageBody + 'static,
{
    type Response = ServiceResponse;
    type Error = Error;
    type Transform = ScopeService<S>;
    type InitError = ();
    type Future = Ready<Result<ScopeService<S>, ()>>;

    fn new_transform(&self, inner: S) -> Self::Future {
        // A copy per worker, so that requests on different cores share no count.
        ready(Ok(ScopeService { inner, settings: Arc::new(Settings::clone(&self.0)) }))
    }
}

/// Only actix-web needs to name this, so it is not exported.
pub struct ScopeService<S> {
    inner: S,
    settings: Arc<Settings<Rules>>,
}

impl<S, B> Service<ServiceRequest> for ScopeService<S>
where
    S: Service<ServiceRequest, Response = ServiceResponse<B>, Error = Error, Future: 'static>,
    B: MessageBody + 'static,
{
    type Response = ServiceResponse;
    type Error = Error;
    type Future = LocalFuture<ServiceResponse>;

    forward_ready!(inner);

    fn call(&self, request: ServiceRequest) -> Self::Future {
        let scope = RequestScope::open(&self.settings);
        if let Err(error) = prepare(request.request(), &scope) {
            return Box::pin(async move {
                fail(&error, scope).await;
                Ok(request.error_response(error))
            });
        }
        let handler = self.inner.call(request);
        Box::pin(async move {
            match handler.await {
                Ok(response) => Ok(respond(response.map_into_boxed_body(), scope).await),
                Err(error) => {
                    fail(&error, scope).await;
                    Err(error)
                }
            }
        })
    }
}

fn prepare(request: &HttpRequest, owner: &RequestScope<Rules>) -> Result<(), Error> {
    let scope = owner.scope().ok_or_else(|| ErrorServiceUnavailable(SHUTTING_DOWN))?;
    owner.rules().inputs.iter().try_for_each(|fill| fill(request, scope))?;
    request.extensions_mut().insert(scope.clone());
    Ok(())
}

async fn fail(error: &Error, mut scope: RequestScope<Rules>) {
    report_if_ours(Some(error), &scope);
    poll_fn(|cx| scope.poll_close(Outcome::Failure, cx)).await;
}

async fn respond(response: ServiceResponse, mut scope: RequestScope<Rules>) -> ServiceResponse {
    let (request, response) = response.into_parts();
    // The request outlives the response, and its clone would keep the instances in memory.
    request.extensions_mut().remove::<Scope>();
    report_if_ours(response.error(), &scope);
    let outcome = (scope.rules().outcome)(&response);

    let (head, body) = response.into_parts();
    let length = match body.size() {
        BodySize::None => Some(0),
        BodySize::Sized(length) => Some(length),
        BodySize::Stream => declared_length(&head),
    };
    // A server sends these without polling the body, so its end would never come.
    let is_bodiless = length == Some(0)
        || matches!(head.status(), StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED);
    let whole = if is_bodiless { Ok(body) } else { body.try_into_bytes().map(BoxBody::new) };
    let body = match whole {
        Ok(body) => body,
        Err(body) => {
            let body = BoxBody::new(ScopeBody::new(body, length, outcome, scope));
            return ServiceResponse::new(request, head.set_body(body));
        }
    };
    let response = match poll_fn(|cx| scope.poll_close(outcome, cx)).await {
        Verdict::Stands => head.set_body(body),
        Verdict::Void => internal_error(),
    };
    ServiceResponse::new(request, response)
}

/// For a stream, actix-web sends a `Content-Length` header only if chunking is off.
fn declared_length(response: &HttpResponse<()>) -> Option<u64> {
    let length = response.headers().get(CONTENT_LENGTH).filter(|_| !response.head().chunked())?;
    length.to_str().ok()?.parse().ok()
}

fn report_if_ours(error: Option<&Error>, scope: &RequestScope<Rules>) {
    if let Some(error) = error.and_then(Error::as_error::<ResolveError>) {
        scope.report(error);
    }
}

impl<S> fmt::Debug for ScopeService<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ScopeService").finish_non_exhaustive()
    }
}
