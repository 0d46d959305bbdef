//! Building every singleton ahead of its first use.

use crate::support::*;
use slotwire::{Container, Dep, ResolveError};

fn warm_up(container: &Container, style: Style) -> Result<(), ResolveError> {
    if style == Style::Sync { container.warm_up() } else { block_on(container.warm_up_async()) }
}

#[test]
fn warm_up_builds_every_singleton_once_in_dependency_order_and_nothing_else() {
    each_setup(|mut services, log, style| {
        services.part::<C, Dep<B>>(Singleton).named("spare");
        services.part::<B, Vec<Dep<A>>>(Singleton);
        services.part::<A, ()>(Singleton).listed();
        services.part::<D, ()>(Scoped);
        services.part::<D, ()>(Transient).named("spare");
        let container = services.build();
        warm_up(&container, style).unwrap();
        container.warm_up().unwrap();
        container.resolve_named::<C>("spare").unwrap();
        assert_eq!(log.made(), "A1 B1 C1");
    });
}

#[test]
fn independent_async_singletons_are_built_concurrently() {
    let (mut services, _) = rig();
    let gates = [Gate::new(), Gate::new()];
    for (own, name) in ["left", "right"].into_iter().enumerate() {
        let gates = gates.clone();
        // Each ends only once the other has begun.
        let meet = move |_: Dep<u16>| {
            gates[own].open();
            let other = gates[1 - own].opened();
            async move {
                other.await;
                ok(own)
            }
        };
        services.async_singleton(meet).named(name);
    }
    let root = Gate::new();
    let opened = root.clone();
    services.async_singleton(move || {
        let opened = opened.opened();
        async move {
            opened.await;
            ok(0_u16)
        }
    });
    let container = services.build();
    let warming = Task::stalled(container.warm_up_async());
    root.open();
    warming.finish().unwrap();
    assert_eq!(*container.resolve_named::<usize>("right").unwrap(), 1);
}

#[test]
fn a_sync_warm_up_points_to_the_async_one() {
    let (mut services, _) = rig();
    services.async_singleton(|| async { ok(0_u8) });
    assert_mentions(&refused(services.build().warm_up(), Kind::NeedsAsync), &["warm_up_async"]);
}

#[test]
fn after_a_failed_warm_up_what_was_built_closes_cleanly() {
    each_setup(|mut services, log, style| {
        services.closing::<A, ()>(Singleton);
        services.closing::<B, Dep<A>>(Singleton);
        services.try_make(Singleton, |_: Dep<B>| Err::<C, _>(Oops("broken")));
        services.closing::<D, Dep<C>>(Singleton);
        let container = services.build();
        assert_mentions(
            &refused(warm_up(&container, style), Kind::Constructor),
            &["::C`", "broken"],
        );
        container.close().unwrap();
        assert_eq!(log.finalized(), "B1 A1");
    });
}

#[test]
fn a_failure_ends_the_warm_up_while_another_constructor_is_stuck() {
    watched(|| {
        let (mut services, _) = rig();
        services.async_singleton(pending::<Result<u8, Oops>>);
        services.async_singleton(|| async { Err::<u16, _>(Oops("broken")) });
        let container = services.build();
        refused(block_on(container.warm_up_async()), Kind::Constructor);
        block_on(container.close_async()).unwrap();
    });
}

#[test]
fn after_a_cancelled_warm_up_what_was_built_closes_cleanly() {
    let (mut services, log) = rig();
    services.closing::<A, ()>(Singleton);
    services.async_singleton(|_: Dep<A>| pending::<Result<u8, Oops>>());
    let container = services.build();
    drop(Task::stalled(container.warm_up_async()));
    container.close().unwrap();
    assert_eq!(log.take(), "make:A1 finalize:A1 drop:A1");
}
