//! An application that a test drives by hand.

use super::{A, Gate, Log, Oops, Task, ok, yield_now};
use slotwire::{Builder, Container, RunError, RunFailureKind, StopSignal};
use std::time::Duration;

/// Too long to count, so no deadline is ever set.
pub const FOREVER: Duration = Duration::MAX;

pub type Ran = Result<(), RunError>;

/// Has the singleton `A`, whose finalizer awaits, and a hook that writes to the log.
pub fn application() -> (Builder, Log) {
    let (mut services, log) = (Container::builder(), Log::default());
    let (maker, hook) = (log.clone(), log.clone());
    services.on_error(move |error| hook.report(error));
    services.singleton(move || maker.make::<A>(())).async_finalizer(async |a| {
        yield_now().await;
        a.finalize();
    });
    services.value(log.clone());
    (services, log)
}

/// Adds a worker that logs its start, waits for its signal, and logs its end.
pub fn idle_worker(services: &mut Builder, name: &'static str) {
    services.worker(name, move |stop: StopSignal, log: slotwire::Dep<Log>| async move {
        log.record("start", name);
        stop.wait().await;
        log.record("end", name);
        ok::<()>(())
    });
}

/// Runs as far as it can. Opening the gate asks for the stop.
#[track_caller]
pub fn started(container: &Container, grace: Duration) -> (Task<'static, Ran>, Gate) {
    let stop = Gate::new();
    (Task::stalled(container.clone().run(stop.opened(), grace)), stop)
}

/// The kind of each failure, and the name of its job or worker.
pub fn culprits(error: &RunError) -> Vec<(RunFailureKind, &str)> {
    let failures = error.failures().iter();
    failures.map(|it| (it.kind(), it.service().and_then(|key| key.name()).unwrap_or(""))).collect()
}

pub fn oops(message: &'static str) -> Result<(), Oops> {
    Err(Oops(message))
}
