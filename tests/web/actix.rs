//! The same promises, kept by the actix-web middleware.

use crate::fixture::{Broken, Finalizer, Fixture, Motto, Tx, Unregistered, User};
use actix_web::body::{BodySize, MessageBody, SizedStream};
use actix_web::dev::{Service, ServiceResponse};
use actix_web::error::{ErrorConflict, ErrorUnauthorized, PayloadError};
use actix_web::test::{TestRequest, init_service, read_body, try_read_body};
use actix_web::web::{Bytes, get};
use actix_web::{App, FromRequest, HttpResponse, HttpServer, Route, rt};
use futures_lite::future::{pending, poll_once};
use futures_lite::{Stream, stream};
use slotwire::Outcome::{Abandoned, Failure, Success};
use slotwire::actix::{ScopeMiddleware, checked};
use slotwire::{Dep, Named, ResolveError, Scope};
use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::pin::Pin;
use std::time::Duration;
use tokio::sync::mpsc;
use tokio::task::LocalSet;

fn scopes(fixture: &Fixture) -> ScopeMiddleware {
    ScopeMiddleware::new(fixture.container.clone())
}

async fn call(scopes: ScopeMiddleware, route: Route) -> ServiceResponse {
    let app = init_service(App::new().wrap(scopes).route("/", route)).await;
    app.call(TestRequest::get().to_request()).await.unwrap()
}

/// A handler that opens a transaction and answers what `respond` makes.
fn answering(respond: fn() -> HttpResponse) -> Route {
    get().to(move |_: Dep<Tx>| async move { respond() })
}

fn chunks() -> impl Stream<Item = io::Result<Bytes>> {
    stream::iter([Ok("one".into()), Ok("two".into())])
}

#[tokio::test]
async fn the_scope_has_closed_before_an_ordinary_response_is_sent() {
    let fixture = Fixture::new(Finalizer::Works);
    let response = call(scopes(&fixture), answering(|| HttpResponse::Ok().body("done"))).await;
    assert_eq!(fixture.outcomes(), [Success]);
    assert_eq!(read_body(response).await, "done");
}

#[tokio::test]
async fn a_response_without_a_body_keeps_none() {
    let fixture = Fixture::new(Finalizer::Works);
    let route = answering(|| HttpResponse::NotModified().body(actix_web::body::None::new()));
    assert_eq!(call(scopes(&fixture), route).await.into_body().size(), BodySize::None);
    assert_eq!(fixture.outcomes(), [Success]);
}

#[tokio::test]
async fn only_a_5xx_is_a_failure_unless_the_rule_is_replaced() {
    let fixture = Fixture::new(Finalizer::Works);
    call(scopes(&fixture), answering(|| HttpResponse::NotFound().finish())).await;
    call(scopes(&fixture), answering(|| HttpResponse::BadGateway().finish())).await;
    let strict = scopes(&fixture).outcome(|r| if r.status() == 200 { Success } else { Failure });
    call(strict, answering(|| HttpResponse::NotFound().finish())).await;
    assert_eq!(fixture.outcomes(), [Success, Failure, Failure]);
}

#[tokio::test]
async fn a_commit_that_fails_or_overruns_gives_a_500() {
    for (finalizer, cause) in [(Finalizer::Fails, "disk is full"), (Finalizer::Hangs, "overran")] {
        let fixture = Fixture::new(finalizer);
        let timeout = if cause == "overran" { Duration::from_millis(1) } else { Duration::MAX };
        let scopes = scopes(&fixture).close_timeout(timeout);
        let response = call(scopes, answering(|| HttpResponse::Created().body("placed"))).await;
        assert_eq!(response.status(), 500);
        assert_eq!(read_body(response).await, "internal server error");
        fixture.assert_reported_once(cause);
    }
}

#[tokio::test]
async fn inputs_reach_the_handler_or_reject_the_request() {
    async fn handler(user: Dep<User>, motto: Named<Motto, Dep<String>>, scope: Scope) -> String {
        assert!(Dep::ptr_eq(&user, &scope.resolve().unwrap()));
        format!("{}: {}", user.0, **motto)
    }
    let fixture = Fixture::new(Finalizer::Works);
    let accepting = scopes(&fixture)
        .inputs(|request, scope| Ok(scope.provide(User(request.method().to_string()))?));
    let route = get().to(checked!(fixture.container, handler).unwrap());
    assert_eq!(read_body(call(accepting, route).await).await, "GET: festina lente");

    let rejecting = scopes(&fixture).inputs(|_, _| Err(ErrorUnauthorized("sign in")));
    assert_eq!(call(rejecting, get().to(handler)).await.status(), 401);
    assert_eq!(fixture.errors(), [""; 0]);
}

#[tokio::test]
async fn a_resolve_error_goes_to_the_hook_and_not_to_the_client() {
    async fn returns_it(scope: Scope) -> Result<&'static str, ResolveError> {
        scope.get::<Broken>().map(|_| "")
    }
    let cases = [
        (get().to(async |_: Dep<Unregistered>| ""), false, "Unregistered"),
        (get().to(returns_it), false, "hunter2"),
        (get().to(async || ""), true, "`u8`"),
    ];
    for (route, provides_undeclared, cause) in cases {
        let fixture = Fixture::new(Finalizer::Works);
        let scopes = match provides_undeclared {
            true => scopes(&fixture).inputs(|_, scope| Ok(scope.provide(7_u8)?)),
            false => scopes(&fixture),
        };
        let response = call(scopes, route).await;
        assert_eq!(response.status(), 500);
        assert_eq!(read_body(response).await, "internal server error");
        fixture.assert_reported_once(cause);
    }
}

#[tokio::test]
async fn an_extractor_without_the_middleware_says_what_is_missing() {
    let app = init_service(App::new().route("/", get().to(async |_: Dep<User>| ""))).await;
    let response = app.call(TestRequest::get().to_request()).await.unwrap();
    assert_eq!(response.status(), 500);
    assert!(String::from_utf8_lossy(&read_body(response).await).contains("ScopeMiddleware"));
}

#[tokio::test]
async fn an_error_of_an_inner_middleware_is_a_failure() {
    let fixture = Fixture::new(Finalizer::Works);
    let app = App::new().route("/", answering(|| HttpResponse::Ok().finish()));
    let app = app.wrap_fn(|request, inner| {
        let handler = inner.call(request);
        async { handler.await.and(Err::<ServiceResponse, _>(ErrorConflict("no"))) }
    });
    let app = init_service(app.wrap(scopes(&fixture))).await;
    assert!(app.call(TestRequest::get().to_request()).await.is_err());
    assert_eq!(fixture.outcomes(), [Failure]);
}

#[tokio::test]
async fn a_streamed_body_keeps_the_scope_open_until_it_ends() {
    let fixture = Fixture::new(Finalizer::Works);
    let response =
        call(scopes(&fixture), answering(|| HttpResponse::Ok().streaming(chunks()))).await;
    assert_eq!(fixture.container.open_scopes(), 1);
    assert_eq!(read_body(response).await, "onetwo");
    assert_eq!(fixture.outcomes(), [Success]);
}

#[tokio::test]
async fn a_failed_commit_ends_a_streamed_body_in_an_error() {
    let fixture = Fixture::new(Finalizer::Fails);
    let response =
        call(scopes(&fixture), answering(|| HttpResponse::Ok().streaming(chunks()))).await;
    assert!(try_read_body(response).await.is_err());
    fixture.assert_reported_once("the disk is full");
}

#[tokio::test]
async fn a_dropped_body_or_request_abandons_the_scope() {
    let fixture = Fixture::new(Finalizer::Works);
    drop(call(scopes(&fixture), answering(|| HttpResponse::Ok().streaming(chunks()))).await);
    assert_eq!(fixture.eventual_outcomes().await, [Abandoned]);

    let fixture = Fixture::new(Finalizer::Works);
    let stuck = get().to(|_: Dep<Tx>| pending::<String>());
    assert!(poll_once(call(scopes(&fixture), stuck)).await.is_none());
    assert_eq!(fixture.eventual_outcomes().await, [Abandoned]);
}

#[tokio::test]
async fn a_panicking_handler_abandons_the_scope() {
    let fixture = Fixture::new(Finalizer::Works);
    let request = call(scopes(&fixture), answering(|| panic!("on purpose")));
    let ended = LocalSet::new().run_until(async { tokio::task::spawn_local(request).await }).await;
    assert!(ended.unwrap_err().is_panic());
    assert_eq!(fixture.eventual_outcomes().await, [Abandoned]);
}

#[tokio::test]
async fn a_request_after_the_containers_close_gets_a_503() {
    let fixture = Fixture::new(Finalizer::Works);
    fixture.container.clone().close().unwrap();
    assert_eq!(call(scopes(&fixture), get().to(async || "")).await.status(), 503);
}

#[tokio::test]
async fn a_success_after_a_broken_upload_becomes_a_400() {
    let fixture = Fixture::new(Finalizer::Works);
    let route = get().to(async |_: Dep<Tx>, _: Option<Bytes>| "stored");
    let app = init_service(App::new().wrap(scopes(&fixture)).route("/", route)).await;
    let payload: Pin<Box<dyn Stream<Item = _>>> =
        Box::pin(stream::iter([Ok("half".into()), Err(PayloadError::Incomplete(None))]));
    let (request, _) = TestRequest::get().to_request().replace_payload(payload.into());
    assert_eq!(app.call(request).await.unwrap().status(), 400);
    assert_eq!(fixture.outcomes(), [Failure]);
}

#[tokio::test]
async fn middleware_between_two_scopes_finds_the_outer_one_on_the_way_out() {
    let fixture = Fixture::new(Finalizer::Works);
    let app = App::new().route("/", get().to(async || "done")).wrap(scopes(&fixture));
    let app = app.wrap_fn(|request, inner| {
        let handler = inner.call(request);
        async {
            let response = handler.await?;
            Dep::<Tx>::extract(response.request()).await?;
            Ok(response)
        }
    });
    let app = init_service(app.wrap(scopes(&fixture))).await;
    assert_eq!(app.call(TestRequest::get().to_request()).await.unwrap().status(), 200);
    assert_eq!(fixture.outcomes(), [Success]);
}

/// Serves `route` on a loopback port while `client` runs, which starts with a request sent.
fn over_a_socket(
    fixture: &Fixture,
    route: impl Fn() -> Route + Clone + Send + 'static,
    client: impl AsyncFnOnce(TcpStream),
) {
    let (scopes, listener) = (scopes(fixture), TcpListener::bind("127.0.0.1:0").unwrap());
    let mut socket = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    socket.write_all(b"GET / HTTP/1.1\r\nhost: test\r\nconnection: close\r\n\r\n").unwrap();
    rt::System::new().block_on(async {
        let server = HttpServer::new(move || App::new().wrap(scopes.clone()).route("/", route()));
        let server = server.h1_allow_half_closed(false).workers(1).disable_signals();
        let server = server.listen(listener).unwrap().run();
        let handle = server.handle();
        rt::spawn(server);
        client(socket).await;
        handle.stop(false).await;
    });
}

#[test]
fn over_a_socket_only_a_committed_stream_reaches_its_content_length() {
    for (finalizer, is_complete) in [(Finalizer::Works, true), (Finalizer::Fails, false)] {
        let fixture = Fixture::new(finalizer);
        let route = || answering(|| HttpResponse::Ok().body(SizedStream::new(6, chunks())));
        over_a_socket(&fixture, route, async |mut socket| {
            let read = rt::task::spawn_blocking(move || {
                let mut received = Vec::new();
                // A reset is one way for the response to be incomplete.
                let _ = socket.read_to_end(&mut received);
                received
            });
            assert_eq!(read.await.unwrap().ends_with(b"onetwo"), is_complete);
            assert_eq!(fixture.outcomes(), [Success]);
        });
    }
}

#[test]
fn over_a_socket_a_client_that_hangs_up_abandons_the_scope() {
    let fixture = Fixture::new(Finalizer::Works);
    let (start, mut started) = mpsc::unbounded_channel();
    let handler = move |_: Dep<Tx>| {
        start.send(()).unwrap();
        pending::<String>()
    };
    let route = move || get().to(handler.clone());
    over_a_socket(&fixture, route, async |socket| {
        started.recv().await;
        drop(socket);
        assert_eq!(fixture.eventual_outcomes().await, [Abandoned]);
    });
}
