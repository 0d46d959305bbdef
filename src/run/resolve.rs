//! One resolve, from poll to poll: find the next slot that is not built, and see that it is.
//!
//! Nearly always, following the program does all of it. Any slot at which that stops is a
//! [`step`](Run::step), after which the program goes on.

use super::claim::{self, Refusal};
use super::follow::{Course, Followed};
use super::inherit::{self, Borrowed};
use super::pause::{Pause, Resumed};
use super::wait::{self, Waiting};
use super::{construct, cycles, errors};
use crate::arena::{Node, Step};
use crate::check::{Edge, Fetch, Wire};
use crate::error::{ResolveError, contain};
use crate::key::SlotId;
use crate::plan::{Visit, Walk};
use crate::register::Role;
use crate::state::{self, Job, JobOutcome, KeptWaker, ScopeBorrow, ScopeCells, Site, trail};
use std::panic::resume_unwind;
use std::task::{Poll, Waker, ready};

/// One resolve in progress. A sync caller polls it once, with no waker. It ends with `cancel`.
pub(super) struct Run {
    course: Course,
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

/// A share if it has made a transient. With none, the slot is to be looked for in its cell.
type Polled = Poll<Result<Option<Node>, ResolveError>>;

impl Run {
    #[inline]
    pub(super) fn new(asked: SlotId) -> Self {
        Self { course: Course { asked, done: 0, pause: None }, detour: None }
    }

    #[inline]
    pub(super) fn asked(&self) -> SlotId {
        self.course.asked
    }

    /// Like [`poll`](Self::poll), with the part that nearly always suffices inlined.
    #[inline(always)]
    pub(super) fn poll_in(&mut self, cells: ScopeCells<'_>, waker: Option<&Waker>) -> Polled {
        if self.detour.is_none() {
            match self.course.follow(cells, waker) {
                Followed::Done => return Poll::Ready(Ok(None)),
                Followed::Paused if !trail::is_nested() => return Poll::Pending,
                Followed::Declined => {}
                followed => return self.go_on(cells.into(), followed, waker),
            }
        }
        self.poll(cells.into(), waker)
    }

    #[inline(never)]
    pub(super) fn poll(&mut self, site: Site<'_>, waker: Option<&Waker>) -> Polled {
        if self.detour.is_some() | trail::is_too_deep() {
            ready!(self.end_detour(site, waker))?;
        }
        if let Some(waker) = waker
            && let Some(pause) = self.course.pause.take()
            && let Some(transient) = ready!(self.resume(site, pause, waker))?
        {
            return Poll::Ready(Ok(Some(transient)));
        }
        let followed = self.follow(site, waker);
        self.go_on(site, followed, waker)
    }

    #[inline(never)]
    fn follow(&mut self, site: Site<'_>, waker: Option<&Waker>) -> Followed {
        let is_walking = self.detour.as_ref().is_some_and(|detour| detour.walk.is_some());
        let cells = site.scope.filter(|_| !is_walking);
        cells.map_or(Followed::Lost, |cells| self.course.follow(cells, waker))
    }

    #[inline(never)]
    fn go_on(&mut self, site: Site<'_>, mut followed: Followed, waker: Option<&Waker>) -> Polled {
        loop {
            let next = match followed {
                Followed::Done => None,
                Followed::Paused => return self.note_pause(site, waker),
                Followed::Failed(error) => return Poll::Ready(Err(error)),
                Followed::At(slot) => Some(slot),
                Followed::Lost | Followed::Declined => self.walk(site)?,
            };
            let Some(slot) = next else { return Poll::Ready(Ok(None)) };
            if let Some(transient) = ready!(self.step(site, slot, waker))? {
                return Poll::Ready(Ok(Some(transient)));
            }
            followed = self.follow(site, waker);
        }
    }

    #[inline]
    pub(super) fn has_leftovers(&self) -> bool {
        self.course.pause.is_some() | self.detour.is_some()
    }

    /// Cancels the constructor that this run has started, if it is still waiting.
    #[cold]
    pub(super) fn cancel(&mut self, site: Site<'_>) {
        let outermost = self.detour.take().and_then(|detour| detour.outermost);
        if let Some(pause) = self.course.pause.take() {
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
        site: Site<'_>,
        waker: Option<&Waker>,
    ) -> Poll<Result<(), ResolveError>> {
        let Some(detour) = &mut self.detour else {
            let is_new = self.course.pause.is_none();
            return Poll::Ready(if is_new {
                Err(cycles::too_deep(site.plan(), self.course.asked))
            } else {
                Ok(())
            });
        };
        detour.waiting.lapse();
        // What was started there is seen through, even if this scope has closed meanwhile.
        match detour.outermost.as_ref().map(|(_, run)| run.asked()) {
            Some(slot) => self.build_in_outermost(site, slot, waker),
            None => Poll::Ready(Ok(())),
        }
    }

    /// The next slot that takes a step, for a run with no program. `None` if the service is built.
    #[cold]
    #[inline(never)]
    fn walk(&mut self, site: Site<'_>) -> Result<Option<SlotId>, ResolveError> {
        let is_walking = self.detour.as_ref().is_some_and(|detour| detour.walk.is_some());
        if site.scope.is_none() && !is_walking && has_all_it_takes(site, self.course.asked) {
            return Ok(Some(self.course.asked));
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
        let walk = detour.walk.get_or_insert_with(|| Walk::new(visit(self.course.asked)));
        while let Some(slot) = walk.next(plan, follow) {
            if !inherit::is_at_hand(site, slot) {
                return Ok(Some(slot));
            }
            walk.pop();
        }
        Ok(None)
    }

    /// Makes one service, or waits for whoever is making it. The caller then looks at it again.
    fn step(&mut self, site: Site<'_>, id: SlotId, waker: Option<&Waker>) -> Polled {
        let asked = self.course.asked;
        let (plan, slot) = (site.plan(), site.plan().slot(id));
        if !site.is_open() {
            return Poll::Ready(Err(errors::closed(plan, asked)));
        }
        if let Some(cells) = site.scope
            && (slot.entry.role == Role::Input || slot.is_shared() && cells.parent().is_some())
        {
            return self.inherit(cells, id, waker).map_ok(|()| None);
        }
        if slot.is_async && waker.is_none() {
            return Poll::Ready(Err(errors::needs_async(plan, asked, id)));
        }
        if !slot.needs_claim() {
            return Poll::Ready(construct::make(site, id, asked).map(Some));
        }
        let builder = if slot.is_singleton() { site.singletons.site() } else { site };
        let claimed = match builder.scope {
            Some(cells) => match claim::take_in(cells, id) {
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
        match (construct::advance(builder, &mut job, waker), waker) {
            (Poll::Ready(outcome), _) => Poll::Ready(end(builder, job, outcome)),
            (Poll::Pending, Some(waker)) => {
                self.course.pause = Some(Pause::new(builder, job, KeptWaker::of(waker)));
                self.note_pause(builder, Some(waker))
            }
            (Poll::Pending, None) => unreachable!("with no waker, nothing is polled"),
        }
    }

    fn resume(&mut self, site: Site<'_>, pause: Pause, waker: &Waker) -> Polled {
        let builder = if pause.is_lead() { site } else { site.builder_of(pause.slot) };
        let enlist =
            |enlisted| self.detour.get_or_insert_default().waiting.enlisted = Some(enlisted);
        match pause.resume(builder, waker, enlist) {
            Resumed::Here(job, outcome) => Poll::Ready(end(builder, job, outcome)),
            Resumed::Elsewhere(outcome) => {
                Poll::Ready(outcome.unwrap_or_else(|panic| resume_unwind(panic)))
            }
            Resumed::Pending(pause) => {
                self.course.pause = Some(pause);
                self.note_pause(builder, Some(waker))
            }
        }
    }

    /// A waiter may poll the paused job on another thread, where no trail shows who asked for it.
    fn note_pause(&mut self, builder: Site<'_>, waker: Option<&Waker>) -> Polled {
        if let Some(pause) = self.course.pause.as_ref().filter(|_| trail::is_nested()) {
            let waiting = &mut self.detour.get_or_insert_default().waiting;
            let slots = (self.course.asked, pause.slot);
            waiting.listed = cycles::wait_for_slot(builder, slots, waker, waiting.doubted)?;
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
                (self.course.asked, slot),
                waker,
                &mut self.detour.get_or_insert_default().waiting,
            ),
            None => Poll::Ready(wait::block_on(builder, (self.course.asked, slot))),
        }
    }

    /// For an input, or in a child for a service that is shared with children.
    #[inline(never)]
    fn inherit(
        &mut self,
        cells: ScopeCells<'_>,
        slot: SlotId,
        waker: Option<&Waker>,
    ) -> Poll<Result<(), ResolveError>> {
        let site = Site::from(cells);
        match inherit::borrow(cells, slot) {
            Borrowed::Yes => Poll::Ready(Ok(())),
            Borrowed::NotKept(node) => {
                contain(|| drop(node));
                self.wait(site, slot, waker)
            }
            Borrowed::Absent if site.plan().slot(slot).entry.role == Role::Input => {
                Poll::Ready(Err(errors::missing_input(site.plan(), self.course.asked, slot)))
            }
            Borrowed::Absent => self.build_in_outermost(site, slot, waker),
            Borrowed::Closed => Poll::Ready(Err(errors::closed(site.plan(), self.course.asked))),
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
        let closed = || errors::closed(site.plan(), self.course.asked);
        let outermost = &mut self.detour.get_or_insert_default().outermost;
        let (scope, run) = match outermost {
            Some(running) => running,
            None => {
                let scope = site.scope.and_then(state::outermost).ok_or_else(closed)?;
                outermost.insert((scope, Self::new(slot)))
            }
        };
        let there = Site::even_if_closing(scope);
        ready!(run.poll(there, waker))
            .map_err(|error| errors::in_outermost(site.plan(), self.course.asked, slot, error))?;
        run.cancel(there);
        *outermost = None;
        Poll::Ready(Ok(()))
    }
}

/// Ends a job that this caller has run to its end.
#[inline(always)]
fn end(builder: Site<'_>, job: Job, outcome: JobOutcome) -> Result<Option<Node>, ResolveError> {
    claim::end(builder, job);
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
