//! Workers across swaps.

use crate::support::*;
use slotwire::{Builder, Container, Dep, Lazy, RunFailureKind, ScopeFactory, StopSignal};

struct Port(u16);
struct Listener(u16);

/// The swappable `Port`, and the `Listener` on it, which refuses port 0.
fn swappable() -> (Builder, Log) {
    let (mut services, log) = application();
    let finalizers = log.clone();
    services.value(Port(1)).swappable();
    services
        .try_singleton(|port: Dep<Port>| match port.0 {
            0 => Err(Oops("no such port")),
            number => Ok(Listener(number)),
        })
        .async_finalizer(move |listener| {
            let log = finalizers.clone();
            async move { log.record("finalize", listener.0) }
        });
    (services, log)
}

/// Adds a worker on the `Listener`. After its signal it waits for the gate.
fn server(services: &mut Builder) -> Gate {
    let may_end = Gate::new();
    services.value(may_end.clone());
    let serve = async |stop: StopSignal, on: Dep<Listener>, log: Dep<Log>, may_end: Dep<Gate>| {
        log.record("start", on.0);
        stop.wait().await;
        log.record("signal", on.0);
        may_end.opened().await;
        log.record("end", on.0);
        ok(())
    };
    services.worker("server", serve);
    may_end
}

#[test]
fn a_swap_restarts_the_affected_worker_alone_once_it_has_returned() {
    let swaps: [fn(&Container, Port); 3] = [
        |container, port| container.swap(port).unwrap(),
        |container, port| container.swapping().value(port).publish_checked().unwrap(),
        |container, port| {
            block_on(container.swapping().value(port).publish_checked_async()).unwrap();
        },
    ];
    for swap in swaps {
        let (mut services, log) = swappable();
        let may_end = server(&mut services);
        idle_worker(&mut services, "bystander");
        let container = services.build().unwrap();
        let (mut running, stop) = started(&container, FOREVER);
        log.take();

        swap(&container, Port(2));
        running.assert_waits();
        assert_eq!(log.take(), "signal:1");
        assert!(!container.invoke(|stop: StopSignal| stop.is_set()).unwrap());
        may_end.open();
        running.assert_waits();
        assert_eq!(log.take(), "end:1 finalize:1 start:2");

        stop.open();
        running.finish().unwrap();
        assert_eq!(log.take(), "signal:2 end:2 end:bystander finalize:2 finalize:A1");
        assert_eq!(log.reported_text(), "");
    }
}

#[test]
fn an_open_scope_does_not_delay_the_restart() {
    let (mut services, log) = swappable();
    server(&mut services).open();
    let container = services.build().unwrap();
    let (mut running, _stop) = started(&container, FOREVER);
    let request = container.scope();
    container.swap(Port(2)).unwrap();
    running.assert_waits();
    assert_eq!((&*log.subjects("start"), &*log.finalized()), ("1 2", ""));
    block_on(request.close_async()).unwrap();
    assert_eq!(log.finalized(), "1");
}

#[test]
fn several_swaps_during_one_stop_lead_to_one_restart_on_the_latest() {
    let (mut services, log) = swappable();
    let may_end = server(&mut services);
    let container = services.build().unwrap();
    let (mut running, _stop) = started(&container, FOREVER);
    for port in 2..=4 {
        container.swap(Port(port)).unwrap();
        running.assert_waits();
    }
    may_end.open();
    running.assert_waits();
    assert_eq!(log.subjects("start"), "1 4");
}

#[test]
fn a_refused_swap_leaves_the_worker_alone() {
    let (mut services, log) = swappable();
    server(&mut services).open();
    let container = services.build().unwrap();
    let (mut running, _stop) = started(&container, FOREVER);
    log.take();
    refused(container.swapping().value(Port(0)).publish_checked(), Kind::Constructor);
    running.assert_waits();
    assert_eq!(log.take(), "");
}

#[test]
fn an_unchecked_swap_that_the_worker_cannot_restart_on_stops_the_run() {
    let (mut services, log) = swappable();
    server(&mut services).open();
    let container = services.build().unwrap();
    let (running, _stop) = started(&container, FOREVER);
    container.swap(Port(0)).unwrap();
    let error = running.finish().unwrap_err();
    assert_eq!(culprits(&error), [(RunFailureKind::Failed, "server")]);
    assert_mentions(&error, &["no such port"]);
    assert_eq!(log.finalized(), "1 A1");
}

#[test]
fn a_stop_during_a_restart_starts_no_successor() {
    let (mut services, log) = swappable();
    let may_end = server(&mut services);
    let container = services.build().unwrap();
    let (mut running, stop) = started(&container, FOREVER);
    container.swapping().value(Port(2)).publish_checked().unwrap();
    stop.open();
    running.assert_waits();
    may_end.open();
    running.finish().unwrap();
    assert_eq!((&*log.subjects("start"), &*log.finalized()), ("1", "1 2 A1"));
}

#[test]
fn a_worker_holds_back_no_swap_that_does_not_affect_it() {
    let (mut services, log) = swappable();
    services.value(log.make::<B>(())).swappable().finalizer(|b| b.finalize());
    server(&mut services).open();
    services.worker("scoped", async |stop: StopSignal, _: ScopeFactory| {
        stop.wait().await;
        oops("it must not be signalled")
    });
    let container = services.build().unwrap();
    let (mut running, _stop) = started(&container, FOREVER);
    container.swap(log.make::<B>(())).unwrap();
    running.assert_waits();
    assert_eq!((&*log.subjects("start"), &*log.finalized()), ("1", "B1"));
    assert_eq!(container.draining_versions(), 0);
}

#[test]
fn a_finished_worker_is_not_restarted_and_holds_nothing_back() {
    let (mut services, log) = swappable();
    let spawned = Spawned::install(&mut services);
    services.worker("once", async |on: Dep<Listener>, log: Dep<Log>| {
        log.record("start", on.0);
        ok(())
    });
    let container = services.build().unwrap();
    let (mut running, _stop) = started(&container, FOREVER);
    // It returns before the swap, though the run hears of that only afterwards.
    spawned.run();
    container.swap(Port(2)).unwrap();
    running.assert_waits();
    spawned.run();
    assert_eq!((&*log.subjects("start"), &*log.finalized()), ("1", "1"));
    drop((running, container));
    spawned.run();
}

#[test]
fn the_swap_itself_sets_the_signal_and_a_lazy_stays_on_the_workers_version() {
    let (mut services, log) = swappable();
    let spawned = Spawned::install(&mut services);
    services.worker("lazy", async |on: Lazy<Listener>, stop: StopSignal, log: Dep<Log>| {
        stop.wait().await;
        log.record("end", on.get()?.0);
        Ok::<_, slotwire::ResolveError>(())
    });
    let container = services.build().unwrap();
    let (running, _stop) = started(&container, FOREVER);
    container.swap(Port(2)).unwrap();
    spawned.run();
    assert_eq!(log.subjects("end"), "1");
    // The spawner's queue would keep the close, and through it the container, alive.
    drop((running, container));
    spawned.run();
}

#[test]
fn a_restart_that_hangs_in_a_constructor_gives_way_to_the_next_swap() {
    let (mut services, log) = application();
    services.value(Port(1)).swappable();
    services.async_singleton(async |port: Dep<Port>| match port.0 {
        2 => pending().await,
        number => ok(Listener(number)),
    });
    server(&mut services).open();
    let container = services.build().unwrap();
    let (mut running, _stop) = started(&container, FOREVER);
    for port in [2, 3] {
        container.swap(Port(port)).unwrap();
        running.assert_waits();
    }
    assert_eq!(log.subjects("start"), "1 3");
}

#[test]
fn a_worker_can_swap_what_it_was_given() {
    let (mut services, log) = swappable();
    let reload = async |stop: StopSignal, scopes: ScopeFactory, port: Dep<Port>, log: Dep<Log>| {
        log.record("start", port.0);
        if port.0 < 3 {
            scopes.container()?.swap(Port(port.0 + 1))?;
        }
        stop.wait().await;
        Ok::<_, slotwire::ResolveError>(())
    };
    services.worker("reload", reload);
    let (running, stop) = started(&services.build().unwrap(), FOREVER);
    stop.open();
    running.finish().unwrap();
    assert_eq!(log.subjects("start"), "1 2 3");
}
