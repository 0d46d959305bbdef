//! The async shape as an axum route, called with no socket.

use crate::requests::graph::with_dep::Handler;
use crate::requests::injected::{async_services, provide_inputs, warm};
use crate::requests::polling::block_on;
use crate::requests::{Work, by_hand::App};
use axum::{Extension, Router, body::Body, routing::get};
use slotwire::Dep;
use slotwire::axum::ScopeLayer;
use std::hint::black_box;
use std::sync::Arc;
use tower_service::Service;

fn request(router: Router) -> impl FnMut() {
    // Without this, axum would turn the handler into a route anew at each call.
    let mut router: Router = router.with_state(());
    move || {
        let call = black_box(&mut router).call(http::Request::new(Body::empty()));
        assert!(black_box(block_on(call).unwrap()).status().is_success());
    }
}

pub fn injected(work: impl Work) -> impl FnMut() {
    let handler = move |handler: Dep<Handler>| async move {
        work(&*handler);
        "done"
    };
    let layer = ScopeLayer::new(warm(async_services())).inputs(|_, scope| {
        provide_inputs(scope);
        Ok(())
    });
    request(Router::new().route("/", get(handler)).layer(layer))
}

/// It pays for one layer too, as a router with any middleware does.
pub fn by_hand(work: impl Work) -> impl FnMut() {
    let handler = move |Extension(app): Extension<Arc<App>>| async move {
        app.serve(work).await;
        "done"
    };
    request(Router::new().route("/", get(handler)).layer(Extension(Arc::<App>::default())))
}
