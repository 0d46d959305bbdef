//! The loop: take the next slot of the program, and see that it is built.

use super::claim::{self, Claim, Locked};
use super::{cycles, errors, inherit, pause};
use crate::arena::{Guard, Node, NodeRef, trail};
use crate::check::{Edge, Fetch};
use crate::error::ResolveError;
use crate::key::SlotId;
use crate::plan::{Visit, Walk};
use crate::register::Role;
use crate::state::{self, Job, ScopeHandle, Site};
use std::mem::ManuallyDrop;
use std::panic::resume_unwind;
use std::task::{Poll, Waker, ready};

/// One resolve in progress. A sync caller polls it once, with no waker. It ends with `cancel`.
pub(super) struct Run {
    pub(super) asked: SlotId,
    /// The slot of [`Next::At`].
    pub(super) at: SlotId,
    /// How many steps of its program it need not look at again.
    pub(super) done: usize,
    /// The slot whose job has had to wait, and the ticket to that job.
    pub(super) paused: Option<(SlotId, usize)>,
    rare: ManuallyDrop<Option<Box<Rare>>>,
}

/// Where following a program has led.
pub(super) enum Next<'a> {
    Kept(NodeRef<'a>),
    /// The service is a transient.
    Shared(Node),
    Failed(ResolveError),
    /// Only within a turn, which goes on with this lock.
    Locked(Locked<'a>),
    /// The service is in its cell, but the scope may be closing.
    Done,
    /// The run's job is in the ledger.
    Wait,
    /// Likewise, and others may have to be told.
    WaitWatched,
    /// The turn had to end, so that others could be told of a change.
    Again,
    /// There is no program, or none yet.
    NoProgram,
    /// A slot is for someone else to make.
    At,
    /// The program does not apply, or the run's job is paused in a watched ledger.
    Search,
}

/// A share if the service is a transient. Any other is in its cell, if it has been built.
type Polled = Poll<Result<Option<Node>, ResolveError>>;

#[derive(Default)]
struct Rare {
    /// Stands in for the program, which assumes that singletons are built and nothing is overridden.
    walk: Option<Walk>,
    wait: Option<cycles::Listed>,
    /// Builds a service that is shared with children, in the outermost scope.
    outermost: Option<(ScopeHandle, Run)>,
}

impl Run {
    #[inline(always)]
    pub(super) fn new(asked: SlotId) -> Self {
        Self { asked, at: 0, done: 0, paused: None, rare: ManuallyDrop::new(None) }
    }

    /// Whether a poll can be just one call of [`follow`](Self::follow).
    #[inline(always)]
    pub(super) fn is_ordinary(&self) -> bool {
        self.rare.is_none() && !trail::is_constructing()
    }

    /// Goes on from `next`, which is [`Next::Again`] for a poll that has done nothing so far.
    pub(super) fn poll<'a>(
        &mut self,
        site: Site<'a>,
        mut next: Next<'a>,
        waker: Option<&Waker>,
    ) -> Polled {
        if let Some(rare) = &mut *self.rare {
            rare.wait = None;
            // What was started there is seen through, even if this scope has closed meanwhile.
            if let Some(slot) = rare.outermost.as_ref().map(|(_, run)| run.asked) {
                ready!(self.build_in_outermost(site, slot, waker))?;
            }
        }
        loop {
            // `Ok(None)` here means to look again. Only a `return` ends the run.
            let made = match (next, self.paused.zip(waker), site.scope) {
                (Next::Kept(_) | Next::Done, ..) => return Poll::Ready(Ok(None)),
                (Next::Shared(node), ..) => return Poll::Ready(Ok(Some(node))),
                (Next::Failed(error), ..) => return Poll::Ready(Err(error)),
                (Next::Wait | Next::WaitWatched, Some(((slot, ticket), _)), _) => {
                    pause::announce(site);
                    self.note(site, slot, Err(ticket))
                }
                (Next::Locked(_), ..) => unreachable!("a turn ends without its lock"),
                // A paused job comes first, whatever the turn has said.
                (_, Some(((slot, ticket), waker)), _) => {
                    self.paused = None;
                    self.note(site, slot, pause::resume(site.builder_of(slot), ticket, waker))
                }
                (Next::Again, _, Some(cells)) if !self.is_walking() => {
                    next = self.follow(cells, waker);
                    continue;
                }
                (Next::Again, _, None) if !self.is_walking() && self.needs_nothing(site) => {
                    self.step(site, self.asked, waker)
                }
                (Next::NoProgram, ..) if self.program(site).is_some() => Poll::Ready(Ok(None)),
                (Next::At, ..) if !site.plan().slot(self.at).is_singleton() => {
                    self.step(site, self.at, waker)
                }
                _ => match self.walk(site)? {
                    Some(slot) => self.step(site, slot, waker),
                    None => return Poll::Ready(Ok(None)),
                },
            };
            next = ready!(made)?.map_or(Next::Again, Next::Shared);
        }
    }

    /// Whether every singleton is built that a transient takes.
    #[inline]
    fn needs_nothing(&self, site: Site<'_>) -> bool {
        let is_ready = |slot| slot == self.asked || site.singletons.peek(slot).is_some();
        self.program(site).is_some_and(|mut slots| slots.all(is_ready))
    }

    #[inline]
    fn program<'a>(&self, site: Site<'a>) -> Option<impl Iterator<Item = SlotId> + use<'a>> {
        let (asked, in_child) = (self.asked, inherit::has_parent(site));
        let write = move || site.plan().write_program(asked, in_child);
        site.singletons.index().table().slots_for(asked, in_child, write)
    }

    #[inline(always)]
    pub(super) fn has_leftovers(&self) -> bool {
        self.paused.is_some() | self.rare.is_some()
    }

    /// Cancels the constructor that this run has started, if it is still waiting.
    #[cold]
    pub(super) fn cancel(&mut self, site: Site<'_>) {
        if let Some((slot, ticket)) = self.paused.take() {
            pause::cancel(site.builder_of(slot), ticket);
        }
        if let Some((scope, mut run)) = self.rare.take().and_then(|rare| rare.outermost)
            && let Some(site) = Site::even_if_closing(&scope)
        {
            run.cancel(site);
        }
    }

    #[inline]
    fn is_walking(&self) -> bool {
        self.rare.as_ref().is_some_and(|rare| rare.walk.is_some())
    }

    #[cold]
    fn walk(&mut self, site: Site<'_>) -> Result<Option<SlotId>, ResolveError> {
        let (plan, in_child) = (site.plan(), site.plan().has_shared && inherit::has_parent(site));
        let visit = |slot: SlotId| match site.peek(slot) {
            Some(_) => Visit::Skip,
            None if in_child && plan.slot(slot).is_shared() => Visit::Only(slot),
            None => Visit::Enter(slot),
        };
        let follow = |edge: Edge| match edge.fetch {
            Fetch::OptionalInput if !inherit::has_optional(site, edge) => Visit::Skip,
            _ => visit(edge.slot),
        };
        let rare = self.rare.get_or_insert_default();
        let walk = rare.walk.get_or_insert_with(|| Walk::new(visit(self.asked)));
        while let Some(slot) = walk.next(plan, follow) {
            let is_lent = |cells| {
                !plan.slot(slot).is_singleton() && inherit::borrow(&mut Guard::lock(cells), slot)
            };
            if site.peek(slot).is_none() && !site.scope.is_some_and(is_lent) {
                return site
                    .is_open()
                    .then_some(Some(slot))
                    .ok_or_else(|| errors::closed(plan, self.asked));
            }
            walk.pop();
        }
        Ok(None)
    }

    /// Makes one service, or waits for whoever is making it. The caller then looks at it again.
    #[inline(never)]
    fn step(&mut self, site: Site<'_>, id: SlotId, waker: Option<&Waker>) -> Polled {
        let (plan, asked) = (site.plan(), self.asked);
        let slot = plan.slot(id);
        if slot.entry.role == Role::Input {
            return Poll::Ready(inherit::missing_input(site, asked, id).map_or(Ok(None), Err));
        }
        if slot.is_shared() && inherit::has_parent(site) {
            return self.build_in_outermost(site, id, waker).map_ok(|()| None);
        }
        if slot.is_async && waker.is_none() {
            return Poll::Ready(Err(errors::needs_async(plan, asked, id)));
        }
        let builder = site.builder_of(id);
        let is_all_given = builder.scope.is_none() || self.is_walking();
        let mut job = Job::new(id, asked, is_all_given);
        let claim = claim::take(builder, &mut job);
        if !matches!(claim, Claim::Taken) {
            job.clear();
        }
        match claim {
            Claim::Taken => self.note(site, id, pause::start(builder, job, waker)),
            Claim::Built => Poll::Ready(Ok(None)),
            Claim::Closed => Poll::Ready(Err(errors::closed(plan, asked))),
            Claim::Busy => {
                let wait = &mut self.rare.get_or_insert_default().wait;
                pause::wait_for(builder, (asked, id), waker, wait).map_ok(|()| None)
            }
        }
    }

    /// Takes note of where this run's own job has got to: an outcome, or a ticket.
    #[inline]
    fn note(
        &mut self,
        site: Site<'_>,
        slot: SlotId,
        progress: Result<state::JobOutcome, usize>,
    ) -> Polled {
        match progress {
            Ok(outcome) => Poll::Ready(outcome.unwrap_or_else(|panic| resume_unwind(panic))),
            Err(ticket) => {
                self.paused = Some((slot, ticket));
                if trail::is_constructing() {
                    // A waiter may poll the job on another thread, where no trail shows who asked.
                    let wait = cycles::list(site.builder_of(slot), self.asked, slot)?;
                    self.rare.get_or_insert_default().wait = wait;
                }
                Poll::Pending
            }
        }
    }

    #[cold]
    fn build_in_outermost(
        &mut self,
        site: Site<'_>,
        slot: SlotId,
        waker: Option<&Waker>,
    ) -> Poll<Result<(), ResolveError>> {
        let closed = || errors::closed(site.plan(), self.asked);
        let outermost = &mut self.rare.get_or_insert_default().outermost;
        let (scope, run) = match outermost {
            Some(running) => running,
            None => {
                let scope = site.scope.and_then(state::outermost).ok_or_else(closed)?;
                outermost.insert((scope, Self::new(slot)))
            }
        };
        let there = Site::even_if_closing(scope).ok_or_else(closed)?;
        ready!(run.poll(there, Next::Again, waker))
            .map_err(|error| errors::in_outermost(site.plan(), self.asked, slot, error))?;
        run.cancel(there);
        *outermost = None;
        Poll::Ready(Ok(()))
    }
}
