//! Signing in with a token.

use crate::service::{Service, TEA};
use axum::{Router, http::Method, routing::get};
use orders::database::Tx;
use slotwire::Dep;

#[tokio::test]
async fn a_token_stands_for_the_user_it_was_issued_to() {
    let service = Service::start(1, Router::new()).await;
    let issued = service.client("a").post("/tokens", "").await.unwrap();
    assert_eq!(issued.status, 201);
    let placed = service
        .client("")
        .call_with_token(&issued.text, Method::POST, "/orders", TEA)
        .await
        .unwrap();
    assert_eq!(service.client("a").get("/orders").await.unwrap().text, placed.text + "\n");
    assert_eq!(service.client("b").get("/orders").await.unwrap().text, "");
}

#[tokio::test]
async fn an_unknown_token_gets_a_401_on_every_route_and_is_no_error_of_the_service() {
    let service = Service::start(1, Router::new()).await;
    for path in ["/orders", "/prices", "/nowhere"] {
        let reply =
            service.client("").call_with_token("' OR ''='", Method::GET, path, "").await.unwrap();
        assert_eq!((reply.status.as_u16(), &*reply.text), (401, "this token is not known"));
    }
    assert_eq!(*service.journal.borrow(), [""; 0]);
}

#[tokio::test]
async fn a_lookup_that_fails_gets_a_500_and_is_logged() {
    let drop_tokens = async |tx: Dep<Tx>| {
        let mut connection = tx.connection().await.unwrap();
        sqlx::query("DROP TABLE tokens").execute(&mut *connection).await.unwrap();
    };
    let service = Service::start(1, Router::new().route("/test", get(drop_tokens))).await;
    service.client("a").get("/test").await.unwrap();
    let reply =
        service.client("").call_with_token("any", Method::GET, "/prices", "").await.unwrap();
    assert_eq!((reply.status.as_u16(), &*reply.text), (500, "internal server error"));
    assert!(service.journal.borrow().last().unwrap().contains("no such table"));
}
