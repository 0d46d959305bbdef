//! One resolve, from poll to poll: find the next slot that is not built, and see that it is.
//!
//! Nearly always that is one call of the arena's `follow`, which builds a program's plain steps in a
//! row. Any other slot is a [`step`](Run::step), after which the program goes on.

use super::claim::{self, Lead, Refusal};
use super::inherit::{self, Borrowed};
use super::pause::{Pause, Resumed};
use super::wait::{self, Waiting};
use super::{construct, cycles, errors};
use crate::arena::{Node, Step, Stop};
use crate::check::{Edge, Fetch, Wire};
use crate::error::{ResolveError, contain};
use crate::key::SlotId;
use crate::plan::{Visit, Walk};
use crate::register::Role;
use crate::state::trail::{self, Mark};
use crate::state::{self, Job, JobOutcome, ScopeBorrow, ScopeCells, Site};
use std::panic::resume_unwind;
use std::task::{Poll, Waker, ready};

/// One resolve in progress. A sync caller polls it once, with no waker. It ends with `cancel`.
pub(super) struct Run {
    pub(super) asked: SlotId,
    /// How many steps of its program it need not look at again.
    done: u32,
    /// The job that it has begun, if that has had to wait.
    pause: Option<Pause>,
    detour: Option<Box<Detour>>,
}

#[derive(Default)]
struct Detour {
    /// Stands in for the program, which assumes that singletons are built and nothing is overridden.
    walk: Option<Walk>,
    waiting: Waiting,
    /// Builds a service that is shared with children, in the outermost scope.
    outermost: Option<(ScopeBorrow, Run)>,
}

/// What a run holds during one poll. It leaves the trail before it tells others of its claim's end.
struct Turn<'a> {
    mark: Mark,
    lead: Lead<'a>,
}

/// A share if it has made a transient. With none, the slot is to be looked for in its cell.
type Polled = Poll<Result<Option<Node>, ResolveError>>;

impl Run {
    #[inline]
    pub(super) fn new(asked: SlotId) -> Self {
        Self { asked, done: 0, pause: None, detour: None }
    }

    #[inline(always)]
    pub(super) fn poll(&mut self, site: Site<'_>, waker: Option<&Waker>) -> Polled {
        let turn = &mut Turn { mark: Mark::new(), lead: Lead::new(site) };
        if self.detour.is_some() | turn.mark.is_too_deep() {
            ready!(self.end_detour(turn, waker))?;
        }
        if let Some(waker) = waker
            && let Some(pause) = self.pause.take()
            && let Some(transient) = ready!(self.resume(turn, pause, waker))?
        {
            return Poll::Ready(Ok(Some(transient)));
        }
        while let Some(slot) = self.next(turn)? {
            if let Some(transient) = ready!(self.step(turn, slot, waker))? {
                return Poll::Ready(Ok(Some(transient)));
            }
        }
        Poll::Ready(Ok(None))
    }

    #[inline]
    pub(super) fn has_leftovers(&self) -> bool {
        self.pause.is_some() | self.detour.is_some()
    }

    /// Cancels the constructor that this run has started, if it is still waiting.
    #[cold]
    pub(super) fn cancel(&mut self, site: Site<'_>) {
        let outermost = self.detour.take().and_then(|detour| detour.outermost);
        if let Some(pause) = self.pause.take() {
            let builder = site.builder_of(pause.slot);
            pause.cancel(builder);
        }
        if let Some((scope, mut run)) = outermost {
            run.cancel(Site::even_if_closing(&scope));
        }
    }

    /// Sees to what the last poll has left, and to a caller that is too deep in constructors.
    #[cold]
    fn end_detour(
        &mut self,
        turn: &mut Turn<'_>,
        waker: Option<&Waker>,
    ) -> Poll<Result<(), ResolveError>> {
        let site = turn.lead.site;
        let Some(detour) = &mut self.detour else {
            let is_new = self.pause.is_none();
            return Poll::Ready(if is_new {
                Err(cycles::too_deep(site.plan(), self.asked))
            } else {
                Ok(())
            });
        };
        detour.waiting.lapse();
        // What was started there is seen through, even if this scope has closed meanwhile.
        match detour.outermost.as_ref().map(|(_, run)| run.asked) {
            Some(slot) => self.build_in_outermost(site, slot, waker),
            None => Poll::Ready(Ok(())),
        }
    }

    /// The next slot that takes a step. `None` if the service is built.
    #[inline(always)]
    fn next(&mut self, turn: &mut Turn<'_>) -> Result<Option<SlotId>, ResolveError> {
        let (mut site, asked) = (turn.lead.site, self.asked);
        let is_walking = self.detour.as_ref().is_some_and(|detour| detour.walk.is_some());
        if let Some(cells) =
            site.scope.filter(|it| !is_walking && !it.state().load().is_overridden())
        {
            let (plan, mark) = (site.plan(), &turn.mark);
            mark.place(site.holder(site.ledger().address()), asked);
            loop {
                let write = || plan.write_program(asked, cells.parent().is_some());
                let on_step = |slot| {
                    mark.set(slot);
                    construct::span(plan, slot)
                };
                let stop = cells.follow(
                    (asked, &mut self.done),
                    write,
                    &mut turn.lead.spent,
                    &mut site,
                    on_step,
                );
                mark.clear();
                match stop {
                    Some(Stop::Done) => return Ok(None),
                    Some(Stop::Failed(slot, error)) => {
                        turn.lead.rest();
                        return Err(errors::constructor_failed(plan, (asked, slot), error));
                    }
                    Some(Stop::At(slot)) if !plan.slot(slot).is_singleton() => {
                        return Ok(Some(slot));
                    }
                    Some(Stop::At(singleton)) if inherit::has_singleton(site, singleton) => {
                        self.done += 1
                    }
                    _ => break,
                }
            }
        }
        turn.lead.rest();
        self.walk(site)
    }

    #[cold]
    #[inline(never)]
    fn walk(&mut self, site: Site<'_>) -> Result<Option<SlotId>, ResolveError> {
        let is_walking = self.detour.as_ref().is_some_and(|detour| detour.walk.is_some());
        if site.scope.is_none() && !is_walking && has_all_it_takes(site, self.asked) {
            return Ok(Some(self.asked));
        }
        let (plan, in_child) = (site.plan(), site.has_parent());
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
                return Ok(Some(slot));
            }
            walk.pop();
        }
        Ok(None)
    }

    /// Makes one service, or waits for whoever is making it. The caller then looks at it again.
    #[inline(never)]
    fn step(&mut self, turn: &mut Turn<'_>, id: SlotId, waker: Option<&Waker>) -> Polled {
        let (site, asked) = (turn.lead.site, self.asked);
        let (plan, slot) = (site.plan(), site.plan().slot(id));
        if !site.is_open() {
            return Poll::Ready(Err(errors::closed(plan, asked)));
        }
        if let Some(cells) = site.scope
            && (slot.entry.role == Role::Input || slot.is_shared() && cells.parent().is_some())
        {
            return self.inherit(turn, cells, id, waker).map_ok(|()| None);
        }
        if slot.is_async && waker.is_none() {
            return Poll::Ready(Err(errors::needs_async(plan, asked, id)));
        }
        if !slot.needs_claim() {
            turn.lead.rest();
            return Poll::Ready(construct::make(site, id, asked, &turn.mark).map(Some));
        }
        let builder = if slot.is_singleton() { site.singletons.site() } else { site };
        let claimed = match builder.scope {
            Some(cells) => match turn.lead.claim(cells, id) {
                Some(claim) => Ok(Job::new(id, asked, Some(claim))),
                None => Err(if site.is_open() { Refusal::Taken } else { Refusal::Closed }),
            },
            None => claim::take_at_root(builder, id, asked),
        };
        let mut job = match claimed {
            Ok(job) => job,
            Err(Refusal::Closed) => return Poll::Ready(Err(errors::closed(plan, asked))),
            Err(Refusal::Taken) => return self.wait(builder, id, waker).map_ok(|()| None),
        };
        if let Some(view) = view_being_overridden(builder, &job) {
            claim::end(builder, job);
            return self.wait(builder, view, waker).map_ok(|()| None);
        }
        match (construct::advance(builder, &mut job, &turn.mark, waker), waker) {
            (Poll::Ready(outcome), _) => Poll::Ready(end(turn, builder, job, outcome)),
            (Poll::Pending, Some(waker)) => {
                self.set_aside(builder, Pause::new(builder, job, waker), waker)
            }
            (Poll::Pending, None) => unreachable!("with no waker, nothing is polled"),
        }
    }

    #[inline(always)]
    fn resume(&mut self, turn: &mut Turn<'_>, pause: Pause, waker: &Waker) -> Polled {
        let site = turn.lead.site;
        let builder = if pause.is_lead() { site } else { site.builder_of(pause.slot) };
        let enlist =
            |enlisted| self.detour.get_or_insert_default().waiting.enlisted = Some(enlisted);
        match pause.resume(builder, &turn.mark, waker, enlist) {
            Resumed::Here(job, outcome) => Poll::Ready(end(turn, builder, job, outcome)),
            Resumed::Elsewhere(outcome) => {
                Poll::Ready(outcome.unwrap_or_else(|panic| resume_unwind(panic)))
            }
            Resumed::Pending(pause) => self.set_aside(builder, pause, waker),
        }
    }

    #[inline(always)]
    fn set_aside(&mut self, builder: Site<'_>, pause: Pause, waker: &Waker) -> Polled {
        let slot = pause.slot;
        std::mem::forget(self.pause.replace(pause));
        if trail::is_nested() {
            std::hint::cold_path();
            // A waiter may poll the job on another thread, where no trail shows who asked.
            let waiting = &mut self.detour.get_or_insert_default().waiting;
            waiting.listed =
                cycles::wait_for_slot(builder, (self.asked, slot), Some(waker), waiting.doubted)?;
        }
        Poll::Pending
    }

    #[cold]
    fn wait(
        &mut self,
        builder: Site<'_>,
        slot: SlotId,
        waker: Option<&Waker>,
    ) -> Poll<Result<(), ResolveError>> {
        match waker {
            _ if builder.peek(slot).is_some() => Poll::Ready(Ok(())),
            Some(waker) => wait::wait_for(
                builder,
                (self.asked, slot),
                waker,
                &mut self.detour.get_or_insert_default().waiting,
            ),
            None => Poll::Ready(wait::block_on(builder, (self.asked, slot))),
        }
    }

    /// For an input, or in a child for a service that is shared with children.
    #[inline(never)]
    fn inherit<'a>(
        &mut self,
        turn: &mut Turn<'a>,
        cells: ScopeCells<'a>,
        slot: SlotId,
        waker: Option<&Waker>,
    ) -> Poll<Result<(), ResolveError>> {
        let (site, borrowed) = (turn.lead.site, inherit::borrow(&mut turn.lead, cells, slot));
        if matches!(borrowed, Borrowed::Yes) {
            return Poll::Ready(Ok(()));
        }
        turn.lead.rest();
        match borrowed {
            Borrowed::NotKept(node) => {
                contain(|| drop(node));
                self.wait(site, slot, waker)
            }
            Borrowed::Absent if site.plan().slot(slot).entry.role == Role::Input => {
                Poll::Ready(Err(errors::missing_input(site.plan(), self.asked, slot)))
            }
            Borrowed::Absent => self.build_in_outermost(site, slot, waker),
            _ => Poll::Ready(Err(errors::closed(site.plan(), self.asked))),
        }
    }

    #[cold]
    #[inline(never)]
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
                outermost.insert((scope, Self::new(slot)))
            }
        };
        let there = Site::even_if_closing(scope);
        ready!(run.poll_anywhere(there, waker))
            .map_err(|error| errors::in_outermost(site.plan(), self.asked, slot, error))?;
        run.cancel(there);
        *outermost = None;
        Poll::Ready(Ok(()))
    }

    /// The one copy of [`poll`](Self::poll) for all but the hottest callers.
    #[inline(never)]
    pub(super) fn poll_anywhere(&mut self, site: Site<'_>, waker: Option<&Waker>) -> Polled {
        self.poll(site, waker)
    }
}

/// Ends a job that this caller has run to its end.
#[inline(always)]
fn end<'a>(
    turn: &mut Turn<'a>,
    builder: Site<'a>,
    mut job: Job,
    outcome: JobOutcome,
) -> Result<Option<Node>, ResolveError> {
    match (job.claim.take(), builder.scope) {
        (Some(claim), Some(cells)) => turn.lead.finish(cells, claim),
        _ => claim::end(builder, job),
    }
    outcome.unwrap_or_else(|panic| resume_unwind(panic))
}

/// A trait object that the job would cast on its wire, while an override of it has yet to succeed or
/// back out. Each claims and then looks at the other's cell, so at least one of them gives way.
#[inline(always)]
fn view_being_overridden(site: Site<'_>, job: &Job) -> Option<SlotId> {
    let cells = site
        .scope
        .filter(|_| job.claim.as_ref().is_some_and(|it| it.has_cell() && !it.is_lead()))?;
    let edges = site.plan().wires(job.slot).iter().filter_map(Wire::edge);
    let mut views = edges.filter(|edge| edge.fetch == Fetch::Cast).map(|edge| edge.slot);
    views.find(|&view| cells.state().meet().is_overridden() && cells.is_claimed(view))
}

/// Whether everything is built that a transient takes, so that it can be made at once.
#[inline]
pub(super) fn has_all_it_takes(site: Site<'_>, transient: SlotId) -> bool {
    let is_ready = |step: &&Step| match site.scope {
        Some(cells) if step.has_cell() => cells.is_filled(step),
        _ => site.singletons.peek(step.slot()).is_some(),
    };
    let program =
        site.table().program(transient, false, || site.plan().write_program(transient, false));
    program.split_last().is_some_and(|(_, needed)| needed.iter().all(is_ready))
}
