//! A program is the steps that one service needs, in order. This is the loop that follows it.
//!
//! 1. A program is kept by a step, and points to steps of the same table.

use super::block::{Guard, Tenant};
use super::cells::Cells;
use super::maker::Started;
use super::node::NodeRef;
use super::operands::Operand;
use super::table::{Step, Table};
use crate::error::BoxError;
use crate::key::SlotId;
use crate::trace::Span;
use std::cell::Cell;
use std::mem::MaybeUninit;
use std::ptr::NonNull;
use std::slice;

/// Empty if the slot is to have none.
pub(super) struct Program(Box<[NonNull<Step>]>);

impl Table {
    /// `None` if it has not been written.
    #[inline(always)]
    fn program(&self, slot: SlotId, in_child: bool) -> Option<&[&Step]> {
        let Program(steps) = self.step(slot).programs[usize::from(in_child)].get()?;
        // SAFETY: (1).
        Some(unsafe { slice::from_raw_parts(steps.as_ptr().cast(), steps.len()) })
    }

    /// The slots of a program, which `write` gives at its first use.
    #[inline]
    pub(crate) fn slots_for(
        &self,
        slot: SlotId,
        in_child: bool,
        write: impl FnOnce() -> Option<Vec<SlotId>>,
    ) -> Option<impl Iterator<Item = SlotId>> {
        let link = |slots: Vec<SlotId>| slots.iter().map(|&it| self.step(it).into()).collect();
        let program = &self.step(slot).programs[usize::from(in_child)];
        program.get_or_init(|| Program(link(write().unwrap_or_default())));
        let steps = self.program(slot, in_child).filter(|steps| !steps.is_empty())?;
        Some(steps.iter().map(|step| step.slot))
    }
}

/// A place in a program, in one scope.
pub(crate) struct Cursor<'a, S: Tenant> {
    cells: Cells<'a, S>,
    start: &'a [&'a Step],
    rest: slice::Iter<'a, &'a Step>,
}

/// Why [`Cursor::follow`] has returned.
pub(crate) enum Stop<'a, S: Tenant> {
    /// With the instance of the last step, unless that has no cell.
    Done(Guard<Cells<'a, S>>, Option<NodeRef<'a>>),
    /// The constructor of the cell that is being built is async, and has yet to be polled.
    Started(Started, Span),
    /// This slot is not built, and takes more than one call with its cells and its room. The cursor
    /// has moved past it.
    At(Guard<Cells<'a, S>>, SlotId),
    /// A service was published, and the state asks for attention.
    Watched,
    Failed(BoxError),
}

impl<'a, S: Tenant> Cells<'a, S> {
    /// The slot's program, less its first `done` steps. `None` if it has none so far.
    #[inline(always)]
    pub(crate) fn cursor(self, slot: SlotId, in_child: bool, done: usize) -> Option<Cursor<'a, S>> {
        let start = self.table().program(slot, in_child).filter(|steps| done < steps.len())?;
        Some(Cursor { cells: self, start, rest: start[done..].iter() })
    }
}

impl<'a, S: Tenant> Cursor<'a, S> {
    /// How many steps came before the one that it last stopped at.
    #[inline(always)]
    pub(crate) fn done(&self) -> usize {
        (self.rest.as_slice().as_ptr().addr() - self.start.as_ptr().addr()) / size_of::<&Step>() - 1
    }

    /// Builds one step after another. The lock that publishes a service also claims the next.
    /// `building` is kept up to date, and names the cell that stays claimed if a constructor fails.
    ///
    /// # Panics
    /// If `guard` is of another scope, or the program has a step before one of its dependencies.
    #[inline(always)]
    pub(crate) fn follow(
        &mut self,
        mut guard: Guard<Cells<'a, S>>,
        (building, can_wait): (&Cell<SlotId>, bool),
        span: impl Fn(SlotId) -> Span,
    ) -> Stop<'a, S> {
        guard = guard.through(self.cells);
        let mut buffer = MaybeUninit::<[Operand; Step::FEW]>::uninit();
        let cells = self.cells.contents().cells();
        for &step in &mut self.rest {
            // SAFETY: the step is of this block's table (1). A plain or awaited one has a maker and few
            // operands, and by `cells.rs` (4) its room is ready for that maker's `run`.
            unsafe {
                let cell = cells.at(step.cell);
                if !cell.is_ready() || !step.is_plain {
                    if cell.node().is_some() {
                        continue;
                    }
                    if !(cell.is_ready() && step.is_awaited && can_wait) {
                        return Stop::At(guard, step.slot);
                    }
                    building.set(step.slot);
                    let operands = cells
                        .gather(step.wires(), buffer.as_mut_ptr().cast(), |wire| wire.absent());
                    let (maker, room) = (step.maker.as_ref().unwrap_unchecked(), cell.take_ready());
                    drop(guard);
                    let span = span(step.slot);
                    return match span.in_scope(|| maker.start(operands, room)) {
                        Ok(started) => Stop::Started(started, span),
                        Err(error) => Stop::Failed(error),
                    };
                }
                building.set(step.slot);
                let operands =
                    cells.gather(step.wires(), buffer.as_mut_ptr().cast(), |wire| wire.absent());
                let (maker, room) = (step.maker.as_ref().unwrap_unchecked(), cell.take_ready());
                drop(guard);
                if let Some(error) =
                    span(step.slot).in_scope(|| (maker.run)(maker, operands, room.0))
                {
                    return Stop::Failed(error);
                }
                guard = Guard::lock(self.cells);
                guard.push(room.into_raw(), cell);
            }
            if guard.is_watched() {
                return Stop::Watched;
            }
        }
        // SAFETY: (1), and a handle is borrowed for `'a`.
        Stop::Done(guard, self.start.last().and_then(|last| unsafe { cells.at(last.cell).get() }))
    }
}
