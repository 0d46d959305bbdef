//! `Lazy`, `Factory` and transients by value.

use crate::support::*;
use slotwire::MistakeKind::{Captive, Missing, Unsupported};
use slotwire::{Dep, Factory, Lazy, Owned, ResolveError, Rules};

fn force<T: Part>(lazy: &Lazy<T>, style: Style) -> Result<Dep<T>, ResolveError> {
    if style == Style::Sync { lazy.get() } else { block_on(lazy.get_async()) }
}

fn make<T: Part>(factory: &Factory<T>, style: Style) -> Result<Dep<T>, ResolveError> {
    if style == Style::Sync { factory.make() } else { block_on(factory.make_async()) }
}

#[test]
fn a_lazy_builds_once_on_first_use_and_fails_after_the_close() {
    each_setup(|services, _, style| {
        for lifetime in ALL_LIFETIMES {
            let (mut services, log) = services.another();
            services.part::<A, ()>(lifetime);
            services.part::<B, Lazy<A>>(lifetime);
            let container = services.build();
            let scope = container.scope();
            let lazy = scope.fetch::<B>(style).unwrap().held::<Lazy<A>>().clone();
            assert_eq!(log.made(), "B1");
            assert_eq!(force(&lazy, style).unwrap().label, "A1");
            assert_eq!(lazy.clone().get().unwrap().label, "A1");
            drop((scope, container));
            refused(force(&lazy, style), Kind::Closed);
            drop(lazy);
            assert!(log.dropped().contains("A1"));
        }
    });
}

#[test]
fn a_lazy_breaks_a_cycle_without_leaking() {
    each_setup(|services, _, style| {
        for lifetime in ALL_LIFETIMES {
            let (mut services, log) = services.another();
            services.part::<A, Lazy<B>>(lifetime);
            services.part::<B, Dep<A>>(lifetime);
            let container = services.build();
            let scope = container.scope();
            let a = scope.fetch::<A>(style).unwrap();
            let b = force(a.held::<Lazy<B>>(), style).unwrap();
            assert_eq!(Dep::ptr_eq(b.held(), &a), lifetime != Transient);
            drop((a, b, scope, container));
            assert_eq!(log.dropped().len(), log.made().len());
        }
    });
}

#[test]
fn a_transient_that_points_back_at_the_holder_of_its_lazy_does_not_leak() {
    each_style(|mut services, log, style| {
        services.part::<A, Lazy<B>>(Scoped);
        services.part::<B, Dep<A>>(Transient);
        let container = services.build();
        let scope = container.scope();
        force(scope.fetch::<A>(style).unwrap().held::<Lazy<B>>(), style).unwrap();
        scope.close().unwrap();
        assert_eq!(log.dropped(), "B1 A1");
    });
}

#[test]
fn a_lazy_or_factory_from_a_closed_scope_never_reaches_a_later_scope() {
    let (mut services, log) = rig();
    services.part::<A, ()>(Scoped);
    services.part::<B, Dep<A>>(Transient);
    let container = services.build();
    let (lazy, factory): (Lazy<A>, Factory<B>) = container.scope().inject(Style::Sync).unwrap();
    let _later = [container.scope(), container.scope()];
    refused(lazy.get(), Kind::Closed);
    refused(factory.make(), Kind::Closed);
    assert_eq!(log.made(), "");
}

#[test]
fn deferred_parameters_are_checked_by_build() {
    each_setup(|mut services, _, _| {
        services.part::<A, Lazy<u8>>(Transient);
        services.part::<B, Factory<u8>>(Transient);
        services.part::<C, Owned<u8>>(Transient);
        services.rejected(&[Missing; 3]);
    });
}

#[test]
fn a_singleton_may_hold_a_factory_that_makes_many_transients() {
    each_setup(|mut services, log, style| {
        services.part::<A, ()>(Transient);
        services.part::<B, Factory<A>>(Singleton);
        let container = services.build();
        let holder = container.fetch::<B>(style).unwrap();
        assert_eq!(container.label::<B>(style), "B1");
        for _ in 0..2 {
            make::<A>(holder.held(), style).unwrap();
        }
        assert_eq!(log.take(), "make:B1 make:A1 drop:A1 make:A2 drop:A2");
    });
}

#[test]
fn a_factory_of_something_that_needs_a_scope_counts_as_scoped() {
    each_setup(|mut services, _, style| {
        services.part::<A, ()>(Scoped);
        services.part::<B, Dep<A>>(Transient);
        services.part::<C, Factory<B>>(Singleton);
        if services.chosen_rules != Rules::Elevate {
            return assert_mentions(&services.rejected(&[Captive]), &["Factory", "::B`", "::C`"]);
        }
        let container = services.build();
        for expected in ["A1", "A2"] {
            let scope = container.scope();
            let made = make::<B>(scope.fetch::<C>(style).unwrap().held(), style).unwrap();
            assert_eq!(made.held::<Dep<A>>().label, expected);
        }
    });
}

#[test]
fn what_a_factory_makes_is_finalized_by_its_scope() {
    each_style(|mut services, log, style| {
        services.closing::<A, ()>(Transient);
        services.closing::<B, Factory<A>>(Scoped);
        let container = services.build();
        let scope = container.scope();
        let factory = scope.fetch::<B>(style).unwrap().held::<Factory<A>>().clone();
        make(&factory, style).unwrap();
        make(&factory, style).unwrap();
        scope.close().unwrap();
        assert_eq!(log.finalized(), "A2 A1 B1");
    });
}

#[test]
fn a_transient_taken_by_value_can_be_mutated() {
    each_setup(|mut services, _, style| {
        services.make(Scoped, |()| 1_u8);
        services.make(Transient, |first: Dep<u8>| vec![*first]);
        services.make(Transient, |(mut changed, fresh): (Owned<Vec<u8>>, Owned<Vec<u8>>)| {
            changed.push(2);
            [changed.0, fresh.0]
        });
        let container = services.build();
        let scope = container.scope();
        let Owned::<[Vec<u8>; 2]>(lists) = scope.inject(style).unwrap();
        assert_eq!(lists, [vec![1, 2], vec![1]]);
        match style {
            Style::Sync => assert_eq!(scope.create::<Vec<u8>>().unwrap(), [1]),
            Style::Async => _ = refused(scope.create::<Vec<u8>>(), Kind::NeedsAsync),
        }
    });
}

#[test]
fn a_transient_can_be_taken_by_value_and_in_an_arc_by_different_services() {
    each_setup(|mut services, log, style| {
        services.part::<A, ()>(Transient);
        services.part::<B, (Owned<A>, std::sync::Arc<A>, Dep<A>)>(Transient);
        services.build().label::<B>(style);
        assert_eq!(log.dropped(), "B1 A1 A2 A3");
    });
}

#[test]
fn only_a_transient_without_a_finalizer_can_be_taken_by_value() {
    let wired = || {
        let (mut services, _) = rig();
        services.part::<A, ()>(Scoped);
        services.closing::<B, ()>(Transient);
        services
    };
    let container = wired().build();
    refused(container.scope().create::<A>(), Kind::Unsupported);
    refused(container.scope().create::<B>(), Kind::Unsupported);
    refused(container.scope().invoke(|_: Owned<B>| ()), Kind::Unsupported);
    refused(container.scope().invoke(|_: Factory<A>| ()), Kind::Unsupported);
    let mut services = wired();
    services.part::<C, (Owned<A>, Owned<B>)>(Transient);
    services.part::<D, Factory<A>>(Transient);
    services.rejected(&[Unsupported; 3]);
}
