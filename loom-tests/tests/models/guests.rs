//! The lead of a scope against its guests: their two stacks, their pages and the shelf.

use crate::support::*;

fn layered() -> Container {
    container(|services| {
        services.scoped(Base::new).finalizer(Base::finalize);
        services.scoped(Left::on::<Base>).finalizer(Left::finalize);
        services.scoped(Right::new).finalizer(Right::finalize);
        services.scoped(Top::on_both::<Left, Right>).finalizer(Top::finalize);
    })
}

#[test]
fn what_a_lead_and_a_guest_build_is_finalized_in_the_reverse_of_its_completion() {
    model(Preemptions(3), || {
        let container = layered();
        let scope = container.scope();
        race(|| scope.get::<Left>().unwrap().rely(), || scope.get::<Right>().unwrap().rely());
        scope.get::<Top>().unwrap().rely();
        scope.close().unwrap();
        let without_right = || finalized().into_iter().filter(|&name| name != "Right");
        assert!(without_right().eq(["Top", "Left", "Base"]));
        assert_eq!((finalized()[0], dropped()), ("Top", finalized()));
    });
}

#[test]
fn a_lead_finds_what_a_guest_built_between_its_look_and_its_claim() {
    model(Preemptions(3), || {
        let container = container(|services| {
            services.scoped(Base::new).finalizer(Base::finalize);
            services.async_scoped(Other::new_async).finalizer(Other::finalize);
        });
        let scope = container.scope();
        let paused = paused_in::<Other>(&scope);
        race(
            || {
                drop(paused);
                scope.get::<Base>().unwrap().rely();
            },
            || scope.get::<Base>().unwrap().rely(),
        );
        assert_eq!(made(), ["Base"]);
    });
}

/// The first of these is the lead, and makes every other caller a guest.
fn paused_in<T: Send + Sync + 'static>(scope: &Scope) -> impl Future + Send + Unpin {
    let mut building = Box::pin(async { scope.get_async::<T>().await.is_ok() });
    assert!(poll_once(building.as_mut()).is_pending());
    building
}

/// Runs `scenario` in a scope whose lead has paused.
fn among_guests(bound: usize, register: fn(&mut Builder), scenario: fn(&Scope)) {
    model(Preemptions(bound), move || {
        let container = container(|services| {
            register(services);
            services.async_scoped(Other::new_async).finalizer(Other::finalize);
        });
        let scope = container.scope();
        let _paused = paused_in::<Other>(&scope);
        scenario(&scope);
    });
}

fn left_and_right(services: &mut Builder) {
    services.scoped(Left::new).finalizer(Left::finalize);
    services.scoped(Right::new).finalizer(Right::finalize);
}

fn build_left_and_right(scope: &Scope) {
    race(|| scope.get::<Left>().unwrap().rely(), || scope.get::<Right>().unwrap().rely());
    scope.get::<Left>().unwrap().rely();
    scope.get::<Right>().unwrap().rely();
    assert_eq!(made().len(), 2);
}

#[test]
fn two_guests_that_finish_at_once_are_both_finalized() {
    among_guests(3, left_and_right, build_left_and_right);
}

#[test]
fn two_guests_share_one_instance() {
    among_guests(2, left_and_right, |scope| {
        let get = || scope.get::<Left>().unwrap().rely();
        race(get, get);
        assert_eq!(made(), ["Left"]);
    });
}

#[test]
fn a_guest_tries_a_constructor_only_after_another_guests_attempt() {
    fn failing_once(services: &mut Builder) {
        let has_tried = Flag::new();
        let attempt = move || has_tried.replace(true).then(Base::new).ok_or("the first attempt");
        services.try_scoped(attempt).finalizer(Base::finalize);
    }
    among_guests(2, failing_once, |scope| {
        let get = || scope.get::<Base>().is_ok();
        let (first, second) = race(get, get);
        assert_ne!(first, second);
    });
}

#[test]
fn a_lead_merges_the_guests_stack_while_a_guest_pushes() {
    model(Preemptions(2), || {
        let container = container(|services| {
            left_and_right(services);
            services.async_scoped(Other::new_async).finalizer(Other::finalize);
        });
        let scope = container.scope();
        let paused = paused_in::<Other>(&scope);
        scope.get::<Left>().unwrap();
        race(|| drop(block_on(paused)), || scope.get::<Right>().unwrap().rely());
        scope.close().unwrap();
        assert_eq!((finalized().len(), finalized()[2]), (3, "Left"));
    });
}

#[test]
fn a_second_close_reads_the_instances_while_a_constructor_adds_one() {
    for is_guest in [false, true] {
        model(Preemptions(2), move || {
            let container = container(|services| {
                services.scoped(Left::new).finalizer_with(|left, _| left.finalize());
                services.async_scoped(Right::new_async).finalizer(Right::finalize);
                services.async_scoped(Other::new_async).finalizer(Other::finalize);
            });
            let scope = container.scope();
            let lead = is_guest.then(|| paused_in::<Right>(&scope));
            let paused = paused_in::<Other>(&scope);
            scope.get::<Left>().unwrap();
            scope.clone().close_with(Outcome::Failure).unwrap();
            let (_, closed) = race(|| drop(block_on(paused)), || scope.clone().close());
            assert_eq!(closed.unwrap_err().failures()[0].kind(), CloseFailureKind::AlreadyEnded);
            drop(lead);
        });
    }
}

/// So many scoped services that only what several of them need is on the first page.
fn crowd(services: &mut Builder) {
    for number in 0..16 {
        services.input::<u8>().named(number.to_string());
    }
}

fn left_and_right_in_a_crowd(services: &mut Builder) {
    crowd(services);
    left_and_right(services);
}

#[test]
fn a_page_that_was_added_in_vain_is_freed_with_its_block() {
    model(Preemptions(2), || {
        let container = container(|services| {
            crowd(services);
            services.try_scoped(|| Err::<Left, _>("it fails"));
            services.try_scoped(|| Err::<Right, _>("it fails"));
        });
        let scope = container.scope();
        race(|| assert!(scope.get::<Left>().is_err()), || assert!(scope.get::<Right>().is_err()));
    });
}

#[test]
fn a_lead_and_a_guest_add_one_page_between_them() {
    model(Preemptions(2), || {
        let container = container(left_and_right_in_a_crowd);
        build_left_and_right(&container.scope());
        // The block has given the page back.
        container.scope().get::<Left>().unwrap().rely();
        assert_eq!(made().len(), 3);
    });
}

#[test]
fn two_guests_add_one_page_between_them() {
    among_guests(2, left_and_right_in_a_crowd, build_left_and_right);
}

#[test]
fn two_scopes_put_one_singleton_on_their_shelf() {
    model(Preemptions(3), || {
        let container = container(|services| {
            services.value(Base::new()).finalizer(Base::finalize);
            services.scoped(Top::on::<Base>).finalizer(Top::finalize);
        });
        let (first, second) = (container.scope(), container.scope());
        race(|| first.get::<Top>().unwrap().rely(), || second.get::<Top>().unwrap().rely());
        drop((first, second));
        container.close().unwrap();
        assert_eq!(dropped(), ["Top", "Top", "Base"]);
    });
}

/// Finishes the guest's constructor, or with `false` cancels it.
type End<'a> = Box<dyn FnOnce(bool) + Send + 'a>;

/// A guest has paused in `Top`, and the lead that made it one has gone.
fn with_paused_guest(scenario: fn(&Scope, End<'_>)) {
    model(Preemptions(2), move || {
        let container = container(|services| {
            services.async_scoped(Top::new_async).finalizer(Top::finalize);
            services.async_scoped(Other::new_async).finalizer(Other::finalize);
        });
        let scope = container.scope();
        let lead = paused_in::<Other>(&scope);
        let guest = paused_in::<Top>(&scope);
        drop(lead);
        scenario(&scope, Box::new(|goes_on| _ = goes_on.then(|| block_on(guest))));
    });
}

#[test]
fn an_async_close_and_the_first_caller_poll_a_guests_constructor() {
    with_paused_guest(|scope, end| {
        race(
            || end(true),
            || {
                block_on(scope.clone().close_async()).unwrap();
                assert_eq!(finalized(), ["Top"]);
            },
        );
    });
}

#[test]
fn a_guest_that_is_cancelled_resumes_the_close() {
    with_paused_guest(|scope, end| {
        race(|| end(false), || scope.clone().close().unwrap());
        assert!(!scope.is_open() && made().is_empty());
    });
}

#[test]
fn an_async_close_finishes_a_guests_constructor_that_is_just_being_set_aside() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.async_transient(Top::new_async).finalizer(Top::finalize);
            services.async_scoped(Other::new_async).finalizer(Other::finalize);
        });
        let scope = container.scope();
        let _lead = paused_in::<Other>(&scope);
        let mut guest = Box::pin(scope.resolve_async::<Top>());
        race(
            || drop(poll_once(guest.as_mut())),
            || {
                block_on(scope.clone().close_async()).unwrap();
                assert_eq!(finalized().len(), made().len());
            },
        );
    });
}

#[test]
fn one_of_two_inputs_replaces_an_inherited_one() {
    model(Preemptions(2), || {
        let container = container(|services| {
            services.input::<Base>().finalizer(Base::finalize);
        });
        let parent = container.scope();
        parent.provide(Base::version(1)).unwrap();
        let child = parent.child();
        child.get::<Base>().unwrap();
        let provide = |version| child.provide(Base::version(version).excused()).is_ok();
        let (second, third) = race(|| provide(2), || provide(3));
        assert_ne!(second, third);
        assert_eq!(child.get::<Base>().unwrap().version, if second { 2 } else { 3 });
    });
}
