//! The stop and the restart of a worker, against swaps, closes and the worker's own thread.

use crate::support::*;
use loom::thread::JoinHandle;
use std::future::pending;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// Too long to count, so no alarm is set. loom cannot see that thread.
const FOREVER: Duration = Duration::MAX;

/// The threads of a spawner. The standard mutex is invisible to loom, and so orders nothing.
#[derive(Clone, Default)]
struct Threads(Arc<Mutex<Vec<JoinHandle<()>>>>);

impl Threads {
    fn install(&self, services: &mut Builder) {
        let threads = self.clone();
        services.spawner(move |task| {
            let thread = spawn(|| block_on(task));
            threads.0.lock().unwrap().push(thread);
        });
    }

    /// Polls the run until it has started its worker.
    fn await_first(&self, mut running: Pin<&mut impl Future>) {
        while self.0.lock().unwrap().is_empty() {
            assert!(poll_once(running.as_mut()).is_pending());
        }
    }

    fn join(self) {
        let threads = std::mem::take(&mut *self.0.lock().unwrap());
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    }
}

/// A worker that relies on the swappable `Base` until its signal, and must have no twin. On the
/// version `last` it fails at once, which ends the run.
fn register_worker(services: &mut Builder, last: u32) {
    services.value(Base::version(1)).swappable().finalizer(Base::finalize);
    let is_running = Arc::new(AtomicBool::new(false));
    services.worker("worker", move |stop: StopSignal, base: Dep<Base>| {
        let is_running = is_running.clone();
        async move {
            assert!(!is_running.swap(true, Relaxed), "two run at once");
            base.rely();
            if base.version == last {
                return Err("the last version");
            }
            stop.wait().await;
            base.rely();
            is_running.store(false, Relaxed);
            Ok(())
        }
    });
}

fn assert_reached_the_last_version(ran: Result<(), RunError>) {
    let error = ran.unwrap_err();
    assert!(error.failures().len() == 1 && error.to_string().ends_with("the last version"));
}

#[test]
fn a_wait_that_races_a_close_is_woken() {
    model(Preemptions(3), || {
        let container = container(|_| {});
        let stop = container.invoke(|stop: StopSignal| stop).unwrap();
        race(|| block_on(stop.wait()), || container.close().unwrap());
        assert!(stop.is_set());
    });
}

#[test]
fn whoever_sees_the_signal_sees_what_led_to_it() {
    model(Preemptions(3), || {
        let container = container(|_| {});
        let stop = container.invoke(|stop: StopSignal| stop).unwrap();
        let has_reason = loom::sync::atomic::AtomicBool::new(false);
        let close = || {
            has_reason.store(true, Relaxed);
            container.close().unwrap();
        };
        race(|| assert!(!stop.is_set() || has_reason.load(Relaxed)), close);
    });
}

#[test]
fn a_swap_at_any_point_of_the_start_reaches_the_worker() {
    for is_checked in [false, true] {
        model(Preemptions(2), move || {
            let container = container(|services| register_worker(services, 2));
            let swap = || {
                let swap = container.swapping().value(Base::version(2));
                if is_checked { swap.publish_checked() } else { swap.publish() }.unwrap();
            };
            let run = || block_on(container.clone().run(pending::<()>(), FOREVER));
            assert_reached_the_last_version(race(run, swap).0);
        });
    }
}

#[test]
fn a_worker_on_its_own_thread_ends_before_its_successor_starts() {
    model(Preemptions(2), || {
        let threads = Threads::default();
        let container = container(|services| {
            threads.install(services);
            register_worker(services, 2);
        });
        let mut running = Box::pin(container.clone().run(pending::<()>(), FOREVER));
        threads.await_first(running.as_mut());
        container.swap(Base::version(2)).unwrap();
        assert_reached_the_last_version(block_on(running));
        threads.join();
    });
}

#[test]
fn a_stop_that_races_a_swap_finalizes_nothing_under_the_worker() {
    model(Preemptions(2), || {
        let container = container(|services| register_worker(services, u32::MAX));
        let mut running = Box::pin(container.clone().run(
            async {
                for _ in 0..3 {
                    yield_once().await;
                }
            },
            FOREVER,
        ));
        for _ in 0..2 {
            assert!(poll_once(running.as_mut()).is_pending());
        }
        race(
            || block_on(running).unwrap(),
            || unless_closed(container.swap(Base::version(2).excused())),
        );
    });
}

#[test]
fn dropping_the_run_while_the_worker_is_polled_finalizes_only_after_that() {
    model(Preemptions(2), || {
        let threads = Threads::default();
        let container = container(|services| {
            threads.install(services);
            register_worker(services, u32::MAX);
        });
        let mut running = Box::pin(container.run(pending::<()>(), FOREVER));
        threads.await_first(running.as_mut());
        drop(running);
        threads.join();
        assert_eq!(finalized(), ["Base"]);
    });
}
