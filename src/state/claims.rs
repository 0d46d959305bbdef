//! Who may fill a scope's cell.
//!
//! A caller that is alone takes the *lease*, which lives in the state word. One read-modify-write
//! then both ends one claim and starts the next, and all else is plain memory. Anyone who finds
//! the lease taken moves it into the ledger, and claims are booked there until none is left.
//!
//! The numbers refer to the invariants in `block.rs`.
#![allow(unsafe_code)]

use super::block::{
    Block, Books, CLOSING, CONTENDED, LEASED, LEASED_SHIFT, OVERRIDDEN, ScopeRef, Tenancy, USED,
};
use super::ledger::{LEASE_TICKET, Refusal, Ticket, wake_all};
use crate::close::{self, Realm};
use crate::key::SlotId;
use crate::memory::{Fresh, Furnished, Node, NodeCell, NodeRef, Room, Stack};
use crate::resolve::Relay;
use crate::sync::Ordering;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::sync::Weak;

#[inline]
fn leased(slot: SlotId) -> u64 {
    (u64::from(slot) + 1) << LEASED_SHIFT
}

/// A claim on one slot, with the right to the block's plain memory (4).
pub(crate) struct Lease<'a> {
    scope: &'a ScopeRef,
    block: &'a Block,
    cells: &'a [NodeCell],
    /// This lease's part of the state word.
    leased: u64,
    one_thread: PhantomData<*const ()>,
}

/// Shares a scope's instances without atomics, for as long as a lease is borrowed.
#[derive(Clone, Copy, Default)]
pub(crate) struct PlainShares<'a>(&'a [NodeCell], PhantomData<*const ()>);

impl PlainShares<'_> {
    #[inline]
    pub(crate) fn share(self, slot: SlotId) -> Option<Node> {
        // SAFETY: (4) and (5). Only a lease gives out a non-empty slice.
        unsafe { Some(self.0.get(slot as usize)?.get()?.share_plainly()) }
    }
}

impl<'a> Lease<'a> {
    #[inline]
    pub(crate) fn shares(&self) -> PlainShares<'_> {
        PlainShares(self.cells, PhantomData)
    }

    #[inline]
    pub(super) fn cells(&self) -> &[NodeCell] {
        self.cells
    }

    /// The room of the slot that this lease claims. What is made there must be kept through this
    /// lease, or dropped.
    #[inline]
    pub(crate) fn room(&self, slot: SlotId) -> Option<Room<'_>> {
        // SAFETY: (5), with the claim and the empty cell just checked.
        (self.leased == leased(slot) && !self.is_filled(slot))
            .then(|| unsafe { self.vacant_room(slot) })
    }

    /// # Safety
    /// The slot's cell is empty, and it is either claimed by this lease or a singleton's.
    #[inline(always)]
    pub(super) unsafe fn vacant_room(&self, slot: SlotId) -> Room<'_> {
        // SAFETY: (4), (5), (7). A lease is given only by a scope that has a tenancy (2).
        unsafe { self.block.tenancy().unwrap_unchecked().rooms.vacant(slot, self.block.address()) }
    }

    #[inline]
    pub(crate) fn is_filled(&self, slot: SlotId) -> bool {
        self.cell(slot).is_filled()
    }

    #[inline]
    pub(crate) fn peek(&self, slot: SlotId) -> Option<NodeRef<'a>> {
        // SAFETY: (5), and the handle is borrowed for `'a`.
        unsafe { self.cell(slot).get() }
    }

    #[inline(always)]
    fn cell(&self, slot: SlotId) -> &'a NodeCell {
        debug_assert!((slot as usize) < self.cells.len());
        // SAFETY: (7).
        unsafe { self.cells.get_unchecked(slot as usize) }
    }

    /// Ends the claim on one slot and claims the next. Gives up if anyone else has turned up.
    #[inline(always)]
    pub(crate) fn move_to(mut self, slot: SlotId) -> Option<Self> {
        let change = leased(slot).wrapping_sub(self.leased);
        if change == 0 {
            return Some(self);
        }
        self.leased = leased(slot);
        // Pairs with `contend`, which must see the cells filled so far.
        let before = self.block.state.fetch_add(change, Ordering::Release);
        (before & CONTENDED == 0).then_some(self)
    }

    /// Shows `work` a copy, so that the caller can keep this lease in registers.
    #[inline(always)]
    pub(crate) fn lend<R>(&self, work: impl FnOnce(&Self) -> R) -> R {
        work(&ManuallyDrop::new(Self { ..*self }))
    }

    /// Whether a new instance must go through the ledger to keep its place in the order.
    #[inline(always)]
    fn is_contended(&self) -> bool {
        // Whatever the instance uses that is in `late` was built after the flag was set, and
        // seeing that makes the flag visible too.
        self.block.state.load(Ordering::Relaxed) & CONTENDED != 0
    }

    /// Puts `fresh` on the scope's stack and, unless it is a transient, in its cell.
    pub(crate) fn keep(&self, slot: SlotId, fresh: Fresh<'_>, how: Keep) -> NodeRef<'a> {
        if self.is_contended() {
            return self.scope.keep_late(slot, fresh, how);
        }
        let block = self.block;
        // SAFETY: (4), (5).
        let node = unsafe { block.plain().stack.push(fresh, block.address(), slot, how.finalize) };
        if how.in_cell {
            self.cell(slot).set(node);
        }
        node
    }

    #[inline(always)]
    pub(crate) fn keep_furnished(&self, slot: SlotId, node: Furnished<'_>, has_finalizers: bool) {
        if self.is_contended() {
            self.scope.keep_late(slot, node.into_fresh(), Keep::service(has_finalizers));
        } else {
            // SAFETY: (4), (5).
            self.cell(slot)
                .set(unsafe { self.block.plain().stack.push_furnished(node, has_finalizers) });
        }
    }

    /// Gives each singleton a counter in this scope, so that cores do not share one. False if one
    /// of them is not built.
    #[inline(always)]
    pub(crate) fn add_proxies(&self, singletons: &[SlotId]) -> bool {
        for &slot in singletons {
            if self.is_filled(slot) {
                continue;
            }

            // SAFETY: (4), (5). A block stays with one version, whose singletons outlive it (2).
            unsafe {
                match self.block.plain().stack.push_old_proxy(self.vacant_room(slot)) {
                    Some(proxy) => self.cell(slot).set(proxy),
                    None if self.block.add_first_proxy(self.vacant_room(slot), slot) => {}
                    None => return false,
                }
            }
        }
        true
    }

    /// A share of a built singleton, through its proxy.
    pub(crate) fn share_singleton(&self, slot: SlotId) -> Option<Node> {
        self.add_proxies(&[slot]);
        self.shares().share(slot)
    }
}

impl Drop for Lease<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        // Pairs with `try_lease`, `contend` and `close_alone`, which take over the plain memory.
        let before = self.block.state.fetch_sub(self.leased, Ordering::Release);
        if before & CONTENDED != 0 {
            self.scope.unbook(LEASE_TICKET);
        }
    }
}

/// What becomes of an instance that a scope keeps.
#[derive(Clone, Copy)]
pub(crate) struct Keep {
    in_cell: bool,
    finalize: bool,
}

impl Keep {
    pub(crate) const TRANSIENT: Self = Self { in_cell: false, finalize: true };
    /// An inherited input or an override, which is someone else's to finalize.
    pub(crate) const BORROWED: Self = Self::service(false);

    #[inline]
    pub(crate) const fn service(has_finalizers: bool) -> Self {
        Self { in_cell: true, finalize: has_finalizers }
    }
}

impl Block {
    /// # Safety
    /// The caller holds the lease, and `room` is that of `slot`, a singleton.
    #[cold]
    unsafe fn add_first_proxy(&self, room: Room<'_>, slot: SlotId) -> bool {
        let Some(Tenancy { root, version, cells, .. }) = self.tenancy() else { return false };
        let Some(singleton) = root.peek_singleton(slot, Some(version)) else { return false };
        // SAFETY: (4). The tenancy keeps singletons alive for longer than the stack (2).
        let proxy = unsafe {
            self.plain().stack.push(Fresh::proxy(room, singleton), self.address(), slot, false)
        };
        cells[slot as usize].set(proxy);
        true
    }

    /// Stops new leases, and moves the present one into the ledger.
    pub(super) fn contend(&self, books: &mut Books, cells: &[NodeCell]) {
        // Pairs with the lease's `move_to` and `drop`.
        let before = self.state.fetch_or(CONTENDED | USED, Ordering::Acquire);
        if before & CONTENDED == 0 && before & LEASED != 0 {
            let cell = &cells[((before & LEASED) >> LEASED_SHIFT) as usize - 1];
            books.ledger.record(LEASE_TICKET, cell.address(), Weak::new());
        }
    }
}

impl ScopeRef {
    #[inline]
    pub(crate) fn try_lease(&self, slot: SlotId) -> Option<Lease<'_>> {
        self.lease_unless(0, slot)
    }

    /// A lease for following a script, which knows nothing of overrides.
    #[inline]
    pub(crate) fn try_script_lease(&self, slot: SlotId) -> Option<Lease<'_>> {
        self.lease_unless(OVERRIDDEN, slot)
    }

    #[inline]
    fn lease_unless(&self, flags: u64, slot: SlotId) -> Option<Lease<'_>> {
        let (state, tenancy) = (&self.block().state, self.tenancy()?);
        let seen = state.load(Ordering::Relaxed);
        if seen & (flags | CLOSING | CONTENDED | LEASED) != 0 {
            return None;
        }
        let taken = seen | USED | leased(slot);
        // Pairs with the previous lease's `drop`, and with `unbook`.
        state.compare_exchange(seen, taken, Ordering::Acquire, Ordering::Relaxed).ok()?;
        Some(Lease {
            scope: self,
            block: self.block(),
            cells: &tenancy.cells,
            leased: leased(slot),
            one_thread: PhantomData,
        })
    }

    pub(crate) fn note_override(&self) {
        self.block().state.fetch_or(OVERRIDDEN, Ordering::Relaxed);
    }

    /// Whether an input's slot holds a value that was not inherited. The caller claims that slot.
    pub(crate) fn has_own(&self, slot: SlotId) -> bool {
        // SAFETY: this handle is borrowed, so nothing is being released (5).
        self.peek(slot).is_some_and(|node| !unsafe { node.is_forward() })
    }

    pub(super) fn book(
        &self,
        slot: SlotId,
        exclusive: bool,
        relay: Weak<Relay>,
    ) -> Result<Ticket, Refusal> {
        let mut books = self.block().books.lock();
        let tenancy = self.tenancy().filter(|_| self.is_open()).ok_or(Refusal::Closed)?;
        self.block().contend(&mut books, &tenancy.cells);
        books.ledger.book(self.cell(slot).address(), exclusive, relay)
    }

    /// The caller holds a claim, and `fresh` is on the heap or in one of this scope's rooms.
    #[cold]
    pub(super) fn keep_late(&self, slot: SlotId, fresh: Fresh<'_>, how: Keep) -> NodeRef<'_> {
        let books = self.block().books.lock();
        // SAFETY: `late` joins the stack before anything is released, and (5) applies from there.
        let node = unsafe { books.late.push(fresh, self.block().address(), slot, how.finalize) };
        if how.in_cell {
            self.cell(slot).set(node);
        }
        node
    }

    #[cold]
    pub(super) fn unbook(&self, ticket: Ticket) {
        let block = self.block();
        let mut books = block.books.lock();
        let wakers = books.ledger.release(ticket);
        if !books.ledger.has_claims() {
            let oldest_on_top = Stack::default();
            books.late.pour_into(&oldest_on_top);
            // SAFETY: (4).
            oldest_on_top.pour_into(&unsafe { block.plain() }.stack);
            if self.is_open() {
                // Pairs with `try_lease` and `close_alone`.
                block.state.fetch_and(!CONTENDED, Ordering::Release);
            }
        }
        let waiting_close = books.can_resume().then(|| self.weak_at(books.epoch));
        drop(books);
        wake_all(wakers);
        if let Some(scope) = waiting_close {
            close::resume(Realm::Scope(scope));
        }
    }
}
