//! How far one close has come. A frame is driven by a job, or parked in its own ledger.

use super::disposal::{Disposal, Instances, release};
use super::realm::Realm;
use crate::ending::{Ending, Outcome};
use crate::error::{BoxError, CloseFailure};
use crate::hooks::BoxFuture;
use crate::key::{Key, SlotId};
use crate::memory::Node;
use crate::register::Finalizer;
use crate::state::{DrainCloser, Root, RootCloser, ScopeCloser};
use crate::table::Plan;
use crate::trace::Span;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

enum Closer {
    Scope(ScopeCloser),
    Drain(DrainCloser),
    Root(RootCloser),
}

impl Closer {
    fn with_instances<R>(&mut self, work: impl FnOnce(&mut dyn Instances) -> R) -> R {
        match self {
            Self::Scope(scope) => scope.with_instances(|mut instances| work(&mut instances)),
            Self::Drain(drain) => work(drain),
            Self::Root(root) => work(root),
        }
    }
}

pub(crate) struct Frame {
    closer: Closer,
    pub(super) ending: Ending,
    /// Those that this frame's driver has yet to look at.
    pub(super) children: Vec<Realm>,
    /// Nothing is left to wait for, and the instances have been taken over.
    pub(super) is_started: bool,
    pub(super) finalizers_done: usize,
    running: Option<Running>,
    what: &'static str,
    /// Opened on first use, because frames are made under locks and a subscriber is user code.
    span: Option<Span>,
}

struct Running {
    future: BoxFuture<Result<(), BoxError>>,
    since: Instant,
}

impl Frame {
    fn new(closer: Closer, what: &'static str, ending: Ending) -> Box<Self> {
        Box::new(Self {
            closer,
            ending,
            children: Vec::new(),
            is_started: false,
            finalizers_done: 0,
            running: None,
            what,
            span: None,
        })
    }

    pub(super) fn for_scope(closer: ScopeCloser, ending: Ending) -> Box<Self> {
        Self::new(Closer::Scope(closer), "scope", ending)
    }

    pub(super) fn for_root(closer: RootCloser, ending: Ending) -> Box<Self> {
        Self::new(Closer::Root(closer), "container", ending)
    }

    pub(crate) fn for_drain(closer: DrainCloser) -> Box<Self> {
        Self::new(Closer::Drain(closer), "version", Outcome::Success.into())
    }

    fn span(&mut self) -> Span {
        self.span.get_or_insert_with(|| Span::close(self.what, self.ending.outcome)).clone()
    }

    pub(super) fn root(&self) -> &Arc<Root> {
        match &self.closer {
            Closer::Scope(scope) => scope.root().shared(),
            Closer::Drain(drain) => drain.root(),
            Closer::Root(root) => root.root(),
        }
    }

    pub(super) fn realm(&self) -> Realm {
        match &self.closer {
            Closer::Scope(scope) => scope.realm(),
            Closer::Drain(drain) => drain.realm(),
            Closer::Root(root) => Realm::Root(root.root().clone()),
        }
    }

    pub(super) fn start(&mut self, root: &Root) {
        self.is_started = true;
        match &mut self.closer {
            Closer::Scope(scope) => release(scope.start(), root),
            Closer::Drain(_) => {}
            Closer::Root(root) => root.start(),
        }
    }

    /// Runs until no instance is left, or until an async finalizer is due, whose slot it returns.
    pub(super) fn dispose(
        &mut self,
        plan: &Plan,
        failures: &mut Vec<CloseFailure>,
    ) -> Option<SlotId> {
        let span = self.span();
        let mut run = |instances: &mut dyn Instances| {
            let mut disposal = Disposal::new(instances, plan, &self.ending, self.finalizers_done);
            let async_due = disposal.run();
            self.finalizers_done = disposal.progress.finalizers_done;
            failures.append(&mut disposal.progress.failures);
            async_due
        };
        span.in_scope(|| self.closer.with_instances(&mut run))
    }

    fn share_newest(&mut self) -> Option<Node> {
        self.closer.with_instances(|instances| Some(instances.next_due(&mut 0)?.share()))
    }

    /// Polls the async finalizer that is due. While it is pending, returns when it began.
    pub(super) fn poll_finalizer(
        &mut self,
        (key, finalizer): (&Key, &Finalizer),
        waker: &Waker,
        failures: &mut Vec<CloseFailure>,
    ) -> Option<Instant> {
        let span = self.span();
        let poll = || {
            if let (None, Finalizer::Async(start)) = (&self.running, finalizer) {
                let future = start(self.share_newest().expect("an instance is due"), self.ending);
                let since = Instant::now();
                self.running = Some(Running { future, since });
            }
            let running = self.running.as_mut().expect("an async finalizer is due");
            let progress = running.future.as_mut().poll(&mut Context::from_waker(waker));
            progress.map_err(|error| CloseFailure::failed(key, error))
        };
        let failure = match catch_unwind(AssertUnwindSafe(|| span.in_scope(poll))) {
            Ok(Poll::Pending) => return self.running.as_ref().map(|running| running.since),
            Ok(Poll::Ready(result)) => result.err(),
            Err(panic) => Some(CloseFailure::panicked(key, "finalizer", panic)),
        };
        failures.extend(failure);
        self.end_finalizer(key, failures);
        None
    }

    /// Moves past the async finalizer that is due, and cancels it if it is running.
    pub(super) fn end_finalizer(&mut self, key: &Key, failures: &mut Vec<CloseFailure>) {
        self.finalizers_done += 1;
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| drop(self.running.take()))) {
            failures.push(CloseFailure::panicked(key, "finalizer", panic));
        }
    }

    /// Adds to `unblocked` the closes that were waiting for this one.
    pub(super) fn finish(self, unblocked: &mut Vec<Realm>) {
        match self.closer {
            Closer::Scope(scope) => scope.finish(unblocked),
            Closer::Drain(drain) => drain.finish(unblocked),
            Closer::Root(root) => root.finish(),
        }
    }
}
