//! Swapping together with the other ways to register and depend.

use crate::support::*;
use slotwire::CloseFailureKind::{Failed, Panicked};
use slotwire::{Container, Dep, Factory, Lazy, ScopeFactory, interface};
use std::sync::Arc;

#[test]
fn a_swapped_value_is_decorated_like_the_first() {
    each_setup(|mut services, _, style| {
        services.value(1_u8).swappable();
        services.wrap(|inner: Dep<u8>, ()| Box::new(*inner + 10));
        let container = services.build();
        assert_eq!(*container.fetch::<u8>(style).unwrap(), 11);
        container.swap(2_u8).unwrap();
        assert_eq!(*container.fetch::<u8>(style).unwrap(), 12);
    });
}

#[test]
fn a_pointee_is_swapped_by_giving_what_was_registered() {
    let (mut services, _) = rig();
    services.value(Box::new(Word::<1>("old")) as Box<dyn Text>).as_pointee().swappable();
    services.value(Arc::new(1_u8)).as_pointee().swappable();
    let container = services.build();
    container.swap(Box::new(Word::<2>("new")) as Box<dyn Text>).unwrap();
    container.swap(Arc::new(2_u8)).unwrap();
    let (text, number): (Arc<dyn Text>, Arc<u8>) = container.inject(Style::Sync).unwrap();
    assert_eq!((&*text.text(), *number), ("new", 2));
    container.swap(3_u8).unwrap();
    assert_eq!(*container.inject::<Arc<u8>>(Style::Sync).unwrap(), 3);
}

#[test]
fn a_swap_reaches_dependents_through_traits_options_and_lists() {
    each_setup(|mut services, _, style| {
        services.value(Word::<0>("old")).swappable().provides(interface!(dyn Text));
        services.make(Singleton, |text: Option<Arc<dyn Text>>| text.unwrap().text());
        services.make(Singleton, |all: Vec<Dep<String>>| [String::clone(&all[0])]);
        let container = services.build();
        assert_eq!(*container.fetch::<[String; 1]>(style).unwrap(), ["old"]);
        container.swap(Word::<0>("new")).unwrap();
        assert_eq!(*container.fetch::<[String; 1]>(style).unwrap(), ["new"]);
    });
}

#[test]
fn a_value_swapped_in_survives_a_swap_of_what_its_constructor_needed() {
    let (mut services, _) = rig();
    services.value(1_u8).swappable();
    services.singleton(|byte: Dep<u8>| u16::from(*byte)).swappable();
    let container = services.build();
    container.swap(2_u8).unwrap();
    assert_eq!(*container.get::<u16>().unwrap(), 2);
    container.swapping().value(50_u16).value(3_u8).publish().unwrap();
    assert_eq!(*container.get::<u16>().unwrap(), 50);
    container.swap(4_u8).unwrap();
    assert_eq!(*container.get::<u16>().unwrap(), 50);
}

#[test]
fn a_replacement_is_swappable_only_if_it_says_so() {
    let (mut services, _) = rig();
    services.value(1_u8).swappable();
    services.value(2_u8).replacing();
    refused(services.build().swap(3_u8), Kind::NotSwappable);
}

#[test]
fn the_lazy_and_factory_of_a_finalized_version_never_build_into_it() {
    let (mut services, log) = rig();
    services.value(1_u8).swappable();
    services.closing::<A, Dep<u8>>(Singleton);
    services.part::<B, Dep<A>>(Transient);
    services.part::<C, (Lazy<A>, Factory<B>)>(Singleton);
    let container = services.build();
    let stray = container.resolve::<C>().unwrap();
    container.swap(2_u8).unwrap();
    let (lazy, factory) = stray.held::<(Lazy<A>, Factory<B>)>();
    refused(lazy.get(), Kind::Closed);
    refused(factory.make(), Kind::Closed);
    assert_eq!(log.made(), "C1");
}

#[test]
fn a_lazy_transient_of_an_unaffected_singleton_is_not_remade() {
    let (mut services, log) = Rig::new(slotwire::Rules::Elevate, Style::Sync);
    services.value(1_u8).swappable();
    services.part::<A, ()>(Transient);
    services.part::<B, Lazy<A>>(Transient);
    let container = services.build();
    let holder = container.resolve::<B>().unwrap();
    for number in [2_u8, 3] {
        assert_eq!(holder.held::<Lazy<A>>().get().unwrap().label, "A1");
        container.swap(number).unwrap();
    }
    assert_eq!(log.made(), "B1 A1");
}

#[test]
fn a_scope_factory_held_by_an_old_version_opens_scopes_on_the_new_one() {
    let (mut services, _) = rig();
    services.value(1_u8).swappable();
    services.singleton(|_: Dep<u8>, scopes: ScopeFactory| scopes);
    let container = services.build();
    let old = container.scope();
    container.swap(2_u8).unwrap();
    assert_eq!(*old.get::<ScopeFactory>().unwrap().scope().get::<u8>().unwrap(), 2);
}

#[test]
fn the_failures_of_an_old_version_go_to_the_hook_and_not_to_its_last_scope() {
    each_style(|mut services, log, style| {
        services.value(0_u8).swappable().finalizer(|_| Err(Oops("disk full")));
        services.part::<A, Dep<u8>>(Singleton).finalizer(|_| blow_up("bug"));
        let container = services.build();
        let scope = container.scope();
        scope.label::<A>(style);
        container.swap(1_u8).unwrap();
        if style == Style::Sync { scope.close() } else { block_on(scope.close_async()) }.unwrap();
        assert_eq!(log.reported(), [Panicked, Failed]);
        container.swap(2_u8).unwrap();
        assert_eq!(log.reported(), [Panicked, Failed, Failed]);
    });
}

fn with_async_finalizers() -> (Container, Log) {
    let (mut services, log) = rig();
    services.closing_async::<A, ()>(Singleton).swappable();
    services.closing_async::<B, Dep<A>>(Singleton);
    services
        .try_singleton(|b: Dep<B>| if b.label == "B1" { Ok(()) } else { Err(Oops("bad list")) });
    let container = services.build();
    container.warm_up().unwrap();
    (container, log)
}

#[test]
fn close_async_of_the_last_scope_runs_the_async_finalizers_of_its_version() {
    let (container, log) = with_async_finalizers();
    let scope = container.scope();
    container.swap(log.make::<A>(())).unwrap();
    Task::new(scope.close_async()).finish().unwrap();
    assert_eq!((log.finalized(), log.reported()), ("B1 A1".into(), vec![]));
}

#[test]
fn a_failed_async_swap_awaits_the_finalizers_of_what_it_built() {
    let (container, log) = with_async_finalizers();
    let swap = container.swapping().value(log.make::<A>(())).publish_checked_async();
    refused(Task::new(swap).finish(), Kind::Constructor);
    assert_eq!((log.finalized(), log.reported()), ("B2 A2".into(), vec![]));
}

#[test]
fn a_shutdown_waits_for_scopes_of_every_version() {
    let (container, log) = with_async_finalizers();
    let old = container.scope();
    container.swap(log.make::<A>(())).unwrap();
    let new = container.scope();
    let mut shutdown = Task::stalled(container.shutdown(None));
    new.close().unwrap();
    shutdown.assert_waits();
    assert_eq!((&*old.get::<A>().unwrap().label, &*log.finalized()), ("A1", ""));
    old.close().unwrap();
    assert_eq!(shutdown.finish().unwrap(), 0);
    assert_eq!(log.finalized(), "B1 A1 A2");
}

#[test]
fn a_sync_checked_swap_refuses_async_dependents_and_keeps_the_old_version() {
    let (mut services, _) = rig();
    services.value(1_u8).swappable();
    services.async_singleton(|byte: Dep<u8>| async move { ok(u16::from(*byte)) });
    let container = services.build();
    let error = refused(container.swapping().value(2_u8).publish_checked(), Kind::NeedsAsync);
    assert_mentions(&error, &["`u16`", "publish_checked_async"]);
    assert_eq!(*container.get::<u8>().unwrap(), 1);
}

#[test]
fn a_replaced_value_waits_for_a_dependent_that_an_earlier_swap_is_still_finalizing() {
    let (mut services, log) = rig();
    services.value(log.make::<A>(())).swappable().finalizer(|a| a.finalize());
    services.value(0_u8).swappable();
    services.closing_async::<B, (Dep<A>, Dep<u8>)>(Singleton);
    let spawned = Spawned::install(&mut services);
    let container = services.build();
    container.get::<B>().unwrap();
    container.swap(1_u8).unwrap();
    container.swap(log.make::<A>(())).unwrap();
    assert_eq!(log.finalized(), "");
    spawned.run();
    assert_eq!(log.finalized(), "B1 A1");
}

#[test]
fn a_transient_from_an_old_singletons_factory_stays_on_its_version() {
    struct Job(slotwire::Lazy<u8>);
    struct Queue(slotwire::Factory<Job>);
    let mut services = slotwire::Container::builder();
    services.value(1_u8).swappable();
    services.transient(Job);
    services.singleton(Queue);
    let container = services.build().unwrap();
    let old = container.scope();
    container.swap(2_u8).unwrap();
    for (scope, seen) in [(old, 1), (container.scope(), 2)] {
        let job = scope.get::<Queue>().unwrap().0.make().unwrap();
        assert_eq!(*job.0.get().unwrap(), seen);
    }
}
