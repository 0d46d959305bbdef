//! A layer inside another.

use crate::fixture::{Finalizer, Fixture, Tx, User, call, status_and_text};
use axum::{Extension, Router, routing::get};
use http::StatusCode;
use slotwire::Outcome::{Failure, Success};
use slotwire::tower::{Rejection, ScopeLayer};
use slotwire::{Dep, Scope};

fn signed_in(fixture: &Fixture, name: &'static str) -> ScopeLayer {
    fixture.layer().inputs(move |_, scope| Ok(scope.provide(User(name.into()))?))
}

fn whoami() -> Router {
    Router::new().route("/", get(async |user: Dep<User>| user.0.clone()))
}

async fn text_of(router: Router) -> String {
    status_and_text(call(router).await).await.1
}

#[tokio::test]
async fn an_inner_scope_inherits_inputs_and_may_provide_its_own() {
    let fixture = Fixture::new(Finalizer::Works);
    let outer = signed_in(&fixture, "outer");
    assert_eq!(text_of(whoami().layer(fixture.layer()).layer(outer.clone())).await, "outer");
    assert_eq!(text_of(whoami().layer(signed_in(&fixture, "inner")).layer(outer)).await, "inner");
}

#[tokio::test]
async fn a_scope_of_another_container_is_no_parent_and_hides_none() {
    let (ours, theirs) = (Fixture::new(Finalizer::Works), Fixture::new(Finalizer::Works));
    let inner = whoami().layer(ours.layer()).layer(signed_in(&theirs, "theirs"));
    assert_eq!(call(inner.clone()).await.status(), 500);
    assert_eq!(text_of(inner.layer(signed_in(&ours, "ours"))).await, "ours");
}

#[tokio::test]
async fn a_scope_that_has_closed_is_no_parent() {
    let fixture = Fixture::new(Finalizer::Works);
    let earlier = fixture.container.scope();
    earlier.clone().close().unwrap();
    let router = whoami().layer(signed_in(&fixture, "again")).layer(Extension::<Scope>(earlier));
    assert_eq!(text_of(router).await, "again");
}

#[tokio::test]
async fn an_inner_rejection_fails_the_outer_scope_too() {
    let fixture = Fixture::new(Finalizer::Works);
    let accepting = fixture.layer();
    let rejecting = fixture.layer().inputs(|_, _| Err(Rejection::new(StatusCode::FORBIDDEN, "no")));
    for inner in [accepting, rejecting] {
        let router = Router::new().route("/", get("done")).layer(inner);
        call(router.layer(axum::middleware::from_extractor::<Dep<Tx>>()).layer(fixture.layer()))
            .await;
    }
    assert_eq!(fixture.outcomes(), [Success, Failure]);
}
