//! Filling a scope's cells, and the loop that follows a program.
//!
//! The lead and a guest differ only in how they claim a cell, find a room, and push the node.
//!
//! 1. A claim is counted in its block's state until `end`. Until then the scope is not disposed of,
//!    so the block's address is the scope's alone, and every loan that the claim takes stays good.
//! 2. A claim whose `cell` is set may fill the cell of its slot, which has a page.
//! 3. `running` holds the future of that slot's constructor. If the lead has reserved its room in a
//!    chunk, it reserves nothing else until that has ended.

use super::block::{Address, Tenant};
use super::cells::Cell;
use super::fresh::{PACKED, Pack};
use super::node::{
    self, BIAS, FORWARD, Forward, Header, INDIRECT, INHERITED, Indirect, Kind, LONE, Label, Node,
    OVERRIDE, payload,
};
use super::reading::Cells;
use super::recipe::Maker;
use super::room::{self, Extent};
use super::state::Role;
use super::table::{Place, Step};
use super::wires::{Sources, Supply};
use crate::error::BoxError;
use crate::key::SlotId;
use crate::sync::{AtomicBool, Ordering};
use crate::trace::Span;
use std::any::TypeId;
use std::mem::{self, ManuallyDrop};
use std::ptr::{self, NonNull};
use std::task::{Context, Poll, ready};

/// The right to make one instance in a scope. Dropping one leaks it, and holds up the close.
#[must_use]
pub(crate) struct Claim<S: Tenant> {
    block: Address<S>,
    running: Option<NonNull<Header>>,
    slot: SlotId,
    role: Role,
    /// It has the slot's cell, and has yet to fill it.
    has_cell: bool,
}

// SAFETY: the future in `running` is `Send`.
unsafe impl<S: Tenant> Send for Claim<S> {}
// SAFETY: a shared reference reaches nothing.
unsafe impl<S: Tenant> Sync for Claim<S> {}

/// Whose value a scope is given in place of one of its own.
#[derive(Clone, Copy)]
pub(crate) enum Provenance {
    Provided,
    Inherited,
    Override,
}

/// Why [`Cells::follow`] has returned.
pub(crate) enum Stop {
    Done,
    /// This slot is not built, and is not for a lead to build with one call.
    At(SlotId),
    Failed(SlotId, BoxError),
}

impl<'a, S: Tenant> Cells<'a, S> {
    /// # Safety
    /// Here and below, the step is of this scope's table.
    #[inline(always)]
    unsafe fn cell(self, step: &Step) -> &'a Cell {
        // SAFETY: the caller's promise.
        unsafe { self.directory().cell(step.cell) }
    }

    /// The step's cell, if it is empty. The caller has just entered in this role, for this scoped step.
    #[inline(always)]
    unsafe fn take_cell(self, step: &Step, role: Role) -> Option<&'a Cell> {
        // SAFETY: the caller's promise. A guest may have come and gone since the cell was last read.
        let mut cell = unsafe { self.cell(step) };
        if !cell.read().is_empty() {
            std::hint::cold_path();
            // SAFETY: as above.
            cell = unsafe { self.add_page(step, role) }?;
        }
        (role == Role::Lead || cell.claim()).then_some(cell)
    }

    /// Like `take_cell`, for a cell that was not empty. It may only have had no page.
    #[inline(never)]
    unsafe fn add_page(self, step: &Step, role: Role) -> Option<&'a Cell> {
        let (block, pages) = (self.block(), (self.directory(), self.table().blank()));
        // SAFETY: the caller's promise.
        unsafe {
            if self.cell(step).read().has_no_page() {
                match role {
                    Role::Lead => block.bump.with_mut(|bump| {
                        block.pages.add_as_lead(pages, step.cell, &mut *bump, block.first_chunk());
                    }),
                    Role::Guest => block.pages.add_as_guest(pages, step.cell),
                }
            }
            Some(self.cell(step)).filter(|cell| cell.read().is_empty())
        }
    }

    /// A new node that the scope will own. The caller holds a claim in this role.
    #[inline(always)]
    unsafe fn new_node(self, role: Role, extent: &Extent, label: &Label) -> NonNull<Header> {
        let block = self.block();
        // SAFETY: the caller's promise, and `block.rs` (5).
        unsafe {
            let room = match role {
                Role::Lead => {
                    block.bump.with_mut(|bump| (*bump).reserve(extent, || block.first_chunk()))
                }
                Role::Guest => room::lone(extent),
            };
            Header::write(room, label, BIAS)
        }
    }

    /// Makes a finished node the scope's newest. It keeps `size` bytes after its header.
    #[inline(always)]
    unsafe fn push(self, role: Role, node: NonNull<Header>, size: usize) {
        let block = self.block();
        // SAFETY: the caller holds a claim in this role, under which it made the node.
        unsafe {
            if role == Role::Guest {
                return block.stack.push_as_guest(node);
            }
            if !Header::has(node, LONE) {
                block.bump.with_mut(|bump| (*bump).commit(payload(node).add(size)));
            }
            block.stack.push_as_lead(node);
        }
    }

    /// Calls a scoped step's constructor, under a claim in this role.
    #[inline(always)]
    unsafe fn construct(
        self,
        role: Role,
        maker: &Maker,
        sources: &mut Sources<'_>,
    ) -> Result<NonNull<Header>, BoxError> {
        // SAFETY: the caller's promise, and (1).
        unsafe {
            let node = self.new_node(role, &maker.extent, &maker.label);
            maker.construct(node, sources).map(|()| node)
        }
    }

    #[inline(always)]
    fn sources<'s>(self, supply: &'s mut dyn Supply) -> Sources<'s>
    where
        'a: 's,
    {
        Sources { cells: self.directory(), is_in_scope: true, supply }
    }

    /// `None` if the scope is closed, or the lead has this slot. Ask the result for its cell.
    ///
    /// # Panics
    /// If the slot is a singleton.
    #[inline]
    pub(crate) fn claim(self, slot: SlotId) -> Option<Claim<S>> {
        self.enter(slot, true)
    }

    #[inline]
    fn enter(self, slot: SlotId, may_lead: bool) -> Option<Claim<S>> {
        let step = self.table().step(slot);
        assert!(matches!(step.place, Place::Scope | Place::Transient));
        let role = self.state().enter(step.named, step.is_scoped(), may_lead)?;
        // SAFETY: it has just entered.
        let has_cell = step.is_scoped() && unsafe { self.take_cell(step, role) }.is_some();
        Some(Claim { block: self.0, running: None, slot, role, has_cell })
    }

    /// Like [`claim`](Self::claim), for a value that is to stand in for a service, or with
    /// `is_inherited` for the node in its cell. No program is followed in this scope again.
    pub(crate) fn claim_to_replace(self, slot: SlotId, is_inherited: bool) -> Option<Claim<S>> {
        self.state().note_override();
        let mut claim = self.enter(slot, false)?;
        if let Some(inherited) = self.peek(slot).filter(|node| is_inherited && node.is_inherited())
        {
            let is_first = |it: &Forward| !it.is_superseded.swap(true, Ordering::Relaxed);
            claim.has_cell = inherited.forward().is_some_and(is_first);
        }
        Some(claim)
    }

    /// Whether a guest has the slot's cell.
    pub(crate) fn is_claimed(self, slot: SlotId) -> bool {
        // SAFETY: the step is this table's.
        unsafe { self.cell(self.table().step(slot)) }.read().is_claimed()
    }

    /// Who has the slot's cell. If anyone has, the end of that claim is one to tell others of.
    pub(crate) fn await_claim(self, slot: SlotId) -> Option<Claimant> {
        if self.state().await_lead(self.table().step(slot).named) {
            return Some(Claimant::Lead);
        }
        self.is_claimed(slot).then_some(Claimant::Guest)
    }

    /// Builds the steps of the slot's program from `done` on, as the lead, while each takes just
    /// one call. `lead` is a claim with nothing left to do, both before and after.
    ///
    /// `on_step` hears of each slot before its constructor runs. `None` if there is no program.
    #[inline(always)]
    pub(crate) fn follow(
        self,
        (asked, done): (SlotId, &mut u32),
        write: impl FnOnce() -> Vec<SlotId>,
        lead: &mut Option<Claim<S>>,
        supply: &mut dyn Supply,
        on_step: impl Fn(SlotId) -> Span,
    ) -> Option<Stop> {
        let program = self.table().program(asked, self.parent().is_some(), write);
        let mut rest = program.get(*done as usize..).filter(|_| !program.is_empty())?.iter();
        let mut is_lead = lead.as_ref().inspect(|lead| assert!(lead.is_spent_lead(self))).is_some();
        let sources = &mut self.sources(supply);
        while let Some(&step) = rest.next() {
            // SAFETY: the step is this table's. A plain one is scoped and has a sync maker, and
            // naming it makes this caller the lead for it.
            unsafe {
                if self.cell(step).read().node().is_some() {
                    continue;
                }
                if !step.is_plain || !self.state().lead(step.named, is_lead) {
                    *done = (program.len() - rest.len() - 1) as u32;
                    return Some(Stop::At(step.slot));
                }
                if !mem::replace(&mut is_lead, true) {
                    let (block, role) = (self.0, Role::Lead);
                    *lead = Some(Claim {
                        block,
                        running: None,
                        slot: step.slot,
                        role,
                        has_cell: false,
                    });
                }
                let Some(cell) = self.take_cell(step, Role::Lead) else { continue };
                let maker = step.maker.as_ref().unwrap_unchecked();
                match on_step(step.slot).in_scope(|| self.construct(Role::Lead, maker, sources)) {
                    Ok(node) => {
                        self.push(Role::Lead, node, maker.kept);
                        cell.fill(node);
                    }
                    Err(error) => return Some(Stop::Failed(step.slot, error)),
                }
            }
        }
        Some(Stop::Done)
    }
}

/// Who holds the claim that a caller waits for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Claimant {
    Lead,
    Guest,
}

/// Each method that takes `cells` panics if they are another scope's.
impl<S: Tenant> Claim<S> {
    #[inline(always)]
    fn step<'a>(&self, cells: Cells<'a, S>) -> &'a Step {
        assert!(self.block.0 == cells.0.0);
        cells.table().step(self.slot)
    }

    #[inline]
    pub(crate) fn is_lead(&self) -> bool {
        self.role == Role::Lead
    }

    #[inline]
    fn is_spent_lead(&self, cells: Cells<'_, S>) -> bool {
        self.block.0 == cells.0.0 && self.is_lead() && self.running.is_none() && !self.has_cell
    }

    /// False for a transient, and if the cell is filled or is someone else's.
    #[inline]
    pub(crate) fn has_cell(&self) -> bool {
        self.has_cell
    }

    #[inline]
    pub(crate) fn is_running(&self) -> bool {
        self.running.is_some()
    }

    /// Makes a lead that has nothing left to do the claim of another scoped slot, if nobody is in the way.
    #[inline]
    pub(crate) fn move_to(&mut self, cells: Cells<'_, S>, slot: SlotId) -> bool {
        let step = cells.table().step(slot);
        let has_moved =
            self.is_spent_lead(cells) && step.is_scoped() && cells.state().lead(step.named, true);
        if has_moved {
            // SAFETY: it has just named the step.
            (self.slot, self.has_cell) =
                (slot, unsafe { cells.take_cell(step, Role::Lead) }.is_some());
        }
        has_moved
    }

    /// The step, for a claim that has its cell and has not begun to fill it.
    #[inline(always)]
    fn unfilled<'a>(&self, cells: Cells<'a, S>) -> &'a Step {
        assert!(self.has_cell && self.running.is_none());
        self.step(cells)
    }

    /// # Safety
    /// The node is of the step's type, and was made under this claim, which has the cell.
    #[inline(always)]
    unsafe fn publish(
        &mut self,
        cells: Cells<'_, S>,
        step: &Step,
        node: NonNull<Header>,
        size: usize,
    ) {
        // SAFETY: (2), and the caller's promise.
        unsafe {
            cells.push(self.role, node, size);
            cells.cell(step).fill(node);
        }
        self.has_cell = false;
    }

    /// Calls the slot's constructor. A sync one fills the cell, and an async one is then running.
    #[inline]
    pub(crate) fn construct(
        &mut self,
        cells: Cells<'_, S>,
        supply: &mut dyn Supply,
    ) -> Result<(), BoxError> {
        let step = self.unfilled(cells);
        let maker = step.maker.as_ref().expect("a slot with a constructor");
        // SAFETY: only a scoped step's claim has a cell.
        unsafe {
            let node = cells.construct(self.role, maker, &mut cells.sources(supply))?;
            match maker.is_async() {
                true => self.running = Some(node),
                false => self.publish(cells, step, node, maker.kept),
            }
        }
        Ok(())
    }

    /// Polls the constructor that is running, and fills the cell if it succeeds.
    #[inline]
    pub(crate) fn poll(
        &mut self,
        cells: Cells<'_, S>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<(), BoxError>> {
        let (step, node) = (self.step(cells), self.running.expect("a running constructor"));
        // SAFETY: (3). The future stays in `running` until it ends.
        unsafe {
            let maker = step.maker.as_ref().unwrap_unchecked();
            let running = ManuallyDrop::new(maker.running(node));
            let node = ready!(running.poll(cx, || self.running = None))?;
            self.publish(cells, step, node, maker.kept);
        }
        Poll::Ready(Ok(()))
    }

    /// Drops the future of the constructor that is running, if one is.
    #[inline]
    pub(crate) fn cancel(&mut self, cells: Cells<'_, S>) {
        if let Some(node) = self.running {
            let maker = self.step(cells).maker.as_ref().expect("a slot with a constructor");
            self.running = None;
            // SAFETY: (3).
            drop(unsafe { maker.running(node) });
        }
    }

    /// Fills the cell with `value`.
    ///
    /// # Panics
    /// If the slot is not a plain input of that type.
    #[inline(always)]
    pub(crate) fn put<T: Send + Sync + 'static>(&mut self, cells: Cells<'_, S>, value: T) {
        let step = self.unfilled(cells);
        assert!(step.is_input && step.shape.id() == TypeId::of::<T>());
        let size = if step.is_in_arc { size_of::<T>().max(PACKED) } else { size_of::<T>() };
        let extent = Header::extent(0, size, align_of::<T>());
        // SAFETY: the node fits, and the type was checked. Moving into an `Arc` cannot panic.
        unsafe {
            let node = cells.new_node(
                self.role,
                &extent,
                &Label::new(Kind::of::<T>(), step.flags, step.slot),
            );
            ptr::copy_nonoverlapping(&value, payload(node).cast(), 1);
            mem::forget(value);
            if step.is_in_arc {
                (Pack::arc::<T>().run)(node);
            }
            self.publish(cells, step, node, extent.size);
        }
    }

    /// Fills the cell with a node that shows `target`.
    ///
    /// # Panics
    /// If that is not of the slot's type, or only shows another node itself.
    #[inline]
    pub(crate) fn put_node(&mut self, cells: Cells<'_, S>, target: Node, provenance: Provenance) {
        let (step, shown) = (self.unfilled(cells), target.as_ref());
        assert!(shown.forward().is_none() && step.shape.id() == shown.shape().id());
        let flags = match provenance {
            Provenance::Provided => step.flags,
            Provenance::Inherited => INHERITED,
            Provenance::Override => OVERRIDE,
        };
        let extent = const {
            Header::extent(0, size_of::<Indirect<Forward>>(), align_of::<Indirect<Forward>>())
        };
        let view = shown.erased_view();
        let holder = Forward { target, is_superseded: AtomicBool::new(false) };
        // SAFETY: the node fits, and the type was checked. The share keeps the view good.
        unsafe {
            let node = cells.new_node(
                self.role,
                &extent,
                &Label::new(&FORWARD, flags | INDIRECT, step.slot),
            );
            payload(node).cast::<Indirect<Forward>>().write(Indirect { view, holder });
            self.publish(cells, step, node, extent.size);
        }
    }

    /// Makes the scope the owner of a new transient, so that it finalizes it.
    ///
    /// # Panics
    /// If the transient has another share.
    pub(crate) fn adopt(&mut self, cells: Cells<'_, S>, transient: Node) -> Node {
        assert!(self.block.0 == cells.0.0 && transient.is_unique() && transient.as_ref().has(LONE));
        // SAFETY: nothing else reaches the node. Being lone, it uses no room in a chunk.
        unsafe {
            node::give_to_scope(transient.0);
            cells.push(self.role, transient.0, 0);
        }
        transient
    }

    /// Empties the cell if it has not been filled. Returns the slot that this was for, if a waiter
    /// or a close may have to hear of its end.
    #[inline(always)]
    #[must_use]
    pub(crate) fn end(self, cells: Cells<'_, S>) -> Option<SlotId> {
        assert!(self.block.0 == cells.0.0 && self.running.is_none());
        if self.has_cell && !self.is_lead() {
            // SAFETY: the step is this table's.
            unsafe { cells.cell(self.step(cells)) }.unclaim();
        }
        let (before, concerns_others) = cells.state().leave(self.role);
        // A lead that follows a program does not keep its slot up to date.
        concerns_others.then(|| before.lead().filter(|_| self.is_lead()).unwrap_or(self.slot))
    }
}
