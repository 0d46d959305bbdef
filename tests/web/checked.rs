use crate::accounts::{Accounts, Clock, Inbox, Member, Noon, Profile, Token};
use crate::fixture::{Broken, Finalizer, Fixture, Motto, Tx, Unregistered, User, call};
use axum::{Router, routing::get};
use http::Method;
use slotwire::ResolveErrorKind::{self, Ambiguous, NotRegistered};
use slotwire::axum::{Inject, Provide, UnservedHandler, checked};
use slotwire::{Container, Dep, Named, Scope, interface};
use std::sync::Arc;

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

fn kinds<H>(checked: Result<H, UnservedHandler>) -> Vec<ResolveErrorKind> {
    checked.err().map_or(Vec::new(), |error| error.errors().iter().map(|e| e.kind()).collect())
}

#[test]
fn an_optional_service_may_be_missing_and_only_a_list_may_have_several() {
    let mut services = Container::builder();
    services.value(1_u8).listed();
    services.value(2_u8).listed();
    let container = services.build().unwrap();
    let served =
        async |_: Option<Dep<u16>>, _: Inject<Option<Arc<u16>>>, _: Inject<Vec<Dep<u8>>>| ();
    assert_eq!(kinds(checked!(container, served)), []);
    let unserved =
        async |_: Option<Dep<u8>>, _: Inject<Arc<u16>>, _: Inject<Named<Motto, Dep<u8>>>| ();
    assert_eq!(kinds(checked!(container, unserved)), [Ambiguous, NotRegistered, NotRegistered]);
}

#[test]
fn an_arc_needs_a_service_that_is_kept_in_one_and_checking_that_builds_nothing() {
    type Clocks = Inject<Vec<Arc<dyn Clock>>>;
    let never = || -> Noon { panic!("the check ran a constructor") };
    for (is_scoped, in_arc) in [(false, false), (false, true), (true, false), (true, true)] {
        let mut services = Container::builder();
        let noon = if is_scoped { services.scoped(never) } else { services.singleton(never) };
        let noon = noon.provides(interface!(dyn Clock));
        if in_arc {
            noon.in_arc();
        }
        let handler = async |_: Inject<Arc<Noon>>, _: Inject<Arc<dyn Clock>>, _: Clocks| ();
        let refusal = checked!(services.build().unwrap(), handler).err();
        let advice = refusal.map_or(0, |error| error.to_string().matches("in_arc").count());
        assert_eq!(advice, if in_arc { 0 } else { 3 });
    }
}

#[test]
fn a_provide_must_be_a_declared_input_and_come_once_before_what_needs_it() {
    let container = Accounts::new().container;
    let in_order = async |_: Dep<dyn Clock>, _: Dep<Profile>, _: Provide<Token>, _: Dep<Inbox>| ();
    assert!(checked!(container, in_order).is_ok());
    for (refusal, advice) in [
        (checked!(container, async |_: Provide<Method>| ()).err(), "is not an input"),
        (checked!(container, async |_: Provide<Member>| ()).err(), "is not an input"),
        (checked!(container, async |_: Dep<Inbox>, _: Provide<Token>| ()).err(), "Move the"),
        (checked!(container, async |_: Provide<Token>, _: Provide<Token>| ()).err(), "twice"),
    ] {
        assert!(refusal.unwrap().to_string().contains(advice), "{advice}");
    }
}
