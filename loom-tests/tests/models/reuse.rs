//! A block goes back to the pool, and another scope or the container's close gets it.

use crate::support::*;

struct Holder(Lazy<Base>);

fn with_input() -> Container {
    container(|services| {
        services.input::<Base>().finalizer(Base::finalize);
        services.scoped(Top::on::<Base>).finalizer(Top::finalize);
        services.scoped(Holder);
    })
}

fn request(container: &Container, id: u32) -> Scope {
    let scope = container.scope();
    scope.provide(Base::version(id)).unwrap();
    let top = scope.get::<Top>().unwrap();
    top.rely();
    assert_eq!(top.version, id);
    scope
}

#[test]
fn a_block_reused_by_another_thread_shows_nothing_of_its_last_scope() {
    model(Preemptions(2), || {
        let container = with_input();
        let scopes = [request(&container, 1), request(&container, 2), container.scope()];
        // A thread keeps two idle blocks, so the third close sends the first to the depot.
        race(|| drop(scopes), || drop(request(&container, 3)));
        assert_eq!(dropped().len(), 6);
    });
}

#[test]
fn a_block_is_reused_by_whichever_clone_lets_go_of_it_last() {
    model(Preemptions(2), || {
        let container = with_input();
        let scope = request(&container, 1);
        let other = scope.clone();
        race(
            || {
                scope.close().unwrap();
                request(&container, 2);
            },
            move || unless_closed(other.get::<Top>()).map(|top| assert_eq!(top.version, 1)),
        );
        assert_eq!(dropped().len(), 4);
    });
}

#[test]
fn a_lazy_never_reaches_the_next_scope_in_its_block() {
    model(Preemptions(2), || {
        let container = with_input();
        let scope = request(&container, 1);
        let holder = scope.resolve::<Holder>().unwrap();
        let (_next, seen) = race(
            || {
                scope.close().unwrap();
                request(&container, 2)
            },
            || unless_closed(holder.0.get()).map(|base| base.version),
        );
        assert!(matches!(seen, None | Some(1)));
    });
}

#[test]
fn a_stray_instance_is_not_overwritten_by_the_next_scope_in_its_block() {
    model(Preemptions(4), || {
        let container = with_input();
        let scope = request(&container, 1);
        let stray = scope.resolve::<Top>().unwrap();
        race(
            || {
                scope.close().unwrap();
                request(&container, 2);
            },
            move || {
                stray.touch();
                assert_eq!(stray.version, 1);
            },
        );
        assert_eq!(dropped().len(), 4);
    });
}

#[test]
fn an_idle_block_is_either_reopened_or_taken_by_the_close_of_the_container() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.value(Base::new()).finalizer(Base::finalize);
        });
        let closer = container.clone();
        let read = || unless_closed(container.scope().get::<Base>()).map(|base| base.touch());
        race(|| (read(), read()), || closer.close().unwrap());
        assert_eq!(finalized(), ["Base"]);
    });
}

/// A scoped `Top` on a scoped `Left` on the singleton `Base`, and a scope in a block that has
/// served that request before. The block has kept its first chunk, and its shelf has `Base`.
fn reused() -> (Container, Scope) {
    let container = container(|services| {
        services.value(Base::version(1)).swappable().finalizer(Base::finalize);
        services.scoped(Left::on::<Base>).finalizer(Left::finalize);
        services.scoped(Top::on::<Left>).finalizer(Top::finalize);
    });
    container.scope().get::<Top>().unwrap();
    let scope = container.scope();
    (container, scope)
}

#[test]
fn a_request_in_a_reused_block_survives_another_caller_at_any_step() {
    model(Preemptions(2), || {
        let (container, scope) = reused();
        race(|| scope.get::<Top>().unwrap().rely(), || scope.get::<Left>().unwrap().rely());
        scope.close().unwrap();
        container.scope().get::<Top>().unwrap().rely();
        assert_eq!(dropped(), ["Top", "Left"].repeat(3));
    });
}

#[test]
fn a_request_in_a_reused_block_is_finalized_by_a_close_at_any_step() {
    model(Preemptions(2), || {
        let (_container, scope) = reused();
        let closer = scope.clone();
        race(
            move || unless_closed(scope.get::<Top>()).map(|top| top.touch()),
            || closer.close().unwrap(),
        );
        assert_eq!((finalized().len(), dropped()), (made().len() - 1, finalized()));
    });
}

#[test]
fn a_chunk_is_reused_only_if_its_last_share_went_before_the_close() {
    model(Preemptions(4), || {
        let (container, scope) = reused();
        let (left, shelved) = (scope.resolve::<Left>().unwrap(), scope.resolve::<Base>().unwrap());
        race(
            move || (left.touch(), shelved.touch()),
            || {
                scope.close().unwrap();
                container.scope().get::<Top>().unwrap().rely();
            },
        );
        assert_eq!(dropped().len(), 5);
    });
}

#[test]
fn the_shelf_of_an_idle_block_never_shows_a_version_that_has_drained() {
    model(Preemptions(2), || {
        let (container, scope) = reused();
        // One of three blocks goes to the depot, so that either thread finds one.
        scope.get::<Top>().unwrap();
        drop([container.scope(), container.scope(), scope]);
        race(
            || container.scope().get::<Top>().unwrap().rely(),
            || container.swap(Base::version(2)).unwrap(),
        );
        assert_eq!(container.scope().get::<Top>().unwrap().version, 2);
    });
}

/// Like [`reused`], for a `Top` whose constructor pauses in the room that its instance will have.
fn reused_async() -> (Container, Scope) {
    let container = container(|services| {
        services.value(Base::new()).finalizer(Base::finalize);
        services.async_scoped(Top::on_async::<Base>).finalizer(Top::finalize);
    });
    block_on(container.scope().get_async::<Top>()).unwrap();
    let scope = container.scope();
    (container, scope)
}

#[test]
fn an_async_request_in_a_reused_block_survives_another_caller_at_any_step() {
    model(Preemptions(2), || {
        let (_container, scope) = reused_async();
        let get = || block_on(scope.get_async::<Top>()).unwrap().rely();
        race(get, get);
        assert_eq!(made(), ["Base", "Top", "Top"]);
    });
}

#[test]
fn an_async_request_in_a_reused_block_is_finalized_by_a_close_at_any_step() {
    model(Preemptions(2), || {
        let (_container, scope) = reused_async();
        let closer = scope.clone();
        race(
            || unless_closed(block_on(scope.get_async::<Top>())).map(|top| top.touch()),
            || {
                block_on(closer.close_async()).unwrap();
                assert_eq!(finalized().len(), made().len() - 1);
            },
        );
    });
}
