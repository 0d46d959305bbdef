//! Misuse that leaks memory and must do no other harm. Leak checkers skip this module.

use crate::support::*;
use slotwire::CloseFailureKind::Unfinished;
use slotwire::{Dep, Ending, Lazy, Outcome, Scope, ScopeFactory};
use std::mem::forget;
use std::sync::OnceLock;
use std::time::Instant;

#[test]
fn a_forgotten_scope_is_closed_by_the_container() {
    let (mut services, log) = rig();
    services.closing::<A, ()>(Singleton);
    services.closing::<B, Dep<A>>(Scoped);
    let container = services.build();
    let scope = container.scope();
    scope.get::<B>().unwrap();
    forget(scope);
    assert_eq!(container.scope().get::<B>().unwrap().label, "B2");
    assert_eq!(container.close_with(Outcome::Success).unwrap(), 1);
    assert_eq!(log.finalized(), "B2 B1 A1");
}

#[test]
fn a_forgotten_dep_keeps_its_instance_and_delays_no_finalizer() {
    let (mut services, log) = rig();
    services.closing::<A, ()>(Scoped);
    services.closing::<B, Dep<A>>(Scoped);
    let container = services.build();
    let scope = container.scope();
    forget(scope.get::<B>().unwrap().held::<Dep<A>>().clone());
    scope.close().unwrap();
    assert_eq!((log.finalized(), log.dropped()), ("B1 A1".into(), "B1".into()));
    assert_eq!(container.scope().get::<A>().unwrap().label, "A2");
}

#[test]
fn a_forgotten_resolve_holds_up_a_close_only_until_its_deadline() {
    watched(|| {
        let (mut services, log) = rig();
        services.closing::<A, ()>(Scoped);
        services.async_scoped(|_: Dep<A>| pending::<Result<u8, Oops>>());
        let container = services.build();
        let scope = container.scope();
        forget(Task::stalled(scope.resolve_async::<u8>()));
        refused(scope.get::<u8>(), Kind::NeedsAsync);
        scope.close().unwrap();
        assert_eq!(container.scope().get::<A>().unwrap().label, "A2");
        let error = block_on(container.shutdown(Some(Instant::now()))).unwrap_err();
        assert!(failure_kinds(&error).contains(&Unfinished), "{error}");
        assert_eq!(log.finalized(), "A2");
    });
}

#[test]
fn a_forgotten_waiter_does_not_disturb_the_constructor() {
    let (mut services, _) = rig();
    services.value(Gate::new());
    services.async_singleton(|gate: Dep<Gate>| async move {
        gate.opened().await;
        ok(1_u8)
    });
    let container = services.build();
    let [builder, forgotten, waiter] =
        [(); 3].map(|()| Task::stalled(container.resolve_async::<u8>()));
    forget(forgotten);
    container.get::<Gate>().unwrap().open();
    assert_eq!([builder, waiter].map(|task| *task.finish().unwrap()), [1, 1]);
}

#[test]
fn a_forgotten_close_holds_up_the_container_only_until_its_deadline() {
    watched(|| {
        let (mut services, _) = rig();
        services.part::<A, ()>(Scoped).async_finalizer(|_| pending::<()>());
        let container = services.build();
        let scope = container.scope();
        scope.get::<A>().unwrap();
        forget(Task::stalled(scope.close_async()));
        let ending = Ending::new(Outcome::Success).with_deadline(Instant::now());
        let error = block_on(container.close_async_with(ending)).unwrap_err();
        assert_eq!(failure_kinds(&error), [Unfinished]);
    });
}

#[test]
fn a_cycle_of_stored_deps_is_still_finalized() {
    type Held = (Lazy<B>, OnceLock<Dep<B>>);
    let (mut services, log) = rig();
    let maker = log.clone();
    services
        .scoped(move |b| maker.make::<A>((b, OnceLock::new()) as Held))
        .finalizer(|a| a.finalize());
    services.closing::<B, Dep<A>>(Scoped);
    let container = services.build();
    let scope = container.scope();
    let a = scope.get::<A>().unwrap();
    let (lazy, stored) = a.held::<Held>();
    stored.get_or_init(|| lazy.get().unwrap());
    scope.close().unwrap();
    assert_eq!((log.finalized(), log.dropped()), ("B1 A1".into(), String::new()));
}

#[test]
fn a_scope_stored_in_a_singleton_is_still_finalized() {
    let (mut services, log) = rig();
    services.closing::<A, ()>(Scoped);
    services.singleton(|scopes: ScopeFactory| scopes.scope());
    let container = services.build();
    container.get::<Scope>().unwrap().get::<A>().unwrap();
    drop(container);
    assert_eq!(log.finalized(), "A1");
}
