//! The lead of a scope, and the loop in which it follows a program.
//!
//! It makes one instance after another, and a single exchange ends one claim and begins the next.
//! Whatever it cannot do, because someone is in its way or a step needs more, a `Claim` can.
//!
//! 1. While `expected` names a slot, this is a claim of that slot, as in `claim.rs` (1).
//! 2. `running` is as in `claim.rs` (3). The lead then has that slot's cell.

use super::block::Tenant;
use super::cells::Cell;
use super::claim::Claim;
use super::node::{BIAS, Header, INHERITED, Node, Vacated};
use super::reading::Cells;
use super::recipe::Maker;
use super::room::Room;
use super::state::{Expected, Named, Role};
use super::table::{Effort, Step};
use super::wires::{self, Supply};
use crate::error::BoxError;
use crate::key::SlotId;
use crate::trace::Span;
use std::any::TypeId;
use std::ptr::NonNull;
use std::task::{Context, Poll};

/// A caller that is the lead, or would be. Dropping one that is leaks its claim.
#[must_use]
pub(crate) struct Lead<'a, S: Tenant> {
    cells: Cells<'a, S>,
    expected: Expected,
    running: Option<NonNull<Header>>,
}

/// What a lead has to ask the rest of the crate.
pub(crate) trait Guide<'a, S: Tenant>: Supply + From<Cells<'a, S>> {
    /// The slots that `asked` needs, in order. Empty if it is to have no program.
    fn write_program(self, asked: SlotId) -> Vec<SlotId>;

    fn span(self, slot: SlotId) -> Span;
}

/// Why [`Lead::follow`] has returned.
pub(crate) enum Stop {
    Done,
    /// An async constructor is running, and has yet to be polled.
    Started(Span),
    /// This slot is not built, and is not for the lead to build.
    At(SlotId),
    Failed(BoxError),
    /// There is no program, or an override has made it wrong.
    Lost,
}

impl<'a, S: Tenant> Lead<'a, S> {
    #[inline(always)]
    pub(crate) fn new(cells: Cells<'a, S>) -> Self {
        Self { cells, expected: cells.state().expect(), running: None }
    }

    #[inline(always)]
    pub(crate) fn cells(&self) -> Cells<'a, S> {
        self.cells
    }

    /// The slot that it has named last.
    #[inline]
    pub(crate) fn slot(&self) -> SlotId {
        self.expected.named()
    }

    #[inline(always)]
    pub(crate) fn is_running(&self) -> bool {
        self.running.is_some()
    }

    /// Goes on from a claim that [`pause`](Self::pause) gave.
    ///
    /// # Panics
    /// If that is not the lead's claim in this scope.
    #[inline(always)]
    pub(crate) fn resume(&mut self, claim: Claim<S>) {
        assert!(claim.block.0 == self.cells.0.0 && claim.is_lead());
        self.expected.go_on_with(Named::of(claim.slot));
        self.running = claim.running;
    }

    /// Hands over its claim if a constructor is running, and is then no longer the lead.
    #[inline(always)]
    pub(crate) fn pause(&mut self) -> Option<Claim<S>> {
        let (running, slot) = (Some(self.running.take()?), self.slot());
        self.expected.give_up();
        Some(Claim { block: self.cells.0, running, slot, role: Role::Lead, has_cell: true })
    }

    /// Like [`Claim::end`]. It does nothing if this is not the lead, or a constructor is running.
    #[inline(always)]
    #[must_use]
    pub(crate) fn end(self) -> Option<SlotId> {
        let may_end = self.expected.is_lead() && !self.is_running();
        (may_end && self.cells.state().leave(Role::Lead)).then(|| self.slot())
    }

    /// The cell of a scoped step of this table, if it is empty and nobody is in the way.
    #[inline(always)]
    unsafe fn take_cell(&mut self, step: &Step) -> Option<&'a Cell> {
        let is_named =
            self.running.is_none() && self.cells.state().lead(&mut self.expected, step.named);
        // SAFETY: the caller's promise, and it has named the step.
        is_named.then(|| unsafe { self.cells.take_cell(step, Role::Lead) })?
    }

    /// Fills the cell of the unnamed input that is a `T`, or gives the value back.
    #[inline(always)]
    pub(crate) fn provide<T: Send + Sync + 'static>(&mut self, value: T) -> Result<(), T> {
        let Some(step) = self.cells.step_of(TypeId::of::<T>()).filter(|step| step.is_input) else {
            return Err(value);
        };
        // SAFETY: an input is scoped, and by `index.rs` (1) this one is a `T`.
        unsafe {
            let Some(cell) = self.take_cell(step) else { return Err(value) };
            self.cells.put(Role::Lead, (step, cell), value);
        }
        Ok(())
    }

    /// Fills the slot's cell with an ancestor's instance, or gives that back.
    #[inline(always)]
    pub(crate) fn inherit(&mut self, slot: SlotId, node: Node) -> Result<(), Node> {
        let step = self.cells.table().step(slot);
        // SAFETY: the step is this table's, and scoped.
        unsafe {
            if !step.is_scoped() || self.take_cell(step).is_none() {
                return Err(node);
            }
            self.cells.put_node(Role::Lead, step, node, INHERITED);
        }
        Ok(())
    }

    /// Polls the constructor that is running, and fills its cell if it succeeds.
    #[inline(always)]
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        let step = self.cells.table().step(self.slot());
        // SAFETY: (2).
        unsafe { self.cells.poll(Role::Lead, step, &mut self.running, cx) }
    }

    /// Builds the steps of the program for `asked`, from `done` on. `building` hears of each slot
    /// before its constructor runs.
    #[inline(never)]
    pub(crate) fn follow<G: Guide<'a, S>>(
        &mut self,
        (asked, done): (SlotId, &mut u32),
        can_wait: bool,
        building: impl Fn(SlotId),
    ) -> Stop {
        let cells = self.cells;
        let write = || G::from(cells).write_program(asked);
        let program = cells.table().program(asked, cells.parent().is_some(), write);
        if program.is_empty() || self.is_running() || cells.state().load().is_overridden() {
            return Stop::Lost;
        }
        let mut rest = program[*done as usize..].iter();
        while let Some(&step) = rest.next() {
            // SAFETY: the step is this table's. One that may be built is scoped and has a maker.
            unsafe {
                let mut cell = cells.cell(step);
                if cell.read().node().is_some() {
                    continue;
                }
                let may_build = step.effort == Effort::Call || {
                    std::hint::cold_path();
                    step.effort == Effort::Await && can_wait
                };
                if !may_build || !cells.state().lead(&mut self.expected, step.named) {
                    *done = (program.len() - rest.len() - 1) as u32;
                    return Stop::At(step.slot);
                }
                // A guest may have come and gone since the cell was read.
                if !cell.read().is_empty() {
                    std::hint::cold_path();
                    let Some(added) = cells.add_page(step, Role::Lead) else { continue };
                    cell = added;
                }
                building(step.slot);
                let (maker, span) =
                    (step.maker.as_ref().unwrap_unchecked(), G::from(cells).span(step.slot));
                let node = match span.in_scope(|| construct::<S, G>(cells, maker)) {
                    Ok(node) => node,
                    Err(error) => return Stop::Failed(error),
                };
                if step.effort == Effort::Await {
                    std::hint::cold_path();
                    (self.running, *done) = (Some(node), (program.len() - rest.len()) as u32);
                    return Stop::Started(span);
                }
                cells.push(Role::Lead, node, maker.kept);
                cell.fill(node);
            }
        }
        Stop::Done
    }
}

/// Like `Cells::construct`, but with no call of its own if the words and the node fit the chunk.
///
/// # Safety
/// The caller is the lead, has named the maker's step in a scope with no override, and has its cell.
#[inline(always)]
unsafe fn construct<'a, S: Tenant, G: Guide<'a, S>>(
    cells: Cells<'a, S>,
    maker: &Maker,
) -> Result<NonNull<Header>, BoxError> {
    // SAFETY: the caller's promise. A maker's `fit` has room for its words, which are its loans if it has any.
    unsafe {
        let bump = &cells.block().bump;
        if let Some((start, origin)) = bump.with(|bump| (*bump).reserve_if_left(maker.fit))
            && let Some(header) = wires::lend_all(cells.directory(), maker.wires(), start.cast())
        {
            let value = header.cast::<Header>().add(1).cast();
            let node = Header::write(Room { value, origin, is_lone: false }, &maker.label, BIAS);
            return maker.call(Vacated(node), start.cast()).map(|()| node);
        }
        std::hint::cold_path();
        cells.construct(Role::Lead, maker, &mut G::from(cells))
    }
}
