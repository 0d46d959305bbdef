//! Jobs and workers as entries of the graph.

use crate::support::*;
use slotwire::{Container, Dep, Factory, Key, Lazy, MistakeKind, ScopeFactory, ServiceKind};
use slotwire::{RunError, StopSignal, cloning};

#[test]
fn build_names_a_job_or_worker_whose_dependency_is_missing() {
    let mut services = Container::builder();
    services.on_start("migrate", async |_: Dep<A>| ok(()));
    services.worker("outbox", async |_: StopSignal, _: Dep<B>| ok(()));
    let error = services.build().unwrap_err();
    assert_eq!(mistake_kinds(&error), [MistakeKind::Missing; 2]);
    assert_mentions(&error, &["job` named \"migrate\"", "worker` named \"outbox\"", file!()]);
}

#[test]
fn a_job_may_not_depend_on_an_input_unless_it_can_do_without() {
    let mut services = Container::builder();
    services.input::<u8>();
    services.scoped(|_: Dep<u8>| 0_u16);
    services.scoped(|_: Option<Dep<u8>>| 0_u32);
    services.on_start("needs it", async |_: Option<Dep<u16>>| ok(()));
    services.on_start("does without", async |_: Dep<u32>, _: Lazy<u16>| ok(()));
    let error = services.build().unwrap_err();
    assert_eq!(mistake_kinds(&error), [MistakeKind::Missing]);
    assert_mentions(&error, &["\"needs it\"", "the input `u8`", "`Option`"]);
}

#[test]
fn a_worker_that_takes_a_scoped_service_holds_it_captive_under_any_rules() {
    for rules in ALL_RULES {
        let mut services = Container::builder();
        services.rules(rules);
        services.scoped(|| 0_u8);
        services.transient(|_: Dep<u8>| 0_u16);
        services.on_start("allowed", async |_: Dep<u8>, _: Dep<u16>| ok(()));
        services.worker("direct", async |_: Dep<u8>| ok(()));
        services.worker("through a factory", async |_: Factory<u16>| ok(()));
        let error = services.build().unwrap_err();
        assert_eq!(mistake_kinds(&error), [MistakeKind::Captive; 2], "{error}");
        assert_mentions(&error.mistakes()[0], &["\"direct\"", "`u8`", "ScopeFactory"]);
    }
}

#[test]
fn the_graph_shows_them_but_nothing_can_ask_for_them() {
    let (mut services, _) = application();
    services.module("orders", |services| {
        services.on_start("migrate", async |_: Dep<A>| ok(()));
        services.worker("outbox", async |_: StopSignal, _: Dep<A>| ok(()));
    });
    let container = services.build().unwrap();
    let graph = container.graph();
    let shown: Vec<_> = graph.services().skip(2).collect();
    let kinds: Vec<_> = shown.iter().map(|it| (it.kind(), it.key().name().unwrap())).collect();
    assert_eq!(kinds, [(ServiceKind::Job, "migrate"), (ServiceKind::Worker, "outbox")]);
    for service in shown {
        let needs: Vec<_> = service.dependencies().map(|need| need.key()).collect();
        assert_eq!(needs, [&Key::of::<A>()]);
        assert_eq!((service.module(), service.location().file()), (Some("orders"), file!()));
        assert!(!container.is_registered(service.key()) && graph.get(service.key()).is_none());
    }
    assert_mentions(&graph.to_dot(), &["start-up job", "migrate", "worker", "outbox", "s3 -> s0"]);
}

#[test]
fn only_run_calls_them() {
    let mut services = Container::builder();
    let never = |_: Dep<u8>| -> std::future::Ready<Result<(), Oops>> { panic!("it was called") };
    services.value(0_u8).swappable();
    services.on_start("job", never).worker("worker", never);
    let container = services.build().unwrap();
    container.warm_up().unwrap();
    assert_eq!(container.graph().services().filter(|service| service.is_built()).count(), 1);
    container.swapping().value(1_u8).publish_checked().unwrap();
    container.close().unwrap();
}

#[test]
fn workers_may_share_a_name() {
    let (mut services, log) = application();
    idle_worker(&mut services, "consumer");
    idle_worker(&mut services, "consumer");
    let _running = started(&services.build().unwrap(), FOREVER);
    assert_eq!(log.subjects("start"), "consumer consumer");
}

#[test]
fn a_cloning_function_takes_the_signal_and_the_factory_beside_its_handles() {
    let (mut services, log) = application();
    services.value(1_u8).swappable();
    let work = async |log: Log, number: u8, stop: StopSignal, scopes: ScopeFactory| {
        log.record("start", number);
        stop.wait().await;
        scopes.scope().close()
    };
    services.worker("by value", cloning(work));
    let container = services.build().unwrap();
    let (mut running, _stop) = started(&container, FOREVER);
    container.swap(2_u8).unwrap();
    running.assert_waits();
    assert_eq!(log.subjects("start"), "1 2");
    let is_working =
        |stop: StopSignal, scopes: ScopeFactory| !stop.is_set() && scopes.scope().is_open();
    assert!(container.invoke(cloning(is_working)).unwrap());
}

/// This passes by compiling.
#[test]
fn the_signal_its_wait_and_the_error_cross_threads() {
    fn shared<T: Send + Sync + 'static>(_: &T) {}
    fn error<T: std::error::Error + Send + Sync + 'static>() {}
    let signal = Container::builder().build().unwrap().invoke(|stop: StopSignal| stop).unwrap();
    let wait = signal.clone().wait();
    shared(&signal);
    error::<RunError>();
    std::thread::spawn(|| block_on(wait)).join().unwrap();
}

#[test]
fn run_reports_the_warnings_and_goes_on() {
    let (mut services, log) = application();
    services.singleton(|| std::future::ready(7_u8));
    let container = services.build().unwrap();
    let warning = container.graph().warnings()[0].to_string();
    let stop = Gate::new();
    let running = Task::stalled(container.run(stop.opened(), FOREVER));
    assert_eq!(log.reported_text(), warning);
    stop.open();
    running.finish().unwrap();
}
