//! An `Option` of an input that a scope may not have been given.

use crate::support::*;
use slotwire::{Dep, Lazy, Named, interface};
use std::sync::Arc;

type Seen = Option<String>;

#[test]
fn one_service_serves_scopes_with_and_without_the_input() {
    each_style(|services, _, style| {
        for lifetime in [Scoped, Transient] {
            let (mut services, _) = services.another();
            services.input::<u8>();
            services.value(9_u16);
            services.make(
                lifetime,
                |(dep, after, arc): (Option<Dep<u8>>, Dep<u16>, Option<Arc<u8>>)| {
                    (dep.map(|it| *it), *after, arc.map(|it| *it))
                },
            );
            type All = (Option<u8>, u16, Option<u8>);
            services.make(Scoped, |all: Dep<All>| [*all]);
            let container = services.build();
            for user in [None, Some(1), None, Some(2)] {
                let scope = container.scope();
                user.inspect(|&user| scope.provide::<u8>(user).unwrap());
                let child = scope.child();
                for scope in [&child.child(), &child, &scope] {
                    assert_eq!(*scope.fetch::<[All; 1]>(style).unwrap(), [(user, 9, user)]);
                }
            }
        }
    });
}

#[test]
fn it_is_optional_behind_a_trait_and_decorators_run_only_when_it_is_there() {
    each_setup(|services, _, style| {
        for (is_decorated, expected) in [(false, "ann"), (true, "A1(ann)")] {
            let (mut services, log) = services.another();
            services.input::<Word>().provides(interface!(dyn Text));
            services.part::<A, ()>(Scoped);
            if is_decorated {
                services.wrap(|inner: Dep<dyn Text>, a: Dep<A>| layer(&a.label, inner));
            }
            services.make(Scoped, |user: Option<Dep<dyn Text>>| user.map(|it| it.text()));
            services.make(Transient, |user: Option<Arc<dyn Text>>| [user.map(|it| it.text())]);
            let container = services.build();
            let job = container.scope();
            assert_eq!(*job.fetch::<Seen>(style).unwrap(), None);
            assert_eq!(*job.fetch::<[Seen; 1]>(style).unwrap(), [None]);
            assert!(job.inject::<Option<Dep<dyn Text>>>(style).unwrap().is_none());
            assert_eq!(log.made(), "");

            job.provide(Word::<0>("ann")).unwrap();
            let child = job.child();
            assert_eq!(child.fetch::<[Seen; 1]>(style).unwrap()[0].as_deref(), Some(expected));
            assert_eq!(child.fetch::<Seen>(style).unwrap().as_deref(), Some(expected));
            assert_eq!(*job.fetch::<Seen>(style).unwrap(), None, "it was built before the input");
        }
    });
}

#[test]
fn an_invoked_function_takes_a_named_or_inherited_one() {
    each_style(|mut services, _, style| {
        type Both = (Option<Dep<u8>>, Named<Spare, Option<Arc<u8>>>);
        services.input::<u8>();
        services.input::<u8>().named("spare").in_arc();
        let container = services.build();
        let scope = container.scope();
        let child = scope.child();
        let seen = || {
            let (plain, spare) = child.inject::<Both>(style).unwrap();
            (plain.map(|it| *it), spare.as_deref().copied())
        };
        assert_eq!(seen(), (None, None));
        scope.provide_named("spare", 2_u8).unwrap();
        assert_eq!(seen(), (None, Some(2)));
        child.provide(1_u8).unwrap();
        assert_eq!(seen(), (Some(1), Some(2)));
        scope.close().unwrap();
        refused(child.inject::<Both>(style), Kind::Closed);
    });
}

#[test]
fn an_override_counts_as_the_input() {
    each_style(|mut services, _, style| {
        services.input::<Word>().provides(interface!(dyn Text));
        services.make(Scoped, |user: Option<Dep<dyn Text>>| user.map(|it| it.text()));
        let container = services.build();
        let [by_type, by_trait] = [(); 2].map(|()| container.scope());
        by_type.override_with::<Word>(Word("mock")).unwrap();
        by_trait.override_with::<dyn Text>(Box::new(Word::<1>("mock")) as Box<dyn Text>).unwrap();
        for scope in [by_type, by_trait] {
            assert_eq!(scope.fetch::<Seen>(style).unwrap().as_deref(), Some("mock"));
        }
    });
}

#[test]
fn only_the_input_itself_is_optional() {
    each_style(|mut services, _, style| {
        services.input::<u8>();
        services.part::<A, Dep<u8>>(Scoped);
        services.part::<B, Option<Dep<A>>>(Scoped);
        services.part::<C, (Option<Dep<u8>>, Dep<u8>)>(Scoped);
        let container = services.build();
        let scope = container.scope();
        refused(scope.fetch::<B>(style), Kind::MissingInput);
        refused(scope.fetch::<C>(style), Kind::MissingInput);
        // It may yet be provided.
        let lazy = scope.inject::<Option<Lazy<u8>>>(style).unwrap().unwrap();
        refused(lazy.get(), Kind::MissingInput);
    });
}

#[test]
fn a_singleton_still_may_not_take_one() {
    let (mut services, _) = rig();
    services.input::<u8>();
    services.part::<A, Option<Dep<u8>>>(Singleton);
    services.rejected(&[slotwire::MistakeKind::Captive]);
}
