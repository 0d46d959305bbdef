//! Constructors that race, fail, panic or are cancelled.

use crate::support::*;
use slotwire::Dep;
use std::error::Error;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::task::{Context, Poll, Waker};
use std::thread;

#[test]
fn racing_threads_run_each_constructor_of_a_diamond_once() {
    each_style(|services, _, style| {
        for lifetime in [Singleton, Scoped].repeat(20) {
            let (mut services, log) = services.another();
            services.part::<A, ()>(lifetime);
            services.part::<B, Dep<A>>(lifetime);
            services.part::<C, Dep<A>>(lifetime);
            services.part::<D, (Dep<B>, Dep<C>)>(lifetime);
            let container = services.build();
            let (scope, start) = (container.scope(), Barrier::new(3));
            thread::scope(|threads| {
                for first in [Resolver::label::<B>, Resolver::label::<C>, Resolver::label::<D>] {
                    let (scope, start) = (&scope, &start);
                    threads.spawn(move || {
                        start.wait();
                        first(scope, style);
                        assert_eq!(scope.label::<D>(style), "D1");
                    });
                }
            });
            assert!(["A1 B1 C1 D1", "A1 C1 B1 D1"].contains(&&*log.made()), "{}", log.made());
        }
    });
}

/// Registers `A`, whose constructor awaits the gate.
fn gated(services: &mut Rig, log: &Log, lifetime: slotwire::Lifetime) -> Gate {
    let (gate, log) = (Gate::new(), log.clone());
    let held = gate.clone();
    let make = move || {
        log.record("start", "A");
        let (opened, log) = (held.opened(), log.clone());
        async move {
            opened.await;
            ok(log.make::<A>(()))
        }
    };
    match lifetime {
        Singleton => services.async_singleton(make),
        _ => services.async_scoped(make),
    };
    gate
}

#[test]
fn racing_tasks_share_one_run_of_the_constructor() {
    for lifetime in [Singleton, Scoped] {
        let (mut services, log) = rig();
        let gate = gated(&mut services, &log, lifetime);
        let container = services.build();
        let scope = container.scope();
        let tasks = [(); 4].map(|()| Task::stalled(scope.resolve_async::<A>()));
        gate.open();
        assert_eq!(tasks.map(|task| task.finish().unwrap().label.clone()), ["A1"; 4]);
        assert_eq!(log.take(), "start:A make:A1");
    }
}

#[test]
fn a_first_caller_that_arrives_during_a_waiters_poll_causes_no_further_poll() {
    let (polls, pause) = (Arc::new(AtomicUsize::new(0)), Arc::new(Barrier::new(2)));
    let mut services = slotwire::Container::builder();
    let shared = (polls.clone(), pause.clone());
    services.async_scoped(move || {
        let (polls, pause) = shared.clone();
        std::future::poll_fn(move |_| {
            if polls.fetch_add(1, SeqCst) == 1 {
                pause.wait();
                pause.wait();
            }
            Poll::<Result<u8, Oops>>::Pending
        })
    });
    let container = services.build().unwrap();
    let scope = container.scope();
    let mut first = Box::pin(scope.resolve_async::<u8>());
    let mut poll_first = || first.as_mut().poll(&mut Context::from_waker(Waker::noop()));
    assert!(poll_first().is_pending());
    thread::scope(|threads| {
        threads.spawn(|| drop(Task::stalled(scope.resolve_async::<u8>())));
        pause.wait();
        let polled = poll_first();
        pause.wait();
        assert!(polled.is_pending());
    });
    assert_eq!(polls.load(SeqCst), 2);
}

#[test]
fn a_waiting_task_takes_over_from_a_cancelled_one() {
    for lifetime in [Singleton, Scoped] {
        let (mut services, log) = rig();
        let gate = gated(&mut services, &log, lifetime);
        let container = services.build();
        let scope = container.scope();
        let [first, second, third] = [(); 3].map(|()| Task::stalled(scope.resolve_async::<A>()));
        drop((first, second));
        gate.open();
        assert_eq!(third.finish().unwrap().label, "A1");
        assert_eq!(log.take(), "start:A start:A make:A1");
    }
}

#[test]
fn get_refuses_an_unbuilt_async_service_and_works_once_it_is_built() {
    watched(|| {
        for lifetime in [Singleton, Scoped] {
            let (mut services, log) = rig();
            let gate = gated(&mut services, &log, lifetime);
            services.part::<B, Dep<A>>(Scoped);
            let container = services.build();
            let scope = container.scope();
            let error = refused(scope.get::<B>(), Kind::NeedsAsync);
            assert_eq!(short_names(error.path()), "B A");
            assert_mentions(&error, &["::A`", "::B`", "`get_async`"]);
            let task = Task::stalled(scope.resolve_async::<A>());
            refused(scope.get::<A>(), Kind::NeedsAsync);
            gate.open();
            task.finish().unwrap();
            assert_eq!(scope.get::<B>().unwrap().held::<Dep<A>>().label, "A1");
        }
    });
}

#[test]
fn get_never_blocks_behind_a_task_that_awaits_a_dependency() {
    watched(|| {
        let (mut services, log) = rig();
        let gate = gated(&mut services, &log, Scoped);
        services.part::<B, Dep<A>>(Scoped);
        services.part::<C, Dep<B>>(Scoped);
        let container = services.build();
        let scope = container.scope();
        let task = Task::stalled(scope.resolve_async::<C>());
        refused(scope.get::<B>(), Kind::NeedsAsync);
        refused(scope.get::<C>(), Kind::NeedsAsync);
        gate.open();
        task.finish().unwrap();
    });
}

#[test]
fn a_running_constructor_holds_up_nothing_but_its_own_instance() {
    watched(|| {
        let (mut services, _) = rig();
        let (entered, release) = (Gate::new(), Gate::new());
        let gates = (entered.clone(), release.clone());
        services.input::<bool>();
        services.scoped(move |is_slow: Dep<bool>| {
            if *is_slow {
                gates.0.open();
                gates.1.wait();
            }
            u8::from(*is_slow)
        });
        services.part::<A, ()>(Singleton);
        services.part::<B, Dep<A>>(Scoped);
        let container = services.build();
        let (slow, quick) = (container.scope(), container.scope());
        slow.provide(true).unwrap();
        quick.provide(false).unwrap();
        thread::scope(|threads| {
            threads.spawn(|| assert_eq!(*slow.get::<u8>().unwrap(), 1));
            entered.wait();
            assert_eq!(*quick.get::<u8>().unwrap(), 0);
            assert_eq!(slow.get::<B>().unwrap().label, "B1");
            slow.child().close().unwrap();
            release.open();
        });
    });
}

#[test]
fn a_failed_constructor_is_tried_again_and_its_dependencies_are_finalized() {
    each_style(|services, _, style| {
        for (lifetime, panics) in ALL_LIFETIMES.into_iter().flat_map(|l| [(l, false), (l, true)]) {
            let (mut services, log) = services.another();
            let is_first = AtomicBool::new(true);
            services.closing::<A, ()>(if lifetime == Singleton { Singleton } else { Scoped });
            services
                .try_make(lifetime, move |a: Dep<A>| match is_first.swap(false, SeqCst) {
                    true if panics => blow_up("broken"),
                    true => Err(Oops("broken")),
                    false => Ok(a.log.make::<B>(())),
                })
                .finalizer(|b| b.finalize());
            services.closing::<C, Dep<B>>(lifetime);
            let container = services.build();
            let scope = container.scope();
            match panics {
                true => assert_blows_up("broken", || scope.fetch::<C>(style)),
                false => _ = refused(scope.fetch::<C>(style), Kind::Constructor),
            }
            assert_eq!(log.take(), "make:A1");
            assert_eq!(scope.label::<C>(style), "C1");
            scope.close().unwrap();
            container.close().unwrap();
            assert_eq!((log.finalized(), log.dropped()), ("C1 B1 A1".into(), "C1 B1 A1".into()));
        }
    });
}

#[test]
fn a_cancelled_constructor_leaves_its_dependencies_to_be_finalized() {
    let (mut services, log) = rig();
    services.closing::<A, ()>(Scoped);
    services.closing::<B, ()>(Transient);
    services.part::<C, ()>(Transient);
    services.async_scoped(|a: Dep<A>, b: Dep<B>, c: Dep<C>| async move {
        let _held = (a, b, c);
        pending::<Result<u8, Oops>>().await
    });
    let container = services.build();
    let scope = container.scope();
    drop(Task::stalled(scope.get_async::<u8>()));
    assert_eq!(log.take(), "make:A1 make:B1 make:C1 drop:C1");
    scope.close().unwrap();
    assert_eq!(log.take(), "finalize:B1 drop:B1 finalize:A1 drop:A1");
}

#[test]
fn a_waiter_tries_for_itself_when_the_constructor_fails_or_panics() {
    for panics in [false, true] {
        let (mut services, _) = rig();
        let (gate, is_first) = (Gate::new(), AtomicBool::new(true));
        let held = gate.clone();
        services.async_singleton(move || {
            let (opened, is_first) = (held.opened(), is_first.swap(false, SeqCst));
            async move {
                opened.await;
                match is_first {
                    true if panics => blow_up("broken"),
                    true => Err(Oops("broken")),
                    false => Ok(2_u8),
                }
            }
        });
        let container = services.build();
        let [first, second] = [(); 2].map(|()| Task::stalled(container.resolve_async::<u8>()));
        gate.open();
        match panics {
            true => assert_blows_up("broken", || first.finish()),
            false => _ = refused(first.finish(), Kind::Constructor),
        }
        assert_eq!(*second.finish().unwrap(), 2);
    }
}

#[test]
fn a_constructor_error_has_its_path_its_line_and_its_own_source() {
    each_style(|services, _, style| {
        for lifetime in ALL_LIFETIMES {
            let (mut services, _) = services.another();
            let line = line!() + 1;
            services.try_make(lifetime, |()| Err::<A, _>(Oops("no disk")));
            services.part::<D, ()>(lifetime);
            services.part::<B, (Dep<D>, Dep<A>)>(lifetime);
            services.part::<C, Dep<B>>(lifetime);
            let error = refused(services.build().scope().fetch::<C>(style), Kind::Constructor);
            assert_eq!(short_names(error.path()), "C B A");
            assert_mentions(
                &error,
                &["::A`", "::B`", "::C`", "no disk", &format!("{}:{line}", file!())],
            );
            assert_eq!(error.source().unwrap().downcast_ref(), Some(&Oops("no disk")));
            assert_eq!(*error.into_source().unwrap().downcast::<Oops>().unwrap(), Oops("no disk"));
        }
    });
}

#[test]
fn a_resolve_that_began_on_one_thread_can_end_on_another() {
    watched(|| {
        let (mut services, log) = rig();
        let gate = gated(&mut services, &log, Scoped);
        services.closing::<B, ()>(Scoped);
        services.closing::<C, (Dep<B>, Dep<A>)>(Scoped);
        let container = services.build();
        let scope = container.scope();
        let mut future = Box::pin(async move {
            scope.get_async::<C>().await.unwrap();
            scope.close_async().await
        });
        assert!(block_on(futures_lite::future::poll_once(&mut future)).is_none());
        gate.open();
        thread::spawn(|| block_on(future)).join().unwrap().unwrap();
        assert_eq!(log.dropped(), "C1 A1 B1");
    });
}

#[test]
fn tasks_on_a_work_stealing_runtime_share_singletons_and_not_scopes() {
    watched(|| {
        let (mut services, log) = Rig::new(slotwire::Rules::Standard, Style::Async);
        services.part::<A, ()>(Singleton);
        services.input::<usize>();
        services.closing_async::<B, (Dep<A>, Dep<usize>)>(Scoped);
        let container = services.build();
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(3).build().unwrap();
        let tasks = Vec::from_iter((0..200_usize).map(|request| {
            let scope = container.scope();
            runtime.spawn(async move {
                scope.provide(request).unwrap();
                let service = scope.get_async::<B>().await.unwrap();
                let (singleton, input) = service.held::<(Dep<A>, Dep<usize>)>();
                assert_eq!((&*singleton.label, **input), ("A1", request));
                scope.close_async().await.unwrap();
            })
        }));
        tasks.into_iter().for_each(|task| runtime.block_on(task).unwrap());
        assert_eq!(log.finalized().split(' ').count(), 200);
    });
}

#[test]
fn dependencies_are_built_in_the_order_of_the_parameters() {
    each_style(|services, _, style| {
        for lifetime in [Singleton, Scoped] {
            let (mut services, log) = services.another();
            services.part::<A, ()>(lifetime);
            services.part::<B, ()>(Scoped);
            services.part::<C, ()>(lifetime);
            services.part::<D, (Dep<C>, Dep<B>, Dep<A>)>(Scoped);
            let container = services.build();
            let scope = container.scope();
            scope.label::<D>(style);
            assert_eq!(log.take(), "make:C1 make:B1 make:A1 make:D1");
        }
    });
}
