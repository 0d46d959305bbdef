//! Replacing a singleton while the program runs.

use crate::support::*;
use slotwire::CloseFailureKind::Failed;
use slotwire::{Container, Dep, Factory, Lazy, ResolveError, Scope, ScopeFactory, Swap};

/// `C -> B -> A`, where `A` is swappable. `B` also holds `D`, which is not affected.
fn chain(services: &mut Rig, log: &Log) {
    services.value(log.make::<A>(())).swappable().finalizer(|a| a.finalize());
    services.closing::<B, (Dep<A>, Dep<D>)>(Singleton);
    services.closing::<C, Dep<B>>(Singleton);
    services.closing::<D, ()>(Singleton);
}

/// The `A` that `C` was made from.
fn source_of(from: &impl Resolver, style: Style) -> String {
    let c = from.fetch::<C>(style).unwrap();
    c.held::<Dep<B>>().held::<(Dep<A>, Dep<D>)>().0.label.clone()
}

fn publish_checked(swap: Swap<'_>, style: Style) -> Result<(), ResolveError> {
    if style == Style::Sync {
        swap.publish_checked()
    } else {
        block_on(swap.publish_checked_async())
    }
}

#[test]
fn only_dependents_are_made_anew_and_the_old_ones_are_finalized_newest_first() {
    each_setup(|mut services, log, style| {
        chain(&mut services, &log);
        let container = services.build();
        assert_eq!(source_of(&container, style), "A1");
        log.take();
        container.swap(log.make::<A>(())).unwrap();
        assert_eq!([log.finalized(), log.dropped()], ["C1 B1 A1"; 2]);
        assert_eq!(source_of(&container, style), "A2");
        assert_eq!(log.made(), "A2 B2 C2");
        log.take();
        container.close().unwrap();
        assert_eq!([log.finalized(), log.dropped()], ["C2 B2 A2 D1"; 2]);
    });
}

#[test]
fn a_scope_and_its_children_keep_their_version_even_for_what_is_not_built_yet() {
    each_setup(|mut services, log, style| {
        chain(&mut services, &log);
        let container = services.build();
        container.scope().close().unwrap();
        let old = container.scope();
        container.swap(log.make::<A>(())).unwrap();
        let (child, new) = (old.child(), container.scope());
        assert_eq!([&new, &child, &old].map(|scope| source_of(scope, style)), ["A2", "A1", "A1"]);
        child.close().unwrap();
        assert_eq!((log.finalized(), container.draining_versions()), (String::new(), 1));
        old.close().unwrap();
        assert_eq!((log.finalized(), container.draining_versions()), ("C2 B2 A1".into(), 0));
        assert_eq!(log.made(), "A1 A2 D1 B1 C1 B2 C2");
    });
}

#[test]
fn an_unaffected_singleton_first_built_by_an_old_scope_is_shared_and_outlives_it() {
    let (mut services, log) = rig();
    chain(&mut services, &log);
    let container = services.build();
    let old = container.scope();
    container.swap(log.make::<A>(())).unwrap();
    old.get::<C>().unwrap();
    old.close().unwrap();
    assert_eq!(log.finalized(), "C1 B1 A1");
    assert_eq!(container.get::<D>().unwrap().label, "D1");
}

#[test]
fn new_scopes_the_container_scope_factories_and_handles_see_the_new_version() {
    let (mut services, _) = rig();
    services.singleton(|| 0_u8).swappable();
    services.singleton(|number: Dep<u8>| u16::from(*number));
    let container = services.build();
    let factory: ScopeFactory = container.scope().inject(Style::Sync).unwrap();
    let mut handle = container.handle::<u16>().unwrap();
    for number in 1..=20_u8 {
        let mut clone = handle.clone();
        container.swap(number).unwrap();
        if number % 3 != 0 {
            let scopes = [factory.scope(), container.scope()];
            assert_eq!(scopes.map(|scope| *scope.get::<u16>().unwrap()), [u16::from(number); 2]);
            assert_eq!([*handle.get().unwrap(), *clone.get().unwrap()], [u16::from(number); 2]);
            assert_eq!(*container.get::<u8>().unwrap(), number);
        }
    }
}

#[test]
fn an_idle_handle_a_pooled_block_a_closed_clone_a_dep_or_a_ref_delays_no_finalizer() {
    let (mut services, log) = rig();
    chain(&mut services, &log);
    let container = services.build();
    let mut handle = container.handle::<C>().unwrap();
    handle.get().unwrap();
    drop([(); 3].map(|()| container.scope()));
    let closed = container.scope();
    let (stray, borrowed) = (closed.resolve::<B>().unwrap(), container.get::<C>().unwrap());
    closed.clone().close().unwrap();
    container.swap(log.make::<A>(())).unwrap();
    assert_eq!((log.finalized(), log.dropped()), ("C1 B1 A1".into(), String::new()));
    assert_eq!([&stray.label, &borrowed.label], ["B1", "C1"]);
    drop((handle, closed, stray, borrowed));
    assert_eq!(log.dropped(), "C1 B1 A1");
}

#[test]
fn a_block_pooled_by_another_live_thread_delays_no_finalizer() {
    watched(|| {
        let (mut services, log) = rig();
        chain(&mut services, &log);
        let (container, pooled, swapped) = (services.build(), Gate::new(), Gate::new());
        std::thread::scope(|threads| {
            threads.spawn(|| {
                assert_eq!(source_of(&container.scope(), Style::Sync), "A1");
                pooled.open();
                swapped.wait();
                assert_eq!(source_of(&container.scope(), Style::Sync), "A2");
            });
            pooled.wait();
            container.swap(log.make::<A>(())).unwrap();
            let finalized = log.finalized();
            swapped.open();
            assert_eq!(finalized, "C1 B1 A1");
        });
    });
}

#[test]
fn an_instance_shared_by_two_old_versions_waits_for_both() {
    for oldest_closes_first in [true, false] {
        let (mut services, log) = rig();
        chain(&mut services, &log);
        services.value(0_u8).swappable();
        let container = services.build();
        let first = container.scope();
        first.get::<C>().unwrap();
        container.swap(1_u8).unwrap();
        let second = container.scope();
        container.swap(log.make::<A>(())).unwrap();
        let (early, late) = if oldest_closes_first { (first, second) } else { (second, first) };
        early.close().unwrap();
        assert_eq!((&*late.get::<C>().unwrap().label, &*log.finalized()), ("C1", ""));
        late.close().unwrap();
        assert_eq!(log.finalized(), "C1 B1 A1");
    }
}

#[test]
fn a_version_that_no_scope_sees_does_not_wait_for_an_older_one() {
    let (mut services, log) = rig();
    chain(&mut services, &log);
    let container = services.build();
    let _oldest = container.scope();
    for _ in 0..3 {
        container.swap(log.make::<A>(())).unwrap();
    }
    assert_eq!(log.finalized(), "A2 A3");
}

#[test]
fn dependents_through_lazy_and_factory_stay_with_their_version() {
    type Deferred = (Lazy<u8>, Factory<u16>);
    let (mut services, _) = rig();
    services.value(1_u8).swappable();
    services.transient(|number: Dep<u8>| u16::from(*number));
    services.part::<A, Deferred>(Singleton);
    let container = services.build();
    let read = |scope: &Scope| {
        let holder = scope.get::<A>().unwrap();
        let (lazy, factory) = holder.held::<Deferred>();
        (*lazy.get().unwrap(), *factory.make().unwrap())
    };
    let old = container.scope();
    old.get::<A>().unwrap();
    container.swap(2_u8).unwrap();
    assert_eq!([read(&old), read(&container.scope())], [(1, 1), (2, 2)]);
}

#[test]
fn the_lazy_of_an_unaffected_singleton_works_after_its_version_is_gone() {
    let (mut services, _) = rig();
    services.value(1_u8).swappable();
    services.value(1_u16).swappable();
    services.part::<A, Lazy<u8>>(Singleton);
    let container = services.build();
    container.get::<A>().unwrap();
    container.swap(2_u16).unwrap();
    let holder = container.get::<A>().unwrap();
    assert_eq!((&*holder.label, *holder.held::<Lazy<u8>>().get().unwrap()), ("A1", 1));
}

#[test]
fn a_checked_swap_builds_the_dependents_before_it_publishes() {
    each_setup(|mut services, log, style| {
        chain(&mut services, &log);
        let container = services.build();
        publish_checked(container.swapping().value(log.make::<A>(())), style).unwrap();
        assert_eq!(log.take(), "make:A1 make:A2 make:D1 make:B1 make:C1 finalize:A1 drop:A1");
        assert_eq!(container.get::<C>().unwrap().label, "C1");
    });
}

#[test]
fn a_failed_checked_swap_finalizes_the_half_built_version_and_keeps_the_old() {
    each_setup(|services, _, style| {
        for panics in [false, true] {
            let (mut services, log) = services.another();
            chain(&mut services, &log);
            services.try_make(Singleton, move |c: Dep<C>| match &*c.label {
                "C2" if panics => blow_up("bad list"),
                "C2" => Err(Oops("bad list")),
                _ => Ok(()),
            });
            let container = services.build();
            container.fetch::<()>(style).unwrap();
            let attempt = || publish_checked(container.swapping().value(log.make::<A>(())), style);
            match panics {
                true => assert_blows_up("bad list", attempt),
                false => assert_mentions(&refused(attempt(), Kind::Constructor), &["bad list"]),
            }
            assert_eq!([log.finalized(), log.dropped()], ["C2 B2 A2"; 2]);
            assert_eq!(
                (source_of(&container, style), container.draining_versions()),
                ("A1".into(), 0)
            );
            attempt().unwrap();
            assert_eq!(source_of(&container, style), "A3");
        }
    });
}

/// `B -> (A, u8)`, both swappable. The constructor of `B` awaits the gate.
fn with_slow_dependent() -> (Container, Log, Gate) {
    let ((mut services, log), gate) = (rig(), Gate::new());
    let held = gate.clone();
    services.value(log.make::<A>(())).swappable().finalizer(|a| a.finalize());
    services.value(1_u8).swappable();
    let slow = move |a: Dep<A>, number: Dep<u8>| {
        let opened = held.opened();
        async move {
            opened.await;
            ok(a.log.make::<B>(format!("{} {number}", a.label)))
        }
    };
    services.async_singleton(slow).finalizer(|b| b.finalize());
    (services.build(), log, gate)
}

#[test]
fn a_cancelled_checked_swap_changes_nothing_and_finalizes_its_value() {
    let (container, log, _gate) = with_slow_dependent();
    let swap = Task::stalled(container.swapping().value(log.make::<A>(())).publish_checked_async());
    assert_eq!(container.get::<A>().unwrap().label, "A1");
    drop(swap);
    assert_eq!((&*container.get::<A>().unwrap().label, &*log.finalized()), ("A1", "A2"));
}

#[test]
fn a_checked_swap_that_is_overtaken_loses_neither_change() {
    let (container, log, gate) = with_slow_dependent();
    let swap = Task::stalled(container.swapping().value(log.make::<A>(())).publish_checked_async());
    container.swap(2_u8).unwrap();
    gate.open();
    swap.finish().unwrap();
    assert_eq!(container.get::<B>().unwrap().held::<String>(), "A2 2");
    assert_eq!(log.finalized(), "B1 A1");
}

#[test]
fn a_checked_swap_that_a_close_overtakes_is_refused_and_finalized() {
    let (container, log, gate) = with_slow_dependent();
    let swap = Task::stalled(container.swapping().value(log.make::<A>(())).publish_checked_async());
    let close = Task::stalled(container.clone().close_async());
    gate.open();
    refused(swap.finish(), Kind::Closed);
    close.finish().unwrap();
    assert_eq!(log.finalized(), "B1 A2 A1");
}

#[test]
fn a_dependent_being_built_during_a_swap_is_finalized_before_its_old_value() {
    let (container, log, gate) = with_slow_dependent();
    let resolve = Task::stalled(container.resolve_async::<B>());
    container.swap(log.make::<A>(())).unwrap();
    assert_eq!(log.finalized(), "");
    gate.open();
    resolve.finish().unwrap();
    assert_eq!(log.finalized(), "B1 A1");
    assert_eq!(block_on(container.get_async::<B>()).unwrap().held::<String>(), "A2 1");
}

#[test]
fn an_old_version_waits_for_the_async_finalizers_of_its_last_scope_and_runs_its_own() {
    watched(|| {
        let (mut services, log) = rig();
        services
            .closing_async::<A, ()>(Singleton)
            .swappable()
            .finalizer(|_| Err(Oops("disk full")));
        services.closing_async::<B, Dep<A>>(Singleton);
        services.closing_async::<C, Dep<B>>(Scoped);
        let spawned = Spawned::install(&mut services);
        let container = services.build();
        let scope = container.scope();
        scope.get::<C>().unwrap();
        container.swap(log.make::<A>(())).unwrap();
        scope.close().unwrap();
        assert_eq!(log.finalized(), "");
        spawned.run();
        assert_eq!((log.finalized(), log.reported()), ("C1 B1 A1".into(), vec![Failed]));
        drop(container);
        spawned.run();
        assert_eq!(log.finalized(), "C1 B1 A1 A2");
    });
}

#[test]
fn closing_the_container_covers_versions_that_are_still_draining() {
    watched(|| {
        for keeps_scope_open in [true, false] {
            let (mut services, log) = rig();
            services.closing::<D, ()>(Singleton);
            services.closing_async::<A, ()>(Singleton).swappable();
            services.closing_async::<B, (Dep<D>, Dep<A>)>(Singleton);
            let container = services.build();
            let scope = container.scope();
            scope.get::<B>().unwrap();
            let _open = keeps_scope_open.then_some(scope);
            container.swap(log.make::<A>(())).unwrap();
            container.get::<B>().unwrap();
            block_on(container.close_async()).unwrap();
            let finalized = log.finalized();
            assert!(["B1 A1 B2 A2 D1", "B2 A2 B1 A1 D1"].contains(&&*finalized), "{finalized}");
        }
    });
}

#[test]
fn a_refused_swap_is_a_clear_error_and_changes_nothing() {
    let (mut services, _) = rig();
    services.value(1_u8).swappable();
    services.value(1_u16);
    let container = services.build();
    assert_mentions(&refused(container.swap(2_u16), Kind::NotSwappable), &["`u16`", "swappable()"]);
    refused(container.swap(2_u32), Kind::NotSwappable);
    refused(container.swapping().value(2_u8).value(2_u16).publish(), Kind::NotSwappable);
    refused(container.swapping().value(2_u8).value(3_u8).publish(), Kind::AlreadyProvided);
    refused(container.swapping().value_named("spare", 2_u8).publish(), Kind::NotSwappable);
    container.swapping().publish().unwrap();
    assert_eq!((*container.get::<u8>().unwrap(), *container.get::<u16>().unwrap()), (1, 1));
    container.clone().close().unwrap();
    assert_mentions(&refused(container.swap(2_u8), Kind::Closed), &["`u8`", "closed"]);
}
