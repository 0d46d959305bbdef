//! A map of every named service of one type.

use crate::support::*;
use slotwire::MistakeKind::{Ambiguous, Captive, Cycle};
use slotwire::{Cardinality, Dep, Factory, Key, Lazy, interface};
use std::collections::BTreeMap;
use std::sync::Arc;

type Routes<P = Dep<dyn Text>> = BTreeMap<String, P>;

fn listing(routes: &Routes<impl AsRef<dyn Text>>) -> String {
    Vec::from_iter(routes.iter().map(|(name, it)| format!("{name}={}", it.as_ref().text())))
        .join(" ")
}

#[test]
fn it_holds_every_named_service_of_any_lifetime_and_no_unnamed_one() {
    each_style(|mut services, _, style| {
        services.make(Scoped, |()| Word::<1>("1")).named("card").provides(interface!(dyn Text));
        services.make(Singleton, |()| Word::<2>("2")).provides(interface!(dyn Text)).named("bank");
        services.make(Transient, |()| Word::<1>("3")).provides(interface!(dyn Text)).named("");
        services.value(Word::<4>("unnamed")).provides(interface!(dyn Text));
        services.value(5_u8);
        services.make(Scoped, |(deps, arcs, after): (Routes, Routes<Arc<dyn Text>>, Dep<u8>)| {
            [listing(&deps), listing(&arcs), after.to_string()]
        });
        let container = services.build();
        let (scope, all) = (container.scope(), "=3 bank=2 card=1");
        assert_eq!(*scope.fetch::<[String; 3]>(style).unwrap(), [all, all, "5"]);
        assert_eq!(listing(&scope.inject::<Routes>(style).unwrap()), all);
        assert!(scope.inject::<Routes<Dep<u8>>>(style).unwrap().is_empty());
    });
}

#[test]
fn each_name_has_its_own_default_replacement_and_decorators() {
    each_setup(|mut services, _, style| {
        services.value(Word::<1>("default")).provides(interface!(dyn Text)).named("a").as_default();
        services.value(Word::<2>("chosen")).provides(interface!(dyn Text)).named("a");
        services.value(Word::<1>("default")).provides(interface!(dyn Text)).named("b").as_default();
        services.value(Word::<1>("real")).provides(interface!(dyn Text)).named("c");
        services.value(Word::<2>("mock")).provides(interface!(dyn Text)).named("c").replacing();
        services.wrap(|inner: Dep<dyn Text>, ()| layer("logged", inner)).named("c");
        services.make(Singleton, |routes: Routes| listing(&routes));
        let listed = services.build().fetch::<String>(style).unwrap();
        assert_eq!(*listed, "a=chosen b=default c=logged(mock)");
    });
}

#[test]
fn lazy_members_and_factories_build_only_what_is_chosen() {
    let (mut services, log) = rig();
    for name in ["one", "two"] {
        services.part::<A, ()>(Singleton).named(name);
        services.part::<B, ()>(Transient).named(name);
    }
    let container = services.build();
    let (lazy, factories): (Routes<Lazy<A>>, Routes<Factory<B>>) =
        container.inject(Style::Sync).unwrap();
    lazy["two"].get().unwrap();
    factories["one"].make().unwrap();
    assert_eq!(log.made(), "A1 B1");
    assert_eq!(container.resolve_named::<A>("two").unwrap().label, "A1");
}

#[test]
fn a_swapped_member_reaches_the_map() {
    let (mut services, _) = rig();
    services.value(1_u8).named("limit").swappable();
    services.singleton(|limits: Routes<Dep<u8>>| u16::from(*limits["limit"]));
    let container = services.build();
    assert_eq!(*container.get::<u16>().unwrap(), 1);
    container.swapping().value_named("limit", 2_u8).publish().unwrap();
    assert_eq!(*container.get::<u16>().unwrap(), 2);
}

#[test]
fn build_checks_each_member() {
    let (mut services, _) = rig();
    services.scoped(|| 1_u8).named("scoped");
    services.part::<A, Routes<Dep<u8>>>(Singleton);
    services.singleton(|_: Routes<Dep<u16>>| 1_u16).named("itself");
    services.value(Word::<1>("one")).provides(interface!(dyn Text)).named("twice");
    services.value(Word::<2>("two")).provides(interface!(dyn Text)).named("twice");
    services.part::<B, Routes>(Singleton);
    let error = services.rejected(&[Ambiguous, Cycle, Captive]);
    assert_mentions(&error, &["\"scoped\"", "\"itself\"", "\"twice\""]);
}

#[test]
fn the_graph_leads_to_each_member() {
    let (mut services, _) = rig();
    services.value(1_u8).named("b");
    services.value(2_u8).named("a");
    services.value(3_u8);
    services.part::<A, Routes<Dep<u8>>>(Singleton);
    let graph = services.build().graph();
    let map = graph.get(&Key::of::<A>()).unwrap().dependencies().next().unwrap();
    assert_eq!((map.key(), map.cardinality()), (&Key::of::<u8>(), Cardinality::ByName));
    assert_eq!(Vec::from_iter(map.services().map(|it| it.key().name())), [Some("b"), Some("a")]);
    assert_eq!(graph.to_dot().matches("by name").count(), 2);
}
