//! The `serve` command.

use crate::signals::{Signal, Signals};
use anyhow::Result;
use futures_util::future::select;
use orders::database::DbConfig;
use orders::journal::Journal;
use orders::prices::{self, PriceFile};
use orders::server::{self, Endpoint};
use orders::wiring;
use std::future::pending;
use std::net::SocketAddr;
use std::path::PathBuf;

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

    let endpoint = Endpoint::new(options.listen);
    let container =
        wiring::services(DbConfig::at(database), prices, endpoint.clone(), journal.clone())
            .build()?;

    let announce = async {
        journal.note(format_args!("listening on http://{}", endpoint.opened().await));
        pending::<()>().await
    };
    let obey_signals = async {
        while signals.next().await == Signal::Reload {
            match prices::reload(&container).await {
                Ok(()) => journal.note("price list reloaded"),
                Err(error) => journal.note(format_args!("keeping the old prices: {error:#}")),
            }
        }
        journal.note("shutting down");
    };
    let stop = select(Box::pin(announce), Box::pin(obey_signals));
    let cut_off = server::cut_off(container.clone().run(stop, server::GRACE).await)?;
    journal.note(format_args!("stopped, with {cut_off} requests cut off"));
    Ok(())
}
