//! The count of a scope's handles, and what its clones do at once.

use crate::support::*;

fn used_scope() -> (Container, Scope) {
    let container = container(|services| {
        services.scoped(Base::new).finalizer(Base::finalize);
        services.input::<Left>().finalizer(Left::finalize);
        services.input::<Right>().finalizer(Right::finalize);
    });
    let scope = container.scope();
    scope.get::<Base>().unwrap();
    (container, scope)
}

#[test]
fn racing_clones_and_drops_of_a_scope_lose_no_count() {
    model(Preemptions(4), || {
        let (_container, scope) = used_scope();
        let churn = || drop((scope.clone(), scope.clone()));
        race(churn, churn);
        assert!(scope.is_open());
        drop(scope);
        assert_eq!(dropped(), ["Base"]);
    });
}

#[test]
fn two_inputs_provided_at_once_are_both_kept() {
    model(Preemptions(4), || {
        let (_container, scope) = used_scope();
        race(|| scope.provide(Left::new()).unwrap(), || scope.provide(Right::new()).unwrap());
        scope.get::<Left>().unwrap().rely();
        scope.get::<Right>().unwrap().rely();
        scope.close().unwrap();
        assert_eq!(dropped().len(), 3);
    });
}

#[test]
fn the_last_of_two_clones_of_a_closed_scope_drops_what_the_other_borrowed() {
    model(Preemptions(4), || {
        let (_container, scope) = used_scope();
        let (other, closer) = (scope.clone(), scope.clone());
        let borrowed = (scope.get::<Base>().unwrap(), other.get::<Base>().unwrap());
        closer.close().unwrap();
        race(|| borrowed.0.touch(), || borrowed.1.touch());
        drop(borrowed);
        assert!(dropped().is_empty());
        race(|| drop(scope), || drop(other));
        assert_eq!(dropped(), ["Base"]);
    });
}

#[test]
fn a_grandchild_that_inherits_does_not_deadlock_with_the_close_of_its_ancestor() {
    model(Preemptions(2), || {
        let (_container, scope) = used_scope();
        scope.provide(Left::new()).unwrap();
        let child = scope.child();
        let grandchild = child.child();
        race(
            || unless_closed(grandchild.get::<Left>()).map(|left| left.touch()),
            || scope.close().unwrap(),
        );
        assert_eq!(finalized(), ["Left", "Base"]);
    });
}
