//! What `build` allows a service that is shared with children.

use crate::support::*;
use slotwire::MistakeKind::{Captive, Unsupported};
use slotwire::{Dep, Factory, Key, Lazy, Param, Rules, interface};

fn under(rules: Rules) -> Rig {
    Rig::new(rules, Style::Sync).0
}

#[test]
fn only_a_scoped_constructor_can_be_shared() {
    let (mut services, _) = rig();
    services.value(1_u8).shared_with_children();
    services.singleton(|| 1_u16).shared_with_children();
    services.transient(|| 1_u32).shared_with_children();
    services.input::<u64>().shared_with_children();
    services.scoped(String::new);
    services.decorate(|inner: Dep<String>| inner.to_string()).shared_with_children();
    let expected = ["is a singleton", "is a transient", "inherit", "that it wraps", file!()];
    assert_mentions(&services.rejected(&[Unsupported; 5]), &expected);
}

#[test]
fn an_ordinary_scoped_service_is_captive_however_it_is_reached() {
    fn captive<P: Param + Send + Sync>(expected: &[&str]) {
        for rules in [Rules::Standard, Rules::Strict] {
            let mut services = under(rules);
            services.scoped(|| Word::<0>("own")).provides(interface!(dyn Text));
            services.part::<B, Lazy<Word>>(Transient);
            services.part::<C, Dep<B>>(Transient);
            services.part::<A, P>(Scoped).shared_with_children();
            let error = services.rejected(&[Captive]);
            assert_eq!(error.mistakes()[0].services()[0], Key::of::<A>());
            if rules == Rules::Standard {
                assert_mentions(&error, &["is shared with children", "`shared_with_children`"]);
                assert_mentions(&error, expected);
            }
        }
    }
    captive::<Dep<Word>>(&["Word", file!()]);
    captive::<Lazy<Word>>(&["Word"]);
    captive::<Vec<Dep<dyn Text>>>(&["Text"]);
    captive::<Dep<C>>(&["Word", "through", "::C`"]);
    captive::<Factory<C>>(&["Word", "through", "::C`"]);
}

#[test]
fn its_decorator_is_held_to_the_same_rule() {
    let (mut services, _) = rig();
    services.scoped(String::new).shared_with_children();
    services.scoped(|| 1_u8);
    services.decorate(|inner: Dep<String>, own: Dep<u8>| format!("{inner}{own}"));
    assert_mentions(&services.rejected(&[Captive]), &["the decorator of", "`u8`"]);
}

#[test]
fn it_may_hold_singletons_inputs_and_other_shared_services() {
    each_setup(|mut services, _, _| {
        services.value(1_u8);
        services.input::<Word>().provides(interface!(dyn Text));
        services.wrap(|inner: Dep<dyn Text>, _: Dep<u8>| layer("trimmed", inner));
        services.part::<A, Dep<Word>>(Scoped).shared_with_children();
        services.part::<B, (Dep<A>, Dep<Word>)>(Transient);
        services
            .part::<C, (Dep<u8>, Dep<dyn Text>, Dep<A>, Factory<B>)>(Scoped)
            .shared_with_children();
        let graph = services.build().graph();
        assert!(graph.get(&Key::of::<C>()).unwrap().is_shared_with_children());
        assert_mentions(&graph.to_mermaid(), &["scoped, shared with children"]);
    });
}

#[test]
fn a_singleton_may_not_hold_it() {
    let (mut services, _) = rig();
    services.part::<A, ()>(Scoped).shared_with_children();
    services.part::<B, Dep<A>>(Singleton);
    services.rejected(&[Captive]);
}

#[test]
fn elevation_gives_each_service_the_shortest_lifetime_that_it_holds() {
    let mut services = under(Rules::Elevate);
    services.scoped(|| 0_u8);
    services.input::<u16>();
    services.transient(|| 0_u32);
    services.scoped(|| 0_u64).shared_with_children();
    services
        .scoped(|_: Dep<u8>| Word::<0>(""))
        .shared_with_children()
        .provides(interface!(dyn Text));
    services.part::<A, Dep<dyn Text>>(Scoped).shared_with_children();
    services.part::<B, Dep<u32>>(Scoped).shared_with_children();
    services.part::<C, Dep<u64>>(Singleton);
    services.part::<D, (Dep<u64>, Dep<u16>)>(Singleton);
    let container = services.build();
    let graph = container.graph();
    let settled = |key: Key| {
        let service = graph.get(&key).unwrap();
        let cause = service.elevated_by().unwrap().key().clone();
        (service.lifetime(), service.is_shared_with_children(), cause)
    };
    assert_eq!(settled(Key::of::<Word>()), (Scoped, false, Key::of::<u8>()));
    assert_eq!(settled(Key::of::<A>()), (Scoped, false, Key::of::<dyn Text>()));
    assert_eq!(settled(Key::of::<B>()), (Transient, false, Key::of::<u32>()));
    assert_eq!(settled(Key::of::<C>()), (Scoped, true, Key::of::<u64>()));
    assert_eq!(settled(Key::of::<D>()), (Scoped, false, Key::of::<u16>()));

    let scope = container.scope();
    let labels =
        |child: slotwire::Scope| child.label::<A>(Style::Sync) + &child.label::<C>(Style::Sync);
    assert_eq!([scope.child(), scope.child()].map(labels), ["A1C1", "A2C1"]);
}

#[test]
fn a_replacement_is_shared_only_if_it_says_so() {
    for is_shared in [false, true] {
        let (mut services, _) = rig();
        services.scoped(|| Word::<0>("real")).provides(interface!(dyn Text)).shared_with_children();
        let mock = services.scoped(|| Word::<0>("mock")).replacing();
        if is_shared {
            mock.shared_with_children();
        }
        let graph = services.build().graph();
        assert_eq!(graph.get(&Key::of::<dyn Text>()).unwrap().is_shared_with_children(), is_shared);
    }
}
