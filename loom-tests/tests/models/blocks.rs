//! A block that is made, pooled, traded or left unused, against a swap or an end of its container.

use crate::support::*;

fn swappable() -> Container {
    container(|services| {
        services.value(Base::version(1)).swappable().finalizer(Base::finalize);
    })
}

#[test]
fn an_unused_scope_that_closes_during_a_swap_lets_its_version_drain() {
    model(Preemptions(2), || {
        let container = swappable();
        let scope = container.scope();
        race(|| scope.close().unwrap(), || container.swap(Base::version(2)).unwrap());
        assert_eq!((finalized(), container.draining_versions()), (vec!["Base"], 0));
    });
}

#[test]
fn a_block_that_the_depot_has_no_place_for_is_given_up_once_during_a_swap() {
    model(Preemptions(2), || {
        let container = swappable();
        // A thread keeps two idle blocks, and the depot one.
        let scopes = [(); 4].map(|()| container.scope());
        // The blocks stay on this thread, since loom's `join` does not wait for thread-locals.
        let other = container.clone();
        let swapper = spawn(move || other.swap(Base::version(2)).unwrap());
        drop(scopes);
        swapper.join().unwrap();
        assert_eq!((finalized(), container.draining_versions()), (vec!["Base"], 0));
    });
}

#[test]
fn two_threads_never_take_the_same_block_from_the_depot() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.input::<u32>();
        });
        let scopes = [(); 3].map(|()| container.scope());
        drop(scopes);
        let _own = [container.scope(), container.scope()];
        let (first, second) = race(|| container.scope(), || container.scope());
        first.provide(1_u32).unwrap();
        second.provide(2_u32).unwrap();
    });
}

#[test]
fn a_block_goes_through_the_depot_to_another_thread() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.scoped(Base::new).finalizer(Base::finalize);
        });
        let scopes = [(); 3].map(|()| container.scope());
        let (_, scope) = race(|| drop(scopes), || container.scope());
        scope.get::<Base>().unwrap().rely();
    });
}

#[test]
fn a_shutdown_waits_for_a_new_block_or_refuses_it() {
    model(Preemptions(2), || {
        let container = swappable();
        let closer = container.clone();
        race(
            || unless_closed(container.scope().get::<Base>()).map(|base| base.rely()),
            || block_on(closer.shutdown(None)).unwrap(),
        );
        assert_eq!(finalized(), ["Base"]);
    });
}

#[test]
fn a_block_that_is_made_during_the_close_of_the_container_ends_up_closed() {
    model(Preemptions(2), || {
        let container = swappable();
        let closer = container.clone();
        let (scope, ()) = race(|| container.scope(), || closer.close().unwrap());
        assert_eq!((scope.is_open(), finalized()), (false, vec!["Base"]));
    });
}

#[test]
fn a_drain_that_begins_during_the_close_of_the_container_finalizes_once() {
    model(Preemptions(2), || {
        let container = swappable();
        let scope = container.scope();
        container.swap(Base::version(2)).unwrap();
        race(|| scope.close().unwrap(), || container.close().unwrap());
        assert_eq!(finalized(), ["Base", "Base"]);
    });
}

struct Holder(Lazy<Base>);

#[test]
fn the_last_of_two_lazies_frees_the_block_of_their_closed_scope() {
    model(Preemptions(3), || {
        let container = container(|services| {
            services.scoped(Base::new).finalizer(Base::finalize);
            services.transient(Holder);
        });
        let scope = container.scope();
        let [first, second] = [(); 2].map(|()| scope.resolve::<Holder>().unwrap());
        scope.close().unwrap();
        let give_up = |holder: Dep<Holder>| assert!(unless_closed(holder.0.get()).is_none());
        race(|| give_up(first), || give_up(second));
    });
}

#[test]
fn the_last_of_two_strays_frees_their_chunk() {
    model(Preemptions(3), || {
        let container = container(|services| {
            services.scoped(Left::new).finalizer(Left::finalize);
            services.scoped(Right::new).finalizer(Right::finalize);
        });
        let scope = container.scope();
        let (left, right) = (scope.resolve::<Left>().unwrap(), scope.resolve::<Right>().unwrap());
        scope.close().unwrap();
        race(move || left.touch(), move || right.touch());
        assert_eq!(dropped().len(), 2);
    });
}

/// Gives away the `Dep` that it was lent, so that its own drop cannot pay the loan back.
struct Giver(std::sync::Mutex<Option<Dep<Base>>>);

#[test]
fn a_lent_dep_is_dropped_on_another_thread_while_the_close_settles_its_loan() {
    for lifetime in [Lifetime::Scoped, Lifetime::Singleton] {
        model(Preemptions(3), move || {
            let container = container(|services| {
                let base = match lifetime {
                    Lifetime::Scoped => services.scoped(Base::new),
                    _ => services.singleton(Base::new),
                };
                base.finalizer(Base::finalize);
                services.scoped(|base| Giver(Some(base).into()));
            });
            let scope = container.scope();
            let lent = scope.get::<Giver>().unwrap().0.lock().unwrap().take().unwrap();
            race(move || lent.touch(), || (scope.close().unwrap(), container.close().unwrap()));
            assert_eq!(dropped(), ["Base"]);
        });
    }
}
