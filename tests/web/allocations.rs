//! What the layer adds to a warm request, counted by the allocator.

use axum::{Router, body::Body, routing::get};
use futures_lite::future::block_on;
use http::{Request, Response};
use slotwire::tower::ScopeLayer;
use slotwire::{Container, Dep, Scope};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::convert::Infallible;
use std::future::{Ready, ready};
use std::task::{Context, Poll};
use tower_layer::Layer;
use tower_service::Service;

thread_local!(static ALLOCATIONS: Cell<usize> = const { Cell::new(0) });

struct Counting;

// SAFETY: every call is passed on to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The request already has an extension, as it does behind a router or hyper's upgrades.
fn allocations_per_request(mut service: impl Service<Request<Body>, Error = Infallible>) -> usize {
    let mut count = || {
        let request = Request::builder().extension(0_u8).body(Body::empty()).unwrap();
        let before = ALLOCATIONS.get();
        drop(block_on(service.call(request)));
        ALLOCATIONS.get() - before
    };
    count();
    count()
}

struct Id(u64);
struct Session(Dep<Id>);

fn layer() -> ScopeLayer {
    let mut services = Container::builder();
    services.input::<Id>();
    services.scoped(Session).finalizer(|session| assert_eq!(session.0.0, 7));
    ScopeLayer::new(services.build().unwrap()).inputs(|_, scope| Ok(scope.provide(Id(7))?))
}

struct UsesSession;

impl Service<Request<Body>> for UsesSession {
    type Response = Response<String>;
    type Error = Infallible;
    type Future = Ready<Result<Response<String>, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        request.extensions().get::<Scope>().unwrap().get::<Session>().unwrap();
        ready(Ok(Response::default()))
    }
}

#[test]
fn the_layer_allocates_only_the_requests_extension() {
    assert_eq!(allocations_per_request(layer().layer(UsesSession)), 1);
}

#[test]
fn in_axum_it_allocates_no_more_than_an_extension_layer_and_a_boxed_body() {
    let by_hand = Router::new().route("/", get(async || "done")).layer(axum::Extension(7_u64));
    let scoped = Router::new().route("/", get(async |_: Dep<Session>| "done")).layer(layer());
    let by_hand = allocations_per_request(by_hand.with_state(()));
    let scoped = allocations_per_request(scoped.with_state(()));
    println!("allocations per request: {by_hand} by hand, {scoped} with scopes");
    assert!(scoped <= by_hand + 1, "{scoped} against {by_hand}");
}

#[test]
fn transactional_allocates_no_more_than_new_for_a_request_without_a_body() {
    let container = Container::builder().build().unwrap();
    let router = Router::new().route("/", get(async || "done"));
    let new = router.clone().layer(ScopeLayer::new(container.clone())).with_state(());
    let transactional = router.layer(ScopeLayer::transactional(container)).with_state(());
    assert_eq!(allocations_per_request(transactional), allocations_per_request(new));
}
