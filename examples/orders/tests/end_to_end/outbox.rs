//! The program, its outbox and its database file, across real signals.

use crate::commands::{Running, orders};
use crate::service::TEA;
use orders::client::Client;
use sqlx::SqlitePool;
use sqlx::sqlite::SqliteConnectOptions;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Stdio;
use std::thread::JoinHandle;
use tokio::sync::mpsc;

struct Serving {
    process: Running,
    client: Client,
    /// Read all along, so that the server never waits for its pipe.
    journal: JoinHandle<Vec<String>>,
}

impl Serving {
    fn on(database: &Path) -> Self {
        let mut serve = orders(&["serve", "--listen", "127.0.0.1:0", "--database"]);
        let mut process = Running(serve.arg(database).stdout(Stdio::piped()).spawn().unwrap());
        let mut lines =
            BufReader::new(process.0.stdout.take().unwrap()).lines().map(Result::unwrap);
        let address = lines.next().unwrap().strip_prefix("listening on http://").unwrap().parse();
        let client = Client { address: address.unwrap(), user: "a".into() };
        Self { process, client, journal: std::thread::spawn(|| lines.collect()) }
    }

    fn terminate(mut self) {
        self.process.signal("TERM");
        assert!(self.process.0.wait().unwrap().success());
        let journal = self.journal.join().unwrap();
        assert!(
            journal.ends_with(&["pool closed", "stopped, with 0 requests cut off"].map(Into::into))
        );
    }
}

async fn open(database: &Path) -> SqlitePool {
    let options = SqliteConnectOptions::new().filename(database).create_if_missing(true);
    SqlitePool::connect_with(options).await.unwrap()
}

/// The ids of the orders, of those that wait in the outbox, and of those that have been sent.
async fn contents(database: &Path) -> [Vec<i64>; 3] {
    let pool = open(database).await;
    let ids = async |query| sqlx::query_scalar(query).fetch_all(&pool).await.unwrap();
    [
        ids("SELECT id FROM orders ORDER BY 1").await,
        ids("SELECT order_id FROM outbox ORDER BY 1").await,
        ids("SELECT order_id FROM notifications ORDER BY 1").await,
    ]
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn sigterm_under_load_loses_no_order_and_no_outbox_row() {
    const CLIENTS: usize = 6;
    const ORDERS_BEFORE_THE_SIGNAL: usize = 60;
    let folder = tempfile::tempdir().unwrap();
    let database = folder.path().join("orders.db");
    let serving = Serving::on(&database);

    let (acknowledge, mut acknowledgements) = mpsc::unbounded_channel();
    for _ in 0..CLIENTS {
        let (client, acknowledge) = (serving.client.clone(), acknowledge.clone());
        tokio::spawn(async move {
            while let Ok(reply) = client.post("/orders", TEA).await {
                if reply.status == 201 {
                    let order: serde_json::Value = serde_json::from_str(&reply.text).unwrap();
                    acknowledge.send(order["id"].as_i64().unwrap()).unwrap();
                }
            }
        });
    }
    drop(acknowledge);
    let mut acknowledged = Vec::new();
    while acknowledged.len() < ORDERS_BEFORE_THE_SIGNAL {
        acknowledged.push(acknowledgements.recv().await.unwrap());
    }
    serving.terminate();
    while let Some(order) = acknowledgements.recv().await {
        acknowledged.push(order);
    }

    acknowledged.sort_unstable();
    assert_eq!(contents(&database).await, [acknowledged.clone(), vec![], acknowledged]);
}

#[tokio::test]
async fn a_file_from_before_the_outbox_opens_and_keeps_its_orders() {
    let folder = tempfile::tempdir().unwrap();
    let database = folder.path().join("orders.db");
    let pool = open(&database).await;
    sqlx::raw_sql("PRAGMA journal_mode = WAL").execute(&pool).await.unwrap();
    sqlx::raw_sql(include_str!("first_schema.sql")).execute(&pool).await.unwrap();
    let order = "INSERT INTO orders VALUES (1, 'a', 1); INSERT INTO lines VALUES (1, 'tea', 2, 5)";
    sqlx::raw_sql(order).execute(&pool).await.unwrap();
    pool.close().await;

    let serving = Serving::on(&database);
    assert_eq!(
        serving.client.get("/orders").await.unwrap().text,
        "{\"id\":1,\"total_cents\":10}\n"
    );
    assert_eq!(serving.client.post("/orders", TEA).await.unwrap().status, 201);
    serving.terminate();
    assert_eq!(contents(&database).await, [vec![1, 2], vec![], vec![2]]);
}

#[tokio::test]
async fn rows_that_a_crash_left_are_sent_and_a_refused_order_adds_none() {
    let folder = tempfile::tempdir().unwrap();
    let database = folder.path().join("orders.db");
    Serving::on(&database).terminate();
    let pool = open(&database).await;
    let left = "INSERT INTO orders VALUES (1, 'a', 1); INSERT INTO outbox VALUES (1)";
    sqlx::raw_sql(left).execute(&pool).await.unwrap();
    pool.close().await;

    let serving = Serving::on(&database);
    let caviar = r#"{"lines": [{"item": "caviar", "quantity": 1}]}"#;
    assert_eq!(serving.client.post("/orders", caviar).await.unwrap().status, 422);
    serving.terminate();
    assert_eq!(contents(&database).await, [vec![1], vec![], vec![1]]);
}
