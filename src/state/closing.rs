//! The three things that close, and who must hear when an obstacle to one of them ends.

use super::ledger;
use super::owners::{Drain, Ledger, Owner, Resumable, Root, ScopeLink, SingletonCell, Watch};
use crate::arena::Counted;
use std::sync::Arc;

impl Root {
    #[inline]
    pub(crate) fn ledger(&self) -> Ledger<'_> {
        ledger::Ledger { state: &self.gate, records: &self.records }
    }

    /// Adds an obstacle to the container's close. False once that has begun.
    #[must_use]
    pub(crate) fn enter(&self) -> bool {
        self.gate.enter()
    }

    pub(crate) fn leave(self: &Arc<Self>) -> Wakeups {
        self.gate.leave();
        Wakeups::after_obstacle(self.ledger(), || Owner::Root(self.clone()))
    }

    /// The container's close has run every finalizer.
    pub(crate) fn finish(&self) -> Wakeups {
        self.gate.finish();
        Wakeups::of(self.ledger())
    }
}

impl Drain {
    pub(crate) fn ledger(&self) -> Ledger<'_> {
        ledger::Ledger { state: &self.gate, records: &self.records }
    }

    /// The cells, if nobody has taken up the drain yet.
    pub(crate) fn take_cells(&self) -> Option<Vec<Arc<SingletonCell>>> {
        self.cells.take()?.into_last()
    }

    /// The drain has run every finalizer, or has left them to the container's close.
    pub(crate) fn finish(this: &Counted<Self>) -> Wakeups {
        this.root.drains.remove(this.clone());
        this.gate.finish();
        Wakeups::of(this.ledger())
    }
}

#[inline]
pub(crate) fn ledger_of(scope: &ScopeLink) -> Ledger<'_> {
    ledger::Ledger { state: scope.state(), records: &scope.tenant().records }
}

impl Owner {
    pub(crate) fn ledger(&self) -> Ledger<'_> {
        match self {
            Self::Scope(scope) => ledger_of(scope),
            Self::Drain(drain) => drain.ledger(),
            Self::Root(root) => root.ledger(),
        }
    }
}

/// What is left to do after a change of a ledger. Both parts run user code.
#[must_use]
#[derive(Default)]
pub(crate) struct Wakeups {
    pub(crate) watch: Option<Counted<Watch>>,
    pub(crate) resumable: Option<Resumable>,
}

impl Wakeups {
    /// Only for those who wait on the ledger.
    pub(crate) fn of(ledger: Ledger<'_>) -> Self {
        Self { watch: ledger.watch(), resumable: None }
    }

    /// A claim or a child of this ledger has just ended.
    #[inline]
    pub(crate) fn after_obstacle(ledger: Ledger<'_>, owner: impl FnOnce() -> Owner) -> Self {
        if ledger.state.is_open() || ledger.has_obstacles() || ledger.existing_books().is_none() {
            return Self::default();
        }
        Self { watch: ledger.watch(), resumable: Some(Resumable::Unblocked(owner())) }
    }

    pub(crate) fn deliver(self, root: &Root) {
        self.watch.inspect(|watch| watch.notify());
        self.resumable.into_iter().for_each(root.closers.resume);
    }
}
