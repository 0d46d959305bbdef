//! One request's scope, from open to close, whatever the framework.

use super::upload::Upload;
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

/// The default rule of `new`. A 408 is no decision of the handler's: it is how a timeout layer says
/// that it dropped the handler half-way.
pub(super) fn unless_server_error(status: u16) -> Outcome {
    success_if(!matches!(status, 408 | 500..600))
}

/// The default rule of `transactional`.
pub(super) fn unless_any_error(status: u16) -> Outcome {
    success_if(status < 400)
}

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
    /// The request's body, if anything watches it.
    pub(super) upload: Option<Upload>,
    /// Whether to give the server one turn before a commit. hyper looks for an HTTP/2 reset only
    /// between polls, and tonic shows one to the handler as a clean end of the request.
    pub(super) yields_before_commit: bool,
    /// Also keeps the container open, should the service be dropped before the request ends.
    settings: Arc<Settings<R>>,
}

enum State {
    Open(Scope),
    Closing(Pin<Box<dyn Future<Output = Result<(), CloseError>> + Send>>),
    Closed,
}

impl<R> RequestScope<R> {
    pub(super) fn open(settings: &Arc<Settings<R>>, parent: Option<&Scope>) -> Self {
        let scope = parent.map_or_else(|| settings.container.scope(), Scope::child);
        let (state, settings) = (State::Open(scope), settings.clone());
        Self { state, upload: None, yields_before_commit: false, settings }
    }

    pub(super) fn has_broken_upload(&self) -> bool {
        self.upload.as_ref().is_some_and(Upload::is_broken)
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
        let commits = outcome == Outcome::Success;
        if commits && std::mem::take(&mut self.yields_before_commit) {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        let closed = match std::mem::replace(&mut self.state, State::Closed) {
            // A second close does nothing, which must not pass for a commit. If another close wins
            // after this check, ours returns an error.
            State::Open(scope) if !scope.is_open() => {
                if !commits {
                    return Poll::Ready(Verdict::Stands);
                }
                self.report(&*Box::<dyn Error + Send + Sync>::from(CLOSED_EARLY));
                return Poll::Ready(Verdict::Void);
            }
            State::Open(scope) => {
                // Only a close that has to wait is boxed.
                let mut closing = scope.close_async_with(self.ending(outcome));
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
        Poll::Ready(if commits && closed.is_err() { Verdict::Void } else { Verdict::Stands })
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
