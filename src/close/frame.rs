//! How far one close has come, as data, so that it can be parked or moved to the spawner.

use crate::arena::{Counted, Node, Sealed, Task};
use crate::ending::{Ending, Outcome};
use crate::error::CloseFailure;
use crate::key::SlotId;
use crate::state::{
    self, Closing, Drain, Ledger, Mail, Owner, Resumable, Root, ScopeState, SingletonCell,
    Singletons, Why,
};
use crate::trace::{LateSpan, Span};
use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

pub(super) struct Frame {
    pub(super) instances: Instances,
    pub(super) progress: Progress,
    /// Made on first use, so that it belongs to the span of whoever does the work.
    span: LateSpan,
}

pub(super) enum Instances {
    Scope(Closing),
    Singletons(Box<SingletonStack>),
}

/// The singletons of the container, or those of a version that no other version holds.
pub(super) struct SingletonStack {
    pub(super) root: Arc<Root>,
    pub(super) drain: Option<Counted<Drain>>,
    /// The container's, for as long as its close has obstacles.
    pub(super) waiting: Option<Singletons>,
    /// Let go of one at a time, so that a dependency stays held while its dependent is finalized.
    pub(super) cells: Vec<Arc<SingletonCell>>,
    /// Oldest first.
    pub(super) due: Vec<Node>,
}

/// The progress within the newest instance.
pub(super) struct Progress {
    pub(super) ending: Ending,
    pub(super) slot: SlotId,
    /// How many of its finalizers have been started.
    pub(super) started: u32,
    /// The last of those, if it is async and has not ended.
    pub(super) running: Option<Task>,
    trouble: Option<Box<Trouble>>,
    is_scoped: bool,
    pub(super) has_failed: bool,
    /// The close of an ancestor, or of the container, began this one.
    pub(super) is_imposed: bool,
}

#[derive(Default)]
struct Trouble {
    /// Those that nobody has been handed yet.
    failures: Vec<CloseFailure>,
    /// When the running finalizer is cancelled, if its turn came after the deadline.
    grace: Option<Instant>,
}

impl Progress {
    /// After a failure, what is left of a unit of work must not commit.
    pub(super) fn spoil(&mut self) {
        self.has_failed = true;
        if self.is_scoped && self.ending.outcome == Outcome::Success {
            self.ending.outcome = Outcome::Failure;
        }
    }

    /// Adds a failure that is no reason for the finalizers to hear another outcome.
    #[cold]
    pub(super) fn report(&mut self, failure: CloseFailure) {
        self.trouble.get_or_insert_default().failures.push(failure);
    }

    #[cold]
    pub(super) fn fail(&mut self, failure: CloseFailure) {
        self.report(failure);
        self.spoil();
    }

    #[inline]
    pub(super) fn has_failures(&self) -> bool {
        self.trouble.as_ref().is_some_and(|trouble| !trouble.failures.is_empty())
    }

    #[inline]
    pub(super) fn is_untroubled(&self) -> bool {
        self.trouble.is_none() && !self.has_failed
    }

    pub(super) fn take_failures(&mut self) -> Vec<CloseFailure> {
        self.trouble
            .as_mut()
            .map(|trouble| std::mem::take(&mut trouble.failures))
            .unwrap_or_default()
    }

    pub(super) fn grace(&self) -> Option<Instant> {
        self.trouble.as_ref()?.grace
    }

    #[inline]
    pub(super) fn set_grace(&mut self, grace: Option<Instant>) {
        if grace.is_some() || self.trouble.is_some() {
            self.trouble.get_or_insert_default().grace = grace;
        }
    }
}

impl Frame {
    #[inline(always)]
    fn new(instances: Instances, ending: Ending) -> Self {
        let is_scoped = matches!(instances, Instances::Scope(_));
        let (running, trouble, has_failed, is_imposed) = (None, None, false, false);
        let progress = Progress {
            ending,
            slot: 0,
            started: 0,
            running,
            trouble,
            is_scoped,
            has_failed,
            is_imposed,
        };
        Self { instances, progress, span: LateSpan::default() }
    }

    #[inline(always)]
    pub(super) fn of_scope(sealed: Sealed<ScopeState>, ending: Ending) -> Self {
        Self::new(Instances::Scope(Closing::new(sealed)), ending)
    }

    pub(super) fn of_container(singletons: Singletons, ending: Ending) -> Self {
        let (root, waiting) = (singletons.root().clone(), Some(singletons));
        let stack =
            SingletonStack { root, drain: None, waiting, cells: Vec::new(), due: Vec::new() };
        Self::new(Instances::Singletons(stack.into()), ending)
    }

    /// Takes up a close that nobody is working on, whether it is parked or has yet to start.
    pub(super) fn adopt(owner: &Owner) -> Option<Self> {
        let unstarted = match owner {
            Owner::Scope(scope) => scope.take_imposed().map(|sealed| {
                let mut frame = Self::of_scope(sealed, Outcome::Abandoned.into());
                frame.progress.is_imposed = true;
                frame
            }),
            Owner::Drain(drain) => drain.take_cells().map(|cells| {
                let (root, drain) = (drain.root.clone(), Some(drain.clone()));
                let stack = SingletonStack { root, drain, waiting: None, cells, due: Vec::new() };
                Self::new(Instances::Singletons(stack.into()), Outcome::Success.into())
            }),
            Owner::Root(_) => None,
        };
        let parked = || {
            owner.ledger().state.meet();
            Self::unpark(owner, Why::Blocked).or_else(|| Self::unpark(owner, Why::Deferred))
        };
        let mut frame = unstarted.or_else(parked)?;
        frame.read_mail();
        Some(frame)
    }

    pub(super) fn resume(resumable: &Resumable) -> Option<Self> {
        match resumable {
            Resumable::Unblocked(owner) => Self::unpark(owner, Why::Blocked),
            Resumable::Any(owner) => Self::adopt(owner),
        }
    }

    pub(super) fn unpark(owner: &Owner, why: Why) -> Option<Self> {
        Some(*owner.ledger().unpark(why)?.downcast().expect("only frames are parked"))
    }

    #[inline]
    pub(super) fn has_started(&self) -> bool {
        match &self.instances {
            Instances::Scope(scope) => scope.has_started(),
            Instances::Singletons(stack) => stack.waiting.is_none(),
        }
    }

    #[inline(always)]
    pub(super) fn is_started_scope(&self) -> bool {
        matches!(&self.instances, Instances::Scope(scope) if scope.has_started())
    }

    /// Has `waker` woken if a deadline is posted. False if there is one already, or may be.
    #[inline(always)]
    pub(super) fn listen_alone(&mut self, waker: &Waker) -> bool {
        // Should this close be dropped, the rest of it still belongs to its caller's span.
        self.span().or_current();
        let ledger = self.ledger();
        ledger.listen(waker);
        self.progress.ending.deadline.is_none() && ledger.existing_books().is_none()
    }

    /// Takes over the instances, now that nothing can add to them.
    #[inline(never)]
    pub(super) fn start(&mut self) {
        self.read_mail();
        match &mut self.instances {
            Instances::Scope(scope) => {
                scope
                    .context()
                    .singletons
                    .root()
                    .release(state::ledger_of(scope.link()).take_kept());
                scope.start();
            }
            Instances::Singletons(stack) => {
                stack.due.extend(stack.waiting.take().into_iter().flat_map(Singletons::into_due))
            }
        }
    }

    #[inline]
    pub(super) fn read_mail(&mut self) {
        #[cold]
        fn read(progress: &mut Progress, mail: Vec<Mail>) {
            for mail in mail {
                match mail {
                    Mail::Deadline(new) => {
                        progress.ending.deadline =
                            Some(progress.ending.deadline.map_or(new, |own| own.min(new)))
                    }
                    Mail::ChildFailed(failures) => {
                        failures.into_iter().for_each(|failure| progress.report(failure));
                        progress.spoil();
                    }
                }
            }
        }
        if let Some(mail) = self.ledger().existing_books().map(|books| books.take_mail()) {
            read(&mut self.progress, mail);
        }
    }

    pub(super) fn root(&self) -> &Arc<Root> {
        match &self.instances {
            Instances::Scope(scope) => scope.context().singletons.root(),
            Instances::Singletons(stack) => &stack.root,
        }
    }

    #[inline]
    pub(super) fn ledger(&self) -> Ledger<'_> {
        match &self.instances {
            Instances::Scope(scope) => state::ledger_of(scope.link()),
            Instances::Singletons(stack) => {
                stack.drain.as_ref().map_or(stack.root.ledger(), |it| it.ledger())
            }
        }
    }

    pub(super) fn owner(&self) -> Owner {
        match &self.instances {
            Instances::Scope(scope) => Owner::Scope(scope.link().clone()),
            Instances::Singletons(stack) => {
                stack.drain.clone().map_or_else(|| Owner::Root(stack.root.clone()), Owner::Drain)
            }
        }
    }

    #[inline(always)]
    pub(super) fn parts(&mut self) -> (&mut Span, &mut Instances, &mut Progress) {
        let Self { instances, progress, span } = self;
        let span = span.get_or_make(|| {
            let what = match instances {
                Instances::Singletons(stack) if stack.drain.is_some() => "version",
                Instances::Singletons(_) => "container",
                Instances::Scope(_) => "scope",
            };
            Span::close(what, progress.ending.outcome)
        });
        (span, instances, progress)
    }

    #[inline]
    pub(super) fn span(&mut self) -> &mut Span {
        self.parts().0
    }

    /// Ends the span, which is over before those who wait hear of the end.
    #[inline(always)]
    pub(super) fn into_parts(self) -> (Instances, Progress) {
        (self.instances, self.progress)
    }
}
