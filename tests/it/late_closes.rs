//! Closes and drains that are overtaken just before they go on. Wakers and the hook run in those
//! gaps, which is how these tests get into them.

use crate::support::*;
use slotwire::{CloseFailureKind, Dep, Ending, Lazy, Outcome};
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::task::Context;
use std::thread;
use std::time::Instant;

/// The progress of a scope whose finalizer holds up the container's close.
struct Stuck {
    has_begun: Gate,
    is_waited_for: AtomicBool,
    may_finish: Gate,
    has_finished: Gate,
    /// Its thread may go on, and look for closes that it has unblocked.
    may_return: Gate,
}

impl Stuck {
    fn finish(&self) {
        self.may_finish.open();
        self.has_finished.wait();
    }
}

#[test]
fn a_spawned_close_that_ran_out_of_patience_skips_nothing_when_the_last_scope_then_finishes() {
    watched(|| {
        let (mut services, log) = rig();
        let [has_begun, may_finish, has_finished, may_return] = [(); 4].map(|()| Gate::new());
        let is_waited_for = false.into();
        let stuck =
            Arc::new(Stuck { has_begun, is_waited_for, may_finish, has_finished, may_return });
        let (spawn, spawned) = mpsc::channel();
        let (in_hook, in_finalizer, reports) = (stuck.clone(), stuck.clone(), log.clone());
        services.spawner(move |task| spawn.send(task).unwrap()).on_error(move |error| {
            reports.report(error);
            in_hook.finish();
        });
        services.part::<A, ()>(Singleton).async_finalizer(async |a| a.finalize());
        services.part::<B, Dep<A>>(Scoped).async_finalizer(async |b| b.finalize());
        services.part::<C, Dep<A>>(Scoped).finalizer(move |c| {
            in_finalizer.has_begun.open();
            in_finalizer.may_finish.wait();
            c.finalize();
        });
        let container = services.build();
        let (slow, open) = (container.scope(), container.scope());
        slow.get::<C>().unwrap();
        open.get::<B>().unwrap();
        let closer = thread::spawn(|| slow.close().unwrap());
        stuck.has_begun.wait();

        // The open scope's async finalizer takes the container's close to the spawner.
        container.close_with(Ending::new(Outcome::Success).with_deadline(Instant::now())).unwrap();
        let (in_waker, executor, other) = (stuck.clone(), thread::current(), closer.thread().id());
        let waker = waker(move || match thread::current().id() {
            id if id == other => {
                in_waker.has_finished.open();
                in_waker.may_return.wait();
            }
            id if id == executor.id() && in_waker.is_waited_for.load(SeqCst) => in_waker.finish(),
            _ => executor.unpark(),
        });
        let mut task = spawned.recv().unwrap();
        while task.as_mut().poll(&mut Context::from_waker(&waker)).is_pending() {
            stuck.is_waited_for.store(true, SeqCst);
            thread::park();
        }
        stuck.may_return.open();
        closer.join().unwrap();
        spawned.try_iter().for_each(block_on);

        assert_eq!(log.reported(), [CloseFailureKind::Unfinished]);
        assert_eq!(log.finalized(), "B1 C1 A1");
    });
}

#[test]
fn a_drain_does_not_reorder_what_a_later_version_builds_in_its_empty_cells() {
    struct Unrelated;
    struct Config;

    for is_dependent_first in [true, false] {
        let (mut services, log) = rig();
        services.value(Unrelated).swappable();
        services.value(Config).swappable();
        for is_dependent in [is_dependent_first, !is_dependent_first] {
            let log = log.clone();
            if is_dependent {
                let make = move |a: Lazy<A>| log.make::<B>(a.get().unwrap());
                services.make(Singleton, make).finalizer(|b| b.finalize());
            } else {
                services.closing::<A, Dep<Config>>(Singleton);
            }
        }
        let container = services.build();
        let last_user = container.scope();
        container.swap(Unrelated).unwrap();

        // A shutdown is woken once the first version's drain is due, and before that has run.
        let overtaker = container.clone();
        let waker = waker(move || {
            overtaker.get::<B>().unwrap();
            overtaker.swap(Config).unwrap();
        });
        let shutdown = pin!(container.shutdown(None));
        assert!(shutdown.poll(&mut Context::from_waker(&waker)).is_pending());
        last_user.close().unwrap();
        assert_eq!(log.finalized(), "B1 A1");
    }
}
