//! Modules, defaults, replacements and overrides.

use crate::support::*;
use slotwire::MistakeKind::{Duplicate, Missing, NothingToReplace};
use slotwire::{Builder, Dep, interface};
use std::fmt::Display;
use std::sync::Arc;

type Shown = dyn Display + Send + Sync;

fn storage(services: &mut Builder) {
    services.singleton(|| 1_u8);
}

#[test]
fn a_module_included_twice_registers_once() {
    let (mut services, _) = rig();
    services.module("orders", |services| _ = services.module("storage", storage));
    services.module("billing", |services| _ = services.module("storage", storage));
    assert_eq!(*services.build().get::<u8>().unwrap(), 1);
}

#[test]
fn modules_may_include_each_other() {
    fn left(services: &mut Builder) {
        services.module("right", right).singleton(|right: Dep<u16>| u32::from(*right));
    }
    fn right(services: &mut Builder) {
        services.module("left", left).value(2_u16);
    }
    let (mut services, _) = rig();
    services.module("left", left);
    assert_eq!(*services.build().get::<u32>().unwrap(), 2);
}

#[test]
fn two_modules_under_one_name_are_a_mistake() {
    let (mut services, _) = rig();
    services.module("storage", storage);
    services.module("storage", |services| _ = services.value(2_u16));
    assert_mentions(&services.rejected(&[Duplicate]), &["\"storage\"", "Rename"]);
}

#[test]
fn two_closures_under_one_name_are_a_mistake() {
    let (mut services, _) = rig();
    services.module("storage", |services| _ = services.value(1_u8));
    services.module("storage", |services| _ = services.value(2_u16));
    services.rejected(&[Duplicate]);
}

#[test]
fn a_mistake_names_the_module_that_made_the_registration() {
    let (mut services, _) = rig();
    services.module("outer", |services| {
        services.module("inner", |services| _ = services.scoped(|_: Dep<A>| 0_u16));
        services.scoped(|_: Dep<A>| 0_u32);
    });
    services.scoped(|_: Dep<A>| 0_u64);
    let error = services.rejected(&[Missing; 3]);
    let named = error.mistakes().iter().map(|mistake| {
        ["inner", "outer"].into_iter().find(|module| mistake.to_string().contains(module))
    });
    assert_eq!(Vec::from_iter(named), [Some("inner"), Some("outer"), None]);
}

#[test]
fn a_replacement_beats_a_registration_which_beats_a_default_in_any_order() {
    const TIERS: [fn(&mut Rig); 3] = [
        |services| _ = services.make(Singleton, |()| 0_usize).as_default(),
        |services| _ = services.make(Singleton, |()| 1_usize),
        |services| _ = services.make(Singleton, |()| 2_usize).replacing(),
    ];
    each_setup(|services, _, style| {
        let orders: [&[usize]; 9] =
            [&[0], &[0, 1], &[1, 0], &[1, 2], &[2, 1], &[0, 2], &[2, 0], &[0, 1, 2], &[2, 1, 0]];
        for order in orders {
            let (mut services, _) = services.another();
            order.iter().for_each(|&tier| TIERS[tier](&mut services));
            services
                .make(Scoped, |all: Vec<Dep<usize>>| Vec::from_iter(all.iter().map(|tier| **tier)));
            let container = services.build();
            let winners = container.scope().fetch::<Vec<usize>>(style).unwrap();
            assert_eq!(*winners, [*order.iter().max().unwrap()]);
        }
    });
}

#[test]
fn what_was_replaced_is_neither_checked_nor_built() {
    each_setup(|mut services, log, _| {
        services.closing::<A, Dep<D>>(Singleton);
        services.part::<A, ()>(Singleton).replacing();
        let container = services.build();
        block_on(container.warm_up_async()).unwrap();
        container.close().unwrap();
        assert_eq!(log.take(), "make:A1 drop:A1");
    });
}

#[test]
fn a_mock_of_another_type_replaces_a_trait_object() {
    each_setup(|mut services, _, style| {
        services.make(Scoped, |()| "mock").provides(interface!(Shown)).replacing();
        services.make(Scoped, |()| 1_u8).provides(interface!(Shown));
        services.make(Scoped, |shown: Arc<Shown>| shown.to_string());
        assert_eq!(*services.build().scope().fetch::<String>(style).unwrap(), "mock");
    });
}

#[test]
fn a_default_trait_object_yields_to_the_application() {
    each_setup(|mut services, _, style| {
        services.make(Singleton, |()| "library").as_default().provides(interface!(Shown));
        services.make(Singleton, |()| 7_u8).provides(interface!(Shown));
        assert_eq!(services.build().fetch::<Shown>(style).unwrap().to_string(), "7");
    });
}

#[test]
fn replacing_a_service_also_replaces_it_behind_its_traits() {
    let (mut services, _) = rig();
    services.value(1_u8).provides(interface!(Shown));
    services.value(2_u8).replacing();
    assert_eq!(services.build().get::<Shown>().unwrap().to_string(), "2");
}

#[test]
fn replacing_what_was_never_registered_is_a_mistake() {
    let (mut services, _) = rig();
    services.value(1_u8).named("spare");
    services.value(2_u8).replacing();
    assert_mentions(&services.rejected(&[NothingToReplace]), &["`u8`", "`replacing`", file!()]);
}

#[test]
fn two_replacements_or_two_defaults_are_duplicates() {
    let (mut services, _) = rig();
    services.value(0_u8);
    services.value(1_u8).replacing();
    services.value(2_u8).replacing();
    services.value(1_u16).as_default();
    services.value(2_u16).as_default();
    services.rejected(&[Duplicate; 2]);
}

#[test]
fn an_override_holds_in_one_child_scope_only() {
    each_setup(|mut services, log, style| {
        services.closing::<A, ()>(Scoped);
        services
            .make(Scoped, |(dep, arc): (Dep<A>, Arc<A>)| format!("{} {}", dep.label, arc.label));
        let container = services.build();
        let parent = container.scope();
        let child = parent.child();
        child.override_with::<A>(log.make::<A>(())).unwrap();
        assert_eq!(*child.fetch::<String>(style).unwrap(), "A1 A1");
        assert_eq!(child.child().label::<A>(style), "A2");
        child.close().unwrap();
        assert_eq!((log.finalized(), log.dropped()), ("A2".into(), "A2 A1".into()));
        assert_eq!(parent.child().label::<A>(style), "A3");
        assert_eq!(parent.label::<A>(style), "A4");
    });
}

#[test]
fn an_overridden_service_needs_none_of_its_dependencies() {
    each_setup(|mut services, log, _| {
        services.input::<A>();
        services.part::<B, ()>(Scoped);
        services.make(Scoped, |_: (Dep<B>, Dep<A>)| 1_u8).provides(interface!(Shown));
        services.scoped(|shown: Dep<Shown>| shown.to_string());
        let container = services.build();
        let scope = container.scope();
        scope.override_with::<Shown>(Box::new("mock") as Box<Shown>).unwrap();
        assert_eq!(*scope.get::<String>().unwrap(), "mock");
        let scope = container.scope();
        scope.override_with::<u8>(9).unwrap();
        assert_eq!(*scope.get::<String>().unwrap(), "9");
        assert_eq!(log.made(), "");
    });
}

#[test]
fn only_an_unused_scoped_service_can_be_overridden() {
    let (mut services, _) = rig();
    services.scoped(|| 1_u8);
    services.singleton(|| 1_u16);
    services.transient(|| 1_u32);
    let container = services.build();
    let scope = container.scope();
    scope.get::<u8>().unwrap();
    refused(scope.override_with::<u8>(2), Kind::AlreadyProvided);
    refused(scope.override_with::<u16>(2), Kind::Unsupported);
    refused(scope.override_with::<u32>(2), Kind::Unsupported);
    refused(scope.override_with::<u64>(2), Kind::NotRegistered);
    assert_eq!(*scope.get::<u8>().unwrap(), 1);
}
