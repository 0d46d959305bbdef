//! The books of anything that closes: its children, its waiters, and a close that is parked.
//!
//! Most scopes never need them, so they are made at their first use, and the state word says so.
//!
//! No lock guards them. Wherever two threads must not miss each other, each writes first, and then
//! goes through one word that both modify: the state, a `List` or a `Slot`.

use super::wakers::KeptWaker;
use super::watch::{Enlisted, Watch, Watches};
use crate::arena::{Counted, Link, List, Node, Once, Slot, State, Tenant};
use crate::error::CloseFailure;
use crate::key::SlotId;
use std::any::Any;
use std::ptr;
use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

/// A close that nobody is working on. What it is made of is for `close` to know.
pub(crate) type Parked = Box<dyn Any + Send + Sync>;

/// The transient that a `Lazy` has made. Racing callers each add theirs, and the oldest counts.
pub(super) type Kept = List<Node>;

/// Word for whoever is closing, or will be.
pub(crate) enum Mail {
    Deadline(Instant),
    /// A child that this close has imposed on has failed, under someone else's hands.
    ChildFailed(Vec<CloseFailure>),
}

pub(crate) struct Books<S: Tenant, J> {
    /// For those who wait for the close, and for a close that waits for its obstacles.
    watch: Once<Watch<J>>,
    watches: Watches<J>,
    /// Where the jobs of guests lie, so that a close can poll them.
    pub(crate) jobs: List<Counted<Watch<J>>>,
    pub(super) children: List<Link<S>>,
    /// The close lets go of these, as they may complete a cycle.
    pub(super) kept: List<Arc<Kept>>,
    /// A close that goes on when its last obstacle ends.
    blocked: Slot<Parked>,
    /// One that waits for someone who can await its finalizer.
    deferred: Slot<Parked>,
    mail: List<Slot<Mail>>,
}

impl<S: Tenant, J> Default for Books<S, J> {
    fn default() -> Self {
        let (watch, watches, jobs, children, kept, blocked, deferred, mail) = Default::default();
        Self { watch, watches, jobs, children, kept, blocked, deferred, mail }
    }
}

/// The part of a ledger that its owner keeps beside its state word.
pub(crate) struct Records<S: Tenant, J> {
    /// A close that awaits a finalizer. It is woken if its deadline changes.
    closer: Slot<KeptWaker>,
    books: Once<Books<S, J>>,
}

impl<S: Tenant, J> Default for Records<S, J> {
    #[inline]
    fn default() -> Self {
        Self { closer: Slot::default(), books: Once::default() }
    }
}

impl<S: Tenant, J> Records<S, J> {
    #[inline]
    pub(super) fn has_books(&self) -> bool {
        self.books.get().is_some()
    }
}

pub(crate) struct Ledger<'a, S: Tenant, J> {
    pub(crate) state: &'a State,
    pub(super) records: &'a Records<S, J>,
}

impl<S: Tenant, J> Clone for Ledger<'_, S, J> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S: Tenant, J> Copy for Ledger<'_, S, J> {}

/// Why a close is parked.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Why {
    Blocked,
    Deferred,
}

impl<'a, S: Tenant, J> Ledger<'a, S, J> {
    /// Tells this from all other ledgers that exist.
    #[inline]
    pub(crate) fn address(self) -> usize {
        ptr::from_ref(self.state).addr()
    }

    /// Only certain after a change of the state that has followed their making.
    #[inline]
    pub(crate) fn existing_books(self) -> Option<&'a Books<S, J>> {
        self.records.books.get()
    }

    pub(crate) fn books(self) -> &'a Books<S, J> {
        let books = self.records.books.get_or_init(Books::default);
        self.state.note_books();
        books
    }

    pub(super) fn watch_of(self, slot: SlotId) -> &'a Counted<Watch<J>> {
        self.books().watches.get_or_add(slot)
    }

    pub(super) fn existing_watch_of(self, slot: SlotId) -> Option<&'a Counted<Watch<J>>> {
        self.existing_books()?.watches.get(slot)
    }

    /// Has `waker` woken when the close loses its last obstacle, is parked, or finishes.
    pub(crate) fn enlist(self, waker: &Waker) -> Enlisted<J> {
        let enlisted = Enlisted::new(self.books().watch.share_or_init(Watch::default), waker);
        self.state.meet();
        enlisted
    }

    /// Those whom [`enlist`](Self::enlist) has added, if it ever has.
    pub(crate) fn watch(self) -> Option<Counted<Watch<J>>> {
        self.existing_books()?.watch.share()
    }

    /// Whether a close has to wait before it can finalize anything.
    pub(crate) fn has_obstacles(self) -> bool {
        self.state.meet().has_claims()
            || self.existing_books().is_some_and(|it| !it.children.is_empty())
    }

    /// Oldest first.
    pub(super) fn children(self) -> Vec<Link<S>> {
        let members = self.existing_books().into_iter().flat_map(|books| books.children.iter());
        let mut children = Vec::from_iter(members.map(|child| Link::clone(&child)));
        children.reverse();
        children
    }

    /// The transients that the scope's `Lazy`s have made.
    pub(crate) fn take_kept(self) -> Vec<Node> {
        let mut nodes = Vec::new();
        for kept in self.existing_books().into_iter().flat_map(|books| books.kept.iter()) {
            for node in kept.iter() {
                nodes.push(Node::clone(&node));
                kept.remove(node);
            }
        }
        nodes.reverse();
        nodes
    }

    pub(crate) fn park(self, close: Parked, why: Why) {
        self.books().parking(why).put(Counted::new(close));
        self.state.meet();
    }

    /// Call this after a change of the state, or [`has_obstacles`](Self::has_obstacles).
    pub(crate) fn unpark(self, why: Why) -> Option<Parked> {
        self.existing_books()?.parking(why).take()?.into_last()
    }

    /// Only a hint.
    pub(crate) fn is_parked(self) -> bool {
        self.existing_books().is_some_and(|it| !it.blocked.is_empty() || !it.deferred.is_empty())
    }

    pub(crate) fn post(self, mail: Mail) {
        let envelope = Slot::default();
        envelope.put(Counted::new(mail));
        self.books().mail.add(Counted::new(envelope));
    }

    /// Makes `deadline` this close's, if it is the earliest.
    pub(crate) fn tighten(self, deadline: Option<Instant>) {
        if let Some(deadline) = deadline.filter(|_| !self.state.load().is_finished()) {
            self.post(Mail::Deadline(deadline));
            self.records.closer.take().inspect(|closer| closer.wake());
        }
    }

    /// Has `closer` woken if a deadline is posted. Look at the mail only after this.
    #[inline(always)]
    pub(crate) fn listen(self, closer: &Waker) {
        if let Some(earlier) = self.records.closer.put(Counted::new(KeptWaker::of(closer))) {
            drop(earlier);
        }
    }

    #[inline]
    pub(crate) fn stop_listening(self) {
        if !self.records.closer.is_empty() {
            self.records.closer.take();
        }
    }
}

impl<S: Tenant, J> Books<S, J> {
    fn parking(&self, why: Why) -> &Slot<Parked> {
        if why == Why::Blocked { &self.blocked } else { &self.deferred }
    }

    /// Oldest first.
    #[cold]
    pub(crate) fn take_mail(&self) -> Vec<Mail> {
        let open = |envelope: Counted<Slot<Mail>>| {
            let mail = envelope.take();
            self.mail.remove(envelope);
            mail?.into_last()
        };
        let mut mail = Vec::from_iter(self.mail.iter().filter_map(open));
        mail.reverse();
        mail
    }
}
