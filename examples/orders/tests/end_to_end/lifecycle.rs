//! Reloads and shutdowns, with a request in flight.

use crate::service::{AMPLE_GRACE, Service, TEA};
use axum::{Router, routing::get};
use orders::client::Reply;
use orders::prices::PriceList;
use orders::repository::Orders;
use slotwire::{Dep, Scope, StopSignal};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Barrier;
use tokio::task::JoinHandle;

/// A service with a request that has written an order, and waits at the barrier. Let go, it
/// answers the price of tea.
async fn with_request_in_flight(
    grace: Duration,
) -> (Service, Arc<Barrier>, JoinHandle<anyhow::Result<Reply>>) {
    let barrier = Arc::new(Barrier::new(2));
    let gate = barrier.clone();
    let handler = async move |orders: Dep<dyn Orders>, scope: Scope| {
        orders.create().await.unwrap();
        gate.wait().await;
        gate.wait().await;
        scope.get::<PriceList>().unwrap().find("tea").unwrap().cents.to_string()
    };
    let service = Service::with_grace(2, Router::new().route("/slow", get(handler)), grace).await;
    let client = service.client("a");
    let reply = tokio::spawn(async move { client.get("/slow").await });
    barrier.wait().await;
    (service, barrier, reply)
}

#[tokio::test]
async fn a_reload_changes_prices_for_new_requests_only() {
    let (service, barrier, reply) = with_request_in_flight(AMPLE_GRACE).await;
    service.reload("item,price\ntea,3\n").await.unwrap();
    assert_eq!(service.client("b").get("/prices").await.unwrap().text, r#"{"tea":300}"#);
    barrier.wait().await;
    assert_eq!(reply.await.unwrap().unwrap().text, "250");
    assert!(service.client("b").post("/orders", TEA).await.unwrap().text.ends_with(":600}"));
}

#[tokio::test]
async fn a_bad_or_missing_price_list_is_refused_and_the_old_one_stays() {
    let service = Service::start(1, Router::new()).await;
    let error = service.reload("item,price\ntea,cheap\n").await.unwrap_err();
    assert!(format!("{error:#}").contains(r#"line 2: "cheap" is not a price"#), "{error:#}");

    std::fs::remove_file(service.folder.path().join("prices.csv")).unwrap();
    let error = orders::prices::reload(service.server.container()).await.unwrap_err();
    assert!(error.to_string().contains("cannot read the price list"), "{error:#}");
    assert_eq!(service.client("a").get("/prices").await.unwrap().text, r#"{"tea":250}"#);
}

#[tokio::test]
async fn a_shutdown_lets_a_request_commit_before_the_pool_closes() {
    let (service, barrier, reply) = with_request_in_flight(AMPLE_GRACE).await;
    let stop = service.server.container().invoke(|stop: StopSignal| stop).unwrap();
    let mut shutdown = pin!(service.server.shutdown());
    assert!(futures_util::FutureExt::now_or_never(&mut shutdown).is_none());
    stop.wait().await;
    barrier.wait().await;
    assert_eq!(shutdown.await.unwrap(), 0);
    assert_eq!(reply.await.unwrap().unwrap().status, 200);
    assert_eq!(service.journal.borrow()[1..], ["request 1: transaction committed", "pool closed"]);
}

#[tokio::test]
async fn a_request_that_outlasts_the_grace_is_rolled_back() {
    // The rollback has to fit into what is left of it.
    let grace = Duration::from_secs(16);
    let (service, _barrier, _reply) = with_request_in_flight(grace).await;
    assert_eq!(service.server.shutdown().await.unwrap(), 1);
    assert_eq!(
        service.journal.borrow()[1..],
        ["request 1: transaction rolled back", "pool closed"]
    );
}
