//! The spans and events of the `tracing` feature, and the counts that go with them.

use futures_lite::future::{block_on, poll_once, yield_now};
use slotwire::{Builder, Container, Dep, Outcome};
use std::convert::Infallible;
use std::fmt::{Debug, Write};
use std::sync::{Arc, LazyLock, Mutex};
use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Dispatch, Event, Metadata, Subscriber, info};

struct Config;
struct Db;
struct Session;
struct Ticket;

#[derive(Default)]
struct Recorded {
    /// Each span as `name(fields)`. Its id is its position, from 1.
    spans: Vec<String>,
    /// Each event as `outer > inner > message`.
    events: Vec<String>,
    entered: Vec<String>,
}

#[derive(Default)]
struct Recorder(Arc<Mutex<Recorded>>);

impl Subscriber for Recorder {
    fn enabled(&self, _: &Metadata<'_>) -> bool {
        true
    }

    fn new_span(&self, span: &Attributes<'_>) -> Id {
        assert_eq!(span.metadata().target(), "slotwire");
        let mut fields = Vec::new();
        span.record(&mut |field: &Field, value: &dyn Debug| {
            let value = format!("{value:?}").replace(concat!(module_path!(), "::"), "");
            fields.push(format!("{field}={}", value.trim_matches('"')));
        });
        let spans = &mut self.0.lock().unwrap().spans;
        spans.push(format!("{}({})", span.metadata().name(), fields.join(" ")));
        Id::from_u64(spans.len() as u64)
    }

    fn event(&self, event: &Event<'_>) {
        let mut recorded = self.0.lock().unwrap();
        let mut line: String = recorded.entered.iter().flat_map(|span| [span, " > "]).collect();
        event.record(&mut |_: &Field, value: &dyn Debug| write!(line, "{value:?}").unwrap());
        recorded.events.push(line);
    }

    fn enter(&self, span: &Id) {
        let mut recorded = self.0.lock().unwrap();
        let span = recorded.spans[span.into_u64() as usize - 1].clone();
        recorded.entered.push(span);
    }

    fn exit(&self, _: &Id) {
        self.0.lock().unwrap().entered.pop();
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}
}

/// What `work` emits on this thread.
fn record<R>(work: impl FnOnce() -> R) -> Recorded {
    // While there is only one dispatcher, tracing lets the first thread that reaches a span decide
    // for all whether it is wanted, and that may be another test's thread, which has no subscriber.
    static SECOND: LazyLock<Dispatch> = LazyLock::new(|| Dispatch::new(Recorder::default()));
    LazyLock::force(&SECOND);
    let recorded = Arc::default();
    tracing::subscriber::with_default(Recorder(Arc::clone(&recorded)), work);
    std::mem::take(&mut recorded.lock().unwrap())
}

fn container(register: impl FnOnce(&mut Builder)) -> Container {
    let mut services = Container::builder();
    services.value(Config).swappable();
    register(&mut services);
    services.build().unwrap()
}

fn announce<T>(service: T) -> T {
    info!("made");
    service
}

#[test]
fn each_constructor_runs_in_a_span_that_names_its_service() {
    let container = container(|services| {
        services.singleton(|| announce(Db)).named("replica");
        services.scoped(|| announce(Session));
        services.transient(|| announce(Ticket));
    });
    let scope = container.scope();
    let recorded = record(|| {
        scope.resolve_named::<Db>("replica").unwrap();
        scope.get::<Session>().unwrap();
        scope.get::<Ticket>().unwrap();
        scope.create::<Ticket>().unwrap();
    });
    let expected = [
        "construct(service=Db name=replica lifetime=singleton) > made",
        "construct(service=Session lifetime=scoped) > made",
        "construct(service=Ticket lifetime=transient) > made",
        "construct(service=Ticket lifetime=transient) > made",
    ];
    assert_eq!(recorded.events, expected);
}

#[test]
fn every_scope_gets_one_span_for_each_service_that_it_builds() {
    let container = container(|services| {
        services.scoped(|_: Dep<Config>| Db);
        services.scoped(|_: Dep<Db>| Session);
    });
    // Later scopes may take a faster path than the first.
    for _ in 0..3 {
        let scope = container.scope();
        let mut spans = record(|| scope.resolve::<Session>().unwrap()).spans;
        spans.sort();
        let expected =
            ["construct(service=Db lifetime=scoped)", "construct(service=Session lifetime=scoped)"];
        assert_eq!(spans, expected);
    }
}

#[test]
fn an_async_constructor_is_in_its_span_only_while_it_is_polled() {
    let container = container(|services| {
        services.async_singleton(async || {
            info!("started");
            yield_now().await;
            Ok::<_, Infallible>(announce(Db))
        });
    });
    let recorded = record(|| {
        let mut resolving = Box::pin(container.resolve_async::<Db>());
        assert!(block_on(poll_once(&mut resolving)).is_none());
        info!("meanwhile");
        block_on(resolving).unwrap()
    });
    let span = "construct(service=Db lifetime=singleton)";
    assert_eq!(recorded.spans, [span]);
    assert_eq!(
        recorded.events,
        [&format!("{span} > started"), "meanwhile", &format!("{span} > made")]
    );
}

#[test]
fn a_warm_resolve_emits_nothing() {
    let container = container(|services| {
        services.singleton(|| Db);
        services.scoped(|| Session);
    });
    let (scope, mut handle) = (container.scope(), container.handle::<Db>().unwrap());
    let mut resolve_everything = || {
        handle.get().unwrap();
        container.get::<Db>().unwrap();
        container.get::<Config>().unwrap();
        scope.get::<Session>().unwrap();
        scope.resolve::<Db>().unwrap();
        block_on(scope.get_async::<Session>()).unwrap();
        scope.invoke(|_: Dep<Session>, _: Dep<Config>| ()).unwrap();
    };
    assert_eq!(record(&mut resolve_everything).spans.len(), 2);
    let warm = record(&mut resolve_everything);
    assert_eq!((warm.spans, warm.events), (vec![], vec![]));
}

#[test]
fn finalizers_run_in_a_span_that_says_what_closes_and_how() {
    let container = container(|services| {
        services.value(Db).finalizer(|_| info!("db"));
        services.scoped(|| Session).finalizer(|_| info!("session"));
    });
    let [failed, dropped] = [(); 2].map(|()| container.scope());
    failed.get::<Session>().unwrap();
    dropped.get::<Session>().unwrap();
    let recorded = record(|| {
        failed.close_with(Outcome::Failure).unwrap();
        drop(dropped);
        container.close().unwrap();
    });
    let expected = [
        "close(what=scope outcome=Failure) > session",
        "close(what=scope outcome=Abandoned) > session",
        "close(what=container outcome=Success) > db",
    ];
    assert_eq!(recorded.events, expected);
}

#[test]
fn an_async_finalizer_is_in_the_closing_span_after_it_has_waited() {
    let container = container(|services| {
        services.scoped(|| Session).async_finalizer(async |_| {
            yield_now().await;
            info!("session");
        });
    });
    let scope = container.scope();
    scope.get::<Session>().unwrap();
    let recorded = record(|| block_on(scope.close_async()).unwrap());
    assert_eq!(recorded.events, ["close(what=scope outcome=Success) > session"]);
}

#[test]
fn a_swap_is_a_span_around_what_it_builds_and_finalizes() {
    let container = container(|services| {
        services.singleton(|_: Dep<Config>| announce(Db)).finalizer(|_| info!("finalized"));
    });
    let built = "swap(values=1 checked=true) > construct(service=Db lifetime=singleton) > made";
    let recorded = record(|| {
        container.swapping().value(Config).publish_checked().unwrap();
        container.swap(Config).unwrap();
        block_on(container.swapping().value(Config).publish_checked_async()).unwrap();
    });
    let finalized =
        "swap(values=1 checked=false) > close(what=version outcome=Success) > finalized";
    assert_eq!(recorded.events, [built, finalized, built]);
}

#[test]
fn an_error_that_nobody_can_receive_becomes_an_event() {
    let container = container(|services| {
        services.scoped(|| Session).finalizer(|_| Err("the rollback failed"));
    });
    let scope = container.scope();
    scope.get::<Session>().unwrap();
    let events = record(|| drop(scope)).events;
    assert!(matches!(&events[..], [only] if only.contains("the rollback failed")), "{events:?}");
}

#[test]
fn open_scopes_counts_children_and_not_clones() {
    let container = container(|_| {});
    let (parent, other) = (container.scope(), container.scope());
    let (_clone, _child) = (parent.clone(), parent.child());
    assert_eq!(container.open_scopes(), 3);
    parent.close().unwrap();
    assert_eq!(container.open_scopes(), 1);
    drop(other);
    assert_eq!(container.open_scopes(), 0);
}

#[test]
fn a_version_drains_until_its_last_scope_closes() {
    let container = container(|_| {});
    let [first, also_first] = [(); 2].map(|()| container.scope());
    assert_eq!(container.draining_versions(), 0);
    container.swap(Config).unwrap();
    let second = container.scope();
    container.swap(Config).unwrap();
    assert_eq!(container.draining_versions(), 2);

    let left_after_each = [first, second, also_first].map(|scope| {
        scope.close().unwrap();
        container.draining_versions()
    });
    assert_eq!(left_after_each, [2, 1, 0]);
}

#[test]
fn jobs_and_workers_run_in_spans_and_the_steps_are_logged() {
    let container = container(|services| {
        services.on_start("migrate", async || announce(Ok::<_, Infallible>(())));
        services.worker("outbox", async || announce(Err("broker gone")));
    });
    let running = container.run(std::future::pending::<()>(), std::time::Duration::MAX);
    let expected = [
        "warming up",
        "job(name=migrate) > running `start-up job` named \"migrate\"",
        "job(name=migrate) > made",
        "starting the workers",
        "starting `worker` named \"outbox\"",
        "worker(name=outbox) > made",
        "`worker` named \"outbox\" has ended",
        "stopping: waiting for the workers",
        "waiting for the open scopes",
        "finalizing the singletons",
        "stopped",
    ];
    assert_eq!(record(|| block_on(running).unwrap_err()).events, expected);
}
