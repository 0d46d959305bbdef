//! Following a program as a scope's lead, which is all that nearly every resolve has to do.

use super::pause::Pause;
use super::{claim, construct, errors, inherit};
use crate::arena::{self, Guide, Stop};
use crate::error::{BoxError, ResolveError, contain};
use crate::key::SlotId;
use crate::register::Role;
use crate::state::trail::{self, Mark, NOTHING};
use crate::state::{self, Inherited, Job, KeptWaker, ScopeCells, ScopeState, Site};
use crate::trace::Span;
use std::mem;
use std::task::{Context, Poll, Waker};

/// How far one resolve has come.
pub(super) struct Course {
    pub(super) asked: SlotId,
    /// How many steps of its program it need not look at again.
    pub(super) done: u32,
    /// The job that it has begun, if that has had to wait.
    pub(super) pause: Option<Pause>,
}

pub(super) enum Followed {
    Done,
    Paused,
    Failed(ResolveError),
    /// This slot is next, and takes more than a lead can do.
    At(SlotId),
    /// There is no program, or it cannot be followed.
    Lost,
    /// Nothing was done, since the caller is too deep in constructors or its job is not plain.
    Declined,
}

type Lead<'a> = arena::Lead<'a, ScopeState>;

impl<'a> Guide<'a, ScopeState> for Site<'a> {
    #[cold]
    fn write_program(self, asked: SlotId) -> Vec<SlotId> {
        self.plan().write_program(asked, self.has_parent())
    }

    #[inline(always)]
    fn span(self, slot: SlotId) -> Span {
        construct::span(self.plan(), slot)
    }
}

/// Ends the claim of a lead whose constructor has panicked.
struct Unwinding<'a, 'l>(&'l mut Lead<'a>);

impl Drop for Unwinding<'_, '_> {
    #[cold]
    fn drop(&mut self) {
        let cells = self.0.cells();
        let Some(claim) = self.0.pause() else {
            return claim::end_lead(mem::replace(self.0, Lead::new(cells)));
        };
        let mut job = Job::new(claim.slot(), claim.slot(), Some(claim));
        construct::cancel(cells.into(), &mut job);
        claim::end(cells.into(), job);
    }
}

impl Course {
    #[inline(always)]
    pub(super) fn follow(&mut self, cells: ScopeCells<'_>, waker: Option<&Waker>) -> Followed {
        let (site, mut lead, mut span) = (Site::from(cells), Lead::new(cells), Span::default());
        if trail::is_too_deep() {
            return Followed::Declined;
        }
        if waker.is_some() && self.pause.is_some() {
            let Some(taken) = Pause::take_back(&mut self.pause, site) else {
                return Followed::Declined;
            };
            lead.resume(taken.0);
            span = taken.1;
        }
        // The mark goes first, so others are told of the claim's end only once it is off the trail.
        let guard = Unwinding(&mut lead);
        let mark = Mark::new(site.holder(site.ledger().address()), self.asked, guard.0.slot());
        let followed = loop {
            if let Some(waker) = waker.filter(|_| guard.0.is_running()) {
                match span.in_scope(|| guard.0.poll(&mut Context::from_waker(waker))) {
                    Poll::Ready(Ok(())) => span = Span::default(),
                    Poll::Ready(Err(error)) => break self.failed(guard.0, error),
                    Poll::Pending => {
                        drop(mark);
                        mem::forget(guard);
                        return self.set_aside(lead, span, waker);
                    }
                }
            }
            let place = (self.asked, &mut self.done);
            match guard.0.follow::<Site<'_>>(place, waker.is_some(), mark.setter()) {
                Stop::Done => break Followed::Done,
                Stop::Started(started) => span = started,
                Stop::Failed(error) => break self.failed(guard.0, error),
                Stop::Lost => break Followed::Lost,
                Stop::At(slot) => {
                    mark.setter()(NOTHING);
                    match take_from_outside(guard.0, slot) {
                        None => self.done += 1,
                        Some(followed) => break followed,
                    }
                }
            }
        };
        drop((span, mark));
        mem::forget(guard);
        claim::end_lead(lead);
        followed
    }

    #[inline(always)]
    fn set_aside(&mut self, mut lead: Lead<'_>, span: Span, waker: &Waker) -> Followed {
        let (site, first) = (lead.cells().into(), KeptWaker::of(waker));
        let claim = lead.pause().expect("a running constructor");
        let job = Job { span, ..Job::new(claim.slot(), self.asked, Some(claim)) };
        mem::forget(self.pause.replace(Pause::new(site, job, first)));
        Followed::Paused
    }

    #[cold]
    fn failed(&self, lead: &Lead<'_>, error: BoxError) -> Followed {
        let plan = Site::from(lead.cells()).plan();
        Followed::Failed(errors::constructor_failed(plan, (self.asked, lead.slot()), error))
    }
}

/// Gets past a step whose instance the container or an ancestor has. Otherwise says why not.
#[inline(never)]
fn take_from_outside(lead: &mut Lead<'_>, id: SlotId) -> Option<Followed> {
    let (cells, site) = (lead.cells(), Site::from(lead.cells()));
    let slot = site.plan().slot(id);
    if slot.is_singleton() {
        return (!inherit::has_singleton(site, id)).then_some(Followed::Lost);
    }
    if cells.parent().is_some()
        && (slot.entry.role == Role::Input || slot.is_shared())
        && let Inherited::Found(node) = state::inherited(cells, id)
    {
        let refused = lead.inherit(id, node).err()?;
        contain(|| drop(refused));
    }
    Some(Followed::At(id))
}
