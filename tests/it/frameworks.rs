//! What a framework builds on: invoking, asking, and wiring that is only known at run time.

use crate::support::*;
use slotwire::MistakeKind::{Cycle, Missing};
use slotwire::{Arguments, Dep, FromParam, Key, interface};
use std::error::Error;
use std::sync::Arc;

#[test]
fn any_function_can_be_invoked_with_its_parameters_injected() {
    let (mut services, _) = rig();
    services.value(2_u8);
    services.async_scoped(|| async { ok(3_u16) });
    let container = services.build();
    let (scope, mut seen) = (container.scope(), Vec::new());
    container.invoke(|number: Dep<u8>| seen.push(u16::from(*number))).unwrap();
    refused(scope.invoke(|_: Dep<u16>| ()), Kind::NeedsAsync);
    let borrowed = &mut seen;
    block_on(scope.invoke_async(|number: Dep<u16>| async move { borrowed.push(*number) })).unwrap();
    assert_eq!(seen, [2, 3]);
}

#[test]
fn invoke_builds_nothing_if_a_parameter_is_not_registered() {
    each_setup(|mut services, log, style| {
        services.part::<A, ()>(Singleton);
        let error =
            refused(services.build().inject::<(Dep<A>, Dep<B>)>(style), Kind::NotRegistered);
        assert_mentions(&error, &["::B`"]);
        assert_eq!(log.made(), "");
    });
}

#[test]
fn an_invoked_function_takes_an_arc_of_what_is_kept_in_one() {
    let (mut services, _) = rig();
    services.singleton(|| 1_u8).in_arc();
    services.singleton(|| 1_u16);
    let container = services.build();
    assert_eq!(container.invoke(|number: Arc<u8>| *number).unwrap(), 1);
    assert_mentions(&refused(container.invoke(|_: Arc<u16>| ()), Kind::Unsupported), &["in_arc"]);
}

#[test]
fn is_registered_answers_by_type_and_name_and_builds_nothing() {
    let (mut services, log) = rig();
    services.part::<A, ()>(Scoped).named("spare");
    services.value(Word::<0>("word")).provides(interface!(dyn Text));
    let container = services.build();
    for (key, expected) in [
        (Key::of::<A>(), false),
        (Key::of::<A>().named("spare"), true),
        (Key::of::<dyn Text>(), true),
        (Key::of::<dyn Text>().named("spare"), false),
    ] {
        let answers = [container.is_registered(&key), container.scope().is_registered(&key)];
        assert_eq!(answers, [expected; 2], "{key}");
    }
    assert_eq!(log.made(), "");
}

struct Ratio(u16);

impl FromParam for Ratio {
    type Source = (Dep<u16>, Dep<u8>);

    fn from_param((top, bottom): Self::Source) -> Result<Self, Box<dyn Error + Send + Sync>> {
        Ok(Self(top.checked_div((*bottom).into()).ok_or(Oops("division by zero"))?))
    }
}

#[test]
fn a_parameter_type_of_our_own_is_injected_and_may_fail() {
    each_setup(|mut services, _, style| {
        services.make(Singleton, |()| 12_u16);
        services.input::<u8>();
        services.make(Scoped, |ratio: Ratio| u32::from(ratio.0));
        let container = services.build();
        let (good, bad) = (container.scope(), container.scope());
        good.provide(4_u8).unwrap();
        bad.provide(0_u8).unwrap();
        assert_eq!(*good.fetch::<u32>(style).unwrap(), 3);
        for error in [bad.fetch::<u32>(style).map(drop), bad.inject::<Ratio>(style).map(drop)] {
            let error = refused(error, Kind::Constructor);
            assert_eq!(error.source().unwrap().downcast_ref(), Some(&Oops("division by zero")));
        }
    });
}

fn join(arguments: Arguments) -> String {
    let parts = (0..arguments.len()).map(|position| arguments.get::<String>(position).unwrap());
    format!("[{}]", String::from_iter(parts.map(|part| part.to_string())))
}

#[test]
fn names_and_dependencies_can_come_from_data() {
    each_setup(|mut services, _, style| {
        for (name, needs) in [("top", "middle leaf middle"), ("middle", "leaf"), ("leaf", "")] {
            let keys = needs.split_whitespace().map(|need| Key::of::<String>().named(need));
            keys.fold(services.make(Scoped, join).named(name), |service, key| {
                service.depends_on(key)
            });
        }
        let top = services.build().scope().fetch_named::<String>(style, "top").unwrap();
        assert_eq!(*top, "[[[]][][[]]]");
    });
}

#[test]
fn run_time_dependencies_are_checked_by_build() {
    let (mut services, _) = rig();
    let key = |name| Key::of::<String>().named(name);
    services.singleton(join).named("loop").depends_on(key("loop")).depends_on(key("absent"));
    assert_mentions(&services.rejected(&[Missing, Cycle]), &["\"absent\"", "\"loop\""]);
}

#[test]
fn a_wrong_type_or_position_of_an_argument_is_an_error() {
    let (mut services, _) = rig();
    services.value(1_u8);
    services.singleton(|arguments: Arguments| arguments).depends_on(Key::of::<u8>());
    let container = services.build();
    let arguments = container.get::<Arguments>().unwrap();
    assert_mentions(&refused(arguments.get::<u16>(0), Kind::Unsupported), &["`u16`", "`u8`"]);
    refused(arguments.get::<u8>(1), Kind::Unsupported);
}

#[test]
fn a_dependency_that_no_parameter_takes_is_still_built_first() {
    each_setup(|mut services, log, style| {
        services.closing::<A, ()>(Scoped);
        services.closing::<B, ()>(Scoped).depends_on(Key::of::<A>());
        services.build().scope().label::<B>(style);
        assert_eq!((log.made(), log.finalized()), ("A1 B1".into(), "B1 A1".into()));
    });
}

#[test]
fn an_integration_can_report_its_own_errors_to_the_hook() {
    let (services, log) = rig();
    let container = services.build();
    container.report(&Oops("first "));
    container.scope().report(&Oops("second"));
    assert_eq!(log.reported_text(), "first second");
}
