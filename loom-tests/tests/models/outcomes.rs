//! A close that asks for success, against another end of its scope.

use crate::support::*;
use std::sync::{Arc, OnceLock};

/// Whichever comes first, the closer is told `Ok` exactly if the finalizer heard `Success`.
fn the_closer_is_told_the_truth(end_otherwise: fn(Container, Scope, Scope)) {
    model(Preemptions(2), move || {
        let heard = Arc::new(OnceLock::new());
        let container = container(|services| {
            let heard = heard.clone();
            services.scoped(Base::new).finalizer_with(move |base, ending| {
                base.finalize();
                heard.set(ending.outcome()).unwrap();
            });
        });
        let parent = container.scope();
        let scope = parent.child();
        scope.get::<Base>().unwrap();
        let others = (container.clone(), parent.clone(), scope.clone());
        let (closed, ()) = race(|| scope.close(), || end_otherwise(others.0, others.1, others.2));
        assert_eq!(closed.is_ok(), *heard.get().unwrap() == Outcome::Success);
        let kind = closed.err().map(|error| error.failures()[0].kind());
        assert!(kind.is_none_or(|kind| kind == CloseFailureKind::AlreadyEnded));
    });
}

#[test]
fn a_close_that_races_a_failure_is_ok_only_if_it_committed() {
    the_closer_is_told_the_truth(|_, _, clone| clone.close_with(Outcome::Failure).unwrap());
}

#[test]
fn a_close_that_races_its_parent_is_ok_only_if_it_committed() {
    the_closer_is_told_the_truth(|_, parent, _| parent.close().unwrap());
}

#[test]
fn a_close_that_races_the_container_is_ok_only_if_it_committed() {
    the_closer_is_told_the_truth(|container, _, _| container.close().unwrap());
}
