//! Every way for a request to go wrong leaves no order behind, and no connection taken.

use crate::service::{Service, TEA};
use axum::body::Body;
use axum::http::{Method, StatusCode};
use axum::{Router, routing::get};
use futures_util::{StreamExt, stream};
use http_body_util::BodyExt;
use orders::repository::Orders;
use orders::routes::PAGE_SIZE;
use slotwire::Dep;
use std::future::pending;
use std::sync::Arc;
use tokio::sync::Notify;

/// Each pool has one connection, so these requests succeed only if it came back.
async fn assert_nothing_is_left(service: &Service) {
    let client = service.client("a");
    assert_eq!(client.get("/orders").await.unwrap().text, "");
    assert_eq!(client.post("/orders", TEA).await.unwrap().status, 201);
}

async fn assert_rolled_back(service: &Service) {
    service.wait_for_note("request 1: transaction").await;
    assert_eq!(service.journal.borrow()[1], "request 1: transaction rolled back");
    assert_nothing_is_left(service).await;
}

#[tokio::test]
async fn a_failing_handler_rolls_back() {
    let handler = async |orders: Dep<dyn Orders>| {
        orders.create().await.unwrap();
        StatusCode::INTERNAL_SERVER_ERROR
    };
    let service = Service::start(1, Router::new().route("/test", get(handler))).await;
    assert_eq!(service.client("a").get("/test").await.unwrap().status, 500);
    assert_rolled_back(&service).await;
}

#[tokio::test]
async fn a_panicking_handler_rolls_back() {
    async fn handler(orders: Dep<dyn Orders>) {
        orders.create().await.unwrap();
        panic!("on purpose");
    }
    let service = Service::start(1, Router::new().route("/test", get(handler))).await;
    assert!(service.client("a").get("/test").await.is_err());
    assert_rolled_back(&service).await;
}

#[tokio::test]
async fn a_client_that_hangs_up_rolls_back() {
    let written = Arc::new(Notify::new());
    let notify = written.clone();
    let handler = async move |orders: Dep<dyn Orders>| {
        orders.create().await.unwrap();
        notify.notify_one();
        pending::<()>().await
    };
    let service = Service::start(1, Router::new().route("/test", get(handler))).await;
    let client = service.client("a");
    tokio::select! {
        reply = client.get("/test") => panic!("the handler never answers, yet: {reply:?}"),
        () = written.notified() => {}
    }
    assert_rolled_back(&service).await;
}

#[tokio::test]
async fn a_client_that_hangs_up_in_mid_stream_rolls_back() {
    let handler = async |orders: Dep<dyn Orders>| {
        let first = stream::once(async move { orders.create().await.map(|id| id.to_string()) });
        Body::from_stream(first.chain(stream::pending()))
    };
    let service = Service::start(1, Router::new().route("/test", get(handler))).await;
    let mut response = service.client("a").send(Method::GET, "/test", "").await.unwrap();
    response.frame().await.unwrap().unwrap();
    drop(response);
    assert_rolled_back(&service).await;
}

/// The foreign key is deferred, so SQLite accepts this and refuses the commit.
async fn write_an_orphan(orders: Dep<dyn Orders>) -> &'static str {
    let id = orders.create().await.unwrap();
    orders.add_line(id + 1, "tea", 1, 250).await.unwrap();
    "written"
}

#[tokio::test]
async fn a_failed_commit_reaches_the_client_as_a_500() {
    let service = Service::start(1, Router::new().route("/test", get(write_an_orphan))).await;
    let reply = service.client("a").get("/test").await.unwrap();
    assert_eq!((reply.status.as_u16(), &*reply.text), (500, "internal server error"));
    assert!(service.journal.borrow()[1].contains("FOREIGN KEY"));
    assert_nothing_is_left(&service).await;
}

#[tokio::test]
async fn a_failed_commit_after_a_stream_does_not_look_like_a_clean_end() {
    let body = |orders| Body::from_stream(stream::once(write_an_orphan(orders)).map(anyhow::Ok));
    let routes = Router::new()
        .route("/chunked", get(async move |orders| body(orders)))
        .route("/sized", get(async move |orders| ([("content-length", "7")], body(orders))));
    for path in ["/chunked", "/sized"] {
        let service = Service::start(1, routes.clone()).await;
        assert!(service.client("a").get(path).await.is_err(), "{path}");
        assert!(service.journal.borrow()[1].contains("FOREIGN KEY"));
        assert_nothing_is_left(&service).await;
    }
}

#[tokio::test]
async fn a_streamed_listing_uses_its_transaction_to_the_end() {
    const COUNT: u32 = 2 * PAGE_SIZE + 1;
    let fill = async |orders: Dep<dyn Orders>| {
        for _ in 0..COUNT {
            orders.create().await.unwrap();
        }
    };
    let service = Service::start(1, Router::new().route("/fill", get(fill))).await;
    service.client("a").get("/fill").await.unwrap();
    let listing = service.client("a").get("/orders").await.unwrap().text;
    let expected = (1..=COUNT).map(|id| format!("{{\"id\":{id},\"total_cents\":0}}\n"));
    assert_eq!(listing, expected.collect::<String>());
    assert_eq!(service.journal.borrow().last().unwrap(), "request 2: transaction committed");
}

#[tokio::test]
async fn slow_exports_hold_up_no_writer() {
    const CONNECTIONS: u32 = 8;
    let stalls_after_a_page = async |orders: Dep<dyn Orders>| {
        let page = stream::once(async move { orders.page(0, PAGE_SIZE).await.map(|_| "page") });
        Body::from_stream(page.chain(stream::pending()))
    };
    let routes = Router::new().route("/test", get(stalls_after_a_page));
    let service = Service::start(CONNECTIONS, routes).await;
    let mut exports = Vec::new();
    for _ in 0..CONNECTIONS {
        let mut export = service.client("a").send(Method::GET, "/test", "").await.unwrap();
        export.frame().await.unwrap().unwrap();
        exports.push(export);
    }
    assert_eq!(service.client("a").post("/orders", TEA).await.unwrap().status, 201);
}
