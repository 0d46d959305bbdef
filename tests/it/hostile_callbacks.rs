//! Errors, `Drop`s and wakers that panic or re-enter at the worst moment.

use crate::support::*;
use slotwire::{CloseFailureKind, Container, Dep, Lazy};
use std::fmt;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Mutex, mpsc};
use std::task::Context;
use std::thread;
use std::time::Duration;

/// Its `Drop` panics.
#[derive(Debug)]
struct Bomb;

impl Drop for Bomb {
    fn drop(&mut self) {
        if !thread::panicking() {
            blow_up("a bomb");
        }
    }
}

impl fmt::Display for Bomb {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a bomb")
    }
}

impl std::error::Error for Bomb {}

#[test]
fn an_error_whose_drop_panics_does_not_escape_the_drop_of_a_scope() {
    let (mut services, log) = rig();
    services.closing::<A, ()>(Scoped);
    services.closing::<B, Dep<A>>(Scoped).finalizer(|_| Err(Bomb));
    let container = services.build();
    let scope = container.scope();
    scope.get::<B>().unwrap();

    drop(scope);
    assert_eq!((log.finalized(), log.dropped()), ("B1 A1".into(), "B1 A1".into()));
    assert_eq!(log.reported(), [CloseFailureKind::Failed]);
}

#[test]
fn an_error_whose_drop_panics_does_not_lose_the_finalizers_of_the_container() {
    let (mut services, log) = rig();
    let gate = Gate::new();
    let (waiting, made) = (gate.clone(), log.clone());
    services.closing::<A, ()>(Singleton);
    let slow = services.async_scoped(move |a: Dep<A>| {
        let (opened, log) = (waiting.opened(), made.clone());
        async move {
            opened.await;
            ok(log.make::<B>(a))
        }
    });
    slow.finalizer(|b| b.finalize()).finalizer(|_| Err(Bomb));
    let container = services.build();
    let scope = container.scope();
    let building = Task::stalled(scope.resolve_async::<B>());

    // Both closes are left to the constructor's caller, so the error goes to the hook.
    container.close().unwrap();
    gate.open();
    refused(building.finish(), Kind::Closed);
    assert_eq!(log.finalized(), "B1 A1");
}

/// `wait_for_b` runs in the waker of `A`'s first waiter. The second is a thread that is building `B`.
fn assert_no_deadlock_in_a_waker(wait_for_b: fn(&Container)) {
    watched(move || {
        let (mut services, log) = rig();
        let (step, finish) = (Arc::new(Barrier::new(2)), Gate::new());
        let (began, may_end, made) = (step.clone(), finish.clone(), log.clone());
        services.singleton(move || {
            began.wait();
            may_end.wait();
            made.make::<A>(())
        });
        let (began, made) = (step.clone(), log.clone());
        services.singleton(move |a: Lazy<A>| {
            began.wait();
            made.make::<B>(a.get().ok())
        });
        let container = services.build();
        let (clone, woken) = (container.clone(), log.clone());
        let waker = waker(move || {
            wait_for_b(&clone);
            woken.record("return", "waker");
        });

        thread::scope(|threads| {
            threads.spawn(|| drop(container.get::<A>()));
            step.wait();
            let mut first_waiter = pin!(container.get_async::<A>());
            assert!(first_waiter.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
            let later_waiter = threads.spawn(|| drop(container.get::<B>()));
            step.wait();
            // Nothing shows that a thread has blocked. If it has not yet, the test is only easier.
            thread::sleep(Duration::from_millis(20));
            finish.open();
            later_waiter.join().unwrap();
        });
        assert_eq!((log.made(), log.subjects("return")), ("A1 B1".into(), "waker".into()));
    });
}

#[test]
fn a_waker_that_resolves_at_once_does_not_deadlock_with_a_later_waiter() {
    assert_no_deadlock_in_a_waker(|container| drop(container.get::<B>().unwrap()));
    assert_no_deadlock_in_a_waker(|container| drop(block_on(container.get_async::<B>()).unwrap()));
}

#[test]
fn a_waker_that_awaits_a_close_does_not_deadlock_with_a_later_waiter() {
    assert_no_deadlock_in_a_waker(|container| block_on(container.clone().close_async()).unwrap());
}

#[test]
fn a_waker_that_awaits_a_shutdown_does_not_deadlock_with_a_later_waker() {
    watched(|| {
        let container = Container::builder().build().unwrap();
        let held_up = Mutex::new(Some(container.scope()));
        let (newest, clone) = (container.scope(), container.clone());
        let (send, abandoned) = mpsc::channel();
        let wakers = [
            waker(move || send.send(block_on(clone.clone().shutdown(None))).unwrap()),
            waker(move || drop(held_up.lock().unwrap().take())),
        ];
        // Both watch the newest scope.
        let mut watchers = [(); 2].map(|()| Box::pin(container.clone().shutdown(None)));
        for (watcher, waker) in watchers.iter_mut().zip(&wakers) {
            assert!(watcher.as_mut().poll(&mut Context::from_waker(waker)).is_pending());
        }
        newest.close().unwrap();
        assert_eq!(abandoned.try_recv().unwrap().unwrap(), 0);
    });
}

#[test]
fn a_rejected_value_whose_drop_panics_does_not_hide_why_the_swap_failed() {
    struct Config(Option<Bomb>);

    each_style(|mut services, log, style| {
        services.value(Config(None)).swappable();
        services.try_make(Singleton, |config: Dep<Config>| match config.0 {
            Some(_) => Err(Oops("a bad config")),
            None => Ok(1_u8),
        });
        let container = services.build();
        let swap = container.swapping().value(Config(Some(Bomb)));
        let published = match style {
            Style::Sync => swap.publish_checked(),
            Style::Async => block_on(swap.publish_checked_async()),
        };
        refused(published, Kind::Constructor);
        assert_eq!(log.reported(), [CloseFailureKind::Panicked]);
    });
}

#[test]
fn what_a_finalizer_has_captured_does_not_make_the_drop_of_the_container_panic() {
    let (mut services, log) = rig();
    let (bomb, other) = ((Bomb, log.make::<A>(())), (Bomb, log.make::<B>(())));
    services.value(1_u8).finalizer(move |_| {
        let _captured = &bomb;
    });
    services.scoped(|| 2_u16).async_finalizer(move |_| {
        let _captured = &other;
        async {}
    });
    drop(services.build());
    assert_eq!(log.dropped(), "A1 B1");
}

/// Asks for `A` as it is dropped, and records the answer.
struct Asker(Lazy<A>, Log);

impl Drop for Asker {
    fn drop(&mut self) {
        let answer = block_on(self.0.get_async()).map(drop).unwrap_err();
        self.1.record("answer", format!("{:?}", answer.kind()));
    }
}

#[test]
fn a_parameter_dropped_after_a_failure_does_not_wait_for_the_service_that_it_was_for() {
    each_style(|mut services, log, style| {
        let answers = log.clone();
        services.transient(move |a: Lazy<A>| Asker(a, answers.clone()));
        services.try_make(Transient, |()| Err::<B, _>(Oops("down")));
        services.part::<A, (Dep<Asker>, Dep<B>)>(Scoped);
        let container = services.build();
        refused(container.scope().fetch::<A>(style), Kind::Constructor);
        assert_eq!(log.subjects("answer"), "Cycle");
    });
}

#[test]
fn a_parameter_dropped_by_a_cancellation_does_not_wait_for_the_service_that_it_was_for() {
    watched(|| {
        let (mut services, log) = rig();
        let answers = log.clone();
        services.transient(move |a: Lazy<A>| Asker(a, answers.clone()));
        services.async_scoped(async |_asker: Dep<Asker>| pending::<Result<A, Oops>>().await);
        let container = services.build();
        let scope = container.scope();
        drop(Task::stalled(scope.resolve_async::<A>()));
        assert_eq!(log.subjects("answer"), "Cycle");
    });
}

#[test]
fn the_winner_of_a_race_for_a_lazy_is_dropped_although_the_losers_drop_panics() {
    watched(|| {
        let (mut services, log) = rig();
        let (began, may_end) = (Arc::new(Barrier::new(2)), Gate::new());
        let (is_first, made) = (AtomicBool::new(true), log.clone());
        let (loser_began, loser_may_end) = (began.clone(), may_end.clone());
        services.part::<A, ()>(Scoped);
        services.make(Transient, move |a: Dep<A>| {
            let is_loser = is_first.swap(false, SeqCst);
            if is_loser {
                loser_began.wait();
                loser_may_end.wait();
            }
            made.make::<B>((a, is_loser.then(|| Bomb)))
        });
        let container = services.build();
        let scope = container.scope();
        let lazy = scope.invoke(|lazy: Lazy<B>| lazy).unwrap();

        thread::scope(|threads| {
            let loser = threads.spawn(|| lazy.get().map(drop));
            began.wait();
            assert_eq!(lazy.get().unwrap().label, "B1");
            may_end.open();
            // Whether the panic reaches the loser's caller is not promised.
            drop(loser.join());
        });
        drop((lazy, scope));
        assert_eq!(log.dropped(), "B2 B1 A1");
    });
}
