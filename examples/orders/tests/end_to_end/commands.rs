//! The program itself.

use crate::service::TEA;
use orders::client::Client;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Output, Stdio};

pub fn orders(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_orders"));
    command.args(arguments);
    command
}

fn stdout_of(arguments: &[&str]) -> String {
    let Output { status, stdout, stderr } = orders(arguments).output().unwrap();
    assert!(status.success(), "{}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

/// Does not outlive a test that fails.
pub struct Running(pub Child);

impl Running {
    pub fn signal(&self, name: &str) {
        let kill = ["-c", r#"kill -s "$0" "$1""#, name, &self.0.id().to_string()];
        assert!(Command::new("sh").args(kill).status().unwrap().success());
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn the_demo_shows_a_commit_a_rollback_and_a_shutdown() {
    let shown = stdout_of(&["demo"]);
    assert!(["committed", "rolled back", "pool closed"].iter().all(|part| shown.contains(part)));
}

#[test]
fn the_graph_names_the_services() {
    let graph = stdout_of(&["graph"]);
    assert!(["flowchart", "SqlOrders", "PriceList"].iter().all(|part| graph.contains(part)));
}

#[test]
fn the_shipped_price_list_is_valid() {
    assert!(stdout_of(&["prices", "prices.csv"]).contains("1249.90  espresso machine"));
}

#[test]
fn a_bad_price_list_stops_the_start() {
    let arguments = ["serve", "--listen", "127.0.0.1:0", "--prices", "Cargo.toml"];
    let Output { status, stderr, .. } = orders(&arguments).output().unwrap();
    assert_eq!(status.code(), Some(1));
    assert!(String::from_utf8_lossy(&stderr).contains("Cargo.toml: there is no header"));
}

#[test]
fn an_address_that_is_taken_stops_the_start_and_closes_the_pool() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let Output { status, stdout, stderr } =
        orders(&["serve", "--listen", &address]).output().unwrap();
    assert_eq!((status.code(), &stdout[..]), (Some(1), &b"pool closed\n"[..]));
    let expected = format!("error: cannot listen on {address}: ");
    assert!(String::from_utf8_lossy(&stderr).starts_with(&expected));
}

#[tokio::test]
async fn sighup_reloads_the_prices_and_ctrl_c_stops_gracefully() {
    let prices = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&prices, "item,price\ntea,2.50\n").unwrap();
    let mut serve = orders(&["serve", "--listen", "127.0.0.1:0", "--prices"]);
    let mut server = Running(serve.arg(prices.path()).stdout(Stdio::piped()).spawn().unwrap());
    let mut lines = BufReader::new(server.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    let address = lines.next().unwrap().strip_prefix("listening on http://").unwrap().parse();
    let client = Client { address: address.unwrap(), user: "a".into() };

    std::fs::write(&prices, "item,price\ntea,4\n").unwrap();
    server.signal("HUP");
    assert_eq!(lines.next().unwrap(), "price list reloaded");
    std::fs::write(&prices, "item,price\ntea,\n").unwrap();
    server.signal("HUP");
    assert!(lines.next().unwrap().contains(r#"line 2: "tea" has no price"#));
    assert!(client.post("/orders", TEA).await.unwrap().text.ends_with(":800}"));

    server.signal("INT");
    let rest: Vec<_> = lines.collect();
    assert_eq!(rest[2..], ["shutting down", "pool closed", "stopped, with 0 requests cut off"]);
    assert!(server.0.wait().unwrap().success());
}
