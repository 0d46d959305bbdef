use crate::fixture::{
    Broken, Finalizer, Fixture, Motto, Unregistered, User, call, status_and_text,
};
use axum::Router;
use axum::routing::{MethodRouter, get};
use http::StatusCode;
use slotwire::{Dep, Named, ResolveError, Scope};

#[tokio::test]
async fn a_handler_receives_services_and_the_scope_they_came_from() {
    async fn handler(user: Dep<User>, motto: Named<Motto, Dep<String>>, scope: Scope) -> String {
        assert!(Dep::ptr_eq(&user, &scope.resolve().unwrap()));
        format!("{}: {}", user.0, **motto)
    }
    let fixture = Fixture::new(Finalizer::Works);
    let layer =
        fixture.layer().inputs(|head, scope| Ok(scope.provide(User(head.method.to_string()))?));
    let response = call(Router::new().route("/", get(handler)).layer(layer)).await;
    assert_eq!(status_and_text(response).await.1, "GET: festina lente");
}

#[tokio::test]
async fn a_resolve_error_goes_to_the_hook_and_not_to_the_client() {
    async fn returns_it(scope: Scope) -> Result<(), ResolveError> {
        scope.get::<Broken>().map(drop)
    }
    let cases: [(MethodRouter, _); 4] = [
        (get(async |_: Dep<Unregistered>| ()), "Unregistered"),
        (get(async |_: Dep<User>| ()), "User"),
        (get(async |_: Dep<Broken>| ()), "hunter2"),
        (get(returns_it), "hunter2"),
    ];
    for (route, cause) in cases {
        let fixture = Fixture::new(Finalizer::Works);
        let response = call(Router::new().route("/", route).layer(fixture.layer())).await;
        let expected = (StatusCode::INTERNAL_SERVER_ERROR, "internal server error".into());
        assert_eq!(status_and_text(response).await, expected);
        fixture.assert_reported_once(cause);
    }
}

#[tokio::test]
async fn an_extractor_without_the_layer_says_what_is_missing() {
    for route in [get(async |_: Dep<User>| ()), get(async |_: Scope| ())] {
        let (status, text) = status_and_text(call(Router::new().route("/", route)).await).await;
        assert_eq!(status, 500);
        assert!(text.contains("ScopeLayer") && !text.contains("User"), "{text}");
    }
}
