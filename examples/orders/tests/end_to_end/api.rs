use crate::service::{Service, TEA};
use axum::{Router, routing::get};
use futures_util::future::join_all;
use orders::request::{RequestId, User};
use slotwire::Scope;
use std::collections::HashSet;
use std::sync::Arc;
use tokio::sync::Barrier;

const USERS: usize = 16;

#[tokio::test]
async fn an_order_is_committed_before_its_response_and_after_its_repository_closes() {
    let service = Service::start(1, Router::new()).await;
    let reply = service.client("a").post("/orders", TEA).await.unwrap();
    assert_eq!((reply.status.as_u16(), &*reply.text), (201, r#"{"id":1,"total_cents":500}"#));
    let expected = ["request 1: repository closed", "request 1: transaction committed"];
    assert_eq!(*service.journal.borrow(), expected);
}

#[tokio::test(flavor = "multi_thread")]
async fn requests_that_are_in_flight_together_each_see_their_own_inputs() {
    let all_inside = Arc::new(Barrier::new(USERS));
    let whoami = async move |scope: Scope| {
        all_inside.wait().await;
        format!("{} {}", scope.get::<User>().unwrap().0, scope.get::<RequestId>().unwrap().0)
    };
    let service = Service::start(1, Router::new().route("/whoami", get(whoami))).await;
    let ids = join_all((0..USERS).map(async |n| {
        let reply = service.client(&format!("user{n}")).get("/whoami").await.unwrap();
        reply.text.strip_prefix(&format!("user{n} ")).unwrap().to_owned()
    }));
    assert_eq!(HashSet::<_>::from_iter(ids.await).len(), USERS);
}

#[tokio::test(flavor = "multi_thread")]
async fn concurrent_users_list_only_their_own_orders() {
    let service = Service::start(4, Router::new()).await;
    join_all((1..=USERS).map(async |n| {
        let client = service.client(&format!("user{n}"));
        let order = format!(r#"{{"lines": [{{"item": "tea", "quantity": {n}}}]}}"#);
        let placed = client.post("/orders", &order).await.unwrap().text;
        assert!(placed.ends_with(&format!(":{}}}", 250 * n)), "{placed}");
        assert_eq!(client.get("/orders").await.unwrap().text, placed + "\n");
    }))
    .await;
}

#[tokio::test]
async fn a_bad_order_gets_a_4xx_that_names_the_cause() {
    let service = Service::start(1, Router::new()).await;
    for (json, status, cause) in [
        (r#"{"lines": ["#, 400, "EOF while parsing"),
        (r#"{"lines": [{"item": "tea"}]}"#, 422, "missing field `quantity`"),
        (r#"{"lines": [{"item": "tea", "quantity": 0}]}"#, 422, "lines[0].quantity"),
        (r#"{"lines": [{"item": "tea", "qty": 1}]}"#, 422, "unknown field `qty`"),
        (r#"{"lines": []}"#, 422, "1 to 100 lines"),
        (r#"{"lines": [{"item": "ale", "quantity": 1}]}"#, 422, "\"ale\" is not on the price list"),
    ] {
        let reply = service.client("a").post("/orders", json).await.unwrap();
        assert!(reply.status == status && reply.text.contains(cause), "{reply:?}");
    }
    assert_eq!(service.client("a").get("/orders").await.unwrap().text, "");
}

#[tokio::test]
async fn a_request_without_a_user_gets_a_401() {
    let service = Service::start(1, Router::new()).await;
    let reply = service.client("").get("/orders").await.unwrap();
    assert!(reply.status == 401 && reply.text.contains("x-user"), "{reply:?}");
}

#[tokio::test]
async fn a_name_that_looks_like_sql_is_only_a_name() {
    let service = Service::start(1, Router::new()).await;
    service.client("a").post("/orders", TEA).await.unwrap();
    let odd = service.client("o'b' OR '1'='1");
    let placed = odd.post("/orders", TEA).await.unwrap().text;
    assert_eq!(odd.get("/orders").await.unwrap().text, placed + "\n");
}
