//! A subscriber that misbehaves in every method.

use super::mischief::{Callback, misbehave, one_in};
use std::sync::LazyLock;
use tracing::dispatcher::{DefaultGuard, set_default};
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::Interest;
use tracing::{Dispatch, Event, Metadata, Subscriber};
use tracing_core::span::Current;

pub fn install() -> DefaultGuard {
    // With only one, a thread that has no subscriber could decide that a span is never wanted.
    static DISPATCHERS: LazyLock<[Dispatch; 2]> =
        LazyLock::new(|| [Dispatch::new(Unruly), Dispatch::new(Unruly)]);
    set_default(&DISPATCHERS[0])
}

struct Unruly;

/// Less often than other callbacks, because there are so many of these.
fn act() {
    if one_in(3) {
        misbehave(Callback::Subscriber);
    }
}

impl Subscriber for Unruly {
    /// This runs under a lock of tracing's own, and on any thread.
    fn register_callsite(&self, _: &'static Metadata<'static>) -> Interest {
        Interest::sometimes()
    }

    fn enabled(&self, _: &Metadata<'_>) -> bool {
        act();
        !one_in(4)
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        act();
        Id::from_u64(1)
    }

    fn current_span(&self) -> Current {
        act();
        Current::none()
    }

    fn clone_span(&self, span: &Id) -> Id {
        act();
        span.clone()
    }

    fn try_close(&self, _: Id) -> bool {
        act();
        false
    }

    fn enter(&self, _: &Id) {
        act();
    }

    fn exit(&self, _: &Id) {
        act();
    }

    fn event(&self, _: &Event<'_>) {
        act();
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}
}
