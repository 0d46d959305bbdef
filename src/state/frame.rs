//! How far one close has come, as data, so that it can be parked or moved to the spawner.

use super::ledger::{Ledger, Owner};
use super::root::Root;
use super::scope::{ScopeHandle, ScopeLink, ScopeState};
use super::singletons::SingletonCell;
use crate::arena::{Node, Room, Stack, Task};
use crate::ending::{Ending, Outcome};
use crate::error::CloseFailure;
use crate::key::SlotId;
use crate::sync::Mutex;
use crate::trace::LateSpan;
use std::mem;
use std::sync::Arc;
use std::time::Instant;

pub(crate) struct Frame {
    pub(crate) instances: Instances,
    pub(crate) progress: Progress,
    /// The close of an ancestor, or of the container, began this one.
    pub(crate) is_imposed: bool,
    /// Made on first use, because frames are made under locks and a subscriber is user code.
    pub(crate) span: LateSpan,
}

// A plain tag is quicker to test than a niche.
#[repr(usize)]
pub(crate) enum Instances {
    /// A scope whose children or constructors may still be running.
    Blocked(ScopeHandle),
    Scope(Stack<ScopeState>),
    Singletons(Box<SingletonStack>),
    /// The close has finished, or is between two of the above.
    None,
}

/// The singletons of the container, or those of a version that no other version holds.
pub(crate) struct SingletonStack {
    pub(crate) root: Arc<Root>,
    /// The version's ledger, and its entry among the root's children.
    pub(crate) drain: Option<(Arc<Mutex<Ledger>>, usize)>,
    /// Let go of one at a time, so that a dependency stays held while its dependent is finalized.
    pub(crate) cells: Vec<Arc<SingletonCell>>,
    /// Oldest first. `None` while the container's close has obstacles.
    pub(crate) due: Option<Vec<Node>>,
}

/// The progress within the newest instance.
pub(crate) struct Progress {
    pub(crate) ending: Ending,
    pub(crate) slot: SlotId,
    /// How many of its finalizers have been started.
    pub(crate) started: usize,
    /// The last of those, if it is async and has not ended.
    pub(crate) running: Option<Task>,
    /// When that one is cancelled, if its turn came after the deadline.
    pub(crate) grace: Option<Instant>,
    /// For the next async finalizer.
    pub(crate) room: Option<Room>,
    /// Those that nobody has been handed yet.
    pub(crate) failures: Vec<CloseFailure>,
    pub(crate) is_scoped: bool,
    pub(crate) has_failed: bool,
}

/// Why disposal has stopped at the progress's async finalizer.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Awaiting {
    /// It has been polled for the first time.
    New,
    /// It was running already, or there is no waker to start it with.
    Again,
}

impl Progress {
    /// After a failure, what is left of a unit of work must not commit.
    pub(crate) fn spoil(&mut self) {
        self.has_failed = true;
        if self.is_scoped && self.ending.outcome == Outcome::Success {
            self.ending.outcome = Outcome::Failure;
        }
    }

    #[cold]
    pub(crate) fn fail(&mut self, failure: CloseFailure) {
        self.failures.push(failure);
        self.spoil();
    }
}

impl Frame {
    #[inline(never)]
    pub(crate) fn new(instances: Instances, ending: Ending) -> Box<Self> {
        let progress = Progress {
            ending,
            slot: 0,
            started: 0,
            running: None,
            grace: None,
            room: None,
            failures: Vec::new(),
            is_scoped: !matches!(instances, Instances::Singletons(_)),
            has_failed: false,
        };
        Box::new(Self { instances, progress, is_imposed: false, span: LateSpan::default() })
    }

    /// Uses a frame that has no instances for the close of a scope.
    #[inline(always)]
    pub(crate) fn reuse(mut frame: Box<Self>, instances: Instances, ending: &Ending) -> Box<Self> {
        // It has no instances, and saying so keeps the code to drop them off this path.
        mem::forget(mem::replace(&mut frame.instances, instances));
        // Field by field, since a wider load would have to wait for the caller's stores.
        (frame.progress.ending.outcome, frame.progress.ending.deadline) = (ending.outcome, None);
        if let Some(deadline) = ending.deadline {
            std::hint::cold_path();
            frame.progress.ending.deadline = Some(deadline);
        }
        (frame.progress.has_failed, frame.is_imposed) = (false, false);
        frame
    }

    #[inline(always)]
    pub(crate) fn take_stack(&mut self) -> Option<Stack<ScopeState>> {
        if !matches!(self.instances, Instances::Scope(_)) {
            return None;
        }
        match mem::replace(&mut self.instances, Instances::None) {
            Instances::Scope(stack) => Some(stack),
            _ => None,
        }
    }

    /// Whether nothing is left to wait for, and the instances have been taken over.
    #[inline]
    pub(crate) fn is_started(&self) -> bool {
        match &self.instances {
            Instances::Scope(_) => true,
            Instances::Singletons(stack) => stack.due.is_some(),
            _ => false,
        }
    }

    pub(crate) fn root(&self) -> &Arc<Root> {
        let singletons = match &self.instances {
            Instances::Blocked(scope) => scope.context(),
            Instances::Scope(stack) => stack.context(),
            Instances::Singletons(stack) => return &stack.root,
            Instances::None => None,
        };
        singletons.expect("a scope that was open").root()
    }

    pub(crate) fn owner(&self) -> Owner {
        match &self.instances {
            Instances::Blocked(scope) => Owner::Scope(ScopeLink::to(scope)),
            Instances::Scope(stack) => Owner::Scope(ScopeLink::new(stack.share_block())),
            Instances::Singletons(stack) => match &stack.drain {
                Some((ledger, _)) => Owner::Drain(ledger.clone()),
                None => Owner::Root(stack.root.clone()),
            },
            Instances::None => unreachable!("a frame has its instances"),
        }
    }
}
