//! A swap against scopes, closes, readers and other swaps.

use crate::support::*;

/// The swappable `Base`, the singleton `Left` on it, and the scoped `Top` on that. `Other` is
/// swappable too, and unrelated.
fn swappable() -> Container {
    let container = container(|services| {
        services.value(Base::version(1)).swappable().finalizer(Base::finalize);
        services.singleton(Left::on::<Base>).finalizer(Left::finalize);
        services.scoped(Top::on::<Left>).finalizer(Top::finalize);
        services.singleton(Other::new).swappable().finalizer(Other::finalize);
    });
    container.get::<Left>().unwrap();
    container
}

fn used_scope(container: &Container) -> Scope {
    let scope = container.scope();
    scope.get::<Top>().unwrap();
    scope
}

/// The one version that `scope` sees.
fn version_seen(scope: &Scope) -> u32 {
    let (base, left) = (scope.get::<Base>().unwrap(), scope.get::<Left>().unwrap());
    base.rely();
    left.rely();
    assert_eq!(base.version, left.version);
    base.version
}

fn a_scope_opens_during_a_swap(container: &Container) {
    let ((scope, version), ()) = race(
        || {
            let scope = container.scope();
            let version = version_seen(&scope);
            (scope, version)
        },
        || container.swap(Base::version(2)).unwrap(),
    );
    assert_eq!(version_seen(&scope), version);
    assert_eq!(finalized().is_empty(), version == 1);
    scope.close().unwrap();
    assert_eq!(finalized(), ["Left", "Base"]);
}

#[test]
fn a_scope_that_opens_in_a_new_block_during_a_swap_sees_one_version() {
    model(Preemptions(2), || a_scope_opens_during_a_swap(&swappable()));
}

#[test]
fn a_scope_that_opens_in_a_pooled_block_during_a_swap_sees_one_version() {
    model(Preemptions(2), || {
        let container = swappable();
        // Two stay with this thread and one goes to the depot, so either thread finds a block.
        drop([(); 3].map(|()| container.scope()));
        a_scope_opens_during_a_swap(&container);
    });
}

#[test]
fn a_scope_opened_after_seeing_a_swap_is_on_the_new_version() {
    model(Preemptions(2), || {
        let container = swappable();
        drop([(); 3].map(|()| container.scope()));
        race(
            || {
                let seen = container.get::<Base>().unwrap().version;
                assert!(container.scope().get::<Base>().unwrap().version >= seen);
            },
            || container.swap(Base::version(2)).unwrap(),
        );
    });
}

#[test]
fn a_child_opened_during_a_swap_keeps_the_version_of_its_parent() {
    model(Preemptions(2), || {
        let container = swappable();
        let parent = container.scope();
        drop([(); 3].map(|()| container.scope()));
        let (child, ()) = race(|| parent.child(), || container.swap(Base::version(2)).unwrap());
        assert_eq!(version_seen(&child), 1);
        parent.close().unwrap();
        assert_eq!(finalized(), ["Left", "Base"]);
    });
}

#[test]
fn a_version_drains_once_when_its_last_scope_closes_during_the_swap() {
    model(Preemptions(3), || {
        let container = swappable();
        let scope = used_scope(&container);
        race(|| scope.close().unwrap(), || container.swap(Base::version(2)).unwrap());
        assert_eq!(finalized(), ["Top", "Left", "Base"]);
        assert_eq!((dropped(), container.draining_versions()), (finalized(), 0));
    });
}

#[test]
fn a_version_drains_after_both_of_its_scopes() {
    model(Preemptions(2), || {
        let container = swappable();
        let (first, second) = (used_scope(&container), used_scope(&container));
        container.swap(Base::version(2)).unwrap();
        race(|| first.close().unwrap(), || second.close().unwrap());
        assert_eq!(finalized(), ["Top", "Top", "Left", "Base"]);
    });
}

#[test]
fn what_two_draining_versions_share_is_finalized_after_both() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.value(Base::new()).swappable().finalizer(Base::finalize);
            services.value(Other::new()).swappable().finalizer(Other::finalize);
            services.singleton(Top::on_both::<Base, Other>).finalizer(Top::finalize);
        });
        let first = used_scope(&container);
        container.swap(Other::new()).unwrap();
        let second = used_scope(&container);
        container.swap(Base::new()).unwrap();
        // Were these dropped by the drains, the count of `Base` would order the two threads.
        let _kept = [&first, &second].map(|scope| scope.resolve::<Top>().unwrap());
        race(|| first.close().unwrap(), || second.close().unwrap());
        assert_eq!((finalized().len(), container.draining_versions()), (4, 0));
    });
}

#[test]
fn a_swap_during_the_close_of_the_container_is_finalized_or_refused() {
    model(Preemptions(2), || {
        let container = swappable();
        let closer = container.clone();
        let (swapped, ()) = race(
            || unless_closed(container.swap(Base::version(2).excused())),
            || closer.close().unwrap(),
        );
        assert!(finalized().contains(&"Left"));
        let bases = finalized().into_iter().filter(|&name| name == "Base").count();
        assert!(bases == 2 || (bases == 1 && swapped.is_none()));
    });
}

#[test]
fn a_checked_swap_during_the_close_of_the_container_leaves_nothing_unfinalized() {
    model(Preemptions(2), || {
        let container = swappable();
        let closer = container.clone();
        let swap = container.swapping().value(Base::version(2).excused());
        race(|| unless_closed(swap.publish_checked()), || closer.close().unwrap());
        let lefts = |names: Vec<&str>| names.into_iter().filter(|&name| name == "Left").count();
        assert_eq!(lefts(finalized()), lefts(made()));
    });
}

#[test]
fn the_close_of_the_container_covers_a_version_that_is_draining() {
    model(Preemptions(2), || {
        let container = swappable();
        let scope = used_scope(&container);
        container.swap(Base::version(2)).unwrap();
        race(
            || scope.close().unwrap(),
            || {
                block_on(container.close_async()).unwrap();
                assert_eq!(finalized().len(), 4);
            },
        );
    });
}

#[test]
fn racing_swaps_of_different_values_both_take_effect() {
    model(Preemptions(2), || {
        let container = swappable();
        race(
            || container.swap(Base::version(2)).unwrap(),
            || container.swap(Other::version(3)).unwrap(),
        );
        assert_eq!(finalized(), ["Left", "Base"]);
        assert_eq!(container.get::<Left>().unwrap().version, 2);
        assert_eq!(container.get::<Other>().unwrap().version, 3);
    });
}

#[test]
fn racing_swaps_of_one_value_leave_one_and_finalize_the_other() {
    model(Preemptions(2), || {
        let container = swappable();
        let swap = |version| container.swap(Base::version(version)).unwrap();
        race(|| swap(2), || swap(3));
        assert_eq!(finalized().len(), 3);
        assert!(version_seen(&container.scope()) > 1);
    });
}

#[test]
fn a_scope_that_closes_during_a_merging_swap_does_not_drain_another_scopes_version() {
    model(Preemptions(3), || {
        let container = container(|services| {
            services.value(Base::version(1)).swappable().finalizer(Base::finalize);
            services.async_singleton(Left::on_async::<Base>).finalizer(Left::finalize);
            services.singleton(Other::new).swappable().finalizer(Other::finalize);
        });
        let swap = container.swapping().value(Base::version(2));
        let mut overtaken = Box::pin(swap.publish_checked_async());
        assert!(poll_once(overtaken.as_mut()).is_pending());
        container.swap(Other::new()).unwrap();
        let (closing, staying) = (container.scope(), container.scope());
        race(|| closing.close().unwrap(), || block_on(overtaken).unwrap());
        staying.get::<Base>().unwrap().rely();
        assert!(finalized().is_empty());
    });
}

#[test]
fn a_scope_that_closes_as_a_shutdown_begins_does_not_drain_the_current_version() {
    model(Preemptions(3), || {
        let container = swappable();
        let (closing, staying) = (container.scope(), container.scope());
        let mut shutdown = Box::pin(container.shutdown(None));
        race(|| closing.close().unwrap(), || assert!(poll_once(shutdown.as_mut()).is_pending()));
        assert_eq!(version_seen(&staying), 1);
        staying.close().unwrap();
        assert_eq!(block_on(shutdown).unwrap(), 0);
    });
}

#[test]
fn a_singleton_first_built_during_a_swap_is_finalized_before_its_value() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.value(Base::version(1)).swappable().finalizer(Base::finalize);
            services.singleton(Left::on::<Base>).finalizer(Left::finalize);
        });
        let (left, ()) =
            race(|| container.get::<Left>().unwrap(), || container.swap(Base::version(2)).unwrap());
        left.touch();
        assert_eq!(finalized(), if left.version == 1 { &["Left", "Base"][..] } else { &["Base"] });
    });
}

#[test]
fn a_handle_never_goes_back_and_has_the_new_value_after_the_swap() {
    model(Preemptions(2), || {
        let container = swappable();
        let mut handle = container.handle::<Base>().unwrap();
        let mut read = || {
            let base = handle.get().unwrap();
            base.touch();
            base.version
        };
        race(|| assert!(read() <= read()), || container.swap(Base::version(2)).unwrap());
        assert_eq!((read(), finalized()), (2, vec!["Left", "Base"]));
    });
}
