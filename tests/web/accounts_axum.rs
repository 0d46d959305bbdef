//! `respond_to`, `Provide`, `Inject` and optional services, in axum.

use crate::accounts::{
    Accounts, BAD_TOKENS, BadToken, Clock, Expired, Inbox, Member, Profile, Token,
};
use crate::fixture::{Motto, Unregistered, status_and_text};
use axum::body::Body;
use axum::extract::{FromRequestParts, Path};
use axum::middleware::from_extractor;
use axum::{Router, routing::get};
use futures_lite::future::yield_now;
use http::request::Parts;
use http::{Request, StatusCode};
use slotwire::Outcome::{Failure, Success};
use slotwire::axum::{Inject, Provide, Rejection, ScopeLayer, checked};
use slotwire::{Container, Dep, Named, ResolveError, Scope};
use std::sync::Arc;
use tower_service::Service;

impl<S: Sync> FromRequestParts<S> for Token {
    type Rejection = (StatusCode, &'static str);

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        yield_now().await;
        let token = request.uri.query().ok_or((StatusCode::FORBIDDEN, "no token"))?;
        Ok(Self(token.into()))
    }
}

/// `new`, whose own rule would commit a 401.
fn layer(accounts: &Accounts) -> ScopeLayer {
    ScopeLayer::new(accounts.container.clone())
        .respond_to(|error: &BadToken| Rejection::new(StatusCode::UNAUTHORIZED, error.to_string()))
}

async fn ask(router: &mut Router, uri: &str) -> (u16, String) {
    let response = router.call(Request::get(uri).body(Body::empty()).unwrap()).await.unwrap();
    let (status, text) = status_and_text(response).await;
    (status.as_u16(), text)
}

const PATHS: [&str; 6] = ["/direct", "/deep", "/within", "/optional", "/injected", "/returned"];

fn routes() -> Router {
    async fn returns_it(scope: Scope) -> Result<(), ResolveError> {
        scope.get::<Member>().map(drop)
    }
    Router::new()
        .route("/direct", get(async |_: Dep<Member>| ()))
        .route("/deep", get(async |inbox: Dep<Inbox>| inbox.0.0.0.clone()))
        .route("/within", get(async |_: Dep<Profile>| ()))
        .route("/optional", get(async |_: Option<Dep<Member>>| ()))
        .route("/injected", get(async |_: Inject<Vec<Dep<Member>>>| ()))
        .route("/returned", get(returns_it))
        .layer(from_extractor::<Provide<Token>>())
}

#[tokio::test]
async fn a_constructors_error_is_the_response_at_any_depth_and_fails_the_scope() {
    let accounts = Accounts::new();
    let mut router = routes().layer(layer(&accounts));
    for (path, token) in PATHS.into_iter().flat_map(|path| BAD_TOKENS.map(|token| (path, token))) {
        let uri = format!("{path}?{token}");
        assert_eq!(ask(&mut router, &uri).await, (401, "bad token".into()), "{uri}");
        assert_eq!(accounts.take_outcomes(), [Failure], "{uri}");
    }
    assert_eq!(ask(&mut router, "/deep?ada").await, (200, "ada".into()));
    assert_eq!(accounts.take_outcomes(), [Success]);
    assert_eq!(accounts.take_errors(), [""; 0]);
}

#[tokio::test]
async fn any_other_error_stays_a_500_and_goes_to_the_hook_once() {
    let accounts = Accounts::new();
    let mut router = routes().layer(layer(&accounts)).layer(layer(&accounts));
    for path in PATHS {
        let answer = ask(&mut router, &format!("{path}?outage")).await;
        assert_eq!(answer, (500, "internal server error".into()));
        assert!(
            matches!(&accounts.take_errors()[..], [only] if only.contains("is down")),
            "{path}"
        );
    }
}

#[tokio::test]
async fn an_inner_layer_has_the_outer_rules_and_the_outermost_error_answers() {
    let accounts = Accounts::new();
    let outer = ScopeLayer::transactional(accounts.container.clone())
        .respond_to(|_: &Expired| Rejection::new(StatusCode::GONE, "expired"));
    let mut router = routes().layer(layer(&accounts)).layer(outer);
    for path in PATHS {
        assert_eq!(ask(&mut router, &format!("{path}?expired")).await.0, 410);
        assert_eq!(ask(&mut router, &format!("{path}?bad")).await.0, 401);
    }
}

#[tokio::test]
async fn a_grpc_client_gets_the_answer_as_a_status() {
    let accounts = Accounts::new();
    let from_inputs = layer(&accounts).inputs(|_, scope| {
        scope.provide(Token("bad".into()))?;
        Ok(scope.get::<Member>().map(drop)?)
    });
    for layer in [layer(&accounts), from_inputs] {
        for path in PATHS {
            let request =
                Request::get(format!("{path}?bad")).header("content-type", "application/grpc");
            let request = request.body(Body::empty()).unwrap();
            let response = routes().layer(layer.clone()).call(request).await.unwrap();
            assert_eq!(response.headers()["grpc-status"], "16");
            assert_eq!(response.headers()["grpc-message"], "bad%20token");
        }
    }
    assert_eq!(accounts.take_errors(), [""; 0]);
}

#[tokio::test]
async fn extractors_provide_inputs_or_reject_in_their_own_words() {
    struct Page(String);
    async fn handler(number: Provide<Path<u8>>, _: Provide<Token>, page: Dep<Page>) -> String {
        format!("{} {}", **number, page.0)
    }
    let (record, outcomes) = std::sync::mpsc::channel();
    let mut services = Container::builder();
    services.input::<Path<u8>>().finalizer_with(move |_, ending| record.send(ending.outcome()));
    services.input::<Token>();
    services.scoped(|n: Dep<Path<u8>>, token: Dep<Token>| Page(format!("{}:{}", token.0, n.0)));
    let container = services.build().unwrap();
    let route = get(checked!(container, handler).unwrap());
    let mut router = Router::new().route("/{number}", route).layer(ScopeLayer::new(container));

    assert_eq!(ask(&mut router, "/7?ada").await, (200, "7 ada:7".into()));
    assert_eq!(ask(&mut router, "/7").await, (403, "no token".into()));
    assert_eq!(Vec::from_iter(outcomes.try_iter()), [Success, Failure]);
    let (status, text) = ask(&mut router, "/seven?ada").await;
    assert!(status == 400 && text.contains("Cannot parse"), "{status} {text}");
}

#[tokio::test]
async fn providing_an_undeclared_input_gives_a_500_and_is_reported() {
    let accounts = Accounts::new();
    let route = get(async |_: Provide<http::Method>| ());
    let mut router = Router::new().route("/", route).layer(layer(&accounts));
    assert_eq!(ask(&mut router, "/").await, (500, "internal server error".into()));
    assert!(matches!(&accounts.take_errors()[..], [only] if only.contains("Method")));
}

#[tokio::test]
async fn a_handler_takes_optional_services_and_an_arc_of_a_trait() {
    async fn handler(
        absent: Option<Dep<Unregistered>>,
        unnamed: Option<Named<Motto, Dep<dyn Clock>>>,
        present: Option<Dep<dyn Clock>>,
        Inject(clock): Inject<Arc<dyn Clock>>,
    ) -> String {
        format!(
            "{} {} {}",
            absent.is_none() && unnamed.is_none(),
            present.unwrap().now(),
            clock.now()
        )
    }
    let accounts = Accounts::new();
    let route = get(checked!(accounts.container, handler).unwrap());
    let mut router = Router::new().route("/", route).layer(layer(&accounts));
    assert_eq!(ask(&mut router, "/").await, (200, "true 12 12".into()));
    assert_eq!(accounts.take_errors(), [""; 0]);
}

#[tokio::test]
async fn an_optional_input_is_none_unless_it_was_provided() {
    let accounts = Accounts::new();
    let whoami = async |token: Option<Dep<Token>>| token.map_or("nobody".into(), |t| t.0.clone());
    let mut router = Router::new()
        .route("/private", get(whoami).layer(from_extractor::<Provide<Token>>()))
        .route("/public", get(whoami))
        .layer(layer(&accounts));
    assert_eq!(ask(&mut router, "/private?ada").await, (200, "ada".into()));
    assert_eq!(ask(&mut router, "/public?ada").await, (200, "nobody".into()));
}
