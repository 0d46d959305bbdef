//! A parent scope against its child.

use crate::support::*;

/// A parent that has the input `Base`. Its children build `Top` on that.
fn parent() -> (Container, Scope) {
    let container = container(|services| {
        services.input::<Base>().finalizer(Base::finalize);
        services.scoped(Top::on::<Base>).finalizer(Top::finalize);
    });
    let parent = container.scope();
    parent.provide(Base::new()).unwrap();
    (container, parent)
}

fn used_child(parent: &Scope) -> Scope {
    let child = parent.child();
    child.get::<Top>().unwrap();
    child
}

#[test]
fn a_child_closes_before_the_parent_that_races_it() {
    model(Preemptions(2), || {
        let (_container, parent) = parent();
        let child = used_child(&parent);
        race(|| child.close().unwrap(), || parent.close().unwrap());
        assert_eq!((finalized(), dropped()), (vec!["Top", "Base"], vec!["Top", "Base"]));
    });
}

#[test]
fn an_async_close_of_a_parent_waits_for_a_child_that_is_closing() {
    model(Preemptions(2), || {
        let (_container, parent) = parent();
        let child = used_child(&parent);
        race(
            || child.close().unwrap(),
            || {
                block_on(parent.close_async()).unwrap();
                assert_eq!(finalized(), ["Top", "Base"]);
            },
        );
    });
}

#[test]
fn a_child_opened_during_the_close_of_its_parent_ends_up_closed() {
    model(Preemptions(3), || {
        let (_container, parent) = parent();
        let closer = parent.clone();
        let (child, ()) = race(|| parent.child(), || closer.close().unwrap());
        assert!(unless_closed(child.get::<Top>()).is_none());
        assert_eq!(finalized(), ["Base"]);
    });
}

#[test]
fn a_child_inherits_an_input_while_its_parent_is_dropped() {
    model(Preemptions(2), || {
        let (_container, parent) = parent();
        let child = parent.child();
        race(|| unless_closed(child.get::<Top>()).map(|top| top.touch()), || drop(parent));
        assert_eq!(finalized(), made().into_iter().rev().collect::<Vec<_>>());
    });
}

#[test]
fn a_child_closes_before_its_parent_when_the_container_races_them() {
    model(Preemptions(2), || {
        let (container, parent) = parent();
        let _child = used_child(&parent);
        race(|| parent.close().unwrap(), || container.close().unwrap());
        assert_eq!(finalized(), ["Top", "Base"]);
    });
}
