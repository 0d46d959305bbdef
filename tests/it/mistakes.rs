//! What `build` finds, and how it says so.

use crate::support::*;
use slotwire::MistakeKind::{Captive, Cycle, Duplicate, Missing, Unsupported};
use slotwire::{BuildError, Dep};
use std::sync::Arc;

#[test]
fn build_runs_no_constructor() {
    each_setup(|mut services, log, _| {
        services.closing::<A, ()>(Singleton);
        services.closing::<B, Dep<A>>(Scoped);
        services.part::<C, Dep<B>>(Transient);
        services.build().close().unwrap();
        assert_eq!(log.take(), "");
    });
}

const FLAWED: [fn(&mut Rig); 6] = [
    |services| _ = services.part::<A, (Dep<B>, Dep<u8>)>(Singleton),
    |services| _ = services.part::<B, (Dep<A>, Dep<C>)>(Singleton),
    |services| _ = services.part::<C, Dep<u16>>(Scoped),
    |services| _ = services.part::<D, ()>(Scoped),
    |services| _ = services.part::<D, ()>(Singleton),
    |services| _ = services.make(Singleton, |_: Dep<D>| 0_u32),
];

/// The `number`th permutation of the flawed registrations.
fn build_flawed(mut number: usize) -> BuildError {
    let (mut services, _) = rig();
    let mut left = FLAWED.to_vec();
    while !left.is_empty() {
        let position = number % left.len();
        number /= left.len();
        left.remove(position)(&mut services);
    }
    services.try_build().unwrap_err()
}

#[test]
fn every_mistake_is_reported_at_once() {
    let error = build_flawed(0);
    let kinds = mistake_kinds(&error);
    assert_eq!(kinds[..5], [Missing, Missing, Duplicate, Cycle, Captive], "{error}");
    assert_mentions(&error, &["`u8`", "`u16`", "::A`", "::B`", "::C`", "::D`"]);
    assert_eq!(format!("{error:?}"), error.to_string());
}

#[test]
fn the_verdict_does_not_depend_on_registration_order() {
    let verdict = |permutation| {
        let error = build_flawed(permutation);
        let mut mistakes = Vec::from_iter(error.mistakes().iter().map(|mistake| {
            let mut lines = Vec::from_iter(mistake.locations().iter().map(|at| at.line()));
            lines.sort_unstable();
            format!("{:?} {lines:?}", mistake.kind())
        }));
        mistakes.sort();
        mistakes
    };
    let expected = verdict(0);
    (1..720).for_each(|permutation| assert_eq!(verdict(permutation), expected));
}

#[test]
fn a_missing_dependency_names_both_types_and_the_line() {
    let (mut services, _) = rig();
    let line = line!() + 1;
    services.scoped(|_: Dep<A>| 0_u8);
    let error = services.rejected(&[Missing]);
    assert_eq!(short_names(error.mistakes()[0].services()), "u8 A");
    assert_mentions(&error, &["`u8`", "::A`", &format!("{}:{line}", file!()), "Register it"]);
}

#[test]
fn a_duplicate_names_every_line_whatever_made_it() {
    let (mut services, _) = rig();
    let first = line!() + 1;
    services.value(0_u8);
    services.input::<u8>();
    services.singleton(|| 0_u8);
    services.scoped(|| 0_u8);
    services.transient(|| 0_u8);
    services.try_singleton(|| ok(0_u8));
    services.try_scoped(|| ok(0_u8));
    services.try_transient(|| ok(0_u8));
    services.async_singleton(|| async { ok(0_u8) });
    services.async_scoped(|| async { ok(0_u8) });
    services.async_transient(|| async { ok(0_u8) });
    let error = services.rejected(&[Duplicate]);
    assert_mentions(&error, &["`u8`", "11 times", "`replacing`", "`named`"]);
    for line in first..first + 11 {
        assert_mentions(&error, &[&format!("{}:{line}", file!())]);
    }
}

#[test]
fn a_cycle_shows_its_path_and_leaves_out_bystanders() {
    each_setup(|mut services, _, _| {
        services.part::<D, Dep<A>>(Transient);
        services.part::<A, Dep<B>>(Transient);
        services.part::<B, Option<Arc<C>>>(Transient);
        services.part::<C, Vec<Dep<A>>>(Transient);
        let error = services.rejected(&[Cycle]);
        let path = short_names(error.mistakes()[0].services());
        assert!(path.len() == 5 && "A B C A B".contains(&path), "{path}");
        assert_mentions(&error, &["::A`", "::B`", "::C`", "->", "Lazy", file!()]);
    });
}

#[test]
fn separate_cycles_are_each_reported() {
    let (mut services, _) = rig();
    services.part::<A, Dep<A>>(Singleton);
    services.part::<B, (Dep<A>, Dep<C>)>(Scoped);
    services.part::<C, Dep<B>>(Scoped);
    services.rejected(&[Cycle, Cycle]);
}

#[test]
fn a_captive_dependency_names_both_lines_and_the_ways_out() {
    let (mut services, _) = rig();
    let line = line!() + 1;
    services.part::<A, ()>(Scoped);
    services.part::<B, Dep<A>>(Singleton);
    let error = services.rejected(&[Captive]);
    let lines = Vec::from_iter(error.mistakes()[0].locations().iter().map(|at| at.line()));
    assert_eq!(lines, [line + 1, line]);
    assert_mentions(&error, &["::A`", "::B`", "singleton", "scoped", "ScopeFactory", "Elevate"]);
}

#[test]
fn a_likely_slip_gets_its_own_advice() {
    let advice_after = |slip: fn(&mut Rig)| {
        let (mut services, _) = rig();
        slip(&mut services);
        services.scoped(|_: Dep<u8>| ());
        services.rejected(&[Missing])
    };
    assert_mentions(&advice_after(|s| _ = s.singleton(|| ok(0_u8))), &["`try_singleton`"]);
    assert_mentions(&advice_after(|s| _ = s.scoped(|| ok(0_u8))), &["`try_scoped`"]);
    assert_mentions(&advice_after(|s| _ = s.value(Arc::new(0_u8))), &["as_pointee"]);
    assert_mentions(&advice_after(|s| _ = s.singleton(|| async { 0_u8 })), &["`async_singleton`"]);
    assert_mentions(&advice_after(|s| _ = s.value(0_u8).named("spare")), &["\"spare\""]);
}

#[test]
fn only_a_singleton_can_be_swappable() {
    let (mut services, _) = rig();
    services.part::<A, ()>(Scoped).swappable();
    services.part::<B, ()>(Transient).swappable();
    services.input::<C>().swappable();
    services.rejected(&[Unsupported; 3]);
}

#[test]
fn a_failed_build_drops_its_values() {
    let (mut services, log) = rig();
    services.value(log.make::<A>(()));
    services.part::<B, Dep<C>>(Scoped);
    services.rejected(&[Missing]);
    assert_eq!(log.dropped(), "A1");
}

#[test]
fn asking_for_a_wrapper_of_a_registered_type_names_what_to_ask_for() {
    trait Clock: Send + Sync {}
    impl Clock for u8 {}
    let mut services = slotwire::Container::builder();
    services.value(1_u8).provides(slotwire::interface!(dyn Clock)).swappable();
    let container = services.build().unwrap();

    for error in [
        container.resolve::<Box<dyn Clock>>().err(),
        container.resolve::<slotwire::Dep<dyn Clock>>().err(),
        container.resolve::<dyn Clock + Send + Sync>().err(),
    ] {
        let message = error.unwrap().to_string();
        assert!(message.contains("::Clock` is, so ask for exactly that"), "{message}");
    }
    let list = container.resolve::<Vec<slotwire::Dep<dyn Clock>>>().err().unwrap();
    assert!(list.to_string().contains("invoke("), "{list}");
    let itself = container.resolve::<slotwire::Container>().unwrap_err();
    assert!(itself.to_string().contains("ScopeFactory"), "{itself}");
    let near_miss = container.swap(2_i32).unwrap_err();
    assert!(near_miss.to_string().contains("one of: `u8`"), "{near_miss}");
}
