//! The loop: take the next slot of the program, and see that it is built.

use super::claim::{self, Claim, Locked};
use super::{construct, cycles, errors, pause};
use crate::arena::{Cells, Guard, Made, Node, Step, Tenure, trail};
use crate::check::Edge;
use crate::error::ResolveError;
use crate::key::SlotId;
use crate::plan::{Storage, Visit, Walk};
use crate::register::Role;
use crate::state::{self, Job, ScopeHandle, ScopeState, Site};
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::task::{Poll, Waker, ready};

/// One resolve in progress. A sync caller polls it once, with no waker.
pub(super) struct Run {
    asked: SlotId,
    /// How far along its program it is.
    position: usize,
    /// The slot whose job has had to wait, and the ticket to that job.
    paused: Option<(SlotId, usize)>,
    rare: Option<Box<Rare>>,
}

#[derive(Default)]
struct Rare {
    /// Stands in for the program, which assumes that singletons are built and nothing is overridden.
    walk: Option<Walk>,
    wait: Option<cycles::Listed>,
    /// Builds a service that is shared with children, in the outermost scope.
    outermost: Option<(ScopeHandle, Run)>,
}

impl Run {
    #[inline]
    pub(super) fn new(asked: SlotId) -> Self {
        Self { asked, position: 0, paused: None, rare: None }
    }

    #[inline]
    pub(super) fn asked(&self) -> SlotId {
        self.asked
    }

    /// Yields a share if the service is a transient. Any other is then in its cell.
    #[inline(never)]
    pub(super) fn poll(
        &mut self,
        site: Site<'_>,
        waker: Option<&Waker>,
    ) -> Poll<Result<Option<Node>, ResolveError>> {
        if let Some(rare) = &mut self.rare {
            rare.wait = None;
        }
        loop {
            let made = match (self.paused.take(), waker) {
                (Some((slot, ticket)), Some(waker)) => {
                    let resumed = pause::resume(site.builder_of(slot), ticket, waker);
                    ready!(self.note(site, slot, resumed))
                }
                _ => match self.next(site)? {
                    Some(slot) => ready!(self.step(site, slot, waker)),
                    None => return Poll::Ready(Ok(None)),
                },
            };
            if !matches!(made, Ok(None)) {
                return Poll::Ready(made);
            }
        }
    }

    /// Cancels the constructor that this run has started, if it is still waiting.
    #[inline]
    pub(super) fn cancel(&mut self, site: Site<'_>) {
        if self.paused.is_some() || self.rare.is_some() {
            self.cancel_waiting(site);
        }
    }

    #[cold]
    fn cancel_waiting(&mut self, site: Site<'_>) {
        if let Some((slot, ticket)) = self.paused.take() {
            pause::cancel(site.builder_of(slot), ticket);
        }
        if let Some((scope, mut run)) = self.rare.take().and_then(|rare| rare.outermost) {
            Site::even_if_closing(&scope).inspect(|&site| run.cancel(site));
        }
    }

    /// The next slot that is not built, and that needs more than a call.
    #[inline(always)]
    fn next(&mut self, site: Site<'_>) -> Result<Option<SlotId>, ResolveError> {
        if self.is_walking() {
            return self.walk(site);
        }
        let cells = site.scope.and_then(ScopeHandle::cells);
        let in_child = site.plan().has_shared && has_parent(site);
        let Some(program) = site.plan().program(self.asked, in_child) else {
            return self.walk(site);
        };
        let is_fixed = match cells {
            Some(cells) => self.build_immediate(site, cells, program)?,
            None => {
                let is_built = |&&slot: &&SlotId| site.singletons.peek(slot).is_some();
                self.position = program.iter().take_while(is_built).count();
                true
            }
        };
        match program.get(self.position) {
            Some(&slot) if !is_fixed || site.plan().slot(slot).is_singleton() => self.walk(site),
            next => Ok(next.copied()),
        }
    }

    #[inline]
    fn is_walking(&self) -> bool {
        self.rare.as_ref().is_some_and(|rare| rare.walk.is_some())
    }

    /// Follows the program for as long as each step is just a call, or is someone else's instance.
    /// The lock that publishes one service also claims the next. False if there are overrides.
    #[inline(always)]
    fn build_immediate(
        &mut self,
        site: Site<'_>,
        cells: Cells<'_, ScopeState>,
        program: &[SlotId],
    ) -> Result<bool, ResolveError> {
        let (plan, table) = (site.plan(), cells.index().table());
        let (asked, mut rest) = (self.asked, program[self.position..].iter());
        loop {
            let mut guard = Guard::new(cells);
            if !guard.is_open() || guard.has_overrides {
                let is_open = guard.is_open();
                drop(guard);
                return if is_open { Ok(false) } else { Err(errors::closed(plan, asked)) };
            }
            guard.ledger.claims += 1;
            let (slot, stop) = trail::enter(plan, (cells.address(), asked, asked), |building| {
                let stop = catch_unwind(AssertUnwindSafe(|| {
                    while let Some(&slot) = rest.as_slice().first() {
                        if !guard.is_filled(slot) {
                            if !table.step(slot).is_immediate() {
                                if !borrow(&mut guard, site, slot) {
                                    break;
                                }
                            } else if guard.set_claimed(slot, true) {
                                break;
                            } else {
                                building.set(slot);
                                let operands = &mut [MaybeUninit::uninit(); Step::FEW];
                                let call = guard.call(slot, (&mut [], false), operands);
                                let made = construct::span(plan, slot).in_scope(|| call.run())?;
                                let Made::Ready(fresh) = made else { unreachable!("it is sync") };
                                guard = Guard::new(cells);
                                guard.publish(fresh);
                                if guard.ledger.is_watched {
                                    return Ok((guard, true));
                                }
                            }
                        }
                        rest.next();
                    }
                    Ok((guard, false))
                }));
                (building.get(), stop)
            });
            self.position = program.len() - rest.len();
            let error = match stop {
                Ok(Ok((guard, goes_on))) => {
                    claim::leave(site, guard);
                    if goes_on { continue } else { return Ok(true) }
                }
                Ok(Err(error)) => Ok(error),
                Err(panic) => Err(panic),
            };
            let mut guard = Guard::new(cells);
            guard.set_claimed(slot, false);
            claim::leave(site, guard);
            let error = error.unwrap_or_else(|panic| resume_unwind(panic));
            return Err(errors::constructor_failed(plan, asked, slot, error));
        }
    }

    #[cold]
    fn walk(&mut self, site: Site<'_>) -> Result<Option<SlotId>, ResolveError> {
        let (plan, in_child) = (site.plan(), site.plan().has_shared && has_parent(site));
        let visit = |slot: SlotId| match site.peek(slot) {
            Some(_) => Visit::Skip,
            None if in_child && plan.slot(slot).is_shared() => Visit::Only(slot),
            None => Visit::Enter(slot),
        };
        let follow = |edge: Edge| match plan.optional_input(edge) {
            Some(input) if !has_input(site, input) => Visit::Skip,
            _ => visit(edge.slot),
        };
        let rare = self.rare.get_or_insert_default();
        let walk = rare.walk.get_or_insert_with(|| Walk::new(visit(self.asked)));
        while let Some(slot) = walk.next(plan, follow) {
            let is_lent = |cells| {
                !plan.slot(slot).is_singleton() && borrow(&mut Guard::new(cells), site, slot)
            };
            if site.peek(slot).is_none()
                && !site.scope.and_then(ScopeHandle::cells).is_some_and(is_lent)
            {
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
    fn step(
        &mut self,
        site: Site<'_>,
        id: SlotId,
        waker: Option<&Waker>,
    ) -> Poll<Result<Option<Node>, ResolveError>> {
        let (plan, asked) = (site.plan(), self.asked);
        let slot = plan.slot(id);
        if slot.entry.role == Role::Input {
            return Poll::Ready(missing_input(site, asked, id).map_or(Ok(None), Err));
        }
        if slot.is_shared() && has_parent(site) {
            return self.build_in_outermost(site, id, waker).map_ok(|()| None);
        }
        if slot.is_async && waker.is_none() {
            return Poll::Ready(Err(errors::needs_async(plan, asked, id)));
        }
        let builder = site.builder_of(id);
        let is_all_given = builder.scope.is_none() || self.is_walking();
        let mut job =
            Job { slot: id, asked, is_all_given, started: None, scratch: None, pin: None };
        match claim::take(builder, &mut job) {
            Claim::Taken(guard) => {
                let started = pause::start(builder, job, guard, waker);
                self.note(site, id, started)
            }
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
    ) -> Poll<Result<Option<Node>, ResolveError>> {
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
        ready!(run.poll(there, waker))
            .map_err(|error| errors::prefixed(site.plan(), self.asked, slot, error))?;
        *outermost = None;
        Poll::Ready(Ok(()))
    }
}

fn has_parent(site: Site<'_>) -> bool {
    site.scope.is_some_and(|scope| Guard::new(&**scope).parent.is_some())
}

/// Whether the scope has the input, its own or inherited. Also true if a close hides the answer,
/// so that the caller asks for the input and gets "closed".
pub(super) fn has_input(site: Site<'_>, input: SlotId) -> bool {
    let Some(cells) = site.scope.and_then(ScopeHandle::cells) else { return false };
    cells.peek(input).is_some() || {
        let mut guard = Guard::new(cells);
        borrow(&mut guard, site, input) || state::inherited(&guard, input).is_err()
    }
}

/// Why the scope could not borrow the input. `None` if it has been provided since.
#[cold]
fn missing_input(site: Site<'_>, asked: SlotId, input: SlotId) -> Option<ResolveError> {
    let guard = Guard::new(site.scope?.cells()?);
    let (is_filled, found) = (guard.is_filled(input), state::inherited(&guard, input));
    drop(guard);
    match found {
        Ok(None) if !is_filled => Some(errors::missing_input(site.plan(), asked, input)),
        Ok(_) => None,
        Err(()) => Some(errors::closed(site.plan(), asked)),
    }
}

/// Fills the slot's cell with an instance that the container or an ancestor has. False if none has.
#[inline(never)]
fn borrow(guard: &mut Locked<'_>, site: Site<'_>, id: SlotId) -> bool {
    let slot = site.plan().slot(id);
    let found = match slot.storage {
        Storage::Transient => None,
        Storage::Scoped if guard.is_filled(id) => return true,
        Storage::Scoped if slot.entry.role != Role::Input && !slot.is_shared() => None,
        Storage::Scoped => state::inherited(guard, id).ok().flatten(),
        _ if !slot.has_cell() => return site.singletons.peek(id).is_some(),
        _ => site.singletons.peek(id).map(|singleton| singleton.share()),
    };
    found.map(|node| guard.put_node(id, node, Tenure::Lent)).is_some()
}
