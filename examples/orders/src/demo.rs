//! The `demo` command. It fails if the service does not do what the headings say.

use anyhow::{Result, bail, ensure};
use orders::client::{Client, Reply};
use orders::database::DbConfig;
use orders::journal::Journal;
use orders::prices::{self, PriceFile};
use orders::server::{self, Endpoint};
use orders::wiring;
use slotwire::Container;
use std::net::SocketAddr;
use std::path::Path;

const TEA: &str = r#"{"lines": [{"item": "tea", "quantity": 2}]}"#;
const TEA_AND_CAVIAR: &str =
    r#"{"lines": [{"item": "tea", "quantity": 1}, {"item": "caviar", "quantity": 1}]}"#;

pub async fn run() -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let price_path = scratch.path().join("prices.csv");
    std::fs::write(&price_path, "item,price\ntea,2.50\n")?;

    let database = DbConfig::at(scratch.path().join("orders.db"));
    let journal = Journal::new(|line| println!("      server: {line}"));
    let (prices, endpoint) = (PriceFile::read(&price_path).await?, Endpoint::on_any_local_port());
    let container = wiring::services(database, prices, endpoint.clone(), journal).build()?;

    // The service runs for as long as the tour does.
    let mut toured = Ok(());
    let stop = async { toured = tour(endpoint.opened().await, &container, &price_path).await };
    let cut_off = server::cut_off(container.clone().run(stop, server::GRACE).await)?;
    ensure!(cut_off == 0, "{cut_off} requests were cut off");
    toured
}

async fn tour(address: SocketAddr, container: &Container, price_path: &Path) -> Result<()> {
    let client = Client { address, user: "demo".into() };
    println!("Listening on http://{address}");

    println!(
        "\n1. An order commits. Its services close newest first, before the response is sent."
    );
    expect(post(&client, TEA).await?, 201, r#"{"id":1,"total_cents":500}"#)?;

    println!("\n2. An order fails at its second line, and the first line is rolled back.");
    expect(post(&client, TEA_AND_CAVIAR).await?, 422, r#""caviar" is not on the price list"#)?;

    println!("\n3. A streamed listing uses its transaction to the end, and finds one order.");
    expect(get(&client, "/orders").await?, 200, r#"{"id":1,"total_cents":500}"#)?;

    println!("\n4. The price list is swapped while the service runs.");
    std::fs::write(price_path, "item,price\ntea,3.00\n")?;
    prices::reload(container).await?;
    expect(post(&client, TEA).await?, 201, r#"{"id":2,"total_cents":600}"#)?;

    println!("\n5. A bad price list is refused, and the old one stays.");
    std::fs::write(price_path, "item,price\ntea,cheap\n")?;
    match prices::reload(container).await {
        Ok(()) => bail!("the bad price list was accepted"),
        Err(error) => println!("      server: {error:#}"),
    }
    expect(get(&client, "/prices").await?, 200, r#"{"tea":300}"#)?;

    println!("\n6. The shutdown waits for requests and the outbox, then closes the singletons.");
    Ok(())
}

async fn post(client: &Client, order: &str) -> Result<Reply> {
    println!("   -> POST /orders {order}");
    client.post("/orders", order).await
}

async fn get(client: &Client, path: &str) -> Result<Reply> {
    println!("   -> GET {path}");
    client.get(path).await
}

fn expect(reply: Reply, status: u16, text: &str) -> Result<()> {
    println!("   <- {} {}", reply.status, reply.text.trim());
    ensure!(reply.status == status && reply.text.trim() == text, "expected {status} {text}");
    Ok(())
}
