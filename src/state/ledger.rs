//! The bookkeeping of anything that closes: who builds, who waits, and how far the close is.
//!
//! A ledger sits behind its owner's lock, which is never held while user code runs.

use super::frame::Frame;
use super::job::Job;
use super::paused::Paused;
use super::root::Root;
use super::scope::ScopeLink;
use super::signal::{KeptWaker, Signal};
use crate::key::SlotId;
use crate::sync::Mutex;
use slab::Slab;
use std::mem::{replace, take};
use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

/// An idle block keeps a list of children that has never been longer than this.
const MAX_POOLED_CHILDREN: usize = 64;
/// A list of children that has grown past this gives its memory back once it is empty.
const MAX_IDLE_CHILDREN: usize = 4096;

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Phase {
    #[default]
    Open,
    Closing,
    Closed,
}

#[derive(Default)]
pub(crate) struct Ledger {
    pub(crate) phase: Phase,
    /// Something out of the ordinary has happened here: a waiter, an override, a swap, or a close
    /// that met an obstacle. Until then, building and closing need look at nothing else.
    pub(crate) is_watched: bool,
    /// How many callers are running constructors. A close waits for them.
    pub(crate) claims: usize,
    /// The async ones among those, by ticket.
    pub(crate) paused: Slab<Paused>,
    /// The slots for which a waiter has found no job to poll. `None` stands for all.
    awaited: Vec<Option<SlotId>>,
    /// What must close first, each with its birth number.
    children: Slab<(u64, Owner)>,
    births: u64,
    /// A child that this close has imposed on has failed, whoever was running its finalizers.
    pub(crate) has_failed_child: bool,
    /// A close that nobody is working on. Anyone may take it over.
    pub(crate) parked: Option<Box<Frame>>,
    /// Set by the close of a parent, or of the container.
    pub(crate) deadline: Option<Instant>,
    /// Woken if that deadline changes.
    pub(crate) closer: KeptWaker,
    signal: Option<Arc<Signal>>,
}

impl Ledger {
    pub(crate) fn closing() -> Self {
        Self { phase: Phase::Closing, ..Self::default() }
    }

    /// Whether a close has to wait before it can finalize anything.
    #[inline]
    pub(crate) fn has_obstacles(&self) -> bool {
        self.claims > 0 || !self.children.is_empty()
    }

    pub(crate) fn signal(&mut self) -> Arc<Signal> {
        self.is_watched = true;
        self.signal.get_or_insert_default().clone()
    }

    /// The signal, if anyone has ever waited here.
    #[inline]
    pub(crate) fn waiting(&self) -> Option<Arc<Signal>> {
        self.signal.clone()
    }

    /// Has the signal notified when a job for `slot`, or for any, is next added.
    pub(crate) fn await_job(&mut self, slot: Option<SlotId>) {
        if !self.awaited.contains(&slot) {
            self.awaited.push(slot);
        }
    }

    /// Returns the ticket to the job, and the signal if a waiter has looked for it.
    #[inline(always)]
    pub(crate) fn add_paused(
        &mut self,
        job: Job,
        first: KeptWaker,
    ) -> (usize, Option<Arc<Signal>>) {
        let slot = job.slot;
        let ticket = self.paused.insert(Paused::Alone(job, first));
        if self.awaited.iter().all(|awaited| awaited.is_some_and(|other| other != slot)) {
            return (ticket, None);
        }
        self.awaited.clear();
        (ticket, self.waiting())
    }

    /// Removes a paused job that nobody but its first caller waits for.
    #[inline(always)]
    pub(crate) fn take_if_alone(&mut self, ticket: usize) -> Option<(Job, KeptWaker)> {
        let is_alone = matches!(self.paused[ticket], Paused::Alone(..));
        match is_alone.then(|| self.paused.try_remove(ticket))?? {
            Paused::Alone(job, waker) => Some((job, waker)),
            Paused::Shared(_) => None,
        }
    }

    #[inline]
    pub(super) fn add_child(&mut self, child: Owner) -> usize {
        self.births += 1;
        // So that the list goes when the scope does.
        self.is_watched |= self.children.len() >= MAX_POOLED_CHILDREN;
        self.children.insert((self.births, child))
    }

    #[inline]
    pub(crate) fn remove_child(&mut self, entry: usize) -> Owner {
        let (_, child) = self.children.remove(entry);
        if self.children.is_empty() && self.children.capacity() > MAX_IDLE_CHILDREN {
            self.children = Slab::new();
        }
        child
    }

    /// Oldest first.
    pub(crate) fn children(&self) -> Vec<Owner> {
        let mut children: Vec<_> = self.children.iter().map(|(_, child)| child).collect();
        children.sort_unstable_by_key(|(birth, _)| *birth);
        children.into_iter().map(|(_, child)| child.clone()).collect()
    }

    /// Who must hear of a change that was just made. `owner` is this ledger's.
    #[inline]
    pub(crate) fn wakeups(&self, owner: impl FnOnce() -> Owner) -> Wakeups {
        let can_resume = self.parked.is_some() && !self.has_obstacles();
        Wakeups { signal: self.waiting(), unblocked: can_resume.then(owner) }
    }

    /// Has `closer` woken if the deadline changes. Returns the waker that this replaces, and that.
    #[inline(always)]
    pub(crate) fn listen(&mut self, closer: KeptWaker) -> (KeptWaker, Option<Instant>) {
        (replace(&mut self.closer, closer), self.deadline)
    }

    /// Makes `deadline` this close's, if it is the earliest.
    pub(crate) fn tighten(&mut self, deadline: Option<Instant>) -> Option<KeptWaker> {
        let earliest = self.deadline.into_iter().chain(deadline).min();
        self.is_watched = true;
        (replace(&mut self.deadline, earliest) != earliest).then(|| take(&mut self.closer))
    }
}

/// What to do once a ledger's lock is released.
#[must_use]
pub(crate) struct Wakeups {
    pub(crate) signal: Option<Arc<Signal>>,
    /// A parked close that has nothing left to wait for.
    pub(crate) unblocked: Option<Owner>,
}

impl Wakeups {
    pub(crate) fn deliver(self, root: &Root) {
        if let Some(signal) = self.signal {
            signal.notify();
        }
        if let Some(owner) = self.unblocked {
            (root.closers.resume)(owner);
        }
    }
}

/// The three things that close, seen from outside.
#[derive(Clone)]
pub(crate) enum Owner {
    Scope(ScopeLink),
    /// A version that has lost its last user.
    Drain(Arc<Mutex<Ledger>>),
    Root(Arc<Root>),
}

impl Owner {
    /// `None` once the close has finished.
    pub(crate) fn with_ledger<R>(&self, work: impl FnOnce(&mut Ledger) -> R) -> Option<R> {
        let unless_closed =
            |ledger: &mut Ledger| (ledger.phase != Phase::Closed).then(|| work(ledger));
        match self {
            Self::Scope(scope) => unless_closed(&mut scope.lock()?.ledger),
            Self::Drain(ledger) => unless_closed(&mut ledger.lock()),
            Self::Root(root) => unless_closed(&mut root.books.lock().ledger),
        }
    }

    /// See [`Ledger::listen`].
    pub(crate) fn listen(&self, mut closer: KeptWaker) -> (KeptWaker, Option<Instant>) {
        self.with_ledger(|ledger| ledger.listen(take(&mut closer))).unwrap_or((closer, None))
    }

    /// Has `waker` woken by the next change to the ledger. Look at the ledger only after this.
    pub(crate) fn watch(&self, waker: &Waker) {
        if let Some(signal) = self.with_ledger(Ledger::signal) {
            signal.enlist(waker);
        }
    }
}
