//! The middleware's options, and the start of a request.

use super::response::{fail, finish, reject};
use super::{LocalFuture, payload};
use crate::web::SHUTTING_DOWN;
use crate::web::nesting::Hidden;
use crate::web::request::{RequestScope, Settings, unless_any_error, unless_server_error};
use crate::web::responders::Responders;
use crate::{Container, Outcome, Scope};
use actix_web::body::MessageBody;
use actix_web::dev::{Service, ServiceRequest, ServiceResponse, Transform, forward_ready};
use actix_web::error::ErrorServiceUnavailable;
use actix_web::{Error, HttpMessage, HttpRequest, HttpResponse};
use std::borrow::Cow;
use std::fmt;
use std::future::{Ready, ready};
use std::sync::Arc;
use std::time::Duration;

type Inputs = dyn Fn(&HttpRequest, &Scope) -> Result<(), Error> + Send + Sync;
type OutcomeRule = dyn Fn(&HttpResponse) -> Outcome + Send + Sync;

#[derive(Clone)]
pub(super) struct Rules {
    inputs: Vec<Arc<Inputs>>,
    pub(super) responders: Option<Responders<HttpResponse>>,
    pub(super) outcome: Arc<OutcomeRule>,
}

/// Opens a scope for each request, and closes it as the [module](crate::actix) describes.
///
/// Wrap it inside any middleware that re-encodes the body, such as `Compress`.
///
/// ```
/// use actix_web::error::ErrorBadRequest;
/// use slotwire::actix::ScopeMiddleware;
/// use slotwire::Container;
/// use std::time::Duration;
///
/// struct Tenant(String);
///
/// let mut services = Container::builder();
/// services.input::<Tenant>();
///
/// let scopes = ScopeMiddleware::transactional(services.build()?)
///     .inputs(|request, scope| {
///         let tenant = (request.headers().get("x-tenant").and_then(|value| value.to_str().ok()))
///             .ok_or_else(|| ErrorBadRequest("x-tenant is missing"))?;
///         Ok(scope.provide(Tenant(tenant.into()))?)
///     })
///     .close_timeout(Duration::from_secs(5));
/// # Ok::<(), slotwire::BuildError>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct ScopeMiddleware(Arc<Settings<Rules>>);

impl ScopeMiddleware {
    /// A middleware under which a request commits only if all of it succeeded. Its scopes come from
    /// `container`, which it keeps open.
    ///
    /// Any 4xx or 5xx is a failure. So is a request whose body ended in an error, whatever the
    /// handler made of that, and it is never answered as a success.
    pub fn transactional(container: Container) -> Self {
        Self::new(container).outcome(|response| unless_any_error(response.status().as_u16()))
    }

    /// Like [`transactional`](Self::transactional), but it commits on a 4xx too, except a 408.
    pub fn new(container: Container) -> Self {
        let rules = Rules {
            inputs: Vec::new(),
            responders: None,
            outcome: Arc::new(|response| unless_server_error(response.status().as_u16())),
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

    /// Answers with `respond` when a service cannot be made because of an `E`. It returns an
    /// `HttpResponse` or an actix-web `Error`.
    ///
    /// `E` is found at any depth of the graph, and of the error's source chain. The error does not
    /// go to the hook, and the scope ends as a failure. This covers extractors,
    /// [`inputs`](Self::inputs), a `ResolveError` that a handler returns, and middleware further in.
    /// If several rules match, the one for the outermost error answers.
    ///
    /// ```
    /// use actix_web::error::ErrorBadRequest;
    /// use std::num::ParseIntError;
    ///
    /// # let container = slotwire::Container::builder().build()?;
    /// let scopes = slotwire::actix::ScopeMiddleware::transactional(container)
    ///     .respond_to(|error: &ParseIntError| ErrorBadRequest(error.clone()));
    /// # Ok::<(), slotwire::BuildError>(())
    /// ```
    pub fn respond_to<E: std::error::Error + 'static, R: Into<HttpResponse>>(
        mut self,
        respond: impl Fn(&E) -> R + Send + Sync + 'static,
    ) -> Self {
        let responders = &mut Arc::make_mut(&mut self.0).rules.responders;
        Responders::add(responders, move |error: &E| respond(error).into());
        self
    }

    /// Replaces the rule that says which responses are a success.
    ///
    /// An error of either body can still turn a success into a failure.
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

    fn call(&self, mut request: ServiceRequest) -> Self::Future {
        let outer = Outer::of(request.request());
        let hidden = outer.scope.clone().map(|scope| Hidden::with(outer.hidden.as_ref(), scope));
        let parent = hidden.as_ref().and_then(|hidden| hidden.parent_in(&self.settings.container));
        let mut settings = Cow::Borrowed(&self.settings);
        if let Some(inherited) = &outer.responders {
            Responders::extend(&mut Arc::make_mut(settings.to_mut()).rules.responders, inherited);
        }
        let mut scope = RequestScope::open(&settings, parent);
        if let Err(error) = prepare(request.request(), &scope) {
            return Box::pin(async move { Ok(request.into_response(reject(error, scope).await)) });
        }
        put(request.request(), hidden);
        put(request.request(), scope.rules().responders.clone());
        scope.upload = payload::watch(&mut request);
        let handler = self.inner.call(request);
        Box::pin(async move {
            match handler.await {
                Ok(response) => {
                    let (request, response) = response.map_into_boxed_body().into_parts();
                    outer.restore(&request);
                    let response = finish(&request, response, scope).await;
                    Ok(ServiceResponse::new(request, response))
                }
                Err(error) => Err(fail(error, scope).await),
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

/// What outer middleware had left in the request's extensions.
struct Outer {
    scope: Option<Scope>,
    hidden: Option<Hidden>,
    responders: Option<Responders<HttpResponse>>,
}

impl Outer {
    fn of(request: &HttpRequest) -> Self {
        let extensions = request.extensions();
        Self {
            scope: extensions.get().cloned(),
            hidden: extensions.get().cloned(),
            responders: extensions.get().cloned(),
        }
    }

    /// The request outlives its response. Outer middleware must find its own scope there, and a
    /// clone of ours would keep the instances in memory.
    fn restore(self, request: &HttpRequest) {
        put(request, self.scope);
        put(request, self.hidden);
        put(request, self.responders);
    }
}

fn put<T: 'static>(request: &HttpRequest, extension: Option<T>) {
    let mut extensions = request.extensions_mut();
    match extension {
        Some(extension) => extensions.insert(extension),
        None => extensions.remove(),
    };
}

impl<S> fmt::Debug for ScopeService<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ScopeService").finish_non_exhaustive()
    }
}
