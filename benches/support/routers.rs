//! One axum route, wired by hand, and through the scope layer.

use super::{Handler, by_hand, container};
use axum::extract::State;
use axum::{Extension, Router, body::Body, routing::get};
use futures_lite::future::block_on;
use slotwire::Dep;
use slotwire::axum::ScopeLayer;
use std::hint::black_box;
use std::sync::Arc;
use tower_service::Service;

pub fn by_hand() -> Router {
    let handler = async |State(app): State<Arc<by_hand::App>>| {
        black_box(app.handler());
        "done"
    };
    Router::new().route("/", get(handler)).with_state(Arc::default())
}

/// By hand too, but paying for one layer, as a router with any middleware does.
pub fn by_hand_with_extension() -> Router {
    let handler = async |Extension(app): Extension<Arc<by_hand::App>>| {
        black_box(app.handler());
        "done"
    };
    let app = Arc::<by_hand::App>::default();
    Router::new().route("/", get(handler)).layer(Extension(app)).with_state(())
}

pub fn with_layer() -> Router {
    let handler = async |handler: Dep<Handler>| {
        black_box(handler);
        "done"
    };
    Router::new().route("/", get(handler)).layer(ScopeLayer::new(container(false))).with_state(())
}

/// One request, with no socket.
pub fn call(router: &mut Router) {
    let response = block_on(router.call(http::Request::new(Body::empty()))).unwrap();
    assert!(black_box(response).status().is_success());
}
