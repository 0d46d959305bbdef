//! Following a program in a scope, which is what nearly every request does.
//!
//! A turn takes one place in the scope's count of claims and one entry on the trail, however many
//! services it builds. It ends at anything that involves another caller or another place.

use super::claim::{self, Locked};
use super::steps::{Next, Run};
use super::{construct, errors, inherit};
use crate::arena::{Guard, Started, Stop, trail};
use crate::error::contain;
use crate::key::SlotId;
use crate::register::Role;
use crate::state::{Job, ScopeCells, Site, clone_waker};
use crate::trace::Span;
use std::cell::Cell;
use std::mem::{self, ManuallyDrop};
use std::task::{Poll, Waker};

/// In place of a slot: the turn has claimed no cell.
const NO_CELL: SlotId = SlotId::MAX;

/// A turn's claims. Dropping it gives them up, after a panic too.
struct Turn<'a> {
    cells: ScopeCells<'a>,
    building: &'a Cell<SlotId>,
}

impl Drop for Turn<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        #[inline(never)]
        fn give_up(cells: ScopeCells<'_>, building: SlotId) {
            let mut guard = Guard::lock(cells);
            if building != NO_CELL {
                guard.set_claimed(building, false);
            }
            claim::leave(guard);
        }
        give_up(self.cells, self.building.get());
    }
}

/// A turn's job, with its ticket if it has had to wait before. Dropping it ends the job.
struct HeldJob<'a> {
    cells: ScopeCells<'a>,
    job: ManuallyDrop<Job>,
    ticket: Option<usize>,
}

impl Drop for HeldJob<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        #[cold]
        fn end(cells: ScopeCells<'_>, mut job: Job, ticket: Option<usize>) {
            job.clear();
            if let Some(ticket) = ticket {
                Guard::lock(cells).ledger.paused.release(ticket);
            }
        }
        end(self.cells, self.job.take(), self.ticket);
    }
}

impl Run {
    #[inline(never)]
    pub(super) fn follow<'a>(&mut self, cells: ScopeCells<'a>, waker: Option<&Waker>) -> Next<'a> {
        self.take_turn(cells, waker)
    }

    /// Inlined into a sync caller, this loses all that concerns waiting.
    #[inline(always)]
    pub(super) fn take_turn<'a>(
        &mut self,
        cells: ScopeCells<'a>,
        waker: Option<&Waker>,
    ) -> Next<'a> {
        let mut guard = Guard::lock(cells);
        if guard.ledger.is_watched || !guard.is_open() {
            std::hint::cold_path();
            if self.paused.is_some() || guard.has_overrides || !guard.is_open() {
                return Next::Search;
            }
        }
        let Some(mut cursor) = cells.cursor(self.asked, guard.parent.is_some(), self.done) else {
            std::hint::cold_path();
            return Next::NoProgram;
        };
        let (asked, building) = (self.asked, &Cell::new(NO_CELL));
        let turn = Turn { cells, building };
        let span = |slot| construct::span(cells.context().plan(), slot);
        let next = trail::enter(
            cells.context(),
            (cells.address(), asked, building),
            #[inline(always)]
            || {
                match self.paused {
                    // The job has kept the claim of the turn that began it.
                    Some((slot, _)) => {
                        building.set(slot);
                        match self.resume(guard, waker) {
                            Next::Locked(again) => guard = again,
                            next => return next,
                        }
                    }
                    None => guard.ledger.claims += 1,
                }
                loop {
                    let stop = cursor.follow(guard, (building, waker.is_some()), span);
                    let next = match stop {
                        Stop::Done(mut guard, Some(node)) if !guard.ledger.is_watched => {
                            guard.ledger.claims -= 1;
                            return Next::Kept(node);
                        }
                        Stop::Done(..) => return Next::Done,
                        Stop::Started(started, span) => {
                            self.done = cursor.done();
                            self.start(cells, building.get(), (started, span), waker)
                        }
                        Stop::At(guard, slot) => {
                            self.done = cursor.done();
                            self.make(guard, slot, building, waker)
                        }
                        Stop::Watched => {
                            self.done = cursor.done();
                            return Next::Again;
                        }
                        Stop::Failed(error) => {
                            let plan = cells.context().plan();
                            return Next::Failed(errors::constructor_failed(
                                plan,
                                asked,
                                building.get(),
                                error,
                            ));
                        }
                    };
                    match next {
                        Next::Locked(again) => guard = again,
                        next => return next,
                    }
                }
            },
        );
        // `Kept` has given up its claim already. A paused job keeps it until it ends.
        if matches!(next, Next::Kept(_) | Next::Wait | Next::WaitWatched) {
            mem::forget(turn);
        }
        next
    }

    /// Fills the slot's cell in some other way than by one call.
    #[inline(never)]
    fn make<'a>(
        &mut self,
        mut guard: Locked<'a>,
        id: SlotId,
        building: &Cell<SlotId>,
        waker: Option<&Waker>,
    ) -> Next<'a> {
        let cells = guard.cells();
        let slot = cells.context().plan().slot(id);
        let is_foreign = slot.is_singleton()
            || slot.entry.role == Role::Input
            || (slot.is_shared() && guard.parent.is_some());
        if is_foreign && inherit::borrow(&mut guard, id) {
            return Next::Locked(guard);
        }
        if is_foreign || (slot.is_async && waker.is_none()) || guard.is_claimed(id) {
            building.set(NO_CELL);
            self.at = id;
            return Next::At;
        }
        guard.set_claimed(id, true);
        building.set(id);
        drop(guard);
        self.work(cells, (Job::new(id, self.asked, false), None), waker)
    }

    /// Gives an async constructor its first poll.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn start<'a>(
        &mut self,
        cells: ScopeCells<'a>,
        slot: SlotId,
        (started, span): (Started, Span),
        waker: Option<&Waker>,
    ) -> Next<'a> {
        let job = Job { slot, asked: self.asked, started: Some(started), span, scratch: None };
        self.work(cells, (job, None), waker)
    }

    /// Takes this run's job back from the ledger, where nobody else has looked.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn resume<'a>(&mut self, mut guard: Locked<'a>, waker: Option<&Waker>) -> Next<'a> {
        let (_, ticket) = self.paused.take().expect("a run that has paused");
        let paused = &mut guard.ledger.paused[ticket];
        let (job, stale) = (paused.take_job().expect("a job of its own"), paused.waker.take());
        let cells = guard.unlock();
        contain(|| drop(stale));
        self.work(cells, (job, Some(ticket)), waker)
    }

    /// Advances a job, and publishes what it makes or leaves it in the ledger.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn work<'a>(
        &mut self,
        cells: ScopeCells<'a>,
        (job, ticket): (Job, Option<usize>),
        waker: Option<&Waker>,
    ) -> Next<'a> {
        let (slot, site) = (job.slot, Site::from(cells));
        let mut held = HeldJob { cells, job: ManuallyDrop::new(job), ticket };
        let fresh = match construct::advance(site, &mut held.job, waker) {
            Poll::Ready(Ok(fresh)) => fresh,
            Poll::Ready(Err(error)) => return Next::Failed(error),
            Poll::Pending => {
                let job = held.job.take();
                mem::forget(held);
                return self.pause(cells, (job, ticket), waker);
            }
        };
        // Only the scratch is left to free. A transient's job always has one.
        let scratch = held.job.scratch.take();
        mem::forget(held);
        let is_transient = scratch.is_some_and(|scratch| {
            scratch.give_back();
            !cells.table().step(slot).is_scoped()
        });
        let mut guard = Guard::lock(cells);
        if let Some(ticket) = ticket {
            // Only whoever has the job can give its entry an outcome.
            guard.ledger.paused.release(ticket);
        }
        if is_transient {
            return Next::Shared(claim::keep_transient(&mut guard, slot, fresh));
        }
        guard.publish(fresh);
        if guard.ledger.is_watched { Next::Again } else { Next::Locked(guard) }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn pause<'a>(
        &mut self,
        cells: ScopeCells<'a>,
        (job, ticket): (Job, Option<usize>),
        waker: Option<&Waker>,
    ) -> Next<'a> {
        let waker = clone_waker(waker);
        let (slot, mut guard) = (job.slot, Guard::lock(cells));
        let (ticket, paused) = match ticket {
            Some(ticket) => (ticket, &mut guard.ledger.paused[ticket]),
            // Nobody looks for a transient's job by its cell, so that needs no owner of its own.
            None => guard.ledger.paused.add(cells.address()),
        };
        paused.put_job(job);
        mem::forget(mem::replace(&mut paused.waker, waker));
        self.paused = Some((slot, ticket));
        if guard.ledger.is_watched { Next::WaitWatched } else { Next::Wait }
    }
}
