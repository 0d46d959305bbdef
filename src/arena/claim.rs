//! Filling a scope's cells.
//!
//! The lead and a guest differ only in how they claim a cell, find a room, and push the node.
//!
//! 1. A claim is counted in its block's state until `end`. Until then the scope is not disposed of,
//!    so the block's address is the scope's alone, and every loan that the claim takes stays good.
//! 2. A claim that has its cell may fill the cell of its slot, which has a page.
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
use std::any::TypeId;
use std::mem::{self, ManuallyDrop};
use std::ptr::{self, NonNull};
use std::task::{Context, Poll, ready};

/// The right to make one instance in a scope. Dropping one leaks it, and holds up the close.
#[must_use]
pub(crate) struct Claim<S: Tenant> {
    pub(super) block: Address<S>,
    pub(super) running: Option<NonNull<Header>>,
    pub(super) slot: SlotId,
    pub(super) role: Role,
    /// It has the slot's cell, and has yet to fill it.
    pub(super) has_cell: bool,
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

impl<'a, S: Tenant> Cells<'a, S> {
    /// # Safety
    /// Here and below, the step is of this scope's table.
    #[inline(always)]
    pub(super) unsafe fn cell(self, step: &Step) -> &'a Cell {
        // SAFETY: the caller's promise.
        unsafe { self.directory().cell(step.cell) }
    }

    /// The step's cell, if it is empty. The caller has just entered in this role, for this scoped step.
    #[inline(always)]
    pub(super) unsafe fn take_cell(self, step: &Step, role: Role) -> Option<&'a Cell> {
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
    pub(super) unsafe fn add_page(self, step: &Step, role: Role) -> Option<&'a Cell> {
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
    pub(super) unsafe fn push(self, role: Role, node: NonNull<Header>, size: usize) {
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
    #[inline(never)]
    pub(super) unsafe fn construct(
        self,
        role: Role,
        maker: &Maker,
        supply: &mut dyn Supply,
    ) -> Result<NonNull<Header>, BoxError> {
        let sources = &mut Sources { cells: Some(self.directory()), supply };
        // SAFETY: the caller's promise, and (1).
        unsafe {
            let node = self.new_node(role, &maker.extent, &maker.label);
            maker.construct(node, sources).map(|()| node)
        }
    }

    /// The next four fill the cell of a scoped step, for a caller that has it in this role.
    #[inline(always)]
    unsafe fn publish(self, role: Role, step: &Step, node: NonNull<Header>, size: usize) {
        // SAFETY: (2), and the node is of the step's type.
        unsafe {
            self.push(role, node, size);
            self.cell(step).fill(node);
        }
    }

    /// Polls the step's constructor, which is in `running` until it ends.
    #[inline(always)]
    pub(super) unsafe fn poll(
        self,
        role: Role,
        step: &Step,
        running: &mut Option<NonNull<Header>>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<(), BoxError>> {
        let node = running.expect("a running constructor");
        // SAFETY: (3).
        unsafe {
            let maker = step.maker.as_ref().unwrap_unchecked();
            let future = ManuallyDrop::new(maker.running(node));
            ready!(future.poll(cx, || *running = None))?;
            self.publish(role, step, node, maker.kept);
        }
        Poll::Ready(Ok(()))
    }

    /// The step must be a plain input of type `T`.
    #[inline(always)]
    pub(super) unsafe fn put<T: Send + Sync + 'static>(
        self,
        role: Role,
        (step, cell): (&Step, &Cell),
        value: T,
    ) {
        let plain = const { &Header::extent(0, size_of::<T>(), align_of::<T>()) };
        let packed = const { &Header::extent(0, PACKED, align_of::<T>()) };
        let extent = if step.is_in_arc && size_of::<T>() < PACKED { packed } else { plain };
        let label = Label::new(Kind::of::<T>(), step.flags, step.slot);
        // SAFETY: the node fits. Moving into an `Arc` cannot panic.
        unsafe {
            let node = self.new_node(role, extent, &label);
            ptr::copy_nonoverlapping(&value, payload(node).cast(), 1);
            mem::forget(value);
            if step.is_in_arc {
                (Pack::arc::<T>().run)(node);
            }
            self.push(role, node, extent.size);
            cell.fill(node);
        }
    }

    /// # Panics
    /// If `target` is not of the step's type, or only shows another node itself.
    #[inline(always)]
    pub(super) unsafe fn put_node(self, role: Role, step: &Step, target: Node, flags: u8) {
        let (shown, view) = (target.as_ref().shape(), target.as_ref().erased_view());
        assert!(target.as_ref().forward().is_none());
        assert!(ptr::eq(step.shape, shown) || step.shape.id() == shown.id());
        let extent = const {
            Header::extent(0, size_of::<Indirect<Forward>>(), align_of::<Indirect<Forward>>())
        };
        let holder = Forward { target, is_superseded: AtomicBool::new(false) };
        // SAFETY: the node fits, and the type was checked. The share keeps the view good.
        unsafe {
            let node =
                self.new_node(role, &extent, &Label::new(&FORWARD, flags | INDIRECT, step.slot));
            payload(node).cast::<Indirect<Forward>>().write(Indirect { view, holder });
            self.publish(role, step, node, extent.size);
        }
    }

    /// `None` if the scope is closed, or someone has this slot. Ask the result for its cell.
    ///
    /// # Panics
    /// If the slot is a singleton.
    #[inline]
    pub(crate) fn claim(self, slot: SlotId) -> Option<Claim<S>> {
        self.enter(slot, true, true)
    }

    #[inline]
    fn enter(self, slot: SlotId, may_lead: bool, wants_cell: bool) -> Option<Claim<S>> {
        let step = self.table().step(slot);
        assert!(matches!(step.place, Place::Scope | Place::Transient));
        let wants_cell = wants_cell && step.is_scoped();
        // The end of a guest wakes the slot's waiters, so those that entered would wake each other.
        if wants_cell && self.is_claimed(slot) {
            return None;
        }
        let role = self.state().enter(step.named, wants_cell, may_lead)?;
        // SAFETY: it has just entered.
        let has_cell = wants_cell && unsafe { self.take_cell(step, role) }.is_some();
        Some(Claim { block: self.0, running: None, slot, role, has_cell })
    }

    /// Like [`claim`](Self::claim), for a value that is to stand in for a service, or with
    /// `is_inherited` for the node in its cell. No program is followed in this scope again.
    pub(crate) fn claim_to_replace(self, slot: SlotId, is_inherited: bool) -> Option<Claim<S>> {
        self.state().note_override();
        // The lead may still name a slot that it has filled, but never fills it again.
        let inherited = self.peek(slot).filter(|node| is_inherited && node.is_inherited());
        let mut claim = self.enter(slot, false, inherited.is_none())?;
        if let Some(inherited) = inherited {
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
    pub(crate) fn slot(&self) -> SlotId {
        self.slot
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

    /// The step, for a claim that has its cell and has not begun to fill it.
    #[inline(always)]
    fn unfilled<'a>(&self, cells: Cells<'a, S>) -> &'a Step {
        assert!(self.has_cell && self.running.is_none());
        self.step(cells)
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
            let node = cells.construct(self.role, maker, supply)?;
            if maker.is_async() {
                self.running = Some(node);
            } else {
                cells.publish(self.role, step, node, maker.kept);
                self.has_cell = false;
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
        // SAFETY: a claim with a constructor running has its cell.
        let polled = unsafe { cells.poll(self.role, self.step(cells), &mut self.running, cx) };
        polled.map_ok(|()| self.has_cell = false)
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
        // SAFETY: it has the cell, and the type was checked.
        unsafe { cells.put(self.role, (step, cells.cell(step)), value) };
        self.has_cell = false;
    }

    /// Fills the cell with a node that shows `target`.
    ///
    /// # Panics
    /// If that is not of the slot's type, or only shows another node itself.
    #[inline]
    pub(crate) fn put_node(&mut self, cells: Cells<'_, S>, target: Node, provenance: Provenance) {
        let step = self.unfilled(cells);
        let flags = match provenance {
            Provenance::Provided => step.flags,
            Provenance::Inherited => INHERITED,
            Provenance::Override => OVERRIDE,
        };
        // SAFETY: it has the cell.
        unsafe { cells.put_node(self.role, step, target, flags) };
        self.has_cell = false;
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
        cells.state().leave(self.role).then_some(self.slot)
    }
}
