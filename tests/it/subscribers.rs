//! A subscriber that panics, and the caller's span in a close that goes on elsewhere.

use crate::support::*;
use slotwire::{Container, Dep};
use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex};
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::{Interest, with_default};
use tracing::{Dispatch, Event, Metadata, Subscriber, info, info_span};
use tracing_core::span::Current;

#[derive(Default)]
struct Spans {
    /// Each with its parent. An id is a position, from 1.
    all: Vec<(&'static Metadata<'static>, Option<Id>)>,
    entered: Vec<Id>,
    /// The spans around each event, as `outer > inner`.
    events: Vec<String>,
    /// How often each method has been called for a `close` span.
    calls: HashMap<&'static str, usize>,
}

#[derive(Clone, Default)]
struct Tree {
    spans: Arc<Mutex<Spans>>,
    ignores_slotwire: bool,
    /// Which call of which method panics.
    fault: Option<(&'static str, usize)>,
}

impl Spans {
    fn get(&self, span: &Id) -> &(&'static Metadata<'static>, Option<Id>) {
        &self.all[span.into_u64() as usize - 1]
    }
}

impl Tree {
    fn run(&self, work: impl FnOnce()) {
        // With only one, a thread that has no subscriber could decide that a span is never wanted.
        static SECOND: LazyLock<Dispatch> = LazyLock::new(|| Dispatch::new(Tree::default()));
        LazyLock::force(&SECOND);
        with_default(self.clone(), work);
    }

    fn called(&self, method: &'static str, span: &Id) {
        let mut spans = self.spans.lock().unwrap();
        if spans.get(span).0.name() == "close" {
            let count = *spans.calls.entry(method).and_modify(|count| *count += 1).or_insert(1);
            drop(spans);
            if self.fault == Some((method, count)) {
                blow_up("a broken subscriber");
            }
        }
    }
}

impl Subscriber for Tree {
    fn register_callsite(&self, _: &'static Metadata<'static>) -> Interest {
        Interest::sometimes()
    }

    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        !(self.ignores_slotwire && metadata.is_span() && metadata.target() == "slotwire")
    }

    fn new_span(&self, span: &Attributes<'_>) -> Id {
        let mut spans = self.spans.lock().unwrap();
        let parent = spans.entered.last().cloned();
        spans.all.push((span.metadata(), parent));
        let id = Id::from_u64(spans.all.len() as u64);
        drop(spans);
        self.called("new_span", &id);
        id
    }

    fn current_span(&self) -> Current {
        let spans = self.spans.lock().unwrap();
        let current = |id: &Id| Current::new(id.clone(), spans.get(id).0);
        spans.entered.last().map_or_else(Current::none, current)
    }

    fn event(&self, _: &Event<'_>) {
        let mut spans = self.spans.lock().unwrap();
        let around = std::iter::successors(spans.entered.last(), |id| spans.get(id).1.as_ref());
        let mut names: Vec<_> = around.map(|id| spans.get(id).0.name()).collect();
        names.reverse();
        // A child's close is inside its parent's.
        names.dedup();
        spans.events.push(names.join(" > "));
    }

    fn enter(&self, span: &Id) {
        self.called("enter", span);
        self.spans.lock().unwrap().entered.push(span.clone());
    }

    fn exit(&self, span: &Id) {
        self.spans.lock().unwrap().entered.pop();
        self.called("exit", span);
    }

    fn try_close(&self, span: Id) -> bool {
        self.called("try_close", &span);
        false
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}
}

/// Closes a child, its parent and their container, and returns what was finalized.
fn close_a_family() -> String {
    let (mut services, log) = rig();
    services.closing_async::<A, ()>(Singleton);
    services.closing::<B, Dep<A>>(Singleton);
    services.closing::<C, Dep<B>>(Scoped);
    services.closing_async::<D, Dep<C>>(Scoped);
    let container = services.build();
    let parent = container.scope();
    let (early, late) = (parent.child(), parent.child());
    parent.get::<D>().unwrap();
    early.get::<C>().unwrap();
    late.get::<D>().unwrap();

    early.close().unwrap();
    Task::new(parent.close_async()).finish().unwrap();
    Task::new(container.close_async()).finish().unwrap();
    log.finalized()
}

#[test]
fn a_subscriber_that_panics_at_a_close_span_neither_repeats_nor_loses_a_finalizer() {
    watched(|| {
        let sound = Tree::default();
        sound.run(|| drop(close_a_family()));
        for method in ["new_span", "enter", "exit", "try_close"] {
            let calls = sound.spans.lock().unwrap().calls[method];
            for call in 1..=calls {
                Tree { fault: Some((method, call)), ..Tree::default() }.run(|| {
                    assert_eq!(close_a_family(), "C2 D2 C3 D1 C1 B1 A1", "{method} {call}");
                });
            }
        }
    });
}

/// `end` runs in the span `request`, and the spawner outside it. Every finalizer logs, and so does
/// the hook.
fn assert_logs_in_the_request(events: usize, end: fn(&Container)) {
    for (ignores_slotwire, expected) in [(false, "request > close"), (true, "request")] {
        let mut services = Container::builder();
        let spawned = Spawned::install(&mut services);
        services.on_error(|_| info!("the hook"));
        services.scoped(|| 1_u8).finalizer(|_| info!("after the rollback"));
        services.scoped(|_: Dep<u8>| 2_u16).async_finalizer(async |_| {
            yield_now().await;
            info!("the rollback");
            Err(Oops("rollback failed"))
        });
        let container = services.build().unwrap();
        let tree = Tree { ignores_slotwire, ..Tree::default() };
        tree.run(|| {
            end(&container);
            assert!(tree.spans.lock().unwrap().events.is_empty(), "nothing is left to spawn");
            spawned.run();
        });
        assert_eq!(tree.spans.lock().unwrap().events, vec![expected; events]);
    }
}

fn used_scope(container: &Container) -> slotwire::Scope {
    let scope = container.scope();
    scope.get::<u16>().unwrap();
    scope
}

#[test]
fn a_close_that_moves_to_the_spawner_stays_in_its_callers_span() {
    assert_logs_in_the_request(3, |container| {
        info_span!("request").in_scope(|| used_scope(container).close().unwrap());
    });
}

#[test]
fn a_dropped_scope_that_moves_to_the_spawner_stays_in_its_callers_span() {
    assert_logs_in_the_request(3, |container| {
        info_span!("request").in_scope(|| drop(used_scope(container)));
    });
}

#[test]
fn a_close_async_that_is_cancelled_outside_its_span_stays_in_it() {
    assert_logs_in_the_request(3, |container| {
        let mut closing = used_scope(container).close_async();
        let poll = || block_on(futures_lite::future::poll_once(&mut closing));
        assert!(info_span!("request").in_scope(poll).is_none());
    });
}

#[test]
fn children_that_close_on_the_spawner_stay_in_the_span_of_their_parents_caller() {
    assert_logs_in_the_request(7, |container| {
        let parent = used_scope(container);
        let children = [parent.child(), parent.child()];
        children.iter().for_each(|child| drop(child.get::<u16>().unwrap()));
        info_span!("request").in_scope(|| parent.close().unwrap());
    });
}
