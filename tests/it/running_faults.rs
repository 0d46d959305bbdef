//! A run in which something fails, panics or overruns.

use crate::support::*;
use slotwire::RunFailureKind::{Cancelled, Close, Failed, Panicked, Refused};
use slotwire::{Builder, CloseError, CloseFailureKind, Dep, Ending, ResolveError};
use slotwire::{RunError, StopSignal};
use std::error::Error;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// Runs with nobody asking for a stop.
fn failed(services: Builder) -> RunError {
    Task::new(services.build().unwrap().run(pending::<()>(), FOREVER)).finish().unwrap_err()
}

/// The scoped `B`, whose finalizer awaits and logs what it hears.
fn transaction(services: &mut Builder) {
    services.scoped(|a: Dep<A>| a.log.make::<B>(())).async_finalizer_with(async |b, ending| {
        yield_now().await;
        b.log.record("finalize", format!("{:?}", ending.outcome()));
    });
}

#[test]
fn a_failed_warm_up_starts_nothing_and_awaits_the_finalizers_of_what_was_built() {
    let (mut services, log) = application();
    services.async_singleton(async |_: Dep<A>| Err::<B, _>(Oops("database down")));
    services.on_start("migrate", async || oops("it must not run"));
    idle_worker(&mut services, "idle");
    let error = failed(services);
    assert_eq!(culprits(&error), [(Failed, "")]);
    assert_mentions(&error, &["warm-up", "::B`", "database down"]);
    let source = error.source().unwrap().downcast_ref::<ResolveError>().unwrap();
    assert_eq!(source.source().unwrap().downcast_ref(), Some(&Oops("database down")));
    assert_eq!(log.take(), "make:A1 finalize:A1 drop:A1");
}

#[test]
fn a_constructor_that_panics_in_the_warm_up_is_named() {
    let (mut services, log) = application();
    services.singleton(|_: Dep<A>| -> B { blow_up("bang") });
    let error = failed(services);
    assert_eq!(culprits(&error), [(Panicked, "")]);
    assert_mentions(&error, &["::B`", "bang"]);
    assert_eq!(log.finalized(), "A1");
}

#[test]
fn a_job_that_fails_or_panics_rolls_back_and_nothing_after_it_starts() {
    for kind in [Failed, Panicked] {
        let (mut services, log) = application();
        transaction(&mut services);
        services.on_start("migrate", move |_: Dep<B>| async move {
            if kind == Failed { oops("bad column") } else { blow_up("bad column") }
        });
        services.on_start("seed", async || oops("it must not run"));
        idle_worker(&mut services, "idle");
        let error = failed(services);
        assert_eq!(culprits(&error), [(kind, "migrate")]);
        assert_mentions(&error, &["start-up job", "\"migrate\"", file!(), "bad column"]);
        assert_eq!((&*log.finalized(), &*log.subjects("start")), ("Failure A1", ""));
    }
}

#[test]
fn a_job_whose_commit_fails_has_failed() {
    let (mut services, log) = application();
    services.scoped(|| 0_u8).finalizer(|_| oops("commit refused"));
    services.on_start("migrate", async |_: Dep<u8>| ok(()));
    idle_worker(&mut services, "idle");
    let error = failed(services);
    assert_eq!(culprits(&error), [(Failed, "migrate")]);
    assert!(error.source().unwrap().is::<CloseError>());
    assert_eq!(log.subjects("start"), "");
}

#[test]
fn a_job_whose_parameter_cannot_be_made_has_failed() {
    let (mut services, _) = application();
    services.try_scoped(|| "eighty".parse::<u8>());
    services.on_start("migrate", async |_: Dep<u8>| ok(()));
    let error = failed(services);
    let source = error.source().unwrap().downcast_ref::<ResolveError>().unwrap();
    assert_eq!((culprits(&error), source.kind()), (vec![(Failed, "migrate")], Kind::Constructor));
}

#[test]
fn a_failing_worker_stops_the_others_and_the_error_has_every_culprit_and_source() {
    let (mut services, log) = application();
    services.value(0_u8).finalizer_with(|_, ending: Ending| Err(format!("{:?}", ending.outcome())));
    idle_worker(&mut services, "idle");
    services.worker("second", async |stop: StopSignal| -> Result<(), Oops> {
        stop.wait().await;
        blow_up("bang")
    });
    services.worker("first", async || oops("broker gone"));
    let error = failed(services);
    assert_eq!(culprits(&error), [(Failed, "first"), (Panicked, "second"), (Close, "")]);
    assert_mentions(&error, &["\"first\"", "broker gone", "\"second\"", "bang", "Failure"]);
    assert_eq!(error.source().unwrap().downcast_ref(), Some(&Oops("broker gone")));
    assert!(error.failures()[2].source().unwrap().is::<CloseError>());
    assert_eq!(log.take(), "make:A1 start:idle end:idle finalize:A1 drop:A1");
}

#[test]
fn a_worker_that_panics_on_the_spawner_or_before_its_future_exists_stops_the_run() {
    watched(|| {
        let (mut services, log) = application();
        services.spawner(|task| drop(std::thread::spawn(|| block_on(task))));
        services.worker("eager", || -> std::future::Ready<Result<(), Oops>> { blow_up("bang") });
        let error = block_on(services.build().unwrap().run(pending::<()>(), FOREVER)).unwrap_err();
        assert_eq!((culprits(&error), &*log.finalized()), (vec![(Panicked, "eager")], "A1"));
    });
}

#[test]
fn a_spawner_that_loses_a_worker_stops_the_run() {
    for panics in [false, true] {
        let (mut services, log) = application();
        services.spawner(move |_task| {
            if panics {
                blow_up("no runtime")
            }
        });
        idle_worker(&mut services, "idle");
        let error = failed(services);
        assert_eq!((culprits(&error), &*log.finalized()), (vec![(Cancelled, "idle")], "A1"));
        assert_mentions(&error, &["spawner"]);
    }
}

#[test]
fn a_stop_future_that_panics_still_leads_to_an_orderly_stop() {
    let (mut services, log) = application();
    idle_worker(&mut services, "idle");
    let gate = Gate::new();
    let stop = async {
        gate.opened().await;
        blow_up("no signals here")
    };
    let running = Task::stalled(services.build().unwrap().run(stop, FOREVER));
    gate.open();
    assert_eq!(culprits(&running.finish().unwrap_err()), [(Panicked, "")]);
    assert_eq!(log.take(), "make:A1 start:idle end:idle finalize:A1 drop:A1");
}

/// These have no async finalizer, so that no deadline can cut one off on a slow machine.
fn with_sync_finalizers() -> (Builder, Log) {
    let (mut services, log) = application();
    services.singleton(|log: Dep<Log>| log.make::<A>(())).replacing().finalizer(|a| a.finalize());
    services
        .scoped(|a: Dep<A>| a.log.make::<B>(()))
        .finalizer_with(|b, ending| b.log.record("finalize", format!("{:?}", ending.outcome())));
    (services, log)
}

#[test]
fn a_worker_that_overruns_is_cancelled_before_the_close_even_if_its_drop_panics() {
    struct Bomb(#[allow(dead_code)] C);
    impl Drop for Bomb {
        fn drop(&mut self) {
            blow_up("bang");
        }
    }
    for is_spawned in [false, true] {
        let (mut services, log) = with_sync_finalizers();
        let spawned = is_spawned.then(|| Spawned::install(&mut services));
        services.worker("deaf", async |log: Dep<Log>| {
            let _held = Bomb(log.make(()));
            pending::<Result<(), Oops>>().await
        });
        let container = services.build().unwrap();
        let (running, stop) = started(&container, Duration::ZERO);
        spawned.iter().for_each(Spawned::nudge);
        let request = container.scope();
        request.get::<B>().unwrap();
        log.take();
        stop.open();
        let error = running.finish().unwrap_err();
        assert_eq!(culprits(&error), [(Cancelled, "deaf"), (Close, "")]);
        assert_mentions(&error, &["StopSignal", "1 scope was still open"]);
        assert_eq!(log.take(), "drop:C1 finalize:Abandoned finalize:A1");
        spawned.iter().for_each(Spawned::run);
    }
}

#[test]
fn a_job_that_overruns_a_stop_is_abandoned_and_only_the_hook_hears_of_it() {
    let (mut services, log) = with_sync_finalizers();
    services.on_start("endless", async |_: Dep<B>| pending::<Result<(), Oops>>().await);
    let (running, stop) = started(&services.build().unwrap(), Duration::ZERO);
    stop.open();
    running.finish().unwrap();
    assert_eq!(log.finalized(), "Abandoned A1");
    assert_mentions(&log.reported_text(), &["\"endless\"", "cancelled"]);
}

/// Asserts only lower bounds, which a slow machine cannot break.
#[test]
fn a_scope_that_stays_open_leaves_the_singletons_the_last_quarter_of_the_grace() {
    const GRACE: Duration = Duration::from_millis(200);
    let (mut services, log) = with_sync_finalizers();
    let heard = Arc::new(Mutex::new(None));
    let hear = heard.clone();
    services.value(0_u8).finalizer_with(move |_, ending| *hear.lock().unwrap() = ending.deadline());
    let container = services.build().unwrap();
    let idle = container.scope();
    idle.get::<B>().unwrap();
    let asked = Instant::now();
    block_on(container.run(async {}, GRACE)).unwrap();
    assert!(asked.elapsed() >= GRACE * 3 / 4);
    assert!(heard.lock().unwrap().unwrap() >= asked + GRACE);
    assert_eq!(log.finalized(), "Abandoned A1");
    assert_eq!(log.reported(), [CloseFailureKind::ScopesOpen]);
}

#[test]
fn finalizers_that_hang_are_cut_off_and_the_others_still_run() {
    let (mut services, log) = with_sync_finalizers();
    services.scoped(|_: Dep<A>| 0_u8).async_finalizer(|_| pending::<()>());
    services.value(0_u16).async_finalizer(|_| pending::<()>());
    let container = services.build().unwrap();
    let stuck = container.scope();
    stuck.get::<u8>().unwrap();
    let error = block_on(container.run(async {}, Duration::from_millis(20))).unwrap_err();
    use CloseFailureKind::{ScopesOpen, TimedOut};
    let close = error.source().unwrap().downcast_ref::<CloseError>().unwrap();
    assert_eq!(failure_kinds(close), [TimedOut, TimedOut, ScopesOpen]);
    assert_eq!(log.finalized(), "A1");
}

#[test]
fn a_failure_goes_to_the_hook_if_the_run_is_dropped_before_it_can_return_it() {
    let (mut services, log) = with_sync_finalizers();
    services.worker("deaf", async || pending::<Result<(), Oops>>().await);
    services.worker("broken", async || oops("broker gone"));
    drop(started(&services.build().unwrap(), FOREVER));
    assert_mentions(&log.reported_text(), &["\"broken\"", "broker gone"]);
    assert_eq!(log.finalized(), "A1");
}

#[test]
fn a_container_runs_once() {
    let (mut services, log) = application();
    idle_worker(&mut services, "idle");
    let container = services.build().unwrap();
    let again = || block_on(container.clone().run(async {}, FOREVER)).unwrap_err();
    let (mut running, stop) = started(&container, FOREVER);
    assert_eq!(culprits(&again()), [(Refused, "")]);
    running.assert_waits();
    stop.open();
    running.finish().unwrap();
    assert_eq!(culprits(&again()), [(Refused, "")]);
    assert_eq!(log.subjects("start"), "idle");
}
