use crate::fixture::{Finalizer, Fixture, Piped, answer, data, next_data, next_frame};
use axum::body::Body;
use futures_lite::future::poll_once;
use http::{HeaderMap, StatusCode};
use http_body::{Body as _, Frame};
use slotwire::Outcome::{Abandoned, Failure, Success};
use std::io;

async fn stream(fixture: &Fixture, body: Piped) -> Body {
    answer(fixture.layer(), Body::new(body)).await.into_body()
}

#[tokio::test]
async fn the_scope_stays_open_until_the_body_ends() {
    let fixture = Fixture::new(Finalizer::Works);
    let (sender, piped) = Piped::new(None);
    let mut body = stream(&fixture, piped).await;
    sender.send(data("one")).unwrap();
    assert_eq!(next_data(&mut body).await, "one");
    assert!(poll_once(next_frame(&mut body)).await.is_none());
    assert_eq!(fixture.container.open_scopes(), 1);

    drop(sender);
    assert!(next_frame(&mut body).await.is_none());
    assert_eq!(fixture.outcomes(), [Success]);
    assert!(next_frame(&mut body).await.is_none());
}

#[tokio::test]
async fn a_dropped_body_abandons_the_scope() {
    let fixture = Fixture::new(Finalizer::Works);
    let mut body = stream(&fixture, Piped::of(vec![data("one"), data("two")], None)).await;
    next_data(&mut body).await;
    drop(body);
    assert_eq!(fixture.eventual_outcomes().await, [Abandoned]);
}

#[tokio::test]
async fn an_error_in_the_body_is_a_failure_and_is_passed_on() {
    let fixture = Fixture::new(Finalizer::Works);
    let mut body = stream(&fixture, Piped::of(vec![Err(io::Error::other("torn"))], None)).await;
    assert_eq!(next_frame(&mut body).await.unwrap().unwrap_err().to_string(), "torn");
    assert_eq!(fixture.outcomes(), [Failure]);
}

#[tokio::test]
async fn a_5xx_stays_a_failure_however_well_its_body_ends() {
    let fixture = Fixture::new(Finalizer::Works);
    let response = (StatusCode::BAD_GATEWAY, Body::new(Piped::of(vec![], None)));
    let mut body = answer(fixture.layer(), response).await.into_body();
    assert!(next_frame(&mut body).await.is_none());
    assert_eq!(fixture.outcomes(), [Failure]);
}

#[tokio::test]
async fn a_failed_commit_ends_the_body_in_an_error() {
    let fixture = Fixture::new(Finalizer::Fails);
    let mut body = stream(&fixture, Piped::of(vec![data("one")], None)).await;
    next_data(&mut body).await;
    assert!(!body.is_end_stream());
    assert!(next_frame(&mut body).await.unwrap().is_err());
    fixture.assert_reported_once("the disk is full");
}

#[tokio::test]
async fn trailers_wait_for_the_close_and_are_withheld_if_it_fails() {
    for (finalizer, arrives) in [(Finalizer::Works, true), (Finalizer::Fails, false)] {
        let fixture = Fixture::new(finalizer);
        let script = vec![Ok(Frame::trailers(HeaderMap::new()))];
        let mut body = stream(&fixture, Piped::of(script, None)).await;
        assert_eq!(next_frame(&mut body).await.unwrap().is_ok_and(|f| f.is_trailers()), arrives);
        assert_eq!(fixture.outcomes(), [Success]);
    }
}

#[tokio::test]
async fn a_stream_that_knows_its_size_sends_its_last_chunk_after_the_close() {
    let fixture = Fixture::new(Finalizer::Works);
    let mut body = stream(&fixture, Piped::of(vec![data("one"), data("two")], Some(6))).await;
    assert_eq!(body.size_hint().exact(), Some(6));
    assert_eq!(next_data(&mut body).await, "one");
    assert_eq!(fixture.container.open_scopes(), 1);
    assert_eq!(next_data(&mut body).await, "two");
    assert_eq!(fixture.outcomes(), [Success]);
}

#[tokio::test]
async fn a_failed_commit_leaves_a_body_short_of_its_content_length() {
    let fixture = Fixture::new(Finalizer::Fails);
    let piped = Piped::of(vec![data("one"), data("two")], None);
    let response = ([("content-length", "6")], Body::new(piped));
    let mut body = answer(fixture.layer(), response).await.into_body();
    assert_eq!(next_data(&mut body).await, "one");
    assert!(next_frame(&mut body).await.unwrap().is_err());
    assert!(next_frame(&mut body).await.is_none());
}

#[tokio::test]
async fn a_body_that_misses_its_declared_length_is_a_failure() {
    for (size, cause) in [(4, "longer"), (9, "shorter")] {
        let fixture = Fixture::new(Finalizer::Works);
        let body = stream(&fixture, Piped::of(vec![data("one"), data("two")], Some(size))).await;
        let error = axum::body::to_bytes(body, usize::MAX).await.unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
        assert_eq!(fixture.outcomes(), [Failure]);
    }
}

#[tokio::test]
async fn a_stream_that_no_server_would_poll_is_closed_at_once() {
    let fixture = Fixture::new(Finalizer::Works);
    let unread = || Body::new(Piped::of(vec![], None));
    let _no_content = answer(fixture.layer(), (StatusCode::NO_CONTENT, unread())).await;
    let _empty = answer(fixture.layer(), ([("content-length", "0")], unread())).await;
    assert_eq!(fixture.outcomes(), [Success, Success]);
}
