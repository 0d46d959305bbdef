use crate::fixture::{Broken, Finalizer, Fixture, Motto, Tx, Unregistered, User, call};
use axum::{Router, routing::get};
use http::Method;
use slotwire::ResolveErrorKind::{Ambiguous, NotRegistered};
use slotwire::axum::checked;
use slotwire::{Container, Dep, Named, Scope};

#[tokio::test]
async fn a_handler_whose_services_exist_is_handed_back() {
    async fn handler(_: Method, _: Dep<Tx>, _: Named<Motto, Dep<String>>, _: Scope, _: String) {}
    let fixture = Fixture::new(Finalizer::Works);
    let route = get(checked!(fixture.container, handler).unwrap());
    assert_eq!(call(Router::new().route("/", route).layer(fixture.layer())).await.status(), 200);
}

#[test]
fn the_check_runs_no_constructor_and_needs_no_input() {
    let fixture = Fixture::new(Finalizer::Works);
    assert!(checked!(&fixture.container, async |_: Dep<Broken>, _: Dep<User>| ()).is_ok());
    assert!(checked!(&fixture.container, async || ()).is_ok());
}

#[test]
fn the_error_names_the_handler_and_every_missing_service() {
    async fn list_orders(_: Dep<Unregistered>, _: Dep<Tx>, _: Named<Motto, Dep<u8>>, _: String) {}
    let fixture = Fixture::new(Finalizer::Works);
    let error = checked!(fixture.container, list_orders).err().unwrap();
    let kinds: Vec<_> = error.errors().iter().map(|error| error.kind()).collect();
    assert_eq!(kinds, [NotRegistered, NotRegistered]);
    let text = error.to_string();
    assert!(["list_orders", "Unregistered", "motto"].iter().all(|p| text.contains(p)), "{text}");
}

#[test]
fn the_sixteenth_parameter_is_checked_too() {
    type M = Method;
    #[rustfmt::skip]
    let handler = |
        _: M, _: M, _: M, _: M, _: M, _: M, _: M, _: M, _: M, _: M, _: M, _: M, _: M, _: M, _: M,
        _: Dep<Unregistered>,
    | ();
    assert!(checked!(Fixture::new(Finalizer::Works).container, handler).is_err());
}

#[test]
fn a_service_with_several_candidates_is_refused() {
    let mut services = Container::builder();
    services.value(1_u8).listed();
    services.value(2_u8).listed();
    let container = services.build().unwrap();
    let error = checked!(container, async |_: Dep<u8>| ()).err().unwrap();
    assert_eq!(error.errors()[0].kind(), Ambiguous);
}
