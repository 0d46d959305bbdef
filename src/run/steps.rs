//! The loop: take the next slot of the program, and see that it is built.

use super::claim::{self, Claim};
use super::{construct, cycles, errors, inherit, pause, wait};
use crate::arena::{Node, NodeRef, Step, trail};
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
    /// Its caller would take a share of the service, which a turn can make more cheaply.
    pub(super) wants_share: bool,
    /// The slot of [`Next::At`].
    pub(super) at: SlotId,
    /// How many steps of its program it need not look at again.
    pub(super) done: usize,
    /// The slot whose job has had to wait, and the ticket to that job.
    pub(super) paused: Option<(SlotId, usize)>,
    detour: ManuallyDrop<Option<Box<Detour>>>,
}

/// Where following a program has led.
pub(super) enum Next<'a> {
    Kept(NodeRef<'a>),
    Shared(Node),
    Failed(ResolveError),
    /// The service is in its cell, but the scope may be closing.
    Done,
    /// The run's job is in the ledger.
    Wait,
    /// The turn had to end, so that others could be told of a change.
    Again,
    /// There is no program, or none yet.
    NoProgram,
    /// A slot is a transient, or is for someone else to make.
    At,
    /// The program does not apply, or the run's job is paused in a watched ledger.
    Search,
}

/// With no share, the service is in its cell, if it has been built.
type Polled = Poll<Result<Option<Node>, ResolveError>>;

#[derive(Default)]
struct Detour {
    /// Stands in for the program, which assumes that singletons are built and nothing is overridden.
    walk: Option<Walk>,
    wait: Option<cycles::Listed>,
    /// Builds a service that is shared with children, in the outermost scope.
    outermost: Option<(ScopeHandle, Run)>,
}

impl Run {
    #[inline(always)]
    pub(super) fn new(asked: SlotId, wants_share: bool) -> Self {
        Self { asked, wants_share, at: 0, done: 0, paused: None, detour: ManuallyDrop::new(None) }
    }

    /// Whether a poll can be just one call of [`follow`](Self::follow).
    #[inline(always)]
    pub(super) fn is_ordinary(&self) -> bool {
        self.detour.is_none() && !trail::is_constructing()
    }

    /// Goes on from `next`, which is [`Next::Again`] for a poll that has done nothing so far.
    pub(super) fn poll<'a>(
        &mut self,
        site: Site<'a>,
        mut next: Next<'a>,
        waker: Option<&Waker>,
    ) -> Polled {
        if let Some(detour) = &mut *self.detour {
            detour.wait = None;
            // What was started there is seen through, even if this scope has closed meanwhile.
            if let Some(slot) = detour.outermost.as_ref().map(|(_, run)| run.asked) {
                ready!(self.build_in_outermost(site, slot, waker))?;
            }
        }
        loop {
            // `Ok(None)` here means to look again. Only a `return` ends the run.
            let made = match (next, self.paused.zip(waker), site.scope) {
                (Next::Kept(_) | Next::Done, ..) => return Poll::Ready(Ok(None)),
                (Next::Shared(node), ..) => return Poll::Ready(Ok(Some(node))),
                (Next::Failed(error), ..) => return Poll::Ready(Err(error)),
                (Next::Wait, Some(((slot, ticket), _)), _) => self.note(site, slot, Err(ticket)),
                // A paused job comes first, whatever the turn has said.
                (_, Some(((slot, ticket), waker)), _) => {
                    self.paused = None;
                    self.note(site, slot, pause::resume(site.builder_of(slot), ticket, waker))
                }
                (Next::Again, _, Some(cells)) if !self.is_walking() => {
                    next = self.follow(cells, waker);
                    continue;
                }
                (Next::Again, _, None)
                    if !self.is_walking() && has_all_it_takes(site, self.asked) =>
                {
                    self.step(site, self.asked, waker)
                }
                (Next::NoProgram, ..)
                    if program(site, self.asked, inherit::has_parent(site)).is_some() =>
                {
                    Poll::Ready(Ok(None))
                }
                (Next::At, ..) if !site.plan().slot(self.at).is_singleton() => {
                    self.step(site, self.at, waker)
                }
                _ => match self.walk(site)? {
                    Some(slot) => self.step(site, slot, waker),
                    None => return Poll::Ready(Ok(None)),
                },
            };
            if let Some(transient) = ready!(made)? {
                return Poll::Ready(Ok(Some(transient)));
            }
            next = Next::Again;
        }
    }

    #[inline(always)]
    pub(super) fn has_leftovers(&self) -> bool {
        self.paused.is_some() | self.detour.is_some()
    }

    /// Cancels the constructor that this run has started, if it is still waiting.
    #[cold]
    pub(super) fn cancel(&mut self, site: Site<'_>) {
        if let Some((slot, ticket)) = self.paused.take() {
            pause::cancel(site.builder_of(slot), ticket);
        }
        if let Some((scope, mut run)) = self.detour.take().and_then(|detour| detour.outermost)
            && let Some(site) = Site::even_if_closing(&scope)
        {
            run.cancel(site);
        }
    }

    #[inline]
    fn is_walking(&self) -> bool {
        self.detour.as_ref().is_some_and(|detour| detour.walk.is_some())
    }

    #[cold]
    fn walk(&mut self, site: Site<'_>) -> Result<Option<SlotId>, ResolveError> {
        let (plan, in_child) = (site.plan(), site.plan().has_shared && inherit::has_parent(site));
        let visit = |slot: SlotId| match inherit::is_at_hand(site, slot) {
            true => Visit::Skip,
            false if in_child && plan.slot(slot).is_shared() => Visit::Only(slot),
            false => Visit::Enter(slot),
        };
        let follow = |edge: Edge| match edge.fetch {
            Fetch::OptionalInput if !inherit::has_optional(site, edge) => Visit::Skip,
            _ => visit(edge.slot),
        };
        let detour = self.detour.get_or_insert_default();
        let walk = detour.walk.get_or_insert_with(|| Walk::new(visit(self.asked)));
        while let Some(slot) = walk.next(plan, follow) {
            if !inherit::is_at_hand(site, slot) {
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
        if !slot.needs_claim() {
            return Poll::Ready(construct::make(site, id, asked).map(Some));
        }
        let builder = site.builder_of(id);
        let mut job = Job::new(id, asked);
        match claim::take(builder, &mut job) {
            Claim::Taken => self.note(site, id, pause::work(builder, job, waker)),
            Claim::Built => Poll::Ready(Ok(None)),
            Claim::Closed => Poll::Ready(Err(errors::closed(plan, asked))),
            Claim::Busy => {
                drop(job);
                let listed = &mut self.detour.get_or_insert_default().wait;
                wait::wait_for(builder, (asked, id), waker, listed).map_ok(|()| None)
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
                    self.detour.get_or_insert_default().wait = wait;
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
        let outermost = &mut self.detour.get_or_insert_default().outermost;
        let (scope, run) = match outermost {
            Some(running) => running,
            None => {
                let scope = site.scope.and_then(state::outermost).ok_or_else(closed)?;
                outermost.insert((scope, Self::new(slot, false)))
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

/// Whether everything is built that a transient takes, so that it can be made at once.
#[inline(always)]
pub(super) fn has_all_it_takes(site: Site<'_>, transient: SlotId) -> bool {
    let is_ready = |step: &&Step| match site.scope {
        Some(cells) if step.has_cell() => cells.is_filled(step),
        _ => site.singletons.peek(step.slot()).is_some(),
    };
    let needed = program(site, transient, false).and_then(<[_]>::split_last);
    needed.is_some_and(|(_, needed)| needed.iter().all(is_ready))
}

#[inline(always)]
fn program(site: Site<'_>, slot: SlotId, in_child: bool) -> Option<&[&Step]> {
    site.table().program_for(slot, in_child, || site.plan().write_program(slot, in_child))
}
