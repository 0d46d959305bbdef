//! Constructors, finalizers and destructors that call back into the container.

use crate::support::*;
use slotwire::CloseFailureKind::Panicked;
use slotwire::{Container, Dep, Factory, Lazy, ResolveError, Scope, ScopeFactory};
use std::cell::RefCell;
use std::sync::{Arc, Mutex};
use std::thread;

#[test]
fn a_cycle_through_lazy_is_an_error_with_its_path() {
    watched(|| {
        for lifetime in [Singleton, Scoped] {
            let (mut services, log) = rig();
            let make = move |b: Lazy<B>| b.get().map(|b| log.make::<A>(b));
            match lifetime {
                Singleton => services.try_singleton(make),
                _ => services.try_scoped(make),
            };
            services.part::<B, Dep<C>>(lifetime);
            services.part::<C, Dep<A>>(lifetime);
            let container = services.build();
            let scope = container.scope();
            for style in [Style::Sync, Style::Async] {
                let error = refused(scope.fetch::<A>(style), Kind::Cycle);
                assert_eq!(short_names(error.path()), "A B C A");
                refused(scope.fetch::<B>(style), Kind::Cycle);
            }
        }
    });
}

#[test]
fn a_cycle_in_one_task_is_an_error_with_its_path() {
    watched(|| {
        let (mut services, _) = rig();
        services.async_scoped(|b: Lazy<B>| async move {
            yield_now().await;
            b.get_async().await.map(|b| b.log.make::<A>(()))
        });
        services.part::<B, Dep<A>>(Scoped);
        let container = services.build();
        let scope = container.scope();
        assert_eq!(
            short_names(refused(scope.fetch::<A>(Style::Async), Kind::Cycle).path()),
            "A B A"
        );
        refused(scope.fetch::<B>(Style::Async), Kind::Cycle);
    });
}

#[test]
fn a_cycle_through_a_scope_factory_is_an_error() {
    watched(|| {
        let (mut services, _) = rig();
        services.try_singleton(|scopes: ScopeFactory| scopes.scope().get::<A>().map(|_| 0_u8));
        services.part::<A, Dep<u8>>(Scoped);
        services.async_singleton(|scopes: ScopeFactory| async move {
            scopes.scope().get_async::<B>().await.map(|_| 0_u16)
        });
        services.part::<B, Dep<u16>>(Scoped);
        let container = services.build();
        assert_mentions(&refused(container.get::<u8>(), Kind::Cycle), &["`u8`", "::A`"]);
        assert_mentions(
            &refused(container.fetch::<u16>(Style::Async), Kind::Cycle),
            &["`u16`", "::B`"],
        );
    });
}

#[test]
fn endless_recursion_through_fresh_instances_is_refused() {
    watched(|| {
        let (mut services, _) = rig();
        services.try_scoped(|scopes: ScopeFactory| scopes.scope().get::<u8>().map(|_| 0_u8));
        services.try_transient(|again: Factory<u16>| again.make().map(|_| 0_u16));
        services.async_transient(|again: Lazy<u32>| async move {
            yield_now().await;
            again.get_async().await.map(|_| 0_u32)
        });
        services.async_scoped(|scopes: ScopeFactory| async move {
            scopes.scope().get_async::<u64>().await.map(|_| 0_u64)
        });
        let container = services.build();
        let scope = container.scope();
        let errors = [
            scope.get::<u8>().unwrap_err(),
            scope.get::<u16>().unwrap_err(),
            scope.create::<u16>().unwrap_err(),
            scope.fetch::<u32>(Style::Async).unwrap_err(),
            scope.fetch::<u64>(Style::Async).unwrap_err(),
        ];
        for error in errors {
            assert!(matches!(error.kind(), Kind::Cycle | Kind::TooDeep), "{error}");
        }
    });
}

#[test]
fn constructors_resolve_from_within_each_other_up_to_the_documented_depth() {
    each_style(|mut services, _, style| {
        services.value(0_usize).named("0");
        for depth in 1..=1_000_usize {
            let below = move || (depth - 1).to_string();
            match style {
                Style::Sync => services.try_scoped(move |scopes: ScopeFactory| {
                    scopes.scope().resolve_named::<usize>(&below()).map(|below| *below + 1)
                }),
                Style::Async => services.async_scoped(move |scopes: ScopeFactory| async move {
                    yield_now().await;
                    scopes
                        .scope()
                        .resolve_named_async::<usize>(&below())
                        .await
                        .map(|below| *below + 1)
                }),
            }
            .named(depth.to_string());
        }
        let container = services.build();
        let scope = container.scope();
        assert_mentions(
            &refused(scope.fetch_named::<usize>(style, "1000"), Kind::TooDeep),
            &["64"],
        );
        assert_eq!(*scope.fetch_named::<usize>(style, "64").unwrap(), 64);
    });
}

#[test]
fn a_cycle_across_two_threads_is_an_error_on_both() {
    watched(|| {
        let (mut services, _) = rig();
        let (left, right) = (Gate::new(), Gate::new());
        let gates = (left.clone(), right.clone());
        services.try_singleton(move |other: Lazy<u16>| {
            gates.0.open();
            gates.1.wait();
            other.get().map(|_| 0_u8)
        });
        services.try_singleton(move |scopes: ScopeFactory| {
            right.open();
            left.wait();
            scopes.scope().get::<u8>().map(|_| 0_u16)
        });
        let container = services.build();
        thread::scope(|threads| {
            threads.spawn(|| {
                assert_mentions(&refused(container.get::<u8>(), Kind::Cycle), &["`u8`", "`u16`"])
            });
            assert_mentions(&refused(container.get::<u16>(), Kind::Cycle), &["`u8`", "`u16`"]);
        });
    });
}

#[test]
fn a_cycle_across_two_tasks_is_an_error_in_both() {
    let (mut services, _) = rig();
    services.value(Gate::new());
    services.async_scoped(|gate: Dep<Gate>, other: Lazy<u16>| async move {
        gate.opened().await;
        other.get_async().await.map(|_| 0_u8)
    });
    services.async_scoped(|other: Lazy<u8>| async move { other.get_async().await.map(|_| 0_u16) });
    let container = services.build();
    let scope = container.scope();
    let first = Task::stalled(scope.resolve_async::<u8>());
    let second = Task::stalled(scope.resolve_async::<u16>());
    container.get::<Gate>().unwrap().open();
    assert_mentions(&refused(first.finish(), Kind::Cycle), &["`u8`", "`u16`"]);
    refused(second.finish(), Kind::Cycle);
}

#[test]
fn a_constructor_that_awaits_one_service_twice_at_once_is_no_cycle() {
    watched(|| {
        let (mut services, _) = Rig::new(slotwire::Rules::Standard, Style::Async);
        services.part::<A, ()>(Scoped);
        services.part::<B, Dep<A>>(Scoped);
        services.async_scoped(|a: Lazy<A>, b: Lazy<B>| async move {
            let (a, b) = futures_lite::future::try_zip(a.get_async(), b.get_async()).await?;
            Ok::<_, ResolveError>(Dep::ptr_eq(&a, b.held()))
        });
        assert!(*services.build().scope().fetch::<bool>(Style::Async).unwrap());
    });
}

/// Lets a service reach the scope or container that owns it, once.
struct Backdoor<T>(Arc<Mutex<Option<T>>>);

impl<T: Send + 'static> Backdoor<T> {
    fn new() -> (Self, impl Fn() -> T + Send + Sync + 'static) {
        let shared = Arc::new(Mutex::new(None));
        (Self(shared.clone()), move || shared.lock().unwrap().take().unwrap())
    }

    fn lead_to(&self, owner: T) {
        *self.0.lock().unwrap() = Some(owner);
    }
}

#[test]
fn a_finalizer_that_resolves_from_and_closes_its_own_scope_gets_closed() {
    each_style(|mut services, log, style| {
        let (backdoor, own_scope) = Backdoor::<Scope>::new();
        services.closing::<A, ()>(Scoped);
        services.closing::<C, ()>(Scoped);
        let meddle = |scope: Scope| async move {
            refused(scope.get::<A>(), Kind::Closed);
            refused(scope.get_async::<C>().await, Kind::Closed);
            refused(scope.child().get::<C>(), Kind::Closed);
            scope.clone().close()?;
            scope.close_async().await
        };
        let service = services.closing::<B, Dep<A>>(Scoped);
        match style {
            Style::Sync => service.finalizer(move |_| block_on(meddle(own_scope()))),
            Style::Async => service.async_finalizer(move |_| meddle(own_scope())),
        };
        let container = services.build();
        let scope = container.scope();
        scope.label::<B>(style);
        backdoor.lead_to(scope.clone());
        block_on(scope.close_async()).unwrap();
        assert_eq!([log.finalized(), log.dropped()], ["B1 A1"; 2]);
    });
}

#[test]
fn a_finalizer_may_close_the_container() {
    watched(|| {
        for lifetime in [Singleton, Scoped] {
            let (mut services, log) = rig();
            let (backdoor, container) = Backdoor::<Container>::new();
            services.closing::<A, ()>(Singleton);
            services.closing::<B, Dep<A>>(lifetime);
            services.closing::<C, Dep<B>>(lifetime).finalizer(move |_| container().close());
            let container = services.build();
            backdoor.lead_to(container.clone());
            container.scope().get::<C>().unwrap();
            container.close().unwrap();
            assert_eq!(log.finalized(), "C1 B1 A1");
        }
    });
}

#[test]
fn an_async_finalizer_that_awaits_the_close_of_its_own_container_does_not_hang() {
    for lifetime in [Singleton, Scoped] {
        let (mut services, log) = rig();
        let (backdoor, container) = Backdoor::<Container>::new();
        services.closing::<A, ()>(Singleton);
        services.closing::<B, Dep<A>>(lifetime).async_finalizer(move |_| container().close_async());
        let container = services.build();
        backdoor.lead_to(container.clone());
        let scope = container.scope();
        scope.get::<B>().unwrap();
        let closes = async { scope.close_async().await.and(container.close_async().await) };
        Task::new(closes).finish().unwrap();
        assert_eq!(log.finalized(), "B1 A1");
    }
}

#[test]
fn a_constructor_that_closes_its_own_scope_is_finalized_and_its_caller_gets_closed() {
    watched(|| {
        let (mut services, log) = rig();
        let (backdoor, own_scope) = Backdoor::<Scope>::new();
        services.closing::<A, ()>(Scoped);
        let make = move |a: Dep<A>| own_scope().close().map(|()| a.log.make::<B>(()));
        services.try_scoped(make).finalizer(|b| b.finalize());
        let container = services.build();
        let scope = container.scope();
        backdoor.lead_to(scope.clone());
        refused(scope.get::<B>(), Kind::Closed);
        assert_eq!(log.finalized(), "B1 A1");
    });
}

#[test]
fn a_finalizer_may_use_a_new_scope_and_swap() {
    watched(|| {
        let (mut services, log) = rig();
        let (backdoor, container) = Backdoor::<Container>::new();
        services.value(0_u8).swappable();
        services.closing::<A, Dep<u8>>(Scoped);
        services.closing::<B, Dep<u8>>(Singleton).finalizer(move |_| {
            let container = container();
            container.scope().get::<A>()?;
            container.swap(2_u8)
        });
        let container = services.build();
        backdoor.lead_to(container.clone());
        container.get::<B>().unwrap();
        container.swap(1_u8).unwrap();
        assert_eq!((*container.get::<u8>().unwrap(), &*log.finalized()), (2, "B1 A1"));
    });
}

#[test]
fn a_scoped_service_may_own_a_scope() {
    watched(|| {
        let (mut services, log) = rig();
        services.closing::<A, ()>(Scoped);
        services.try_scoped(|scopes: ScopeFactory| {
            let scope = scopes.scope();
            scope.resolve::<A>().map(|_| (scope,))
        });
        let container = services.build();
        container.scope().get::<(Scope,)>().unwrap();
        assert_eq!(log.take(), "make:A1 finalize:A1 drop:A1");
    });
}

struct Bomb;

impl Drop for Bomb {
    fn drop(&mut self) {
        blow_up("in drop");
    }
}

#[test]
fn a_drop_that_panics_is_reported_and_stops_no_other() {
    for lifetime in ALL_LIFETIMES {
        let (mut services, log) = rig();
        services.closing::<A, ()>(lifetime);
        services.make(lifetime, |a: Dep<A>| (Bomb, a)).finalizer(|_| ());
        services.make(lifetime, |_: Dep<(Bomb, Dep<A>)>| Bomb).finalizer(|_| ());
        let container = services.build();
        let scope = container.scope();
        scope.get::<Bomb>().unwrap();
        let error = scope.close().and_then(|()| container.close()).unwrap_err();
        assert_eq!(failure_kinds(&error), [Panicked; 2]);
        assert_mentions(&error, &["Bomb", "`Drop`", "in drop"]);
        assert_eq!(log.take(), "make:A1 finalize:A1 drop:A1");
    }
}

#[test]
fn a_drop_that_panics_does_not_escape_from_the_drop_of_a_scope_or_container() {
    for is_closed_by_a_clone in [false, true] {
        let (mut services, log) = rig();
        services.value(Bomb);
        services.part::<A, ()>(Scoped);
        services.scoped(|a: Dep<A>| (Bomb, a));
        let container = services.build();
        let scope = container.scope();
        scope.get::<(Bomb, Dep<A>)>().unwrap();
        if is_closed_by_a_clone {
            scope.clone().close().unwrap();
            container.clone().close().unwrap();
        }
        drop(scope);
        drop(container);
        assert_eq!((log.dropped(), log.reported()), ("A1".into(), vec![Panicked; 2]));
    }
}

#[test]
fn a_drop_that_panics_under_a_stray_dep_reaches_whoever_drops_it() {
    let (mut services, log) = rig();
    services.part::<A, ()>(Scoped);
    services.scoped(|a: Dep<A>| (Bomb, a));
    let container = services.build();
    let stray = container.scope().resolve::<(Bomb, Dep<A>)>().unwrap();
    assert_blows_up("in drop", || drop(stray));
    assert_eq!(log.dropped(), "A1");
    assert_eq!(container.scope().get::<A>().unwrap().label, "A2");
}

#[test]
fn scopes_work_inside_the_destructor_of_a_thread_local() {
    struct LastWords(Container, Scope);
    impl Drop for LastWords {
        fn drop(&mut self) {
            self.0.scope().get::<B>().unwrap();
            self.1.get::<B>().unwrap();
        }
    }
    thread_local!(static LAST_WORDS: RefCell<Option<LastWords>> = const { RefCell::new(None) });
    watched(|| {
        let (mut services, log) = rig();
        services.value(0_u8).swappable();
        services.part::<A, Dep<u8>>(Scoped);
        services.closing::<B, Dep<A>>(Scoped);
        let container = services.build();
        let thread = thread::spawn(move || {
            // Touched first, so that it is destroyed after the container's own thread-locals.
            LAST_WORDS.set(None);
            container.scope().get::<B>().unwrap();
            LAST_WORDS.set(Some(LastWords(container.clone(), container.scope())));
        });
        thread.join().unwrap();
        assert_eq!(log.finalized(), "B1 B2 B3");
    });
}
