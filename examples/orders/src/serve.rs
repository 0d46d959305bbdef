//! The `serve` command.

use crate::signals::{Signal, Signals};
use anyhow::Result;
use orders::database::DbConfig;
use orders::journal::Journal;
use orders::prices::{self, PriceFile};
use orders::server::Server;
use orders::{routes, wiring};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

const GRACE: Duration = Duration::from_secs(20);

#[derive(clap::Args)]
pub struct Options {
    /// The address to listen on. Port 0 picks a free one
    #[arg(long, default_value = "127.0.0.1:3000")]
    listen: SocketAddr,
    /// The SQLite file, created if need be [default: a temporary one]
    #[arg(long)]
    database: Option<PathBuf>,
    /// A CSV file with the columns `item` and `price`
    #[arg(long, default_value = concat!(env!("CARGO_MANIFEST_DIR"), "/prices.csv"))]
    prices: PathBuf,
}

pub async fn run(options: Options) -> Result<()> {
    let mut signals = Signals::listen()?;
    let scratch = tempfile::tempdir()?;
    let database = options.database.unwrap_or_else(|| scratch.path().join("orders.db"));
    let prices = PriceFile::read(&options.prices).await?;
    let journal = Journal::stdout();

    let container = wiring::services(DbConfig::at(database), prices, journal.clone()).build()?;
    let routes = routes::api(&container)?;
    let server = Server::start(options.listen, container, routes).await?;
    journal.note(format_args!("listening on http://{}", server.address()));

    while signals.next().await == Signal::Reload {
        match prices::reload(server.container()).await {
            Ok(()) => journal.note("price list reloaded"),
            Err(error) => journal.note(format_args!("keeping the old prices: {error:#}")),
        }
    }

    journal.note("shutting down");
    let cut_off = server.shutdown(GRACE).await?;
    journal.note(format_args!("stopped, with {cut_off} requests cut off"));
    Ok(())
}
