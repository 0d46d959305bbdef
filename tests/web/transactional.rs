//! What `transactional` adds. `examples/frameworks/tests/endings` runs both layers over sockets.

use crate::fixture::{Finalizer, Fixture, Piped, Tx, data, next_frame, status_and_text};
use axum::body::{Body, to_bytes};
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use axum::{Router, routing::post};
use futures_lite::future::poll_once;
use futures_lite::{StreamExt, stream};
use http::{HeaderMap, HeaderName, StatusCode, Version};
use http_body::Frame;
use slotwire::Dep;
use slotwire::Outcome::{Abandoned, Failure, Success};
use slotwire::tower::{ScopeLayer, TransactionalLayer};
use std::io;
use std::time::Duration;
use tower_service::Service;

const GRPC: (&str, &str) = ("content-type", "application/grpc");

fn layer(fixture: &Fixture) -> TransactionalLayer {
    ScopeLayer::transactional(fixture.container.clone())
}

fn broken_upload() -> Request {
    let body = Piped::of(vec![data("half"), Err(io::Error::other("reset"))], None);
    Request::post("/").body(Body::new(body)).unwrap()
}

/// Reads the request's body, ignores what becomes of that, and answers what `respond` makes.
async fn call<R: IntoResponse + 'static>(
    layer: TransactionalLayer,
    request: Request,
    respond: fn() -> R,
) -> Response {
    let handler = async move |_: Dep<Tx>, body: Body| {
        let _ = to_bytes(body, usize::MAX).await;
        respond()
    };
    Router::new().route("/", post(handler)).layer(layer).call(request).await.unwrap()
}

#[tokio::test]
async fn a_success_after_a_broken_upload_becomes_a_400_under_any_rule() {
    let fixture = Fixture::new(Finalizer::Works);
    let response = call(layer(&fixture).outcome(|_| Success), broken_upload(), || "stored").await;
    let (status, text) = status_and_text(response).await;
    assert_eq!((status.as_u16(), &*text), (400, "the body of the request ended in an error"));
    assert_eq!(fixture.outcomes(), [Failure]);
}

#[tokio::test]
async fn the_handlers_own_error_for_a_broken_upload_is_kept() {
    let fixture = Fixture::new(Finalizer::Works);
    let refuse = || (StatusCode::CONFLICT, "send it again");
    let response = call(layer(&fixture).outcome(|_| Success), broken_upload(), refuse).await;
    assert_eq!(status_and_text(response).await, (StatusCode::CONFLICT, "send it again".into()));
    assert_eq!(fixture.outcomes(), [Failure]);
}

#[tokio::test]
async fn a_grpc_call_with_a_broken_upload_is_refused_in_grpc() {
    let fixture = Fixture::new(Finalizer::Works);
    let mut request = broken_upload();
    request.headers_mut().insert(GRPC.0, GRPC.1.parse().unwrap());
    let response = call(layer(&fixture), request, || [GRPC, ("grpc-status", "0")]).await;
    assert_eq!(response.headers()["grpc-status"], "3");
    assert_eq!(fixture.outcomes(), [Failure]);
}

#[tokio::test]
async fn an_upload_that_breaks_in_mid_response_ends_the_response_in_an_error() {
    let fixture = Fixture::new(Finalizer::Works);
    let echo = async |_: Dep<Tx>, body: Body| {
        Body::from_stream(body.into_data_stream().filter(Result::is_ok))
    };
    let mut router = Router::new().route("/", post(echo)).layer(layer(&fixture));
    let response = router.call(broken_upload()).await.unwrap();
    assert!(to_bytes(response.into_body(), usize::MAX).await.is_err());
    assert_eq!(fixture.outcomes(), [Failure]);
}

#[tokio::test]
async fn an_upload_that_breaks_in_mid_call_replaces_only_an_ok_status() {
    for (sent, received) in [(0_u16, "13"), (10, "10")] {
        let fixture = Fixture::new(Finalizer::Works);
        let (upload, mut uploads) = tokio::sync::mpsc::unbounded_channel();
        let handler = async move |_: Dep<Tx>, body: Body| {
            upload.send(body).unwrap();
            let status = [(HeaderName::from_static("grpc-status"), sent.into())];
            let trailers = Ok(Frame::trailers(HeaderMap::from_iter(status)));
            ([GRPC], Body::new(Piped::of(vec![trailers], None)))
        };
        let mut router = Router::new().route("/", post(handler)).layer(layer(&fixture));
        let mut body = router.call(broken_upload()).await.unwrap().into_body();
        to_bytes(uploads.recv().await.unwrap(), usize::MAX).await.unwrap_err();
        let trailers = next_frame(&mut body).await.unwrap().unwrap().into_trailers().unwrap();
        assert_eq!(trailers["grpc-status"], received);
        assert_eq!(fixture.outcomes(), [Failure]);
    }
}

#[tokio::test]
async fn a_broken_upload_fails_an_outer_scope_that_could_not_see_it() {
    let fixture = Fixture::new(Finalizer::Works);
    let inner = Router::new().route("/", post(async |_: String| "stored")).layer(layer(&fixture));
    let mut outer =
        inner.layer(axum::middleware::from_extractor::<Dep<Tx>>()).layer(fixture.layer());
    assert_eq!(outer.call(broken_upload()).await.unwrap().status(), 400);
    assert_eq!(fixture.outcomes(), [Failure]);
}

#[tokio::test]
async fn it_has_the_options_of_new() {
    let empty = || Request::post("/").body(Body::empty()).unwrap();
    let fixture = Fixture::new(Finalizer::Works);
    call(layer(&fixture).outcome(|_| Success), empty(), || StatusCode::CONFLICT).await;
    call(layer(&fixture).grpc_outcome(|_| Success), empty(), || [GRPC, ("grpc-status", "5")]).await;
    assert_eq!(fixture.outcomes(), [Success, Success]);

    let hurried = layer(&Fixture::new(Finalizer::Hangs)).close_timeout(Duration::from_millis(1));
    assert_eq!(call(hurried, empty(), || "done").await.status(), 500);
}

#[tokio::test]
async fn under_new_an_http_2_server_gets_a_turn_to_drop_a_reset_request_before_it_commits() {
    let fixture = Fixture::new(Finalizer::Works);
    let handler = async |_: Dep<Tx>| Body::from_stream(stream::empty::<io::Result<String>>());
    let mut router = Router::new().route("/", post(handler)).layer(fixture.layer());
    let request = Request::post("/").version(Version::HTTP_2).body(Body::empty()).unwrap();
    let mut body = router.call(request).await.unwrap().into_body();
    assert!(poll_once(next_frame(&mut body)).await.is_none());
    drop(body);
    assert_eq!(fixture.eventual_outcomes().await, [Abandoned]);
}
