//! `respond_to`, `Provide`, `Inject` and optional services, in actix-web.

use crate::accounts::{
    Accounts, BAD_TOKENS, BadToken, Clock, Expired, Inbox, Member, Profile, Token,
};
use crate::fixture::{Unregistered, User};
use actix_web::dev::Payload;
use actix_web::error::{ErrorForbidden, ErrorUnauthorized};
use actix_web::test::{TestRequest, call_service, init_service, read_body};
use actix_web::web::get;
use actix_web::{App, Error, FromRequest, HttpRequest, HttpResponse, Route};
use futures_lite::future::{BoxedLocal, yield_now};
use slotwire::Outcome::{Failure, Success};
use slotwire::actix::{Inject, Provide, ScopeMiddleware, checked};
use slotwire::{Dep, ResolveError, Scope};
use std::sync::Arc;

impl FromRequest for Token {
    type Error = Error;
    type Future = BoxedLocal<Result<Self, Error>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        let request = request.clone();
        Box::pin(async move {
            yield_now().await;
            // A service, asked for while the handler's other parameters wait for this one.
            Dep::<dyn Clock>::extract(&request).await?;
            Ok(Self(request.uri().query().ok_or_else(|| ErrorForbidden("no token"))?.into()))
        })
    }
}

/// Needs the `Token` to have been provided.
impl FromRequest for User {
    type Error = Error;
    type Future = BoxedLocal<Result<Self, Error>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        let member = Dep::<Member>::extract(request);
        Box::pin(async { Ok(Self(member.await?.0.to_uppercase())) })
    }
}

/// `new`, whose own rule would commit a 401.
fn scopes(accounts: &Accounts) -> ScopeMiddleware {
    ScopeMiddleware::new(accounts.container.clone())
        .respond_to(|error: &BadToken| ErrorUnauthorized(error.to_string()))
}

/// Asks through `inner`, and an outer middleware that responds to `Expired`.
async fn ask(
    accounts: &Accounts,
    inner: ScopeMiddleware,
    route: Route,
    uri: &str,
) -> (u16, String) {
    let outer = ScopeMiddleware::transactional(accounts.container.clone())
        .respond_to(|_: &Expired| HttpResponse::Gone().body("expired"));
    let app = init_service(App::new().wrap(inner).wrap(outer).route("/", route)).await;
    let response = call_service(&app, TestRequest::get().uri(uri).to_request()).await;
    (response.status().as_u16(), String::from_utf8(read_body(response).await.into()).unwrap())
}

fn routes() -> [Route; 5] {
    async fn returns_it(_: Provide<Token>, scope: Scope) -> Result<&'static str, ResolveError> {
        scope.get::<Member>().map(|_| "")
    }
    [
        get().to(async |_: Provide<Token>, _: Dep<Member>| ""),
        get().to(async |_: Provide<Token>, _: Dep<Inbox>| ""),
        get().to(async |_: Provide<Token>, _: Dep<Profile>| ""),
        get().to(async |_: Provide<Token>, _: Inject<Option<Dep<Member>>>| ""),
        get().to(returns_it),
    ]
}

#[tokio::test]
async fn a_constructors_error_is_the_response_at_any_depth_and_fails_the_scope() {
    let accounts = Accounts::new();
    for token in BAD_TOKENS {
        let (status, text) = if token == "expired" { (410, "expired") } else { (401, "bad token") };
        for route in routes() {
            let answer = ask(&accounts, scopes(&accounts), route, &format!("/?{token}")).await;
            assert_eq!(answer, (status, text.into()), "{token}");
            assert_eq!(accounts.take_outcomes(), [Failure]);
        }
    }
    assert_eq!(accounts.take_errors(), [""; 0]);
}

#[tokio::test]
async fn any_other_error_stays_a_500_and_goes_to_the_hook_once() {
    let accounts = Accounts::new();
    let unregistered = [
        get().to(async |_: Dep<Unregistered>| ""),
        get().to(async |_: Provide<Dep<Unregistered>>| ""),
    ];
    for route in routes().into_iter().chain(unregistered) {
        let answer = ask(&accounts, scopes(&accounts), route, "/?outage").await;
        assert_eq!(answer, (500, "internal server error".into()));
        assert_eq!(accounts.take_errors().len(), 1);
    }
}

#[tokio::test]
async fn an_error_of_the_inputs_is_answered_or_reported_once() {
    let accounts = Accounts::new();
    for (token, status, reports) in [("bad", 401, 0), ("outage", 500, 1)] {
        let scopes = scopes(&accounts).inputs(move |_, scope| {
            scope.provide(Token(token.into()))?;
            Ok(scope.get::<Member>().map(drop)?)
        });
        assert_eq!(ask(&accounts, scopes, get().to(async || ""), "/").await.0, status);
        assert_eq!(accounts.take_errors().len(), reports);
    }
}

#[tokio::test]
async fn extractors_provide_inputs_from_left_to_right_or_reject_in_their_own_words() {
    async fn handler(_: Provide<Token>, _: Provide<User>, user: Dep<User>) -> String {
        user.0.clone()
    }
    let accounts = Accounts::new();
    for (uri, status, text) in
        [("/?ada", 200, "ADA"), ("/", 403, "no token"), ("/?bad", 401, "bad token")]
    {
        let route = get().to(checked!(accounts.container, handler).unwrap());
        assert_eq!(ask(&accounts, scopes(&accounts), route, uri).await, (status, text.into()));
    }
    assert_eq!(accounts.take_outcomes(), [Success, Failure]);
    assert_eq!(accounts.take_errors(), [""; 0]);
}

#[tokio::test]
async fn a_rejection_that_the_handler_tolerates_holds_up_no_other_parameter() {
    let accounts = Accounts::new();
    let route = get().to(async |token: Option<Provide<Token>>, clock: Dep<dyn Clock>| {
        format!("{} {}", token.is_none(), clock.now())
    });
    assert_eq!(ask(&accounts, scopes(&accounts), route, "/").await, (200, "true 12".into()));
}

#[tokio::test]
async fn a_handler_takes_optional_services_and_an_arc_of_a_trait() {
    async fn handler(
        bare: Option<Dep<Unregistered>>,
        not_provided: Option<Dep<User>>,
        injected: Inject<Option<Dep<Unregistered>>>,
        clock: Inject<Arc<dyn Clock>>,
    ) -> String {
        format!(
            "{} {}",
            bare.is_none() && not_provided.is_none() && injected.is_none(),
            clock.now()
        )
    }
    let accounts = Accounts::new();
    let route = get().to(checked!(accounts.container, handler).unwrap());
    assert_eq!(ask(&accounts, scopes(&accounts), route, "/").await, (200, "true 12".into()));
    assert_eq!(accounts.take_errors(), [""; 0]);
}
