//! Following a program in a scope, which is what nearly every request does.
//!
//! A turn takes one place in the scope's count of claims and one entry on the trail, however many
//! cells it fills. It ends at anything that involves another caller or another place.

use super::claim::{self, Locked};
use super::steps::{Next, Run};
use super::{construct, errors, inherit, pause};
use crate::arena::{Guard, Stop, trail};
use crate::key::SlotId;
use crate::state::{Job, ScopeCells, Site};
use std::cell::Cell;
use std::convert::Infallible;
use std::mem;
use std::ops::ControlFlow::{self, Break, Continue};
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
            // If that cell has been filled since, its claim has lapsed already.
            if building != NO_CELL {
                guard.set_claimed(building, false);
            }
            claim::leave(guard);
        }
        give_up(self.cells, self.building.get());
    }
}

/// How a turn has ended: with an answer, or with a job that has to wait.
type Ended<'a> = Result<Next<'a>, Job>;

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
        if self.paused.is_some_and(|(slot, _)| !cells.table().step(slot).is_scoped()) {
            return Next::Search;
        }
        let Some(mut cursor) = cells.cursor(self.asked, guard.parent.is_some(), self.done) else {
            std::hint::cold_path();
            return Next::NoProgram;
        };
        let (site, asked, building) = (Site::from(cells), self.asked, &Cell::new(NO_CELL));
        let span = |slot| construct::span(site.plan(), slot);
        let turn = Turn { cells, building };
        let Break(ended): ControlFlow<Ended<'a>, Infallible> = trail::enter(
            cells.context(),
            (cells.address(), asked, building),
            #[inline(always)]
            || {
                match self.paused.take() {
                    // The job has kept the claim of the turn that began it.
                    Some((slot, ticket)) => {
                        building.set(slot);
                        let paused = guard.ledger.take_if_alone(ticket);
                        drop(guard);
                        let job = paused.expect("nobody else has looked").0;
                        guard = work(cells, job, waker)?;
                    }
                    None => guard.ledger.claims += 1,
                }
                loop {
                    guard = match cursor.follow(guard, (building, waker.is_some()), span) {
                        Stop::Done(mut guard, Some(node)) if !guard.ledger.is_watched => {
                            guard.ledger.claims -= 1;
                            return Break(Ok(match self.wants_share {
                                true => Next::Shared(guard.share(node)),
                                false => Next::Kept(node),
                            }));
                        }
                        Stop::Done(..) => return Break(Ok(Next::Done)),
                        Stop::Started(started, span) => {
                            self.done = cursor.done();
                            let mut job = Job::new(building.get(), asked);
                            (*job.started, job.span) = (Some(started), span);
                            work(cells, job, waker)?
                        }
                        Stop::At(mut guard, slot) => {
                            self.done = cursor.done();
                            if claim::take_in_turn(&mut guard, slot, waker.is_some()) {
                                building.set(slot);
                                drop(guard);
                                work(cells, Job::new(slot, asked), waker)?
                            } else if inherit::borrow(&mut guard, slot) {
                                guard
                            } else {
                                self.at = slot;
                                return Break(Ok(Next::At));
                            }
                        }
                        Stop::Watched => {
                            self.done = cursor.done();
                            return Break(Ok(Next::Again));
                        }
                        Stop::Failed(error) => {
                            let error = errors::constructor_failed(
                                site.plan(),
                                (asked, building.get()),
                                error,
                            );
                            return Break(Ok(Next::Failed(error)));
                        }
                    };
                }
            },
        );
        let next = ended.unwrap_or_else(
            #[inline(always)]
            |job| {
                self.paused = Some((job.slot, pause::set_aside(site, job, waker)));
                Next::Wait
            },
        );
        // The first two have given up their claim already. A paused job keeps it until it ends.
        if matches!(next, Next::Kept(_) | Next::Shared(_) | Next::Wait) {
            mem::forget(turn);
        }
        next
    }
}

/// Advances a job and publishes what it makes. The turn goes on with that lock.
#[cfg_attr(not(debug_assertions), inline(always))]
fn work<'a>(
    cells: ScopeCells<'a>,
    mut job: Job,
    waker: Option<&Waker>,
) -> ControlFlow<Ended<'a>, Locked<'a>> {
    let made = match waker {
        Some(_) => construct::advance(cells.into(), &mut job, waker),
        None => Poll::Ready(construct::complete(cells.into(), job.slot, job.asked)),
    };
    let fresh = match made {
        Poll::Ready(Ok(fresh)) => fresh,
        Poll::Ready(Err(error)) => return Break(Ok(Next::Failed(error))),
        Poll::Pending => return Break(Err(job)),
    };
    drop(job);
    let mut guard = Guard::lock(cells);
    guard.publish(fresh);
    if guard.ledger.is_watched { Break(Ok(Next::Again)) } else { Continue(guard) }
}
