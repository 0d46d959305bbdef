//! A running service with a temporary database.

use axum::Router;
use orders::client::Client;
use orders::database::DbConfig;
use orders::journal::Journal;
use orders::prices::{self, PriceFile};
use orders::server::{self, Endpoint};
use orders::wiring;
use slotwire::{Container, RunError};
use std::net::SocketAddr;
use std::time::Duration;
use tempfile::TempDir;
use tokio::sync::{oneshot, watch};
use tokio::task::JoinHandle;

pub const TEA: &str = r#"{"lines": [{"item": "tea", "quantity": 2}]}"#;

pub const AMPLE_GRACE: Duration = Duration::from_secs(600);

pub struct Server {
    address: SocketAddr,
    container: Container,
    stop: oneshot::Sender<()>,
    running: JoinHandle<Result<(), RunError>>,
}

impl Server {
    pub fn container(&self) -> &Container {
        &self.container
    }

    /// Returns how many requests were cut off.
    pub async fn shutdown(self) -> anyhow::Result<usize> {
        drop(self.stop);
        server::cut_off(self.running.await?)
    }
}

pub struct Service {
    pub server: Server,
    pub journal: watch::Receiver<Vec<String>>,
    pub folder: TempDir,
}

impl Service {
    /// Serves the API and `extra` routes.
    pub async fn start(max_connections: u32, extra: Router) -> Self {
        Self::with_grace(max_connections, extra, AMPLE_GRACE).await
    }

    pub async fn with_grace(max_connections: u32, extra: Router, grace: Duration) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("prices.csv");
        std::fs::write(&path, "item,price\ntea,2.50\n").unwrap();
        let database = DbConfig { path: folder.path().join("orders.db"), max_connections };
        let (lines, journal) = watch::channel(Vec::new());
        let writer = Journal::new(move |line| lines.send_modify(|lines| lines.push(line)));

        let (prices, endpoint) =
            (PriceFile::read(&path).await.unwrap(), Endpoint::on_any_local_port());
        let mut services = wiring::services(database, prices, endpoint.clone(), writer);
        services.value(extra).listed();
        let container = services.build().unwrap();
        let (stop, stopped) = oneshot::channel();
        let mut running = tokio::spawn(container.clone().run(stopped, grace));
        let address = tokio::select! {
            address = endpoint.opened() => address,
            ended = &mut running => panic!("the service did not start: {ended:?}"),
        };
        let server = Server { address, container, stop, running };
        Self { server, journal, folder }
    }

    pub fn client(&self, user: &str) -> Client {
        Client { address: self.server.address, user: user.into() }
    }

    pub async fn wait_for_note(&self, part: &str) {
        let mut journal = self.journal.clone();
        journal.wait_for(|lines| lines.iter().any(|line| line.contains(part))).await.unwrap();
    }

    pub async fn reload(&self, csv: &str) -> anyhow::Result<()> {
        std::fs::write(self.folder.path().join("prices.csv"), csv)?;
        prices::reload(self.server.container()).await
    }
}
