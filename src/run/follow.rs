//! Following a program as a scope's lead, which is all that nearly every resolve has to do.

use super::pause::Pause;
use super::{claim, construct, errors, inherit};
use crate::arena::{self, Guide, Stop};
use crate::error::{BoxError, ResolveError, contain};
use crate::key::SlotId;
use crate::register::Role;
use crate::state::trail::{self, Mark, NOTHING};
use crate::state::{self, Claim, Inherited, Job, KeptWaker, ScopeCells, ScopeState, Site};
use crate::trace::Span;
use std::mem::ManuallyDrop;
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
struct Unwinding<'a>(Lead<'a>);

impl Drop for Unwinding<'_> {
    #[cold]
    fn drop(&mut self) {
        if let Some(claim) = self.0.take_claim() {
            let site = Site::from(self.0.cells());
            let mut job = Job::new(claim.slot(), claim.slot(), Some(claim));
            construct::cancel(site, &mut job);
            claim::end(site, job);
        }
    }
}

impl Course {
    #[inline(always)]
    pub(super) fn follow(&mut self, cells: ScopeCells<'_>, waker: Option<&Waker>) -> Followed {
        let site = Site::from(cells);
        if trail::is_too_deep() {
            return Followed::Declined;
        }
        let (mut first, mut running) = (KeptWaker::default(), None);
        let mut guard = Unwinding(Lead::new(cells));
        let lead = &mut guard.0;
        if waker.is_some() && self.pause.is_some() {
            let Some((claim, span, waker)) = Pause::take_back(&mut self.pause, site) else {
                let _ = ManuallyDrop::new(guard);
                return Followed::Declined;
            };
            (first, running) = (waker, Some(span));
            lead.resume(claim);
        }
        let building = running.as_ref().map_or(NOTHING, |_| lead.slot());
        let mark = Mark::new(site.holder(site.ledger().address()), self.asked, building);
        let followed = mark.with(
            #[inline(always)]
            |building| loop {
                if let (Some(span), Some(waker)) = (&running, waker) {
                    match span.in_scope(|| lead.poll(&mut Context::from_waker(waker))) {
                        Poll::Ready(Ok(())) => running = None,
                        Poll::Ready(Err(error)) => break self.failed(lead, error),
                        Poll::Pending => break Followed::Paused,
                    }
                }
                match lead.follow::<Site<'_>>((self.asked, &mut self.done), waker.is_some(), building) {
                    Stop::Done => break Followed::Done,
                    Stop::Started(span) => running = Some(span),
                    Stop::Failed(error) => break self.failed(lead, error),
                    Stop::Lost => break Followed::Lost,
                    Stop::At(slot) => {
                        building.set(NOTHING);
                        match take_from_outside(lead, slot) {
                            None => self.done += 1,
                            Some(followed) => break followed,
                        }
                    }
                }
            },
        );
        // Others are told of the claim's end only once it is off the trail.
        drop(mark);
        let claim = lead.take_claim();
        let _ = ManuallyDrop::new(guard);
        match (claim, running, waker) {
            (Some(claim), Some(span), Some(waker)) if claim.is_running() => {
                first.set(waker);
                self.set_aside(site, claim, span, first);
            }
            (claim, ..) => claim.into_iter().for_each(|claim| claim::end_in(cells, claim)),
        }
        followed
    }

    #[inline(always)]
    fn set_aside(&mut self, site: Site<'_>, claim: Claim, span: Span, first: KeptWaker) {
        let job = Job { span, ..Job::new(claim.slot(), self.asked, Some(claim)) };
        std::mem::forget(self.pause.replace(Pause::new(site, job, first)));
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
