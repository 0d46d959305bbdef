mod demo;
mod serve;
mod signals;

use anyhow::Result;
use clap::Parser;
use orders::database::DbConfig;
use orders::journal::Journal;
use orders::prices::{PriceFile, PriceList};
use orders::server::Endpoint;
use orders::wiring;
use slotwire::Dep;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

/// An order service on axum and SQLite, wired with slotwire.
#[derive(Parser)]
enum Command {
    /// Starts the service on a free port, sends it requests and shows what happens
    Demo,
    /// Runs the service. Ctrl-C stops it gracefully, and SIGHUP reloads the price list
    Serve(serve::Options),
    /// Prints the graph of services as Mermaid
    Graph,
    /// Prints a price list as the service would read it
    Prices { file: PathBuf },
}

#[tokio::main]
async fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Demo => demo::run().await,
        Command::Serve(options) => serve::run(options).await,
        Command::Graph => print_graph(),
        Command::Prices { file } => print_prices(file).await,
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn print_graph() -> Result<()> {
    // `build` runs no constructor, so neither file is needed.
    let prices = PriceFile { path: PathBuf::new(), bytes: Vec::new() };
    let (database, endpoint) = (DbConfig::at(PathBuf::new()), Endpoint::on_any_local_port());
    let services = wiring::services(database, prices, endpoint, Journal::stdout());
    Ok(write!(std::io::stdout(), "{}", services.build()?.graph().to_mermaid())?)
}

async fn print_prices(path: PathBuf) -> Result<()> {
    let prices = PriceList::parse(Dep::new(PriceFile::read(&path).await?))?;
    let mut out = std::io::stdout();
    for price in prices.iter() {
        writeln!(out, "{:>8}.{:02}  {}", price.cents / 100, price.cents % 100, price.item)?;
    }
    Ok(())
}
