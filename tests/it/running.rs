//! The steps of `run`, and the signal to stop.

use crate::support::*;
use slotwire::{Container, Dep, Outcome, ScopeFactory, StopSignal};
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread;

fn signal_of(container: &Container) -> StopSignal {
    container.invoke(|stop: StopSignal| stop).unwrap()
}

#[test]
fn singletons_come_first_then_jobs_in_order_then_workers_and_the_stop_reverses_that() {
    let (mut services, log) = application();
    idle_worker(&mut services, "outbox");
    services
        .scoped(|log: Dep<Log>| log.make::<B>(()))
        .finalizer_with(|b, ending| b.log.record("close", format!("{:?}", ending.outcome())));
    for name in ["schema", "seed"] {
        services.on_start(name, move |b: Dep<B>| async move {
            yield_now().await;
            b.log.record("job", name);
            ok(())
        });
    }
    services.singleton(|a: Dep<A>| a.log.make::<C>(())).finalizer(|c| c.finalize());
    let stop = Gate::new();
    let running = Task::stalled(services.build().unwrap().run(stop.opened(), FOREVER));
    assert_eq!(
        log.take(),
        "make:A1 make:C1 make:B1 job:schema close:Success drop:B1 \
         make:B2 job:seed close:Success drop:B2 start:outbox"
    );
    stop.open();
    running.finish().unwrap();
    assert_eq!(log.take(), "end:outbox finalize:C1 drop:C1 finalize:A1 drop:A1");
    assert_eq!(log.reported_text(), "");
}

#[test]
fn a_worker_opens_scopes_after_the_signal_and_before_what_they_use_is_finalized() {
    let (mut services, log) = application();
    services.scoped(|a: Dep<A>| a.log.make::<B>(())).finalizer(|b| b.finalize());
    services.worker("consumer", async |stop: StopSignal, scopes: ScopeFactory| {
        stop.wait().await;
        for _ in 0..3 {
            yield_now().await;
            let scope = scopes.scope();
            scope.get::<B>().unwrap();
            scope.close()?;
        }
        Ok::<_, slotwire::CloseError>(())
    });
    let (running, stop) = started(&services.build().unwrap(), FOREVER);
    stop.open();
    running.finish().unwrap();
    assert_eq!(log.finalized(), "B1 B2 B3 A1");
}

#[test]
fn once_the_workers_have_ended_no_scope_is_admitted_and_the_open_ones_are_waited_for() {
    let (mut services, log) = application();
    idle_worker(&mut services, "idle");
    let container = services.build().unwrap();
    let (mut running, stop) = started(&container, FOREVER);
    let request = container.scope();
    stop.open();
    running.assert_waits();
    assert_eq!((&*log.subjects("end"), &*log.finalized()), ("idle", ""));
    assert!(!container.scope().is_open());
    request.get::<A>().unwrap();
    request.close().unwrap();
    running.finish().unwrap();
    assert_eq!(log.finalized(), "A1");
}

#[test]
fn a_worker_that_returns_ok_is_finished_and_the_application_goes_on() {
    let (mut services, log) = application();
    services.worker("once", async |log: Dep<Log>| {
        log.record("start", "once");
        ok(())
    });
    let container = services.build().unwrap();
    let (running, stop) = started(&container, FOREVER);
    assert!(!signal_of(&container).is_set());
    stop.open();
    running.finish().unwrap();
    assert_eq!((&*log.subjects("start"), &*log.finalized()), ("once", "A1"));
}

#[test]
fn a_stop_before_the_start_starts_nothing() {
    let (mut services, log) = application();
    idle_worker(&mut services, "idle");
    block_on(services.build().unwrap().run(async {}, FOREVER)).unwrap();
    assert_eq!(log.take(), "");
}

#[test]
fn a_stop_during_the_warm_up_cancels_it_and_finalizes_what_was_built() {
    let (mut services, log) = application();
    services.async_singleton(async |_: Dep<A>| ok(pending::<B>().await));
    services.on_start("job", async || oops("it must not run"));
    idle_worker(&mut services, "idle");
    let (running, stop) = started(&services.build().unwrap(), FOREVER);
    stop.open();
    running.finish().unwrap();
    assert_eq!(log.take(), "make:A1 finalize:A1 drop:A1");
}

#[test]
fn a_stop_during_a_job_lets_it_finish_and_starts_nothing_more() {
    let (mut services, log) = application();
    services.on_start("first", async |stop: StopSignal, a: Dep<A>| {
        stop.wait().await;
        yield_now().await;
        a.log.record("end", "first");
        ok(())
    });
    services.on_start("second", async || oops("it must not run"));
    idle_worker(&mut services, "idle");
    let (running, stop) = started(&services.build().unwrap(), FOREVER);
    stop.open();
    running.finish().unwrap();
    assert_eq!(log.take(), "make:A1 end:first finalize:A1 drop:A1");
}

#[test]
fn a_stop_is_noticed_between_jobs_that_never_wait() {
    let (mut services, _) = application();
    let stop = Gate::new();
    services.value(stop.clone());
    services.on_start("first", async |stop: Dep<Gate>| {
        stop.open();
        ok(())
    });
    services.on_start("second", async || oops("it must not run"));
    block_on(services.build().unwrap().run(stop.opened(), FOREVER)).unwrap();
}

#[test]
fn any_close_or_shutdown_sets_the_signal_of_any_service() {
    let ends: [fn(Container); 4] = [
        drop,
        |container| container.close().unwrap(),
        |container| block_on(container.close_async()).unwrap(),
        |container| _ = block_on(container.shutdown(None)).unwrap(),
    ];
    for end in ends {
        let mut services = Container::builder();
        services.singleton(|stop: StopSignal| (stop,));
        services.scoped(|stop: StopSignal| [stop]);
        services.transient(Some::<StopSignal>);
        let container = services.build().unwrap();
        let scope = container.scope();
        let signals = [
            scope.get::<(StopSignal,)>().unwrap().0.clone(),
            scope.get::<[StopSignal; 1]>().unwrap()[0].clone(),
            scope.create::<Option<StopSignal>>().unwrap().unwrap(),
        ];
        scope.close().unwrap();
        assert!(!signals.iter().any(StopSignal::is_set));
        let waiting = signals.each_ref().map(|signal| Task::stalled(signal.wait()));
        end(container);
        waiting.into_iter().for_each(Task::finish);
        assert!(signals.iter().all(StopSignal::is_set));
    }
}

#[test]
fn an_idle_connection_ends_by_itself_at_a_shutdown() {
    let container = Container::builder().build().unwrap();
    let scope = container.scope();
    let connection = Task::stalled(async move {
        scope.invoke_async(|stop: StopSignal| stop.wait()).await.unwrap();
        scope.close().unwrap();
    });
    let shutdown = Task::stalled(container.shutdown(None));
    connection.finish();
    assert_eq!(shutdown.finish().unwrap(), 0);
}

#[test]
fn a_wait_that_is_dropped_leaves_no_waker_behind() {
    struct Idle;
    impl Wake for Idle {
        fn wake(self: Arc<Self>) {
            unreachable!("nobody waits any more");
        }
    }
    let container = Container::builder().build().unwrap();
    let (signal, idle) = (signal_of(&container), Arc::new(Idle));
    for _ in 0..3 {
        let (mut wait, waker) = (pin!(signal.wait()), Waker::from(idle.clone()));
        for _ in 0..2 {
            assert!(wait.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
        }
    }
    assert_eq!(Arc::strong_count(&idle), 1);
}

#[test]
fn a_shutdown_through_a_clone_ends_the_run_once_the_singletons_are_finalized() {
    let (mut services, log) = application();
    let flushed = Gate::new();
    services.value(flushed.clone()).async_finalizer(|gate| gate.opened());
    idle_worker(&mut services, "idle");
    let container = services.build().unwrap();
    let (mut running, _stop) = started(&container, FOREVER);
    let shutdown = Task::stalled(container.shutdown(None));
    running.assert_waits();
    flushed.open();
    shutdown.finish().unwrap();
    running.finish().unwrap();
    assert_eq!((&*log.subjects("end"), &*log.finalized()), ("idle", "A1"));
}

#[test]
fn with_a_spawner_each_worker_has_a_task_of_its_own() {
    watched(|| {
        let (mut services, log) = application();
        services.spawner(|task| drop(thread::spawn(|| block_on(task))));
        let both_block = Arc::new(std::sync::Barrier::new(2));
        let met = Gate::new();
        for name in ["left", "right"] {
            let (both_block, met) = (both_block.clone(), met.clone());
            services.worker(name, move |stop: StopSignal, log: Dep<Log>| {
                both_block.wait();
                met.open();
                block_on(stop.wait());
                log.record("end", "one");
                async { ok(()) }
            });
        }
        block_on(services.build().unwrap().run(met.opened(), FOREVER)).unwrap();
        assert_eq!(log.take(), "make:A1 end:one end:one finalize:A1 drop:A1");
    });
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_run_can_be_a_task_of_a_runtime() {
    let (mut services, log) = application();
    let began = Gate::new();
    services.value(began.clone());
    services.worker("timer", async |stop: StopSignal, began: Dep<Gate>| {
        let waiting = tokio::spawn(stop.wait());
        began.open();
        waiting.await
    });
    tokio::spawn(services.build().unwrap().run(began.opened(), FOREVER)).await.unwrap().unwrap();
    assert_eq!(log.finalized(), "A1");
}

#[test]
fn dropping_the_run_cancels_the_workers_and_then_finalizes_everything() {
    for is_spawned in [false, true] {
        let (mut services, log) = application();
        let spawned = is_spawned.then(|| Spawned::install(&mut services));
        services
            .singleton(|log: Dep<Log>| log.make::<C>(()))
            .finalizer_with(|c, ending| c.log.record("close", format!("{:?}", ending.outcome())));
        services.worker("deaf", async |log: Dep<Log>| {
            let _held = log.make::<B>(());
            pending::<Result<(), Oops>>().await
        });
        let container = services.build().unwrap();
        let (running, _stop) = started(&container, FOREVER);
        spawned.iter().for_each(Spawned::nudge);
        log.take();
        drop(running);
        assert_eq!(log.take(), "drop:B1 close:Abandoned");
        match spawned {
            Some(spawned) => spawned.run(),
            None => block_on(container.close_async()).unwrap(),
        }
        assert_eq!(log.finalized(), "A1");
    }
}

#[test]
fn a_worker_that_is_being_polled_when_the_run_is_dropped_meets_nothing_finalized() {
    watched(|| {
        let (mut services, log) = (Container::builder(), Log::default());
        let spawned = Spawned::install(&mut services);
        let (inside, dropped) = (Gate::new(), Gate::new());
        services.value(log.make::<A>(())).finalizer(|a| a.finalize());
        services.value([inside.clone(), dropped.clone()]);
        services.worker("busy", |a: Dep<A>, gates: Dep<[Gate; 2]>| {
            poll_fn(move |_| {
                gates[0].open();
                gates[1].wait();
                a.log.record("use", "A1");
                Poll::<Result<(), Oops>>::Pending
            })
        });
        let (running, _stop) = started(&services.build().unwrap(), FOREVER);
        let polling = thread::spawn(move || spawned.run());
        inside.wait();
        drop(running);
        dropped.open();
        polling.join().unwrap();
        assert_eq!(log.take(), "make:A1 use:A1 finalize:A1 drop:A1");
    });
}

#[test]
fn the_container_from_a_factory_does_not_keep_the_real_one_open() {
    let mut services = Container::builder();
    let log = Log::default();
    services.value(log.make::<A>(())).finalizer_with(|a, ending| {
        assert_eq!(ending.outcome(), Outcome::Abandoned);
        a.finalize();
    });
    let container = services.build().unwrap();
    let scopes = container.invoke(|scopes: ScopeFactory| scopes).unwrap();
    drop(scopes.container().unwrap());
    let lent = scopes.container().unwrap();
    assert!(container.owns(&lent.scope()) && lent.get::<A>().is_ok());

    drop(container);
    assert_eq!(log.finalized(), "A1");
    refused(lent.get::<A>(), Kind::Closed);
    refused(scopes.container(), Kind::Closed);
    drop(lent);
    assert_eq!(log.dropped(), "A1");
}
