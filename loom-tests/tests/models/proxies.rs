//! A block's proxy of a singleton stays from scope to scope, with any stray `Dep` still on it.

use crate::support::*;

/// Holds a share of the proxy, which was counted without atomics.
struct Holder(Dep<Base>);

/// Also returns two `Dep`s that count on the proxy in this thread's idle block.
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
fn strays_of_one_scope_go_while_the_next_counts_on_the_same_proxy() {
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
fn strays_go_while_a_swap_evicts_the_block_of_their_proxy() {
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
fn strays_go_while_a_stale_scope_gives_up_their_proxy() {
    model(Preemptions(3), || {
        let (container, base, holder) = with_strays();
        let stale = container.scope();
        stale.get::<Holder>().unwrap();
        container.swap(Base::version(2)).unwrap();
        race(|| use_and_drop(base, holder), || stale.close().unwrap());
        assert_eq!(dropped(), ["Base"]);
    });
}
