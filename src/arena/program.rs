//! A program is the steps that one service needs, in order. This is the loop that follows it.
//!
//! 1. A program is kept by a step, and points to steps of the same table.

use super::block::{Guard, Tenant};
use super::cells::Cells;
use super::maker::Started;
use super::node::NodeRef;
use super::once_cell::OnceCell;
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

// SAFETY: those are shared references in all but their lifetime (1).
unsafe impl Send for Program {}
// SAFETY: as above.
unsafe impl Sync for Program {}

impl Program {
    #[inline(always)]
    fn steps(&self) -> &[&Step] {
        // SAFETY: (1).
        unsafe { slice::from_raw_parts(self.0.as_ptr().cast(), self.0.len()) }
    }
}

impl Table {
    /// The slot's program, whose slots `write` gives at its first use.
    #[inline(always)]
    pub(crate) fn program_for(
        &self,
        slot: SlotId,
        in_child: bool,
        write: impl FnOnce() -> Option<Vec<SlotId>>,
    ) -> Option<&[&Step]> {
        let link = |slots: Vec<SlotId>| slots.iter().map(|&it| self.step(it).into()).collect();
        let kept = &self.step(slot).programs[usize::from(in_child)];
        let program = kept.get().unwrap_or_else(|| {
            std::hint::cold_path();
            kept.get_or_init(|| Program(link(write().unwrap_or_default())))
        });
        let steps = program.steps();
        (!steps.is_empty()).then_some(steps)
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
        let start = self.table().step(slot).programs[usize::from(in_child)].get()?.steps();
        (done < start.len()).then(|| Cursor { cells: self, start, rest: start[done..].iter() })
    }
}

impl<'a, S: Tenant> Cursor<'a, S> {
    /// How many steps came before the one that it last stopped at.
    #[inline(always)]
    pub(crate) fn done(&self) -> usize {
        self.start.len() - self.rest.len() - 1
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
        let (cells, operands) = (self.cells.contents().cells(), buffer.as_mut_ptr().cast());
        // This releases the lock as it returns. Only an argument can carry the attribute.
        let claim = std::convert::identity(
            #[inline(always)]
            |_lock: Guard<_>, step: &'a Step, cell: &OnceCell| {
                building.set(step.slot);
                // SAFETY: the loop passes a plain or awaited step, and its cell when that is ready.
                unsafe {
                    let maker = step.maker.as_ref().unwrap_unchecked();
                    cells.gather(maker.wires(), operands);
                    (maker, cell.take_ready())
                }
            },
        );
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
                    let (maker, room) = claim(guard, step, cell);
                    let span = span(step.slot);
                    return match span.in_scope(|| maker.start(operands, room)) {
                        Ok(started) => Stop::Started(started, span),
                        Err(error) => Stop::Failed(error),
                    };
                }
                let (maker, room) = claim(guard, step, cell);
                let run = || (maker.run)(maker, operands, room.0);
                if let Some(error) = span(step.slot).in_scope(run) {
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
