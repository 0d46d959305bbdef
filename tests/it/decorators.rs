//! Decorators, alone and combined with the other ways to compose.

use crate::support::*;
use slotwire::MistakeKind::{Cycle, Missing};
use slotwire::{Dep, Lazy, Named, Owned, interface};
use std::sync::Arc;

#[test]
fn decorators_stack_in_order_and_take_dependencies_of_their_own() {
    each_setup(|services, _, style| {
        for lifetime in ALL_LIFETIMES {
            let (mut services, _) = services.another();
            services.wrap(|inner, ()| layer("cache", inner));
            services.make(lifetime, |()| Word::<0>("db")).provides(interface!(dyn Text));
            services.wrap(|inner, retries: Dep<u8>| layer(format!("retry{retries}"), inner));
            services.make(Singleton, |()| 3_u8);
            services.make(lifetime, |service: Arc<dyn Text>| service.text());
            let container = services.build();
            let scope = container.scope();
            assert_eq!(*scope.fetch::<String>(style).unwrap(), "retry3(cache(db))");
            assert_eq!(scope.fetch::<Word>(style).unwrap().text(), "db");
        }
    });
}

#[test]
fn each_layer_is_finalized_once_outermost_first() {
    each_style(|services, _, style| {
        for lifetime in ALL_LIFETIMES {
            let (mut services, log) = services.another();
            services.closing::<A, ()>(lifetime);
            for _ in 0..2 {
                services
                    .wrap(|inner: Dep<A>, ()| Box::new(inner.log.make(inner.clone())))
                    .finalizer(|a| a.finalize());
            }
            assert_eq!(services.build().scope().label::<A>(style), "A3");
            assert_eq!([log.finalized(), log.dropped()], ["A3 A2 A1"; 2]);
        }
    });
}

#[test]
fn a_decorator_may_hand_back_what_it_was_given() {
    let (mut services, log) = rig();
    services.closing::<A, ()>(Scoped);
    services.decorate(|inner: Arc<A>| inner);
    assert_eq!(services.build().scope().label::<A>(Style::Sync), "A1");
    assert_eq!(log.take(), "make:A1 finalize:A1 drop:A1");
}

#[test]
fn a_decorated_transient_can_be_changed_and_taken_by_value() {
    each_setup(|mut services, _, style| {
        services.make(Transient, |()| vec![1_u8]);
        services.decorate(|Owned(mut list): Owned<Vec<u8>>| {
            list.push(2);
            list
        });
        let container = services.build();
        assert_eq!(*container.fetch::<Vec<u8>>(style).unwrap(), [1, 2]);
        assert_eq!(container.inject::<Owned<Vec<u8>>>(style).unwrap().0, [1, 2]);
    });
}

#[test]
fn values_and_inputs_can_be_decorated() {
    each_setup(|mut services, _, style| {
        services.value(1_u8);
        services.input::<u16>();
        services.wrap(|inner: Dep<u8>, ()| Box::new(*inner + 10));
        services.wrap(|inner: Dep<u16>, ()| Box::new(*inner + 10));
        let container = services.build();
        let scope = container.scope();
        scope.provide(2_u16).unwrap();
        assert_eq!(*container.fetch::<u8>(style).unwrap(), 11);
        assert_eq!(*scope.fetch::<u16>(style).unwrap(), 12);
        assert_eq!(*scope.child().fetch::<u16>(style).unwrap(), 12);
    });
}

#[test]
fn a_failing_decorator_leaves_the_inner_service_to_be_finalized() {
    let (mut services, log) = rig();
    services.closing::<A, ()>(Scoped);
    services.try_decorate(|_: Dep<A>| Err::<A, _>(Oops("broken")));
    refused(services.build().scope().get::<A>(), Kind::Constructor);
    assert_eq!(log.take(), "make:A1 finalize:A1 drop:A1");
}

#[test]
fn build_checks_what_a_decorator_wraps_and_needs() {
    each_setup(|mut services, _, _| {
        services.wrap(|_: Dep<u8>, ()| Box::new(0));
        services.value(0_u16);
        services.wrap(|_: Dep<u16>, _: (Dep<A>, Dep<B>)| Box::new(0));
        services.part::<B, Dep<u16>>(Singleton);
        assert_mentions(
            &services.rejected(&[Missing, Missing, Cycle]),
            &["nothing to wrap", "::A`"],
        );
    });
}

#[test]
fn a_decorator_wraps_every_list_member_under_its_name_only() {
    each_setup(|mut services, _, style| {
        services.make(Singleton, |()| Word::<1>("one")).provides(interface!(dyn Text));
        services.make(Scoped, |()| Word::<2>("two")).provides(interface!(dyn Text));
        services
            .make(Scoped, |()| Word::<3>("three"))
            .provides(interface!(dyn Text))
            .named("spare");
        services.wrap(|inner, ()| layer("log", inner));
        services.wrap(|inner, ()| layer("cache", inner)).named("spare");
        let container = services.build();
        let lists = || container.scope().inject::<Vec<Dep<dyn Text>>>(style).unwrap();
        let (first, second) = (lists(), lists());
        assert_eq!(texts(&first), "log(one) log(two)");
        assert!(Dep::ptr_eq(&first[0], &second[0]) && !Dep::ptr_eq(&first[1], &second[1]));
        let spare = container.scope().fetch_named::<dyn Text>(style, "spare").unwrap();
        assert_eq!(spare.text(), "cache(three)");
    });
}

#[test]
fn an_override_skips_the_decorators() {
    each_setup(|mut services, _, style| {
        services.make(Scoped, |()| 1_u8);
        services.wrap(|inner: Dep<u8>, ()| Box::new(*inner + 10));
        let container = services.build();
        let scope = container.scope();
        scope.override_with::<u8>(2).unwrap();
        assert_eq!(
            [&scope, &scope.child()].map(|scope| *scope.fetch::<u8>(style).unwrap()),
            [2, 11]
        );
    });
}

#[test]
fn a_named_listed_decorated_replacement_can_be_swapped_under_arc_and_lazy_parameters() {
    type Lists = Named<Spare, (Vec<Arc<dyn Text>>, Vec<Lazy<dyn Text>>)>;
    each_setup(|mut services, _, style| {
        services.value(Word::<1>("real")).named("spare").provides(interface!(dyn Text));
        services
            .make(Singleton, |()| Word::<2>("other"))
            .named("spare")
            .provides(interface!(dyn Text));
        services.make(Singleton, |()| Word::<1>("mock")).named("spare").replacing().swappable();
        services.wrap(|inner, ()| layer("log", inner)).named("spare");
        services.make(Singleton, |lists: Lists| lists);
        let container = services.build();
        let read = |scope: &slotwire::Scope| {
            let lists = scope.fetch::<Lists>(style).unwrap();
            let lazy = Vec::from_iter(lists.1.iter().map(|lazy| lazy.get().unwrap()));
            assert_eq!(texts(&lazy), texts(&lists.0));
            (texts(&lists.0), lists.0[1].clone())
        };
        let old = container.scope();
        let (before, untouched) = read(&old);
        container.swapping().value_named("spare", Word::<1>("swapped")).publish().unwrap();
        let (after, still_untouched) = read(&container.scope());
        assert_eq!([before, after], ["log(mock) log(other)", "log(swapped) log(other)"]);
        assert_eq!(read(&old).0, "log(mock) log(other)");
        assert!(Arc::ptr_eq(&untouched, &still_untouched));
    });
}
