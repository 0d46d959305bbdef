//! A job that has to wait lies in a berth, where anyone who waits for it can take it up.
//!
//! Were its first caller the only one to poll it, a caller that is leaked or set aside would hang
//! every other caller and the close. The outcome still goes to the first caller alone, and dropping
//! that caller cancels the job.
//!
//! A job is *alone* until someone else takes it up. From then on it is *shared*: it is polled with
//! its watch as the waker, and its first caller waits on that watch like the others.

use super::{claim, construct};
use crate::arena::{Berth, Counted, Held, Ticket};
use crate::error::contain;
use crate::key::SlotId;
use crate::plan::Storage;
use crate::state::{Claim, Enlisted, Job, JobOutcome, KeptWaker, Paused, Site, Stage, Watch};
use crate::trace::Span;
use std::mem::{self, ManuallyDrop};
use std::task::{Poll, Waker};

/// What the first caller of a paused job keeps.
pub(super) struct Pause {
    ticket: Ticket<Paused>,
    pub(super) slot: SlotId,
    /// It is the lead's, and all that is left of it is to poll one constructor.
    is_plain: bool,
    /// Where it lies, unless it is the lead's and lies in its scope.
    of_guest: Option<Counted<Watch>>,
}

/// A berth, and for a guest's the watch that it belongs to.
#[derive(Clone, Copy)]
pub(super) struct Place<'a> {
    /// Where the job's slot is built.
    pub(super) site: Site<'a>,
    pub(super) of_guest: Option<&'a Counted<Watch>>,
}

impl<'a> Place<'a> {
    #[inline]
    pub(super) fn berth(self) -> &'a Berth<Paused> {
        match (self.of_guest, self.site.scope) {
            (Some(watch), _) => &watch.berth,
            (None, cells) => &cells.expect("a lead has a scope").tenant().berth,
        }
    }

    fn watch(self, slot: SlotId) -> Counted<Watch> {
        self.of_guest.map_or_else(|| self.site.watch(slot), Counted::clone)
    }

    /// Puts a job in the berth, or cancels it if its first caller has gone.
    #[inline(always)]
    fn set_down(self, held: Held<Paused>) {
        if let Err(held) = self.berth().put(held) {
            Self::set_down_after_a_visit(self.site, self.of_guest, held);
        }
    }

    /// Someone came for the job while it was out: to cancel it, or to wait for it.
    #[cold]
    fn set_down_after_a_visit(
        site: Site<'a>,
        of_guest: Option<&'a Counted<Watch>>,
        mut held: Held<Paused>,
    ) {
        let place = Self { site, of_guest };
        let (watch, is_alone) = (place.watch(job_of(&mut held).slot), held.first.is_some());
        loop {
            if held.is_abandoned() {
                return place.cancel(held);
            }
            let Err(again) = place.berth().put(held) else { break };
            held = again;
        }
        if is_alone || watch.is_woken() {
            watch.notify();
        }
    }

    fn cancel(self, mut held: Held<Paused>) {
        construct::cancel(self.site, job_of(&mut held));
        self.end(held, None);
    }

    /// Ends the claim, and then leaves the outcome for the first caller.
    fn end(self, mut held: Held<Paused>, outcome: Option<JobOutcome>) {
        let Stage::Running(job) = mem::replace(&mut held.stage, Stage::Ended(outcome)) else {
            unreachable!("a job ends once");
        };
        let watch = self.watch(job.slot);
        unlist(self.site, &mut held);
        claim::end(self.site, job);
        contain(|| drop(held));
        watch.notify();
    }

    /// Takes up the slot's job if it lies here, for a caller that has enlisted with its watch.
    /// With `is_first`, it is polled even if nothing has woken it, as any future of one's own is.
    pub(super) fn assist(self, watch: &Counted<Watch>, is_first: bool) {
        if let Some(held) = self.berth().take() {
            self.poll_shared(held, watch, is_first);
        }
    }

    pub(super) fn poll_shared(
        self,
        mut held: Held<Paused>,
        watch: &Counted<Watch>,
        is_first: bool,
    ) {
        if held.is_abandoned() {
            return self.cancel(held);
        }
        let first = held.first.take();
        let polled = match watch.take_wake() || first.is_some() || is_first {
            true => {
                construct::advance(self.site, job_of(&mut held), Some(&watch.clone().into_waker()))
            }
            false => Poll::Pending,
        };
        match polled {
            Poll::Ready(outcome) => self.end(held, Some(outcome)),
            Poll::Pending => self.set_down(held),
        }
        // It has yet to learn that the job is shared.
        first.inspect(KeptWaker::wake);
    }
}

#[inline]
pub(super) fn job_of(paused: &mut Paused) -> &mut Job {
    let Stage::Running(job) = &mut paused.stage else {
        unreachable!("a job that is held is running")
    };
    job
}

#[inline]
fn unlist(site: Site<'_>, paused: &mut Paused) {
    if let Some(listing) = paused.listing.take() {
        site.ledger().books().jobs.remove(listing);
    }
}

/// Where a paused job has got to, for its first caller.
pub(super) enum Resumed {
    /// This caller has run it to its end, and is to end its claim.
    Here(Job, JobOutcome),
    /// Someone else has.
    Elsewhere(JobOutcome),
    Pending(Pause),
}

impl Pause {
    #[inline]
    pub(super) fn is_lead(&self) -> bool {
        self.of_guest.is_none()
    }

    /// Sets aside a job that has been polled with the waker `first`. It keeps its claim.
    #[inline(always)]
    pub(super) fn new(site: Site<'_>, job: Job, first: KeptWaker) -> Self {
        // Whoever may come for a job has opened the books first. So with books the scope's own berth
        // is left to any job that they are after, and nobody takes up one that is not their concern.
        let is_lead = job.claim.as_ref().is_some_and(|claim| claim.is_lead())
            && !site.ledger().state.load().has_books();
        let slot = job.slot;
        let (is_plain, first) = (is_lead && job.scratch.used().is_none(), Some(first));
        let (held, ticket) = Held::new(Paused { stage: Stage::Running(job), first, listing: None });
        if !is_lead {
            return Self {
                ticket,
                slot,
                is_plain,
                of_guest: Some(Self::set_down_as_guest(site, held)),
            };
        }
        Place { site, of_guest: None }.set_down(held);
        Self { ticket, slot, is_plain, of_guest: None }
    }

    /// Takes back the claim of a plain job that is alone.
    #[inline(always)]
    pub(super) fn take_back(this: &mut Option<Self>, site: Site<'_>) -> Option<(Claim, Span)> {
        let place = Place { site, of_guest: None };
        let held = place.berth().take_own(&this.as_ref().filter(|it| it.is_plain)?.ticket)?;
        if held.first.is_none() {
            std::hint::cold_path();
            place.set_down(held);
            return None;
        }
        // None of this can fail, and a plain job has nothing else to drop.
        let mut held = ManuallyDrop::new(held);
        let job = job_of(&mut held);
        let taken = job.claim.take().map(|claim| (claim, mem::take(&mut job.span)));
        let (first, Self { ticket, of_guest, .. }) =
            (ManuallyDrop::new(held.first.take()), this.take()?);
        mem::forget(of_guest);
        ManuallyDrop::into_inner(held).forget(ticket);
        drop(ManuallyDrop::into_inner(first));
        taken
    }

    #[inline(never)]
    fn set_down_as_guest(site: Site<'_>, mut held: Held<Paused>) -> Counted<Watch> {
        let (slot, ledger) = (job_of(&mut held).slot, site.ledger());
        let watch = match site.plan().slot(slot).storage {
            Storage::Transient => Counted::new(Watch::default()),
            _ => site.watch(slot),
        };
        held.listing = Some(ledger.books().jobs.push(watch.clone()));
        Place { site, of_guest: Some(&watch) }.set_down(held);
        // A close that waits may have looked at the jobs before this one was listed.
        if !ledger.state.meet().is_open() {
            ledger.watch().inspect(|closers| closers.notify());
        }
        watch
    }

    /// If the job is shared and goes on, `enlist` is given the caller's place on its watch.
    pub(super) fn resume(
        self,
        site: Site<'_>,
        waker: &Waker,
        enlist: impl FnOnce(Enlisted),
    ) -> Resumed {
        let place = Place { site, of_guest: self.of_guest.as_ref() };
        let mut held = match place.berth().take_own(&self.ticket) {
            Some(held) if held.first.is_some() => held,
            shared => return self.resume_shared(site, shared, waker, enlist),
        };
        let Poll::Ready(outcome) = construct::advance(site, job_of(&mut held), Some(waker)) else {
            held.first.iter_mut().for_each(|first| first.set(waker));
            place.set_down(held);
            return Resumed::Pending(self);
        };
        let mut paused = held.redeem(self.ticket);
        unlist(site, &mut paused);
        let Stage::Running(job) = paused.stage else { unreachable!("it was held") };
        Resumed::Here(job, outcome)
    }

    #[cold]
    fn resume_shared(
        self,
        site: Site<'_>,
        held: Option<Held<Paused>>,
        waker: &Waker,
        enlist: impl FnOnce(Enlisted),
    ) -> Resumed {
        let Self { ticket, slot, is_plain, of_guest } = self;
        let place = Place { site, of_guest: of_guest.as_ref() };
        let enlisted = Enlisted::new(place.watch(slot), waker);
        let ended = ticket.collect().or_else(|ticket| {
            match held {
                Some(held) => place.poll_shared(held, enlisted.watch(), true),
                None => place.assist(enlisted.watch(), true),
            }
            ticket.collect()
        });
        match ended.map(|paused| paused.stage) {
            Ok(Stage::Ended(Some(outcome))) => Resumed::Elsewhere(outcome),
            Ok(_) => unreachable!("a job that is wanted has an outcome"),
            Err(ticket) => {
                enlist(enlisted);
                Resumed::Pending(Self { ticket, slot, is_plain, of_guest })
            }
        }
    }

    /// If someone else is polling the job, it is they who cancel it.
    #[cold]
    pub(super) fn cancel(self, site: Site<'_>) {
        let place = Place { site, of_guest: self.of_guest.as_ref() };
        if let Some(held) = place.berth().abandon(&self.ticket) {
            place.cancel(held);
        }
        contain(|| drop(self.ticket));
    }
}
