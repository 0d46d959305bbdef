//! Names, lists, optional dependencies and constructors that choose a type.

use crate::support::*;
use slotwire::MistakeKind::{Ambiguous, Duplicate, Missing, Unsupported};
use slotwire::{Dep, Lazy, Named, interface};
use std::sync::Arc;

#[test]
fn a_name_is_chosen_by_a_parameter_or_a_string_in_any_lifetime() {
    each_setup(|services, _, style| {
        for lifetime in ALL_LIFETIMES {
            let (mut services, _) = services.another();
            services.make(lifetime, |()| 1_u8).named("main");
            services.make(lifetime, |()| 2_u8).named("spare");
            services.make(lifetime, |()| 3_u8);
            services.make(lifetime, |(spare, plain): (Named<Spare, Arc<u8>>, Dep<u8>)| {
                [**spare, *plain]
            });
            let container = services.build();
            let scope = container.scope();
            assert_eq!(*scope.fetch::<[u8; 2]>(style).unwrap(), [2, 3]);
            assert_eq!(
                ["main", "spare"].map(|name| *scope.fetch_named::<u8>(style, name).unwrap()),
                [1, 2]
            );
        }
    });
}

#[test]
fn a_named_service_never_answers_an_unnamed_request_nor_the_reverse() {
    each_setup(|mut services, _, style| {
        services
            .make(Singleton, |()| Word::<0>("named"))
            .provides(interface!(dyn Text))
            .named("spare");
        services.value(1_u8);
        let container = services.build();
        assert_eq!(container.fetch_named::<dyn Text>(style, "spare").unwrap().text(), "named");
        refused(container.get::<Word>(), Kind::NotRegistered);
        refused(container.fetch::<dyn Text>(style), Kind::NotRegistered);
        refused(container.fetch_named::<u8>(style, ""), Kind::NotRegistered);
        assert!(container.inject::<Option<Dep<Word>>>(style).unwrap().is_none());
        assert!(container.inject::<Vec<Dep<dyn Text>>>(style).unwrap().is_empty());
    });
}

#[test]
fn the_error_for_an_unknown_name_lists_the_known_ones() {
    let with_names = || {
        let (mut services, _) = rig();
        services.value(1_u8).named("primary");
        services.value(2_u8).named("replica");
        services.value(3_u16).named("unrelated");
        services
    };
    let error =
        refused(with_names().build().resolve_named::<u8>("two\nlines"), Kind::NotRegistered);
    assert_mentions(&error, &[r#""two\nlines""#, "primary", "replica"]);
    assert!(!error.to_string().contains("unrelated"), "{error}");
    let mut services = with_names();
    services.scoped(|_: Named<Spare, Dep<u8>>| ());
    assert_mentions(&services.rejected(&[Missing]), &["spare", "primary", "replica"]);
}

#[test]
fn one_name_used_twice_is_a_duplicate() {
    let (mut services, _) = rig();
    services.value(1_u8).named("spare");
    services.value(2_u8).named("spare");
    assert_mentions(&services.rejected(&[Duplicate]), &["spare"]);
}

#[test]
fn named_inputs_are_provided_and_inherited_by_name() {
    let (mut services, _) = rig();
    services.input::<u8>().named("user");
    services.input::<u8>().named("tenant");
    let container = services.build();
    let scope = container.scope();
    scope.provide_named("user", 1_u8).unwrap();
    refused(scope.provide_named("user", 2_u8), Kind::AlreadyProvided);
    refused(scope.provide(2_u8), Kind::UndeclaredInput);
    let error = refused(scope.resolve_named::<u8>("tenant"), Kind::MissingInput);
    assert_mentions(&error, &["tenant", "provide_named"]);
    assert_eq!(*scope.child().resolve_named::<u8>("user").unwrap(), 1);
}

#[test]
fn a_list_gathers_members_from_modules_in_registration_order() {
    each_setup(|mut services, _, style| {
        services.make(Transient, |list: Vec<Dep<dyn Text>>| texts(&list));
        services.make(Scoped, |()| Word::<1>("one")).provides(interface!(dyn Text));
        services.module("plugin", |services| {
            services.value(Word::<2>("two")).provides(interface!(dyn Text));
        });
        services.make(Transient, |()| Word::<3>("three")).provides(interface!(dyn Text));
        services
            .make(Singleton, |()| Box::new(Word::<4>("four")) as Box<dyn Text>)
            .as_pointee()
            .listed();
        assert_eq!(*services.build().scope().fetch::<String>(style).unwrap(), "one two three four");
    });
}

#[test]
fn a_list_with_no_members_is_empty() {
    each_setup(|mut services, _, style| {
        services
            .make(Singleton, |(list, after): (Vec<Dep<dyn Text>>, Dep<u8>)| (list.len(), *after));
        services.value(5_u8);
        assert_eq!(*services.build().fetch::<(usize, u8)>(style).unwrap(), (0, 5));
    });
}

#[test]
fn listed_services_of_one_type_are_each_finalized() {
    each_setup(|mut services, log, style| {
        for _ in 0..3 {
            services.closing::<A, ()>(Scoped).listed();
        }
        services.closing::<B, (Vec<Dep<A>>, Vec<Arc<A>>, Vec<Lazy<A>>)>(Scoped);
        services.build().scope().label::<B>(style);
        assert_eq!(log.finalized(), "B1 A3 A2 A1");
    });
}

#[test]
fn asking_for_one_of_many_is_an_error_that_lists_them() {
    let with_two = || {
        let (mut services, _) = rig();
        services.value(Word::<1>("one")).provides(interface!(dyn Text));
        services.value(Word::<2>("two")).provides(interface!(dyn Text));
        services
    };
    let expected = ["Word<1>", "Word<2>", "Vec<Dep<", file!()];
    let container = with_two().build();
    assert_mentions(&refused(container.get::<dyn Text>(), Kind::Ambiguous), &expected);
    refused(container.handle::<dyn Text>(), Kind::Ambiguous);
    refused(container.invoke(|_: Option<Dep<dyn Text>>| ()), Kind::Ambiguous);
    let mut services = with_two();
    services.part::<A, Dep<dyn Text>>(Scoped);
    services.part::<B, Option<Dep<dyn Text>>>(Scoped);
    assert_mentions(&services.rejected(&[Ambiguous; 2]), &expected);
}

#[test]
fn a_replaced_list_member_keeps_its_place_and_its_neighbours() {
    for repeats_the_interface in [false, true] {
        let (mut services, _) = rig();
        services.value(Word::<1>("one")).provides(interface!(dyn Text));
        services.value(Word::<2>("two")).provides(interface!(dyn Text));
        let mock = services.value(Word::<1>("mock")).replacing();
        if repeats_the_interface {
            mock.provides(interface!(dyn Text));
        }
        let list: Vec<Dep<dyn Text>> = services.build().inject(Style::Sync).unwrap();
        assert_eq!(texts(&list), "mock two");
    }
}

#[test]
fn an_option_is_none_only_when_the_service_is_not_registered_or_not_provided() {
    each_setup(|mut services, _, style| {
        services.make(Scoped, |()| 1_u8);
        services.make(Scoped, |(absent, present): (Option<Dep<u16>>, Option<Arc<u8>>)| {
            (absent.is_some(), present.map(|number| *number))
        });
        services.try_make(Scoped, |()| Err::<A, _>(Oops("broken")));
        services.part::<B, Option<Dep<A>>>(Scoped);
        services.input::<C>();
        services.part::<D, Option<Dep<C>>>(Scoped);
        let container = services.build();
        let scope = container.scope();
        assert_eq!(*scope.fetch::<(bool, Option<u8>)>(style).unwrap(), (false, Some(1)));
        assert_eq!(short_names(refused(scope.fetch::<B>(style), Kind::Constructor).path()), "B A");
        assert!(scope.fetch::<D>(style).unwrap().held::<Option<Dep<C>>>().is_none());
    });
}

#[test]
fn a_constructor_that_returns_a_box_or_an_arc_provides_the_trait() {
    fn choose(is_real: Dep<bool>) -> Box<dyn Text> {
        if *is_real { Box::new(Word::<1>("real")) } else { Box::new(Word::<2>("fake")) }
    }
    each_setup(|services, _, style| {
        for (lifetime, is_real) in ALL_LIFETIMES.into_iter().zip([true, false, true]) {
            let (mut services, _) = services.another();
            services.value(is_real);
            services.make(lifetime, choose).as_pointee();
            services
                .make(lifetime, |is_real| Arc::<dyn Text>::from(choose(is_real)))
                .named("spare")
                .as_pointee();
            services.make(lifetime, |(arc, dep): (Arc<dyn Text>, Named<Spare, Dep<dyn Text>>)| {
                [arc.text(), dep.text()]
            });
            let chosen = services.build().scope().fetch::<[String; 2]>(style).unwrap();
            assert_eq!(*chosen, [if is_real { "real" } else { "fake" }; 2]);
        }
    });
}

#[test]
fn an_existing_arc_is_registered_as_its_contents() {
    let (mut services, log) = rig();
    let existing = Arc::new(log.make::<A>(()));
    services.value(existing.clone()).as_pointee().finalizer(|a| a.finalize());
    services.value(Arc::<str>::from("unsized")).as_pointee();
    let container = services.build();
    assert!(Arc::ptr_eq(&container.inject(Style::Sync).unwrap(), &existing));
    assert_eq!(&*container.get::<str>().unwrap(), "unsized");
    container.close().unwrap();
    assert_eq!((log.take(), Arc::strong_count(&existing)), ("make:A1 finalize:A1".into(), 1));
}

#[test]
fn as_pointee_after_a_finalizer_is_a_mistake() {
    let (mut services, _) = rig();
    services.value(Box::new(1_u8)).finalizer(|_| ()).as_pointee();
    assert_mentions(&services.rejected(&[Unsupported]), &["as_pointee"]);
}
