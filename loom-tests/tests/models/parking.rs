//! A close that cannot go on is parked, and someone else must pick it up.

use crate::support::*;

/// A scoped `Top` with an async constructor, on the singleton `Base`.
fn with_slow_constructor() -> Container {
    container(|services| {
        services.value(Base::new()).finalizer(Base::finalize);
        services.async_scoped(Top::on_async::<Base>).finalizer(Top::finalize);
    })
}

/// A scoped `Top` with an async finalizer, on the singleton `Base`.
fn register_slow_finalizer(services: &mut Builder) {
    services.value(Base::new()).finalizer(Base::finalize);
    services.scoped(|base| Top::on::<Base>(base).excused()).async_finalizer(Top::finalize_async);
}

fn used_scope(container: &Container) -> Scope {
    let scope = container.scope();
    scope.get::<Top>().unwrap();
    scope
}

/// Those that closes returned, and those that went to the hook.
fn failures(closed: &[Result<(), CloseError>]) -> Vec<CloseFailureKind> {
    let mut kinds = reported();
    let errors = closed.iter().filter_map(|closed| closed.as_ref().err());
    kinds.extend(errors.flat_map(CloseError::failures).map(CloseFailure::kind));
    kinds
}

#[test]
fn the_constructor_that_ends_last_resumes_the_parked_closes() {
    model(Preemptions(2), || {
        let container = with_slow_constructor();
        let scope = container.scope();
        let mut building = Box::pin(scope.get_async::<Top>());
        assert!(poll_once(building.as_mut()).is_pending());
        scope.clone().close().unwrap();
        assert!(finalized().is_empty());
        race(
            || assert!(unless_closed(block_on(building)).is_none()),
            || container.close().unwrap(),
        );
        assert_eq!(finalized(), ["Top", "Base"]);
    });
}

#[test]
fn a_cancelled_constructor_resumes_the_parked_closes() {
    model(Preemptions(2), || {
        let container = with_slow_constructor();
        let scope = container.scope();
        let mut building = Box::pin(scope.get_async::<Top>());
        assert!(poll_once(building.as_mut()).is_pending());
        race(|| drop(building), || container.close().unwrap());
        assert_eq!(finalized(), ["Base"]);
    });
}

#[test]
fn an_async_close_of_the_container_takes_over_a_deferred_finalizer() {
    model(Preemptions(2), || {
        let container = container(register_slow_finalizer);
        let (scope, closer) = (used_scope(&container), container.clone());
        let (closed, ()) = race(
            || scope.close(),
            || {
                block_on(closer.close_async()).unwrap();
                assert_eq!(finalized(), ["Top", "Base"]);
            },
        );
        let expected = [CloseFailureKind::Deferred, CloseFailureKind::ScopesOpen];
        assert!(failures(&[closed]).iter().all(|kind| expected.contains(kind)));
    });
}

#[test]
fn a_cancelled_close_finishes_on_the_spawner_before_the_container() {
    model(Preemptions(2), || {
        let container = container(|services| {
            register_slow_finalizer(services);
            services.spawner(|task| drop(spawn(move || block_on(task))));
        });
        let mut closing = Box::pin(used_scope(&container).close_async());
        assert!(poll_once(closing.as_mut()).is_pending());
        race(|| drop(closing), || block_on(container.close_async()).unwrap());
        assert_eq!(finalized(), ["Top", "Base"]);
    });
}

/// With no spawner and no container left, the async finalizer is skipped, but nothing else.
fn assert_only_the_async_finalizer_is_skipped(closed: &[Result<(), CloseError>]) {
    let skipped = failures(closed).into_iter().filter(|&kind| kind == CloseFailureKind::Skipped);
    assert_eq!(skipped.count(), 1);
    assert_eq!((finalized(), dropped()), (vec!["Base"], vec!["Top", "Base"]));
}

#[test]
fn the_last_clone_of_the_container_ends_a_scope_close_that_is_being_deferred() {
    model(Preemptions(2), || {
        let container = container(register_slow_finalizer);
        let scope = used_scope(&container);
        let (closed, ()) = race(|| scope.close(), || drop(container));
        assert_only_the_async_finalizer_is_skipped(&[closed]);
    });
}

#[test]
fn the_last_clone_of_the_container_ends_its_own_close_that_is_being_deferred() {
    model(Preemptions(2), || {
        let container = container(register_slow_finalizer);
        let (scope, last) = (used_scope(&container), container.clone());
        let (closed, ()) = race(|| container.close(), || drop(last));
        drop(scope);
        assert_only_the_async_finalizer_is_skipped(&[closed]);
    });
}

#[test]
fn the_last_clone_of_the_container_ends_its_own_close_that_passed_over_a_closing_scope() {
    model(Preemptions(2), || {
        let container = container(register_slow_finalizer);
        let (scope, last) = (used_scope(&container), container.clone());
        let (of_container, of_scope) = race(
            || container.close(),
            || {
                let closed = scope.close();
                drop(last);
                closed
            },
        );
        assert_only_the_async_finalizer_is_skipped(&[of_container, of_scope]);
    });
}
