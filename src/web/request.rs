//! One request's scope, from open to close, whatever the framework.

use crate::{CloseError, Container, Ending, Outcome, Scope};
use std::error::Error;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

const CLOSED_EARLY: &str = "a request's scope was closed before its response was complete, so \
    the client is told that it failed. Leave the close to the middleware, and let requests finish \
    before closing the container";

/// What a middleware was configured with. `R` holds the framework's own callbacks.
#[derive(Clone)]
pub(super) struct Settings<R> {
    pub(super) container: Container,
    pub(super) close_timeout: Option<Duration>,
    pub(super) rules: R,
}

/// The default outcome rule.
pub(super) fn success_if(succeeded: bool) -> Outcome {
    if succeeded { Outcome::Success } else { Outcome::Failure }
}

/// What the client may be told once the scope has closed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    /// The response is true as it stands.
    Stands,
    /// The response claims a success, but the scope did not close as one.
    Void,
}

/// Owns the close of a request's scope. Dropped early, it closes the scope as abandoned, even if
/// the handler left a clone somewhere.
pub(super) struct RequestScope<R> {
    state: State,
    /// Also keeps the container open, should the service be dropped before the request ends.
    settings: Arc<Settings<R>>,
}

enum State {
    Open(Scope),
    Closing(Pin<Box<dyn Future<Output = Result<bool, CloseError>> + Send>>),
    Closed,
}

impl<R> RequestScope<R> {
    pub(super) fn open(settings: &Arc<Settings<R>>) -> Self {
        Self { state: State::Open(settings.container.scope()), settings: settings.clone() }
    }

    /// `None` once the close has begun, or if the container admits no more scopes.
    pub(super) fn scope(&self) -> Option<&Scope> {
        match &self.state {
            State::Open(scope) if scope.is_open() => Some(scope),
            _ => None,
        }
    }

    pub(super) fn rules(&self) -> &R {
        &self.settings.rules
    }

    pub(super) fn report(&self, error: &(dyn Error + Send + Sync + 'static)) {
        self.settings.container.report(error);
    }

    /// Drives the close. Pass the same `outcome` until it is ready. Errors go to the hook.
    pub(super) fn poll_close(&mut self, outcome: Outcome, cx: &mut Context<'_>) -> Poll<Verdict> {
        let closed = match std::mem::replace(&mut self.state, State::Closed) {
            State::Open(scope) => {
                // Only a close that has to wait is boxed.
                let was_open = scope.is_open();
                let mut closing = Box::pin({
                    let c = scope.close_async_with(self.ending(outcome));
                    async move { c.await.map(|()| was_open) }
                });
                let poll = Pin::new(&mut closing).poll(cx);
                if poll.is_pending() {
                    self.state = State::Closing(Box::pin(closing));
                }
                poll
            }
            State::Closing(mut closing) => {
                let poll = closing.as_mut().poll(cx);
                if poll.is_pending() {
                    self.state = State::Closing(closing);
                }
                poll
            }
            State::Closed => panic!("a request's scope was polled after it had closed"),
        };
        let closed = ready!(closed).inspect_err(|error| self.report(error));
        // A second close does nothing, which must not pass for a commit.
        let is_void = outcome == Outcome::Success && !matches!(closed, Ok(true));
        if is_void && closed.is_ok() {
            self.report(&*Box::<dyn Error + Send + Sync>::from(CLOSED_EARLY));
        }
        Poll::Ready(if is_void { Verdict::Void } else { Verdict::Stands })
    }

    fn ending(&self, outcome: Outcome) -> Ending {
        let timeout = self.settings.close_timeout;
        match timeout.and_then(|timeout| Instant::now().checked_add(timeout)) {
            Some(deadline) => Ending::new(outcome).with_deadline(deadline),
            None => Ending::new(outcome),
        }
    }
}

impl<R> Drop for RequestScope<R> {
    fn drop(&mut self) {
        if let State::Open(scope) = std::mem::replace(&mut self.state, State::Closed)
            && let Err(error) = scope.close_with(self.ending(Outcome::Abandoned))
        {
            self.report(&error);
        }
    }
}
