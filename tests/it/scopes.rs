//! Isolation, children and inputs.

use crate::support::*;
use slotwire::Dep;

#[test]
fn a_scope_sees_nothing_of_an_earlier_user_of_its_memory() {
    each_style(|mut services, _, style| {
        services.input::<u8>();
        services.part::<A, Dep<u8>>(Scoped);
        let container = services.build();
        let mut strays = Vec::new();
        for round in 1..=12_u8 {
            let scope = container.scope();
            refused(scope.get::<u8>(), Kind::MissingInput);
            scope.provide(round).unwrap();
            assert_eq!(
                scope.child().fetch::<A>(style).unwrap().label,
                format!("A{}", 2 * round - 1)
            );
            let service = scope.fetch::<A>(style).unwrap();
            assert_eq!(service.label, format!("A{}", 2 * round));
            strays.extend((round % 3 == 0).then_some((round, service)));
            if round % 2 == 0 {
                scope.close().unwrap();
            }
        }
        for (round, service) in strays {
            assert_eq!(**service.held::<Dep<u8>>(), round);
        }
    });
}

#[test]
fn a_clone_of_a_closed_scope_never_sees_a_later_scope() {
    let (mut services, _) = rig();
    services.part::<A, ()>(Scoped);
    let container = services.build();
    let old = container.scope();
    old.clone().close().unwrap();
    let new = container.scope();
    new.get::<A>().unwrap();
    refused(old.get::<A>(), Kind::Closed);
    old.close().unwrap();
    assert_eq!(new.get::<A>().unwrap().label, "A1");
}

#[test]
fn a_child_has_its_own_scoped_services_and_shares_singletons() {
    each_setup(|mut services, log, style| {
        services.part::<A, ()>(Singleton);
        services.part::<B, Dep<A>>(Scoped);
        let container = services.build();
        let parent = container.scope();
        let child = parent.child();
        let labels =
            [&parent, &child, &child.child(), &parent].map(|scope| scope.label::<B>(style));
        assert_eq!(labels, ["B1", "B2", "B3", "B1"]);
        assert_eq!(log.made(), "A1 B1 B2 B3");
    });
}

#[test]
fn a_child_inherits_the_nearest_input_and_may_provide_its_own() {
    let (mut services, _) = rig();
    services.input::<u8>();
    let container = services.build();
    let parent = container.scope();
    let (heir, rebel) = (parent.child(), parent.child());
    rebel.provide(2_u8).unwrap();
    refused(parent.get::<u8>(), Kind::MissingInput);
    refused(heir.get::<u8>(), Kind::MissingInput);
    parent.provide(1_u8).unwrap();
    let scopes = [&parent, &heir, &heir.child(), &rebel, &rebel.child()];
    assert_eq!(scopes.map(|scope| *scope.get::<u8>().unwrap()), [1, 1, 1, 2, 2]);
}

#[test]
fn an_input_is_finalized_once_by_the_scope_that_was_given_it() {
    let (mut services, log) = rig();
    services.input::<A>().finalizer(|input| input.finalize());
    services.closing::<B, Dep<A>>(Scoped);
    let container = services.build();
    let parent = container.scope();
    parent.provide(log.make::<A>(())).unwrap();
    parent.child().get::<B>().unwrap();
    assert_eq!(log.take(), "make:A1 make:B1 finalize:B1 drop:B1");
    parent.close().unwrap();
    assert_eq!(log.take(), "finalize:A1 drop:A1");
}

#[test]
fn an_inherited_input_outlives_the_parent_while_a_dep_reaches_it() {
    let (mut services, log) = rig();
    services.input::<A>();
    services.part::<B, Dep<A>>(Scoped);
    let container = services.build();
    let parent = container.scope();
    parent.provide(log.make::<A>(())).unwrap();
    let stray = parent.child().resolve::<B>().unwrap();
    drop((parent, container));
    assert_eq!((&*stray.held::<Dep<A>>().label, &*log.dropped()), ("A1", ""));
    drop(stray);
    assert_eq!(log.dropped(), "B1 A1");
}

#[test]
fn providing_an_undeclared_input_is_an_error() {
    let (mut services, log) = rig();
    services.scoped(|| 1_u8);
    let container = services.build();
    let scope = container.scope();
    let error = refused(scope.provide(log.make::<A>(())), Kind::UndeclaredInput);
    assert_mentions(&error, &["::A`", "input"]);
    assert_eq!(log.dropped(), "A1");
    refused(scope.provide(2_u8), Kind::UndeclaredInput);
    assert_eq!(*scope.get::<u8>().unwrap(), 1);
}

#[test]
fn providing_an_input_twice_is_an_error_and_keeps_the_first() {
    let (mut services, log) = rig();
    services.input::<A>();
    let container = services.build();
    let scope = container.scope();
    scope.provide(log.make::<A>(())).unwrap();
    assert_mentions(
        &refused(scope.clone().provide(log.make::<A>(())), Kind::AlreadyProvided),
        &["::A`"],
    );
    assert_eq!((&*scope.get::<A>().unwrap().label, &*log.dropped()), ("A1", "A2"));
}

#[test]
fn an_absent_input_is_an_error_with_its_path_until_it_is_provided() {
    each_setup(|mut services, _, style| {
        services.input::<u8>();
        services.part::<A, Dep<u8>>(Scoped);
        services.part::<B, Dep<A>>(Transient);
        let container = services.build();
        let scope = container.scope();
        let error = refused(scope.fetch::<B>(style), Kind::MissingInput);
        assert_eq!(short_names(error.path()), "B A u8");
        assert_mentions(&error, &["`u8`", "::A`", "::B`", "provide"]);
        scope.provide(1_u8).unwrap();
        assert_eq!(scope.label::<B>(style), "B1");
    });
}

#[test]
fn open_scopes_counts_children_and_not_clones_or_closed_scopes() {
    let container = rig().0.build();
    let parent = container.scope();
    let (_clone, _child, other) = (parent.clone(), parent.child(), container.scope());
    assert_eq!(container.open_scopes(), 3);
    parent.close().unwrap();
    assert_eq!(container.open_scopes(), 1);
    drop(other);
    assert_eq!(container.open_scopes(), 0);
}

#[test]
fn a_trait_of_an_inherited_input_stays_one_instance_after_the_child_provides_its_own() {
    let (mut services, _) = rig();
    services.input::<Word>().provides(slotwire::interface!(dyn Text));
    services.make(Scoped, |text: Dep<dyn Text>| text.text());
    let container = services.build();
    // Later rounds find their blocks warm.
    for _ in 0..4 {
        let parent = container.scope();
        parent.provide(Word::<0>("parent")).unwrap();
        let child = parent.child();
        assert_eq!(child.get::<dyn Text>().unwrap().text(), "parent");
        child.provide(Word::<0>("child")).unwrap();
        assert_eq!(*child.get::<String>().unwrap(), "parent");
        assert_eq!(child.get::<Word>().unwrap().0, "child");
    }
}
