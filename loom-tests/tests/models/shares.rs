//! A `Dep` that is cloned, used and dropped on another thread than the one that closes.

use crate::support::*;

fn clone_use_and_drop(dep: Dep<Base>) {
    let clone = dep.clone();
    drop(dep);
    clone.touch();
}

/// `Top` holds a loan of `Base`, which its drop pays back without atomics.
fn scoped() -> Container {
    container(|services| {
        services.scoped(Base::new).finalizer(Base::finalize);
        services.scoped(Top::on::<Base>).finalizer(Top::finalize);
    })
}

fn singleton() -> Container {
    container(|services| {
        services.singleton(Base::new).finalizer(Base::finalize);
    })
}

#[test]
fn a_dep_is_cloned_and_dropped_during_the_close_of_its_scope() {
    model(Preemptions(4), || {
        let container = scoped();
        let scope = container.scope();
        scope.get::<Top>().unwrap();
        let dep = scope.resolve().unwrap();
        race(|| clone_use_and_drop(dep), || scope.close().unwrap());
        assert_eq!(dropped(), ["Top", "Base"]);
    });
}

#[test]
fn a_dep_is_cloned_and_dropped_while_its_scope_injects_the_same_instance() {
    model(Preemptions(4), || {
        let container = scoped();
        let scope = container.scope();
        let dep = scope.resolve().unwrap();
        race(
            || clone_use_and_drop(dep),
            || {
                scope.get::<Top>().unwrap().rely();
                scope.close().unwrap();
            },
        );
        assert_eq!(dropped(), ["Top", "Base"]);
    });
}

#[test]
fn the_last_of_two_stray_deps_drops_the_instance() {
    model(Preemptions(4), || {
        let container = scoped();
        let dep = container.scope().resolve::<Base>().unwrap();
        let other = dep.clone();
        assert_eq!((finalized(), dropped()), (vec!["Base"], vec![]));
        race(|| clone_use_and_drop(dep), || clone_use_and_drop(other));
        assert_eq!(dropped(), ["Base"]);
    });
}

#[test]
fn a_singleton_dep_from_a_scope_outlives_that_scope_and_the_container() {
    model(Preemptions(4), || {
        let container = singleton();
        let scope = container.scope();
        let dep = scope.resolve().unwrap();
        race(
            || clone_use_and_drop(dep),
            || {
                scope.close().unwrap();
                container.close().unwrap();
                assert_eq!(finalized(), ["Base"]);
            },
        );
        assert_eq!(dropped(), ["Base"]);
    });
}

#[test]
fn a_singleton_dep_outlives_the_container() {
    model(Preemptions(4), || {
        let container = singleton();
        let dep = container.resolve().unwrap();
        race(|| clone_use_and_drop(dep), || container.close().unwrap());
        assert_eq!((finalized(), dropped()), (vec!["Base"], vec!["Base"]));
    });
}

struct Holder(Lazy<Base>);

#[test]
fn a_lazy_used_while_its_scope_is_dropped_resolves_or_gets_closed() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.scoped(Base::new).finalizer(Base::finalize);
            services.scoped(Holder);
        });
        let scope = container.scope();
        let holder = scope.resolve::<Holder>().unwrap();
        race(|| unless_closed(holder.0.get()).map(|base| base.touch()), || drop(scope));
        assert_eq!((finalized(), dropped()), (made(), made()));
    });
}

#[test]
fn a_lazy_used_while_the_container_is_dropped_resolves_or_gets_closed() {
    model(Preemptions(3), || {
        let container = container(|services| {
            services.singleton(Base::new).finalizer(Base::finalize);
            services.singleton(Holder);
        });
        let holder = container.resolve::<Holder>().unwrap();
        race(|| unless_closed(holder.0.get()).map(|base| base.touch()), || drop(container));
        assert_eq!((finalized(), dropped()), (made(), made()));
    });
}
