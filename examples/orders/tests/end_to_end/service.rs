//! A running service with a temporary database.

use axum::Router;
use orders::client::Client;
use orders::database::DbConfig;
use orders::journal::Journal;
use orders::prices::{self, PriceFile};
use orders::server::Server;
use orders::{routes, wiring};
use tempfile::TempDir;
use tokio::sync::watch;

pub const TEA: &str = r#"{"lines": [{"item": "tea", "quantity": 2}]}"#;

pub struct Service {
    pub server: Server,
    pub journal: watch::Receiver<Vec<String>>,
    pub folder: TempDir,
}

impl Service {
    /// Serves the API and `extra` routes.
    pub async fn start(max_connections: u32, extra: Router) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("prices.csv");
        std::fs::write(&path, "item,price\ntea,2.50\n").unwrap();
        let database = DbConfig { path: folder.path().join("orders.db"), max_connections };
        let (lines, journal) = watch::channel(Vec::new());
        let writer = Journal::new(move |line| lines.send_modify(|lines| lines.push(line)));

        let services = wiring::services(database, PriceFile::read(&path).await.unwrap(), writer);
        let container = services.build().unwrap();
        let routes = routes::api(&container).unwrap().merge(extra);
        let server = Server::start(([127, 0, 0, 1], 0).into(), container, routes).await.unwrap();
        Self { server, journal, folder }
    }

    pub fn client(&self, user: &str) -> Client {
        Client { address: self.server.address(), user: user.into() }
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
