//! Starting, and stopping without losing a request.

use crate::request::with_scopes;
use anyhow::{Context, Result};
use axum::Router;
use slotwire::{Container, Ending, Outcome};
use std::net::SocketAddr;
use std::time::{Duration, Instant};
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

const CLEAN_UP: Duration = Duration::from_secs(10);

pub struct Server {
    address: SocketAddr,
    container: Container,
    stop: oneshot::Sender<()>,
    serving: JoinHandle<std::io::Result<()>>,
}

impl Server {
    /// Builds the singletons first, so that a bad database or price list stops the start.
    pub async fn start(address: SocketAddr, container: Container, routes: Router) -> Result<Self> {
        let listening = async {
            container.warm_up_async().await.map_err(crate::constructor_error)?;
            TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))
        };
        let listener = match listening.await {
            Ok(listener) => listener,
            Err(error) => {
                container.close_async().await?;
                return Err(error);
            }
        };
        let address = listener.local_addr()?;
        let (stop, stopped) = oneshot::channel();
        let serving = axum::serve(listener, with_scopes(routes, container.clone()))
            .with_graceful_shutdown(async { drop(stopped.await) });
        Ok(Self { address, container, stop, serving: tokio::spawn(serving.into_future()) })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn container(&self) -> &Container {
        &self.container
    }

    /// Stops accepting, gives requests in flight `grace` to finish, then closes the container.
    /// Returns how many were cut off, and so rolled back.
    pub async fn shutdown(self, grace: Duration) -> Result<usize> {
        let deadline = Instant::now() + grace;
        drop(self.stop);
        let Ok(served) = tokio::time::timeout_at(deadline.into(), self.serving).await else {
            // The rollbacks need time of their own, now that the grace is spent.
            let ending = Ending::new(Outcome::Success).with_deadline(Instant::now() + CLEAN_UP);
            return Ok(self.container.close_async_with(ending).await?);
        };
        // Connections are gone, but a task with a scope of its own may still be at work.
        let cut_off = self.container.shutdown(Some(deadline + CLEAN_UP)).await?;
        served??;
        Ok(cut_off)
    }
}
