//! A singleton stays on its shelf from scope to scope, with stray `Dep`s that were lent from there.

use crate::support::*;

/// Holds a loan of the singleton.
struct Holder(Dep<Base>);

/// Also returns two `Dep`s that have outlived the scope in this thread's idle block.
fn with_strays() -> (Container, Dep<Base>, Dep<Holder>) {
    let container = container(|services| {
        services.value(Base::version(1)).swappable().finalizer(Base::finalize);
        services.scoped(Holder);
    });
    let scope = container.scope();
    let holder = scope.resolve::<Holder>().unwrap();
    scope.close().unwrap();
    (container, holder.0.clone(), holder)
}

fn use_and_drop(base: Dep<Base>, holder: Dep<Holder>) {
    holder.0.touch();
    drop(holder);
    base.clone().touch();
}

#[test]
fn strays_of_one_scope_go_while_the_next_borrows_the_same_singleton() {
    model(Preemptions(3), || {
        let (container, base, holder) = with_strays();
        let next = container.scope();
        race(
            || use_and_drop(base, holder),
            || {
                next.get::<Holder>().unwrap().0.rely();
                next.close().unwrap();
            },
        );
        assert!(dropped().is_empty());
        container.close().unwrap();
        assert_eq!(dropped(), ["Base"]);
    });
}

#[test]
fn strays_go_while_a_swap_evicts_the_block_of_their_scope() {
    model(Preemptions(3), || {
        let (container, base, holder) = with_strays();
        race(|| use_and_drop(base, holder), || container.swap(Base::version(2)).unwrap());
        assert_eq!(dropped(), ["Base"]);
    });
}

#[test]
fn strays_go_while_the_container_closes() {
    model(Preemptions(3), || {
        let (container, base, holder) = with_strays();
        race(|| use_and_drop(base, holder), || container.close().unwrap());
        assert_eq!(dropped(), ["Base"]);
    });
}

#[test]
fn strays_go_while_a_stale_scope_gives_up_their_shelf() {
    model(Preemptions(3), || {
        let (container, base, holder) = with_strays();
        let stale = container.scope();
        stale.get::<Holder>().unwrap();
        container.swap(Base::version(2)).unwrap();
        race(|| use_and_drop(base, holder), || stale.close().unwrap());
        assert_eq!(dropped(), ["Base"]);
    });
}
