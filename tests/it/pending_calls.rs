//! A call that is under way keeps open no scope or container that its caller does not hold.

use crate::support::*;
use slotwire::CloseFailureKind::AlreadyEnded;
use slotwire::{Container, Dep, Factory, Lazy, ResolveError, Scope};
use std::thread;

/// `A` is shared with children, `B` is scoped and `C` is transient. All wait for the gate.
fn gated() -> (Container, Log, Gate) {
    let ((mut services, log), gate) = (rig(), Gate::new());
    transactions(&mut services, &log);
    slow::<A>(&mut services, Scoped, &log, &gate).shared_with_children();
    slow::<B>(&mut services, Scoped, &log, &gate);
    slow::<C>(&mut services, Transient, &log, &gate);
    (services.build(), log, gate)
}

/// Drops the last clone of `parent`. A child's transaction must then be too late to commit.
#[track_caller]
fn assert_drop_abandons<R>(parent: Scope, log: &Log, end_the_call: impl FnOnce() -> R) -> R {
    let child = parent.child();
    child.get::<Tx>().unwrap();
    drop(parent);
    let closed = child.close();
    let result = end_the_call();
    assert_eq!(log.outcomes(), "Abandoned");
    assert_eq!(failure_kinds(&closed.unwrap_err()), [AlreadyEnded]);
    result
}

type Pending<T> = Task<'static, Result<Dep<T>, ResolveError>>;

#[track_caller]
fn assert_closes_under<T>(start: fn(&Scope) -> Pending<T>) {
    let (container, log, gate) = gated();
    let parent = container.scope();
    let call = start(&parent);
    let result = assert_drop_abandons(parent, &log, || {
        gate.open();
        call.finish()
    });
    refused(result, Kind::Closed);
    assert_eq!(container.open_scopes(), 0);
}

#[test]
fn a_child_that_awaits_a_shared_service_does_not_keep_its_parent_open() {
    assert_closes_under(|parent| {
        let child = parent.child();
        Task::stalled(async move { child.resolve_async::<A>().await })
    });
}

#[test]
fn a_child_that_waits_for_a_siblings_shared_constructor_does_not_keep_its_parent_open() {
    let (container, log, gate) = gated();
    let parent = container.scope();
    let children = [parent.child(), parent.child()];
    let calls = children.each_ref().map(|child| Task::stalled(child.resolve_async::<A>()));
    let results = assert_drop_abandons(parent, &log, || {
        gate.open();
        calls.map(Task::finish)
    });
    results.into_iter().for_each(|result| _ = refused(result, Kind::Closed));
}

#[test]
fn a_pending_lazy_does_not_keep_its_scope_open() {
    assert_closes_under(|scope| {
        let lazy: Lazy<B> = scope.inject(Style::Sync).unwrap();
        Task::stalled(async move { lazy.get_async().await })
    });
}

#[test]
fn a_pending_factory_does_not_keep_its_scope_open() {
    assert_closes_under(|scope| {
        let factory: Factory<C> = scope.inject(Style::Sync).unwrap();
        Task::stalled(async move { factory.make_async().await })
    });
}

/// `prepare` returns a call that needs `A`, whose constructor then blocks another thread.
#[track_caller]
fn assert_closes_under_blocked<F: FnOnce() -> Result<Dep<A>, ResolveError> + Send + 'static>(
    prepare: fn(&Scope) -> F,
) {
    let ((mut services, log), has_begun, may_end) = (rig(), Gate::new(), Gate::new());
    transactions(&mut services, &log);
    let (maker, beginning, ending) = (log.clone(), has_begun.clone(), may_end.clone());
    let make = move || {
        beginning.open();
        ending.wait();
        maker.make::<A>(())
    };
    services.scoped(make).shared_with_children();
    let container = services.build();
    let parent = container.scope();
    let call = thread::spawn(prepare(&parent));
    has_begun.wait();
    let result = assert_drop_abandons(parent, &log, || {
        may_end.open();
        call.join().unwrap()
    });
    refused(result, Kind::Closed);
}

#[test]
fn a_child_in_a_shared_sync_constructor_does_not_keep_its_parent_open() {
    watched(|| {
        assert_closes_under_blocked(|parent| {
            let child = parent.child();
            move || child.resolve()
        })
    });
}

#[test]
fn a_lazy_in_a_sync_constructor_does_not_keep_its_scope_open() {
    watched(|| {
        assert_closes_under_blocked(|scope| {
            let lazy: Lazy<A> = scope.inject(Style::Sync).unwrap();
            move || lazy.get()
        })
    });
}

#[test]
fn a_pending_lazy_of_a_singleton_does_not_keep_the_container_open() {
    let ((mut services, log), gate) = (rig(), Gate::new());
    slow::<A>(&mut services, Singleton, &log, &gate).finalizer(|a| a.finalize());
    let container = services.build();
    let (scope, lazy) = (container.scope(), container.inject::<Lazy<A>>(Style::Sync).unwrap());
    let call = Task::stalled(lazy.get_async());
    drop(container);
    assert!(!scope.is_open());
    gate.open();
    refused(call.finish(), Kind::Closed);
    assert_eq!(log.finalized(), "A1");
}
