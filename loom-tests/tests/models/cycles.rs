//! Cycles that show only at run time, entered from both ends at once.

use crate::support::*;

/// `Left` and `Right` each resolve the other from inside their constructors.
fn both_ends_of_a_cycle_get_an_error(scope: &Scope) {
    let (left, right) = race(|| scope.get::<Left>().err(), || scope.get::<Right>().err());
    assert_is_a_cycle(left);
    assert_is_a_cycle(right);
}

fn assert_is_a_cycle(error: Option<ResolveError>) {
    let mut error = error.expect("an error");
    while error.kind() == ResolveErrorKind::Constructor {
        error = *error.into_source().unwrap().downcast().unwrap();
    }
    assert_eq!(error.kind(), ResolveErrorKind::Cycle);
}

#[test]
fn a_cycle_of_singletons_across_two_threads_is_an_error() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.try_singleton(|right: Lazy<Right>| right.get().map(Left::on));
            services.try_singleton(|left: Lazy<Left>| left.get().map(Right::on));
        });
        both_ends_of_a_cycle_get_an_error(&container.scope());
    });
}

#[test]
fn a_scoped_cycle_across_two_threads_is_an_error() {
    model(Preemptions(1), || {
        let container = container(|services| {
            services.try_scoped(|right: Lazy<Right>| right.get().map(Left::on));
            services.try_scoped(|left: Lazy<Left>| left.get().map(Right::on));
        });
        both_ends_of_a_cycle_get_an_error(&container.scope());
    });
}

#[test]
fn a_cycle_across_two_tasks_is_an_error() {
    model(Preemptions(1), || {
        let container = container(|services| {
            services.async_singleton(|right: Lazy<Right>| async move {
                yield_once().await;
                right.get_async().await.map(Left::on)
            });
            services.async_singleton(|left: Lazy<Left>| async move {
                yield_once().await;
                left.get_async().await.map(Right::on)
            });
        });
        let (left, right) = race(
            || block_on(container.get_async::<Left>()).err(),
            || block_on(container.get_async::<Right>()).err(),
        );
        assert_is_a_cycle(left);
        assert_is_a_cycle(right);
    });
}
