//! The HTTP server, which is a worker, and what its stop means to an operator.

use crate::request::with_scopes;
use crate::routes;
use anyhow::{Context, Result, ensure};
use axum::Router;
use slotwire::{CloseError, CloseFailureKind, Dep, ResolveError, RunError, RunFailure};
use slotwire::{RunFailureKind, ScopeFactory, StopSignal};
use std::error::Error;
use std::net::SocketAddr;
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::sync::watch;

/// Requests in flight get three quarters of this, which is 20 seconds.
pub const GRACE: Duration = Duration::from_secs(27);

/// Where the server is to listen, and whether it does.
#[derive(Clone)]
pub struct Endpoint {
    wanted: SocketAddr,
    bound: watch::Sender<Option<SocketAddr>>,
}

impl Endpoint {
    pub fn new(wanted: SocketAddr) -> Self {
        Self { wanted, bound: watch::Sender::new(None) }
    }

    pub fn on_any_local_port() -> Self {
        Self::new(([127, 0, 0, 1], 0).into())
    }

    /// Waits until the server listens, and returns its address.
    pub async fn opened(&self) -> SocketAddr {
        let bound = self.bound.subscribe().wait_for(Option::is_some).await.map(|bound| *bound);
        bound.ok().flatten().expect("this holds the sender")
    }

    /// Waits until the server does not listen, and has no request in flight.
    pub async fn closed(&self) {
        drop(self.bound.subscribe().wait_for(Option::is_none).await);
    }
}

/// Serves the API, and any further routes that are registered, until the stop.
pub async fn serve(
    stop: StopSignal,
    scopes: ScopeFactory,
    endpoint: Dep<Endpoint>,
    further: Vec<Dep<Router>>,
) -> Result<()> {
    let container = scopes.container()?;
    let further = further.iter().map(|routes| Router::clone(routes));
    let routes = further.fold(routes::api(&container)?, Router::merge);
    let listener = (TcpListener::bind(endpoint.wanted).await)
        .with_context(|| format!("cannot listen on {}", endpoint.wanted))?;
    endpoint.bound.send_replace(Some(listener.local_addr()?));
    let serving = axum::serve(listener, with_scopes(routes, container));
    let served = serving.with_graceful_shutdown(stop.wait()).await;
    endpoint.bound.send_replace(None);
    Ok(served?)
}

/// How many requests outlasted the grace, and so were rolled back. That alone is no error.
pub fn cut_off(ran: Result<(), RunError>) -> Result<usize> {
    let Err(error) = ran else { return Ok(0) };
    let (mut requests, mut causes) = (0, Vec::new());
    for failure in error.failures() {
        match failure.source().and_then(|source| source.downcast_ref::<CloseError>()) {
            Some(close) if is_only_open_scopes(close) => requests += close.open_scopes(),
            _ if failure.kind() == RunFailureKind::Cancelled => {}
            _ => causes.push(cause(failure)),
        }
    }
    ensure!(causes.is_empty(), causes.join("; "));
    Ok(requests)
}

fn is_only_open_scopes(close: &CloseError) -> bool {
    close.failures().iter().all(|failure| failure.kind() == CloseFailureKind::ScopesOpen)
}

/// The service's own errors, which say more to an operator than the path of types to them.
fn cause(failure: &RunFailure) -> String {
    let chain = std::iter::successors(failure.source(), |&error| error.source());
    let own = chain.filter(|error| !error.is::<ResolveError>() && !error.is::<CloseError>());
    let own: Vec<_> = own.map(ToString::to_string).collect();
    if own.is_empty() { failure.to_string() } else { own.join(": ") }
}
