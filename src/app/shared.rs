//! What the steps of one run share.

use crate::api::{Container, Scope};
use crate::close::Close;
use crate::ending::Outcome;
use crate::error::{BoxError, ResolveError, ResolveErrorKind, RunError, RunFailure, contain};
use crate::key::SlotId;
use crate::register::{Entry, Role};
use crate::state::{Root, StopSignal, VersionPin};
use crate::sync::Mutex;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::{mem, thread};

/// How a call of a job or a worker ended.
pub(super) type Returned = thread::Result<Result<(), BoxError>>;

pub(super) struct App {
    pub(super) root: Arc<Root>,
    /// Set when jobs and workers have had their share of the grace.
    pub(super) overdue: StopSignal,
    failures: Mutex<Vec<RunFailure>>,
    /// The versions whose last user was a worker. `run` awaits them, so they need no spawner.
    drains: Mutex<Vec<Close>>,
    pub(super) closer: Arc<Closer>,
    /// The scope of a cancelled job. The container's close abandons it, and awaits its finalizers.
    pub(super) unfinished: Mutex<Option<Scope>>,
}

/// Closes the container if `run` is dropped first. Each worker's task holds a share, so a worker
/// that another thread is polling at that moment meets no finalized singleton.
pub(super) struct Closer(Mutex<Option<Container>>);

impl Closer {
    pub(super) fn take(&self) -> Option<Container> {
        self.0.lock().take()
    }
}

impl Drop for Closer {
    fn drop(&mut self) {
        let Some(container) = self.take() else { return };
        let root = container.root().clone();
        match container.close_with(Outcome::Abandoned) {
            Ok(open_scopes) => crate::api::report_open_scopes(&root, open_scopes),
            Err(error) => root.hooks.report(&error),
        }
    }
}

impl App {
    /// `None` if the container has run before, or has begun to stop.
    pub(super) fn claim(container: &Container) -> Option<Self> {
        let root = container.root();
        (root.begin_run() && !root.stop.is_set()).then(|| Self {
            root: root.clone(),
            overdue: StopSignal::new(),
            failures: Mutex::default(),
            drains: Mutex::default(),
            closer: Arc::new(Closer(Mutex::new(Some(container.clone())))),
            unfinished: Mutex::default(),
        })
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.root.stop.is_set()
    }

    pub(super) fn entry(&self, slot: SlotId) -> &Entry {
        &self.root.plan.slot(slot).entry
    }

    /// In registration order.
    pub(super) fn slots(&self, role: Role) -> impl Iterator<Item = SlotId> {
        self.root.plan.wiring.slots().filter(move |&slot| self.entry(slot).role == role)
    }

    /// Any failure stops the application.
    pub(super) fn fail(&self, failure: RunFailure) {
        self.failures.lock().push(failure);
        self.root.stop.set();
    }

    /// Whether the job or worker succeeded. If not, it has failed the application.
    pub(super) fn settle(&self, slot: SlotId, returned: Returned) -> bool {
        let (entry, key) = (self.entry(slot), Some(&self.entry(slot).key));
        match returned {
            Ok(Ok(())) => return true,
            Ok(Err(error)) => self.fail(RunFailure::failed(entry, key, error)),
            Err(panic) => self.fail(RunFailure::panicked(entry, key, panic)),
        }
        false
    }

    /// Whether all that went wrong is that someone else has asked for a stop, by closing.
    pub(super) fn is_due_to_stop(&self, error: &ResolveError) -> bool {
        error.kind() == ResolveErrorKind::Closed && self.is_stopping()
    }

    pub(super) fn has_failure(&self, is_it: impl Fn(&RunFailure) -> bool) -> bool {
        self.failures.lock().iter().any(is_it)
    }

    pub(super) fn result(&self) -> Result<(), RunError> {
        RunError::check(mem::take(&mut self.failures.lock()))
    }

    /// Stops using a version, and finalizes it if nobody else does.
    pub(super) fn release(&self, mut pin: VersionPin) {
        let drain = pin.leave().and_then(|drain| Close::adopt(&drain));
        self.drains.lock().extend(drain);
    }

    pub(super) fn poll_drains(&self, cx: &mut Context<'_>) {
        let mut drains = mem::take(&mut *self.drains.lock());
        drains.retain_mut(|drain| {
            let Poll::Ready(closed) = Pin::new(drain).poll(cx) else { return true };
            _ = closed.inspect_err(|error| self.root.hooks.report(error));
            false
        });
        self.drains.lock().append(&mut drains);
    }
}

impl Drop for App {
    /// If `run` was dropped, nobody is left to return the failures to.
    fn drop(&mut self) {
        self.root.stop.set();
        if let Err(error) = self.result() {
            self.root.hooks.report(&error);
            contain(|| drop(error));
        }
    }
}
