//! A close against a resolve, a borrow, a drop or another close.

use crate::support::*;

/// A scoped `Top` on a scoped `Left` on the singleton `Base`.
fn layered() -> Container {
    container(|services| {
        services.value(Base::new()).finalizer(Base::finalize);
        services.scoped(Left::on::<Base>).finalizer(Left::finalize);
        services.scoped(Top::on::<Left>).finalizer(Top::finalize);
    })
}

fn used_scope(container: &Container) -> Scope {
    let scope = container.scope();
    scope.get::<Left>().unwrap();
    scope
}

fn assert_finalized_newest_first() {
    assert_eq!(finalized(), made().into_iter().rev().collect::<Vec<_>>());
}

#[test]
fn what_a_resolve_builds_during_the_close_of_its_scope_is_finalized() {
    model(Preemptions(2), || {
        let container = layered();
        let scope = container.scope();
        let closer = scope.clone();
        race(
            || unless_closed(scope.get::<Top>()).map(|top| top.touch()),
            || closer.close().unwrap(),
        );
        assert_eq!(finalized().len(), made().len() - 1);
        container.close().unwrap();
        assert_finalized_newest_first();
    });
}

#[test]
fn what_a_resolve_builds_during_the_close_of_the_container_is_finalized() {
    model(Preemptions(3), || {
        let container = container(|services| {
            services.singleton(Base::new).finalizer(Base::finalize);
            services.singleton(Top::on::<Base>).finalizer(Top::finalize);
        });
        let closer = container.clone();
        race(
            || unless_closed(container.get::<Top>()).map(|top| top.touch()),
            || closer.close().unwrap(),
        );
        assert_finalized_newest_first();
        assert!(unless_closed(container.get::<Base>()).is_none());
    });
}

#[test]
fn an_async_close_waits_for_a_running_constructor() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.scoped(Base::new).finalizer(Base::finalize);
            services.async_scoped(Top::on_async::<Base>).finalizer(Top::finalize);
        });
        let scope = container.scope();
        let closer = scope.clone();
        race(
            || unless_closed(block_on(scope.get_async::<Top>())).map(|top| top.touch()),
            || {
                block_on(closer.close_async()).unwrap();
                assert_finalized_newest_first();
            },
        );
        assert_finalized_newest_first();
    });
}

#[test]
fn a_borrow_through_another_clone_outlasts_the_close_of_a_scope() {
    model(Preemptions(3), || {
        let container = layered();
        let scope = used_scope(&container);
        let closer = scope.clone();
        race(
            move || unless_closed(scope.get::<Left>()).map(|left| left.touch()),
            || closer.close().unwrap(),
        );
        assert_eq!((finalized(), dropped()), (vec!["Left"], vec!["Left"]));
    });
}

#[test]
fn a_borrow_through_another_clone_outlasts_the_close_of_the_container() {
    model(Preemptions(3), || {
        let container = layered();
        let closer = container.clone();
        race(
            move || unless_closed(container.get::<Base>()).map(|base| base.touch()),
            || closer.close().unwrap(),
        );
        assert_eq!((finalized(), dropped()), (vec!["Base"], vec!["Base"]));
    });
}

#[test]
fn a_singleton_borrowed_through_a_closed_scope_outlasts_the_container() {
    model(Preemptions(2), || {
        let container = layered();
        let scope = container.scope();
        let closer = scope.clone();
        race(
            move || unless_closed(scope.get::<Base>()).map(|base| base.touch()),
            || {
                closer.close().unwrap();
                container.close().unwrap();
            },
        );
        assert_eq!((finalized(), dropped()), (vec!["Base"], vec!["Base"]));
    });
}

#[test]
fn the_last_of_two_closed_scopes_drops_the_singleton_that_the_other_borrowed() {
    model(Preemptions(3), || {
        let container = layered();
        let (borrower, other) = (container.scope(), container.scope());
        let base = borrower.get::<Base>().unwrap();
        container.close().unwrap();
        let thread = spawn(move || drop(other));
        base.touch();
        drop(borrower);
        thread.join().unwrap();
        assert_eq!(dropped(), ["Base"]);
    });
}

#[test]
fn two_closes_of_a_scope_finalize_once() {
    model(Preemptions(2), || {
        let container = layered();
        let scope = used_scope(&container);
        let other = scope.clone();
        race(|| scope.close().unwrap(), || other.close().unwrap());
        assert_eq!((finalized(), dropped()), (vec!["Left"], vec!["Left"]));
    });
}

#[test]
fn two_closes_of_the_container_finalize_once() {
    model(Preemptions(3), || {
        let container = layered();
        let other = container.clone();
        race(|| container.close().unwrap(), || other.close().unwrap());
        assert_eq!((finalized(), dropped()), (vec!["Base"], vec!["Base"]));
    });
}

#[test]
fn the_last_of_two_dropped_clones_closes_the_scope() {
    model(Preemptions(3), || {
        let container = layered();
        let scope = used_scope(&container);
        let other = scope.clone();
        let use_and_drop = |scope: Scope| scope.get::<Left>().unwrap().rely();
        race(|| use_and_drop(scope), || use_and_drop(other));
        assert_eq!((finalized(), dropped()), (vec!["Left"], vec!["Left"]));
    });
}

#[test]
fn a_scope_closes_before_the_container_that_races_it() {
    model(Preemptions(2), || {
        let container = layered();
        let scope = used_scope(&container);
        race(|| scope.close().unwrap(), || container.close().unwrap());
        assert_eq!((finalized(), dropped()), (vec!["Left", "Base"], vec!["Left", "Base"]));
    });
}

#[test]
fn a_scope_with_two_clones_closes_before_the_container_that_races_it() {
    model(Preemptions(2), || {
        let container = layered();
        let scope = used_scope(&container);
        let closer = scope.clone();
        race(
            || {
                closer.close().unwrap();
                drop(scope);
            },
            || container.close().unwrap(),
        );
        assert_eq!((finalized(), dropped()), (vec!["Left", "Base"], vec!["Left", "Base"]));
    });
}

#[test]
fn an_async_close_of_the_container_waits_for_a_scope_that_is_closing() {
    model(Preemptions(2), || {
        let container = layered();
        let scope = used_scope(&container);
        race(
            || scope.close().unwrap(),
            || {
                block_on(container.close_async()).unwrap();
                assert_eq!(finalized(), ["Left", "Base"]);
            },
        );
    });
}

#[test]
fn a_request_that_starts_during_the_close_of_the_container_is_closed_first() {
    model(Preemptions(2), || {
        let container = layered();
        let closer = container.clone();
        let (scope, ()) = race(
            || {
                let scope = container.scope();
                unless_closed(scope.get::<Left>());
                scope
            },
            || closer.close().unwrap(),
        );
        assert_finalized_newest_first();
        assert!(unless_closed(scope.get::<Base>()).is_none());
    });
}

#[test]
fn dropping_the_last_clone_of_the_container_closes_a_scope_in_use() {
    model(Preemptions(2), || {
        let container = layered();
        let scope = container.scope();
        race(
            move || unless_closed(scope.get::<Left>()).map(|left| left.touch()),
            || drop(container),
        );
        assert_finalized_newest_first();
        assert_eq!(dropped(), finalized());
    });
}

#[test]
fn a_graceful_shutdown_lets_an_open_scope_finish() {
    model(Preemptions(2), || {
        let container = layered();
        let scope = container.scope();
        race(
            || {
                scope.get::<Left>().unwrap().rely();
                scope.close().unwrap();
            },
            || {
                assert_eq!(block_on(container.shutdown(None)).unwrap(), 0);
                assert_eq!(finalized(), ["Left", "Base"]);
            },
        );
    });
}
