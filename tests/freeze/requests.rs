//! Each request has a scope of its own.

use crate::harness::{Round, assert_neither_holds_up, assert_never_holds_up, random_below};
use crate::polling::{block_on, poll_once};
use crate::services::{Config, Tx, User, finish, serve, services, warm, with_user};
use futures_lite::future::zip;
use slotwire::{Container, Dep, Ending, Lazy, Outcome, ResolveErrorKind, StopSignal};
use std::pin::pin;
use std::time::{Duration, Instant};

#[test]
fn serving_one_request_at_a_time_holds_up_nobody() {
    let container = warm(services());
    assert_neither_holds_up(move || serve(&container));
}

/// Polls the requests in random order. A round lasts until one of them ends.
fn keep_64_in_flight(container: Container) -> impl Round {
    let request = move || {
        let container = container.clone();
        Box::pin(async move { finish(with_user(container.scope()), Outcome::Success).await })
    };
    let mut in_flight = [(); 64].map(|()| request());
    move || loop {
        let chosen = &mut in_flight[random_below(64)];
        if poll_once(chosen.as_mut()).is_ready() {
            return *chosen = request();
        }
    }
}

#[test]
fn keeping_64_requests_in_flight_holds_up_nobody() {
    let container = warm(services());
    assert_never_holds_up(
        keep_64_in_flight(container.clone()),
        keep_64_in_flight(container.clone()),
    );
}

/// The scopes are empty, so that a debug build too spends much of its time on their pool.
#[test]
fn opening_and_closing_64_scopes_at_a_time_holds_up_nobody() {
    let (container, mut open) = (warm(services()), Vec::new());
    assert_neither_holds_up(move || {
        open.push(container.scope());
        if open.len() == 64 {
            open.clear();
        }
    });
}

#[test]
fn opening_children_of_one_parent_holds_up_nobody() {
    struct Session(Dep<User>);
    let mut services = services();
    services.scoped(Session).shared_with_children();
    let container = warm(services);
    let parent = with_user(container.scope());
    parent.get::<Session>().unwrap();
    assert_neither_holds_up(move || {
        let child = parent.child();
        assert_eq!(child.get::<Session>().unwrap().0.0, 7);
        block_on(finish(child, Outcome::Success));
    });
}

#[test]
fn a_pending_finalizer_with_a_deadline_holds_up_nobody() {
    let container = warm(services());
    assert_neither_holds_up(move || {
        // Never due, and in no order.
        let deadline = Instant::now() + Duration::from_secs(3_600 + random_below(60) as u64);
        let ending = Ending::new(Outcome::Success).with_deadline(deadline);
        block_on(finish(with_user(container.scope()), ending));
    });
}

#[test]
fn waiting_on_a_stop_signal_holds_up_nobody() {
    struct Connection(StopSignal);
    let mut services = services();
    services.scoped(Connection);
    let container = warm(services);
    assert_neither_holds_up(move || {
        let scope = container.scope();
        let mut stopped = pin!(scope.get::<Connection>().unwrap().0.wait());
        (0..2).for_each(|_| assert!(poll_once(stopped.as_mut()).is_pending()));
        scope.close().unwrap();
    });
}

/// A constructor that waits is checked for cycles, which can span threads.
#[test]
fn a_request_that_waits_for_its_own_constructor_holds_up_nobody() {
    struct Audit(Dep<Tx>);
    let mut services = services();
    services.async_scoped(async |tx: Lazy<Tx>| tx.get_async().await.map(Audit));
    let container = warm(services);
    assert_neither_holds_up(move || {
        let scope = container.scope();
        let (tx, audit) =
            block_on(zip(scope.resolve_async::<Tx>(), scope.resolve_async::<Audit>()));
        assert!(Dep::ptr_eq(&tx.unwrap(), &audit.unwrap().0));
        block_on(scope.close_async()).unwrap();
    });
}

#[test]
fn a_request_that_fails_and_is_cancelled_holds_up_nobody() {
    let mut services = services();
    services.try_scoped(|_: Dep<Config>| Err::<u8, _>("broken"));
    let container = warm(services);
    assert_neither_holds_up(move || {
        let scope = container.scope();
        assert_eq!(scope.get::<u8>().unwrap_err().kind(), ResolveErrorKind::Constructor);
        assert!(poll_once(pin!(scope.get_async::<Tx>())).is_pending());
    });
}
