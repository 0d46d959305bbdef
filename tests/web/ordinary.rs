//! Responses that are all in memory, and requests that never get one.

use crate::fixture::{Finalizer, Fixture, Tx, User, answer, call, status_and_text};
use axum::{Router, body::Body, routing::get};
use futures_lite::future::{pending, poll_once};
use http::{Request, Response, StatusCode};
use http_body::Body as _;
use slotwire::Outcome::{Abandoned, Failure, Success};
use slotwire::tower::{Rejection, ScopeLayer};
use slotwire::{Container, Dep, Scope};
use std::pin::{Pin, pin};
use std::sync::mpsc;
use std::task::{Context, Poll};
use std::time::Duration;
use tower_layer::Layer;
use tower_service::Service;

#[tokio::test]
async fn the_scope_has_closed_before_the_response_is_sent() {
    let fixture = Fixture::new(Finalizer::Works);
    let response = answer(fixture.layer(), "done").await;
    assert_eq!(fixture.outcomes(), [Success]);
    assert_eq!(response.body().size_hint().exact(), Some(4));
    assert_eq!(status_and_text(response).await, (StatusCode::OK, "done".into()));
}

#[tokio::test]
async fn by_default_only_a_5xx_is_a_failure() {
    let fixture = Fixture::new(Finalizer::Works);
    for status in [204, 303, 404, 500, 503] {
        answer(fixture.layer(), StatusCode::from_u16(status).unwrap()).await;
    }
    assert_eq!(fixture.outcomes(), [Success, Success, Success, Failure, Failure]);
}

#[tokio::test]
async fn the_outcome_rule_can_be_replaced() {
    let fixture = Fixture::new(Finalizer::Works);
    let layer = fixture.layer().outcome(|head| if head.status == 200 { Success } else { Failure });
    answer(layer, StatusCode::CONFLICT).await;
    assert_eq!(fixture.outcomes(), [Failure]);
}

#[tokio::test]
async fn a_failed_commit_replaces_the_whole_response_with_a_500() {
    let fixture = Fixture::new(Finalizer::Fails);
    let response = answer(fixture.layer(), ([("location", "/orders/1")], "placed")).await;
    assert!(!response.headers().contains_key("location"));
    let expected = (StatusCode::INTERNAL_SERVER_ERROR, "internal server error".into());
    assert_eq!(status_and_text(response).await, expected);
    fixture.assert_reported_once("the disk is full");
}

#[tokio::test]
async fn a_failed_rollback_is_reported_and_keeps_the_response() {
    let fixture = Fixture::new(Finalizer::Fails);
    assert_eq!(answer(fixture.layer(), StatusCode::BAD_GATEWAY).await.status(), 502);
    fixture.assert_reported_once("the disk is full");
}

#[tokio::test]
async fn a_finalizer_that_overruns_the_timeout_gives_a_500() {
    let fixture = Fixture::new(Finalizer::Hangs);
    let layer = fixture.layer().close_timeout(Duration::from_millis(1));
    assert_eq!(answer(layer, "done").await.status(), 500);
    fixture.assert_reported_once("overran the deadline");
}

#[tokio::test]
async fn a_timeout_too_long_to_represent_is_no_deadline() {
    let fixture = Fixture::new(Finalizer::Works);
    assert_eq!(answer(fixture.layer().close_timeout(Duration::MAX), "done").await.status(), 200);
}

#[tokio::test]
async fn a_panicking_handler_abandons_the_scope() {
    async fn handler(_: Dep<Tx>) {
        panic!("on purpose");
    }
    let fixture = Fixture::new(Finalizer::Works);
    let router = Router::new().route("/", get(handler)).layer(fixture.layer());
    assert!(tokio::spawn(call(router)).await.unwrap_err().is_panic());
    assert_eq!(fixture.eventual_outcomes().await, [Abandoned]);
}

#[tokio::test]
async fn a_dropped_request_abandons_the_scope_even_if_a_clone_lives_on() {
    let fixture = Fixture::new(Finalizer::Works);
    let (leak, leaked) = mpsc::channel();
    let handler = move |_: Dep<Tx>, scope: Scope| async move {
        leak.send(scope).unwrap();
        pending::<()>().await
    };
    let router = Router::new().route("/", get(handler)).layer(fixture.layer());
    assert!(poll_once(call(router)).await.is_none());
    assert!(!leaked.try_recv().unwrap().is_open());
    assert_eq!(fixture.eventual_outcomes().await, [Abandoned]);
}

#[tokio::test]
async fn a_request_dropped_during_its_close_still_finishes_the_commit() {
    let fixture = Fixture::new(Finalizer::Works);
    assert!(poll_once(answer(fixture.layer(), "done")).await.is_none());
    assert_eq!(fixture.outcomes(), []);
    assert_eq!(fixture.eventual_outcomes().await, [Success]);
}

#[tokio::test]
async fn an_error_of_the_inner_service_is_a_failure_and_is_passed_on() {
    struct Refuses;

    impl Service<Request<()>> for Refuses {
        type Response = Response<Body>;
        type Error = &'static str;
        type Future = Pin<Box<dyn Future<Output = Result<Response<Body>, &'static str>>>>;

        fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), &'static str>> {
            Poll::Ready(Ok(()))
        }

        fn call(&mut self, request: Request<()>) -> Self::Future {
            Box::pin(async move {
                request.extensions().get::<Scope>().unwrap().get_async::<Tx>().await.unwrap();
                Err("refused")
            })
        }
    }

    let fixture = Fixture::new(Finalizer::Works);
    let result = fixture.layer().layer(Refuses).call(Request::new(())).await;
    assert_eq!(result.unwrap_err(), "refused");
    assert_eq!(fixture.outcomes(), [Failure]);
}

#[tokio::test]
async fn a_rejection_answers_for_the_handler_and_fails_the_scope() {
    let (record, outcomes) = mpsc::channel();
    let mut services = Container::builder();
    services.input::<User>().finalizer_with(move |_, ending| record.send(ending.outcome()));
    let layer = ScopeLayer::new(services.build().unwrap())
        .inputs(|_, scope| Ok(scope.provide(User("ada".into()))?))
        .inputs(|_, _| {
            let challenge = Response::builder().status(401).header("www-authenticate", "Bearer");
            Err(Rejection::from(challenge.body("sign in").unwrap()))
        });
    let response = call(Router::new().route("/", get("secret")).layer(layer)).await;
    assert_eq!(response.headers()["www-authenticate"], "Bearer");
    assert_eq!(status_and_text(response).await, (StatusCode::UNAUTHORIZED, "sign in".into()));
    assert_eq!(outcomes.try_recv(), Ok(Failure));
}

#[tokio::test]
async fn providing_an_undeclared_input_gives_a_500_and_is_reported() {
    let fixture = Fixture::new(Finalizer::Works);
    let layer = fixture.layer().inputs(|_, scope| Ok(scope.provide(7_u8)?));
    assert_eq!(status_and_text(answer(layer, "done").await).await.1, "internal server error");
    fixture.assert_reported_once("`u8`");
}

#[tokio::test]
async fn work_that_the_containers_close_rolled_back_is_not_answered_with_a_200() {
    let fixture = Fixture::new(Finalizer::Works);
    let container = fixture.container.clone();
    let handler = move |_: Dep<Tx>| async move {
        container.close_async_with(Success).await.unwrap();
    };
    let router = Router::new().route("/", get(handler)).layer(fixture.layer());
    assert_eq!(call(router).await.status(), 500);
    assert_eq!(fixture.outcomes(), [Abandoned]);
    fixture.assert_reported_once("closed before its response");
}

#[tokio::test]
async fn a_request_that_arrives_during_a_shutdown_gets_a_503() {
    let fixture = Fixture::new(Finalizer::Works);
    let _earlier = fixture.container.scope();
    let mut shutdown = pin!(fixture.container.clone().shutdown(None));
    assert!(poll_once(&mut shutdown).await.is_none());
    assert_eq!(answer(fixture.layer(), "done").await.status(), 503);
    assert_eq!(fixture.errors(), [""; 0]);
}

#[tokio::test]
async fn a_request_in_flight_keeps_the_container_open() {
    let layer = Fixture::new(Finalizer::Works).layer();
    assert_eq!(answer(layer, "done").await.status(), 200);
}
