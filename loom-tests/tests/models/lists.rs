//! Members that join and leave a list, and sweep it, while others do or read it.

use crate::support::*;
use std::pin::Pin;

fn with_signal() -> (Container, StopSignal) {
    let container = container(|_| {});
    let stop = container.invoke(|stop: StopSignal| stop).unwrap();
    (container, stop)
}

fn waiter(stop: &StopSignal) -> impl Future + Send + use<> {
    let mut waiter = stop.wait();
    assert!(poll_once(Pin::new(&mut waiter)).is_pending());
    waiter
}

#[test]
fn waiters_that_come_and_go_at_once_leave_nothing_behind() {
    model(Preemptions(3), || {
        let (_container, stop) = with_signal();
        let come_and_go = || drop(waiter(&stop));
        race(come_and_go, come_and_go);
    });
}

#[test]
fn waiters_leave_while_the_signal_wakes_them() {
    model(Preemptions(2), || {
        let (container, stop) = with_signal();
        let [first, _staying, third] = [(); 3].map(|()| waiter(&stop));
        race(|| drop((first, third)), || container.close().unwrap());
    });
}

#[test]
fn a_waiter_that_joins_during_a_sweep_is_woken() {
    model(Preemptions(2), || {
        let (container, stop) = with_signal();
        let leaving = waiter(&stop);
        race(
            || block_on(stop.wait()),
            || {
                drop(leaving);
                container.close().unwrap();
            },
        );
    });
}

#[test]
fn a_child_that_opens_while_its_sibling_closes_is_closed_by_the_parent() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.scoped(Base::new).finalizer(Base::finalize);
        });
        let parent = container.scope();
        let sibling = parent.child();
        let (child, ()) = race(|| parent.child(), || sibling.close().unwrap());
        child.get::<Base>().unwrap();
        parent.close().unwrap();
        assert_eq!(finalized(), ["Base"]);
    });
}

#[test]
fn the_first_two_children_are_both_closed_by_their_parent() {
    model(Preemptions(2), || {
        let container = container(|_| {});
        let parent = container.scope();
        let (first, second) = race(|| parent.child(), || parent.child());
        parent.close().unwrap();
        assert!(!first.is_open() && !second.is_open());
    });
}

#[test]
fn a_count_of_open_scopes_includes_one_that_stays_open() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.value(Base::new()).swappable().finalizer(Base::finalize);
        });
        let (_staying, closing) = (container.scope(), container.scope());
        container.swap(Base::new()).unwrap();
        let (count, ()) = race(|| container.open_scopes(), || closing.close().unwrap());
        assert!(matches!(count, 1 | 2));
    });
}

struct Holder(Lazy<Base>);

fn with_lazy_transient() -> (Container, Scope, Dep<Holder>) {
    let container = container(|services| {
        services.transient(|| Base::new().excused());
        services.scoped(Holder);
    });
    let scope = container.scope();
    let holder = scope.resolve().unwrap();
    (container, scope, holder)
}

#[test]
fn racing_users_of_a_lazy_transient_get_the_same_one() {
    model(Preemptions(2), || {
        let (_container, _scope, holder) = with_lazy_transient();
        let get = || holder.0.get().inspect(|base| base.touch()).unwrap();
        let (first, second) = race(get, get);
        assert!(Dep::ptr_eq(&first, &second));
    });
}

#[test]
fn a_lazy_keeps_no_transient_that_it_made_during_the_close() {
    model(Preemptions(2), || {
        let (_container, scope, holder) = with_lazy_transient();
        race(|| unless_closed(holder.0.get()).map(|base| base.touch()), || scope.close().unwrap());
        assert_eq!(dropped(), made());
    });
}
