//! The harness reports what it is meant to.

use crate::support::*;

#[test]
#[should_panic = "not every instance was finalized once"]
fn an_instance_that_is_never_finalized_fails_a_model() {
    model(Preemptions(0), || drop(Base::new()));
}

#[test]
#[should_panic = "not every instance was dropped once"]
fn an_instance_that_is_never_dropped_fails_a_model() {
    model(Preemptions(0), || {
        let container = container(|services| {
            services.singleton(Base::new).finalizer(Base::finalize);
        });
        std::mem::forget(container.resolve::<Base>().unwrap());
    });
}

#[test]
#[should_panic = "an execution leaked memory"]
fn a_leaked_root_fails_a_model() {
    model(Preemptions(0), || {
        std::mem::forget(container(|_| {}).invoke(|factory: ScopeFactory| factory).unwrap());
    });
}

#[test]
#[should_panic = "the container caught a panic"]
fn a_panic_that_the_container_catches_fails_a_model() {
    model(Preemptions(0), || {
        let container = container(|services| {
            services.value(0).finalizer(|_| panic!("in a finalizer"));
        });
        container.close().unwrap_err();
    });
}
