//! gRPC as it looks on the wire. `examples/frameworks` runs the layer under tonic.

use crate::fixture::{Finalizer, Fixture, Piped, answer, data, next_data, next_frame};
use axum::body::Body;
use http::{HeaderMap, HeaderName, Request, Response, StatusCode};
use http_body::Frame;
use slotwire::Outcome::{Failure, Success};
use slotwire::tower::{Rejection, ScopeLayer};
use tower_service::Service;

const GRPC: (&str, &str) = ("content-type", "application/grpc+proto");

/// The status that the client reads after one message.
async fn status_after_message(layer: ScopeLayer, code: u16) -> String {
    let trailers = HeaderMap::from_iter([(HeaderName::from_static("grpc-status"), code.into())]);
    let piped = Piped::of(vec![data("message"), Ok(Frame::trailers(trailers))], None);
    let mut body = answer(layer, ([GRPC], Body::new(piped))).await.into_body();
    assert_eq!(next_data(&mut body).await, "message");
    let trailers = next_frame(&mut body).await.unwrap().unwrap().into_trailers().unwrap();
    trailers["grpc-status"].to_str().unwrap().into()
}

async fn status_of_trailers_only(layer: ScopeLayer, code: &str) -> String {
    let response = answer(layer, ([GRPC, ("grpc-status", code)], Body::empty())).await;
    assert_eq!(response.status(), 200);
    response.headers()["grpc-status"].to_str().unwrap().into()
}

#[tokio::test]
async fn the_status_in_the_trailers_decides_the_outcome() {
    let fixture = Fixture::new(Finalizer::Works);
    assert_eq!(status_after_message(fixture.layer(), 0).await, "0");
    assert_eq!(status_after_message(fixture.layer(), 5).await, "5");
    assert_eq!(fixture.outcomes(), [Success, Failure]);
}

#[tokio::test]
async fn the_status_of_a_trailers_only_response_decides_the_outcome() {
    let fixture = Fixture::new(Finalizer::Works);
    for code in ["0", "5", "not a number"] {
        assert_eq!(status_of_trailers_only(fixture.layer(), code).await, code);
    }
    assert_eq!(fixture.outcomes(), [Success, Failure, Failure]);
}

#[tokio::test]
async fn a_failed_commit_turns_ok_into_internal() {
    let fixture = Fixture::new(Finalizer::Fails);
    assert_eq!(status_after_message(fixture.layer(), 0).await, "13");
    assert_eq!(status_of_trailers_only(fixture.layer(), "0").await, "13");
    assert_eq!(status_after_message(fixture.layer(), 5).await, "5");
}

#[tokio::test]
async fn a_call_that_ends_without_a_status_is_a_failure() {
    let fixture = Fixture::new(Finalizer::Works);
    let response = ([GRPC], Body::new(Piped::of(vec![], None)));
    let mut body = answer(fixture.layer(), response).await.into_body();
    assert!(next_frame(&mut body).await.is_none());
    assert_eq!(fixture.outcomes(), [Failure]);
}

#[tokio::test]
async fn the_rule_for_status_codes_can_be_replaced() {
    let fixture = Fixture::new(Finalizer::Works);
    let layer = fixture.layer().grpc_outcome(|code| if code == 5 { Success } else { Failure });
    status_after_message(layer.clone(), 5).await;
    status_of_trailers_only(layer, "5").await;
    assert_eq!(fixture.outcomes(), [Success, Success]);
}

async fn rejected_call(layer: ScopeLayer) -> HeaderMap {
    let request = Request::builder().header(GRPC.0, GRPC.1).body(Body::empty()).unwrap();
    let response = axum::Router::new().layer(layer).call(request).await.unwrap();
    let (head, mut body) = response.into_parts();
    assert_eq!(head.status, 200);
    assert!(next_frame(&mut body).await.is_none());
    head.headers
}

#[tokio::test]
async fn a_rejection_becomes_a_status_whose_message_stays_text() {
    let fixture = Fixture::new(Finalizer::Works);
    let forbid = || Rejection::new(StatusCode::FORBIDDEN, "100% é\r\n");
    let headers = rejected_call(fixture.layer().inputs(move |_, _| Err(forbid()))).await;
    assert_eq!(headers["grpc-status"], "7");
    assert_eq!(headers["grpc-message"], "100%25%20%C3%A9%0D%0A");

    let headers = rejected_call(fixture.layer().inputs(|_, scope| Ok(scope.provide(7_u8)?))).await;
    assert_eq!(headers["grpc-status"], "13");
    fixture.assert_reported_once("`u8`");
}

#[tokio::test]
async fn a_rejection_that_is_already_a_status_is_kept() {
    let status = || Response::builder().header(GRPC.0, GRPC.1).header("grpc-status", 9).body("");
    let layer = Fixture::new(Finalizer::Works).layer();
    let headers = rejected_call(layer.inputs(move |_, _| Err(status().unwrap().into()))).await;
    assert_eq!(headers["grpc-status"], "9");
}
