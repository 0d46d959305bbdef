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
use super::state::{Expected, Role};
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
        Self { cells, expected: cells.state().expect(None), running: None }
    }

    #[inline(always)]
    pub(crate) fn cells(&self) -> Cells<'a, S> {
        self.cells
    }

    /// The slot that it has named last.
    #[inline]
    pub(crate) fn slot(&self) -> SlotId {
        self.expected.named().expect("it is the lead")
    }

    /// Goes on from a claim that [`take_claim`](Self::take_claim) gave.
    ///
    /// # Panics
    /// If that is not the lead's claim in this scope.
    #[inline(always)]
    pub(crate) fn resume(&mut self, claim: Claim<S>) {
        assert!(claim.block.0 == self.cells.0.0 && claim.is_lead());
        let named = self.cells.table().step(claim.slot).named;
        (self.expected, self.running) = (self.cells.state().expect(Some(named)), claim.running);
    }

    /// Its claim, if it is the lead, which it then is no longer.
    #[inline(always)]
    pub(crate) fn take_claim(&mut self) -> Option<Claim<S>> {
        let slot = self.expected.is_lead().then(|| self.expected.named())??;
        let running = self.running.take();
        self.expected.give_up();
        Some(Claim { block: self.cells.0, running, slot, role: Role::Lead, has_cell: running.is_some() })
    }

    /// The cell of a scoped step of this table, if it is empty and nobody is in the way.
    #[inline(always)]
    unsafe fn take_cell(&mut self, step: &Step) -> Option<&'a Cell> {
        let is_named = self.running.is_none() && self.cells.state().lead(&mut self.expected, step.named);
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
            let Some(_) = self.take_cell(step) else { return Err(value) };
            self.cells.put(Role::Lead, step, value);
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

    /// Builds the steps of the program for `asked`, from `done` on. `building` names each slot
    /// before its constructor runs.
    #[inline(never)]
    pub(crate) fn follow<G: Guide<'a, S>>(
        &mut self,
        (asked, done): (SlotId, &mut u32),
        can_wait: bool,
        building: &std::cell::Cell<SlotId>,
    ) -> Stop {
        let cells = self.cells;
        let write = || G::from(cells).write_program(asked);
        let program = cells.table().program(asked, cells.parent().is_some(), write);
        if program.is_empty() || self.running.is_some() || cells.state().load().is_overridden() {
            return Stop::Lost;
        }
        let most = if can_wait { Effort::Await } else { Effort::Call };
        let mut rest = program[*done as usize..].iter();
        let stop = loop {
            let Some(&step) = rest.next() else { return Stop::Done };
            // SAFETY: the step is this table's. With such an effort it is scoped and has a maker.
            unsafe {
                let mut cell = cells.cell(step);
                if cell.read().node().is_some() {
                    continue;
                }
                if step.effort > most || !cells.state().lead(&mut self.expected, step.named) {
                    break Stop::At(step.slot);
                }
                // A guest may have come and gone since the cell was read.
                if !cell.read().is_empty() {
                    std::hint::cold_path();
                    let Some(added) = cells.add_page(step, Role::Lead) else { continue };
                    cell = added;
                }
                building.set(step.slot);
                let (maker, span) = (step.maker.as_ref().unwrap_unchecked(), G::from(cells).span(step.slot));
                let node = match span.in_scope(|| construct::<S, G>(cells, maker)) {
                    Ok(node) => node,
                    Err(error) => return Stop::Failed(error),
                };
                if step.effort == Effort::Await {
                    self.running = Some(node);
                    break Stop::Started(span);
                }
                cells.push(Role::Lead, node, maker.kept);
                cell.fill(node);
            }
        };
        *done = (program.len() - rest.len() - usize::from(self.running.is_none())) as u32;
        stop
    }
}

/// Like `Cells::construct`, but with no call of its own if the node fits and its loans are its operands.
///
/// # Safety
/// The caller is the lead, has named the maker's step in a scope with no override, and has its cell.
#[inline(always)]
unsafe fn construct<'a, S: Tenant, G: Guide<'a, S>>(
    cells: Cells<'a, S>,
    maker: &Maker,
) -> Result<NonNull<Header>, BoxError> {
    // SAFETY: the caller's promise. A maker that fits has a loan for each wire.
    unsafe {
        let room = cells.block().bump.with(|bump| (*bump).reserve_if_left(&maker.extent, maker.fit));
        if let Some(node) = room.map(|room| Header::write(room, &maker.label, BIAS))
            && let Some(words) = wires::lend_all(cells.directory(), maker.wires(), node)
        {
            return maker.call(Vacated(node), words).map(|()| node);
        }
        std::hint::cold_path();
        cells.construct(Role::Lead, maker, &mut G::from(cells))
    }
}
