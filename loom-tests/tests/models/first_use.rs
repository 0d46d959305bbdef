//! Two callers want something that is not built yet.

use crate::support::*;
use std::sync::atomic::{AtomicBool, Ordering};

fn used(service: Result<Ref<'_, Base>, ResolveError>) -> usize {
    let service = service.unwrap();
    service.rely();
    std::ptr::from_ref::<Base>(&service).addr()
}

#[test]
fn racing_threads_share_one_singleton() {
    model(Preemptions(3), || {
        let container = container(|services| {
            services.singleton(Base::new).finalizer(Base::finalize);
        });
        let (ours, theirs) = race(|| used(container.get()), || used(container.get()));
        assert_eq!((ours, made()), (theirs, vec!["Base"]));
    });
}

#[test]
fn racing_threads_share_one_scoped_instance() {
    model(Preemptions(3), || {
        let container = container(|services| {
            services.scoped(Base::new).finalizer(Base::finalize);
        });
        let scope = container.scope();
        let (ours, theirs) = race(|| used(scope.get()), || used(scope.get()));
        assert_eq!((ours, made()), (theirs, vec!["Base"]));
    });
}

#[test]
fn racing_tasks_share_one_async_singleton() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.async_singleton(Base::new_async).finalizer(Base::finalize);
        });
        let get = || used(block_on(container.get_async()));
        let (ours, theirs) = race(get, get);
        assert_eq!((ours, made()), (theirs, vec!["Base"]));
    });
}

#[test]
fn racing_tasks_share_one_async_scoped_instance() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.async_scoped(Base::new_async).finalizer(Base::finalize);
        });
        let scope = container.scope();
        let get = || used(block_on(scope.get_async()));
        let (ours, theirs) = race(get, get);
        assert_eq!((ours, made()), (theirs, vec!["Base"]));
    });
}

fn failing_once() -> impl Fn() -> Result<Base, &'static str> {
    let has_failed = AtomicBool::new(false);
    move || has_failed.swap(true, Ordering::Relaxed).then(Base::new).ok_or("the first try")
}

fn one_of_two_callers_fails(scope: &Scope) {
    let get = || scope.get::<Base>().map(|base| base.rely()).err().map(|error| error.kind());
    let (ours, theirs) = race(get, get);
    assert_eq!(ours.xor(theirs), Some(ResolveErrorKind::Constructor));
    assert_eq!(made(), ["Base"]);
}

#[test]
fn a_waiter_builds_the_singleton_whose_constructor_failed() {
    model(Preemptions(3), || {
        let container = container(|services| {
            services.try_singleton(failing_once()).finalizer(Base::finalize);
        });
        one_of_two_callers_fails(&container.scope());
    });
}

#[test]
fn a_waiter_builds_the_scoped_instance_whose_constructor_failed() {
    model(Preemptions(3), || {
        let container = container(|services| {
            services.try_scoped(failing_once()).finalizer(Base::finalize);
        });
        one_of_two_callers_fails(&container.scope());
    });
}

fn a_caller_is_cancelled_while_another_waits(scope: &Scope) {
    let mut first = Box::pin(scope.get_async::<Base>());
    assert!(poll_once(first.as_mut()).is_pending());
    race(|| drop(first), || used(block_on(scope.get_async())));
    assert_eq!(made(), ["Base"]);
}

#[test]
fn a_waiter_gets_the_singleton_whose_first_caller_is_cancelled() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.async_singleton(Base::new_async).finalizer(Base::finalize);
        });
        a_caller_is_cancelled_while_another_waits(&container.scope());
    });
}

#[test]
fn a_waiter_gets_the_scoped_instance_whose_first_caller_is_cancelled() {
    model(Preemptions(3), || {
        let container = container(|services| {
            services.async_scoped(Base::new_async).finalizer(Base::finalize);
        });
        a_caller_is_cancelled_while_another_waits(&container.scope());
    });
}

#[test]
fn a_waiter_finishes_a_construction_that_its_first_caller_set_aside() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.async_singleton(Base::new_async).finalizer(Base::finalize);
        });
        let mut set_aside = Box::pin(container.get_async::<Base>());
        race(|| drop(poll_once(set_aside.as_mut())), || used(block_on(container.get_async())));
        assert_eq!(made(), ["Base"]);
    });
}

/// `Top` needs `Left` and `Right`, which both need `Base`.
fn a_diamond_is_built_from_two_threads(scope: &Scope) {
    race(|| scope.get::<Top>().unwrap().rely(), || scope.get::<Right>().unwrap().rely());
    let made = made();
    assert_eq!((made.len(), made[0], made[3]), (4, "Base", "Top"));
}

fn assert_diamond_is_finalized_in_order() {
    let finalized = finalized();
    assert_eq!((finalized.len(), finalized[0], finalized[3]), (4, "Top", "Base"));
    assert_eq!(dropped(), finalized);
}

#[test]
fn a_diamond_of_singletons_is_built_once_and_finalized_in_order() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.singleton(Base::new).finalizer(Base::finalize);
            services.singleton(Left::on::<Base>).finalizer(Left::finalize);
            services.singleton(Right::on::<Base>).finalizer(Right::finalize);
            services.singleton(Top::on_both::<Left, Right>).finalizer(Top::finalize);
        });
        a_diamond_is_built_from_two_threads(&container.scope());
        container.close().unwrap();
        assert_diamond_is_finalized_in_order();
    });
}

#[test]
fn a_scoped_diamond_is_built_once_and_finalized_in_order() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.scoped(Base::new).finalizer(Base::finalize);
            services.scoped(Left::on::<Base>).finalizer(Left::finalize);
            services.scoped(Right::on::<Base>).finalizer(Right::finalize);
            services.scoped(Top::on_both::<Left, Right>).finalizer(Top::finalize);
        });
        let scope = container.scope();
        a_diamond_is_built_from_two_threads(&scope);
        scope.close().unwrap();
        assert_diamond_is_finalized_in_order();
    });
}

#[test]
fn a_request_of_several_steps_survives_another_caller_at_any_step() {
    model(Preemptions(3), || {
        let container = container(|services| {
            services.scoped(Base::new).finalizer(Base::finalize);
            services.scoped(Top::on::<Base>).finalizer(Top::finalize);
        });
        let scope = container.scope();
        race(|| scope.get::<Top>().unwrap().rely(), || used(scope.get()));
        scope.close().unwrap();
        assert_eq!(finalized(), ["Top", "Base"]);
    });
}

#[test]
fn two_threads_build_different_services_on_one_singleton_in_one_scope() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.value(Base::new()).finalizer(Base::finalize);
            services.scoped(Left::on::<Base>).finalizer(Left::finalize);
            services.scoped(Right::on::<Base>).finalizer(Right::finalize);
        });
        let scope = container.scope();
        race(|| scope.get::<Left>().unwrap().rely(), || scope.get::<Right>().unwrap().rely());
        scope.close().unwrap();
        assert_eq!((finalized().len(), dropped().len()), (2, 2));
    });
}

#[test]
fn a_thread_builds_in_a_scope_while_a_task_pauses_there() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.async_scoped(Left::new_async).finalizer(Left::finalize);
            services.scoped(Base::new).finalizer(Base::finalize);
        });
        let scope = container.scope();
        race(|| block_on(scope.get_async::<Left>()).unwrap().rely(), || used(scope.get()));
        scope.close().unwrap();
        assert_eq!(finalized().len(), 2);
    });
}

#[test]
fn tracked_transients_made_at_once_are_finalized_before_what_they_need() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.scoped(Base::new).finalizer(Base::finalize);
            services.transient(Top::on::<Base>).finalizer(Top::finalize);
        });
        let scope = container.scope();
        let get = || scope.get::<Top>().unwrap().rely();
        race(get, get);
        scope.close().unwrap();
        assert_eq!(finalized(), ["Top", "Top", "Base"]);
    });
}

#[test]
fn one_of_two_racing_inputs_is_accepted() {
    model(Preemptions(3), || {
        let container = container(|services| {
            services.input::<Base>().finalizer(Base::finalize);
        });
        let scope = container.scope();
        let provide = |version| {
            let accepted = scope.provide(Base::version(version).excused());
            let input = scope.get::<Base>().unwrap();
            input.rely();
            assert_eq!(accepted.is_ok(), input.version == version);
            accepted.err().map(|error| error.kind())
        };
        let (ours, theirs) = race(|| provide(1), || provide(2));
        assert_eq!(ours.xor(theirs), Some(ResolveErrorKind::AlreadyProvided));
        scope.close().unwrap();
        assert_eq!(finalized(), ["Base"]);
    });
}

#[test]
fn an_input_provided_during_a_request_outlives_a_dependent_that_never_reads_it() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.input::<Base>().finalizer(Base::finalize);
            services.value(Other::new()).finalizer(Other::finalize);
            services
                .scoped(Top::on::<Other>)
                .depends_on(Key::of::<Base>())
                .finalizer(Top::finalize);
        });
        let scope = container.scope();
        let (too_early, ()) = race(
            || scope.get::<Top>().err(),
            || {
                // Races with the request for the singleton, so that loom switches threads just after it.
                scope.get::<Other>().unwrap();
                scope.provide(Base::new()).unwrap();
            },
        );
        assert!(too_early.is_none_or(|error| error.kind() == ResolveErrorKind::MissingInput));
        scope.get::<Top>().unwrap();
        scope.close().unwrap();
        assert_eq!(finalized(), ["Top", "Base"]);
    });
}

#[test]
fn one_attempt_at_a_singleton_ends_before_the_next_begins() {
    model(Preemptions(2), || {
        let container = container(|services| {
            let has_tried = Flag::new();
            let attempt = move || has_tried.replace(true).then(Base::new).ok_or("the first");
            services.try_singleton(attempt).finalizer(Base::finalize);
        });
        let get = || container.get::<Base>().is_ok();
        let (first, second) = race(get, get);
        assert_ne!(first, second);
    });
}
