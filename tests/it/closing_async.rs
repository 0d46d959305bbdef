//! Async finalizers and spawners.

use crate::support::*;
use slotwire::CloseFailureKind::{Deferred, Failed, Panicked, Skipped};
use slotwire::{Dep, Lifetime, Scope};

/// `D -> C -> B -> A`, where `C` and `A` have async finalizers and that of `C` awaits the gate.
fn mixed_chain(services: &mut Rig, lifetime: Lifetime) -> Gate {
    let gate = Gate::new();
    let held = gate.clone();
    services.closing_async::<A, ()>(lifetime);
    services.closing::<B, Dep<A>>(lifetime);
    services.part::<C, Dep<B>>(lifetime).async_finalizer(move |c| {
        c.log.record("start", &c.label);
        let opened = held.opened();
        async move {
            opened.await;
            c.finalize();
        }
    });
    services.closing::<D, Dep<C>>(lifetime);
    gate
}

fn used(scope: Scope) -> Scope {
    scope.get::<D>().unwrap();
    scope
}

#[test]
fn sync_and_async_finalizers_share_one_order() {
    watched(|| {
        for lifetime in [Singleton, Scoped, Transient] {
            let (mut services, log) = rig();
            mixed_chain(&mut services, lifetime).open();
            let container = services.build();
            let scope = used(container.scope());
            log.take();
            block_on(scope.close_async()).unwrap();
            block_on(container.close_async()).unwrap();
            assert_eq!(
                log.take(),
                "finalize:D1 drop:D1 start:C1 finalize:C1 drop:C1 finalize:B1 drop:B1 finalize:A1 drop:A1"
            );
        }
    });
}

#[test]
fn an_async_finalizer_that_fails_or_panics_stops_no_other() {
    let (mut services, log) = rig();
    services.closing_async::<A, ()>(Scoped);
    services.part::<B, Dep<A>>(Scoped).async_finalizer(|_| async { Err(Oops("disk full")) });
    services.part::<C, Dep<B>>(Scoped).async_finalizer(|_| async { blow_up("while polled") });
    services
        .part::<D, Dep<C>>(Scoped)
        .async_finalizer(|_| -> std::future::Ready<()> { blow_up("when called") });
    let container = services.build();
    let error = block_on(used(container.scope()).close_async()).unwrap_err();
    assert_eq!(failure_kinds(&error), [Panicked, Panicked, Failed]);
    assert_mentions(&error, &["when called", "while polled", "disk full"]);
    assert_eq!((log.finalized(), log.dropped()), ("A1".into(), "D1 C1 B1 A1".into()));
}

const INTERRUPTIONS: [fn(Scope); 4] = [
    drop,
    |scope| _ = scope.close(),
    |scope| drop(scope.close_async()),
    |scope| drop(Task::stalled(scope.close_async())),
];

#[test]
fn interrupted_work_keeps_its_order_and_goes_to_the_spawner() {
    watched(|| {
        for interrupt in INTERRUPTIONS {
            let (mut services, log) = rig();
            let gate = mixed_chain(&mut services, Scoped);
            let spawned = Spawned::install(&mut services);
            let container = services.build();
            interrupt(used(container.scope()));
            assert_eq!(log.finalized(), "D1");
            gate.open();
            spawned.run();
            assert_eq!([log.finalized(), log.dropped()], ["D1 C1 B1 A1"; 2]);
            assert_eq!((log.subjects("start"), log.reported()), ("C1".into(), vec![]));
        }
    });
}

#[test]
fn with_no_spawner_the_work_is_reported_and_waits_for_the_container() {
    watched(|| {
        for interrupt in [INTERRUPTIONS[0], INTERRUPTIONS[2], INTERRUPTIONS[3]] {
            let (mut services, log) = rig();
            let gate = mixed_chain(&mut services, Scoped);
            services.value(log.clone()).finalizer(|log| log.record("finalize", "singleton"));
            let container = services.build();
            interrupt(used(container.scope()));
            assert_eq!((log.finalized(), log.reported()), ("D1".into(), vec![Deferred]));
            assert_mentions(&log.reported_text(), &["::C`", "close_async", "spawner"]);
            gate.open();
            block_on(container.close_async()).unwrap();
            assert_eq!(log.finalized(), "D1 C1 B1 A1 singleton");
            assert_eq!(log.subjects("start"), "C1");
        }
    });
}

#[test]
fn a_sync_close_with_no_spawner_tells_its_caller() {
    watched(|| {
        for lifetime in [Singleton, Scoped] {
            let (mut services, log) = rig();
            mixed_chain(&mut services, lifetime).open();
            let container = services.build();
            let closed = used(container.scope()).close().and_then(|()| container.clone().close());
            assert_eq!(failure_kinds(&closed.unwrap_err()), [Deferred]);
            block_on(container.close_async()).unwrap();
            assert_eq!(log.finalized(), "D1 C1 B1 A1");
        }
    });
}

#[test]
fn with_no_spawner_and_no_container_sync_finalizers_still_run_and_the_rest_is_reported() {
    watched(|| {
        for lifetime in [Singleton, Scoped] {
            let (mut services, log) = rig();
            mixed_chain(&mut services, lifetime);
            let container = services.build();
            drop(used(container.scope()));
            drop(container);
            assert_eq!((log.finalized(), log.dropped()), ("D1 B1".into(), "D1 C1 B1 A1".into()));
            assert!(log.reported().ends_with(&[Skipped, Skipped]), "{}", log.reported_text());
        }
    });
}

#[test]
fn a_dropped_container_hands_its_singletons_to_the_spawner() {
    watched(|| {
        let (mut services, log) = rig();
        mixed_chain(&mut services, Singleton).open();
        services.value(0_u8).async_finalizer(|_| async { Err(Oops("disk full")) });
        let spawned = Spawned::install(&mut services);
        let container = services.build();
        container.get::<D>().unwrap();
        drop(container);
        spawned.run();
        assert_eq!((log.finalized(), log.reported()), ("D1 C1 B1 A1".into(), vec![Failed]));
    });
}

#[test]
fn work_that_a_spawner_drops_is_finished_by_the_container() {
    watched(|| {
        let (mut services, log) = rig();
        mixed_chain(&mut services, Scoped).open();
        services.spawner(drop);
        let container = services.build();
        drop(used(container.scope()));
        block_on(container.close_async()).unwrap();
        assert_eq!(log.finalized(), "D1 C1 B1 A1");
    });
}

#[test]
fn a_parent_and_the_container_wait_for_a_child_that_is_still_closing() {
    let (mut services, log) = rig();
    let gate = mixed_chain(&mut services, Scoped);
    services.value(log.clone()).finalizer(|log| log.record("finalize", "singleton"));
    let container = services.build();
    let parent = container.scope();
    let child = Task::stalled(used(parent.child()).close_async());
    parent.get::<B>().unwrap();
    let parent = Task::stalled(parent.close_async());
    let container = Task::stalled(container.close_async());
    assert_eq!(log.finalized(), "D1");
    gate.open();
    for result in [child.finish(), parent.finish(), container.finish()] {
        result.unwrap();
    }
    assert_eq!(log.finalized(), "D1 C1 B1 A1 B2 A2 singleton");
}

#[test]
fn close_async_waits_for_a_running_constructor_whether_it_ends_or_is_cancelled() {
    for (is_cancelled, expected) in [(false, "B1 A1"), (true, "A1")] {
        let (mut services, log) = rig();
        let gate = Gate::new();
        let held = gate.clone();
        services.closing::<A, ()>(Scoped);
        let slow = move |a: Dep<A>| {
            let opened = held.opened();
            async move {
                opened.await;
                ok(a.log.make::<B>(()))
            }
        };
        services.async_scoped(slow).async_finalizer(|b| async move { b.finalize() });
        let container = services.build();
        let scope = container.scope();
        let [builder, waiter] = [(); 2].map(|()| Task::stalled(scope.resolve_async::<B>()));
        let close = Task::stalled(scope.clone().close_async());
        assert_eq!(log.finalized(), "");
        gate.open();
        match is_cancelled {
            true => drop(builder),
            false => _ = refused(builder.finish(), Kind::Closed),
        }
        refused(waiter.finish(), Kind::Closed);
        close.finish().unwrap();
        assert_eq!(log.finalized(), expected);
    }
}

#[cfg(feature = "tokio")]
#[test]
fn the_current_tokio_runtime_is_the_default_spawner() {
    watched(|| {
        for interrupt in INTERRUPTIONS {
            let (mut services, log) = rig();
            let gate = mixed_chain(&mut services, Scoped);
            let container = services.build();
            tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
                interrupt(used(container.scope()));
                gate.open();
                while log.dropped() != "D1 C1 B1 A1" {
                    tokio::task::yield_now().await;
                }
            });
            assert_eq!((log.finalized(), log.reported()), ("D1 C1 B1 A1".into(), vec![]));
        }
    });
}

#[cfg(feature = "tokio")]
#[test]
fn work_left_on_a_stopped_runtime_is_finished_by_the_container() {
    watched(|| {
        let (mut services, log) = rig();
        let gate = mixed_chain(&mut services, Scoped);
        let container = services.build();
        tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
            drop(used(container.scope()));
            tokio::task::yield_now().await;
        });
        gate.open();
        block_on(container.close_async()).unwrap();
        assert_eq!(log.finalized(), "D1 C1 B1 A1");
    });
}
