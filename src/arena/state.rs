//! The one word through which the callers of a scope agree. Every transition of it is here.
//!
//! ```text
//! idle ──open──► open ──seal──► closing ──finish──► finished ──rest──► idle
//!
//! | guests: 30 bits | the lead's slot, plus one: 24 bits | outcome: 2 bits | flags: 8 bits |
//! ```
//!
//! A *claim* is the right to make one instance, and a close waits for every claim. The first caller
//! to need one becomes the *lead*, which names its slot here. Whoever finds a lead or a guest
//! becomes a *guest*, and is counted here.
//!
//! 1. A claim begins only while the scope is open, and the lead only while there is no other claim.
//! 2. No guest enters for the slot that the lead has named, and the lead names no other slot while
//!    there is a guest. So the two never make the same instance.
//! 3. One `seal` succeeds. The close is its caller's, or with [`IMPOSED`] that of whoever clears this.
//! 4. [`STALE`] is for good. A stale block never rests or opens again.
//!
//! Every change is `AcqRel`, and pairs with every other. So of two threads that each write
//! something and then change this word, the second sees what the first wrote.

use crate::ending::Outcome;
use crate::key::SlotId;
use crate::sync::{AtomicU64, Ordering};
use std::ops::Deref;

const OPEN: u64 = 1;
/// Every finalizer has run.
const FINISHED: u64 = 1 << 1;
/// The block is in a pool.
const IDLE: u64 = 1 << 2;
/// The block's version, or its container, is on its way out.
const STALE: u64 = 1 << 3;
/// There are books: children, waiters or the like.
const HAS_BOOKS: u64 = 1 << 4;
/// Someone waits for the lead's slot.
const AWAITED: u64 = 1 << 5;
/// Some cell holds what no program would have put there.
const OVERRIDDEN: u64 = 1 << 6;
/// An ancestor or the container has begun the close, and nobody has taken it up.
const IMPOSED: u64 = 1 << 7;
const FLAGS: u64 = 0xFF;
const FAILURE: u64 = 1 << 8;
const ABANDONED: u64 = 1 << 9;
const LEAD_SHIFT: u32 = 10;
const LEAD: u64 = 0xFF_FFFF << LEAD_SHIFT;
const GUEST: u64 = 1 << 34;
const GUESTS: u64 = !(GUEST - 1);

/// A slot, as the lead names it.
#[derive(Clone, Copy)]
pub(super) struct Named(u64);

impl Named {
    pub(super) fn new(slot: SlotId) -> Self {
        assert!(Self::of(slot).0 <= LEAD, "`build` refuses so many slots");
        Self::of(slot)
    }

    /// For a slot that [`new`](Self::new) has accepted.
    #[inline]
    pub(super) fn of(slot: SlotId) -> Self {
        Self((u64::from(slot) + 1) << LEAD_SHIFT)
    }
}

/// What the word holds if nobody is in a lead's way.
pub(super) struct Expected(u64);

impl Expected {
    /// The slot that the caller has named. If it is not the lead, this is no slot.
    #[inline]
    pub(super) fn named(&self) -> SlotId {
        ((self.0 >> LEAD_SHIFT) as SlotId).wrapping_sub(1)
    }

    #[inline]
    pub(super) fn go_on_with(&mut self, own: Named) {
        self.0 = self.0 & FLAGS | own.0;
    }

    #[inline]
    pub(super) fn is_lead(&self) -> bool {
        self.0 > FLAGS
    }

    #[inline]
    pub(super) fn give_up(&mut self) {
        self.0 &= FLAGS;
    }
}

/// What the word held at one moment.
#[derive(Clone, Copy)]
pub(crate) struct Seen(u64);

impl Seen {
    #[inline]
    pub(crate) fn is_open(self) -> bool {
        self.0 & OPEN != 0
    }

    #[inline]
    pub(crate) fn is_finished(self) -> bool {
        self.0 & FINISHED != 0
    }

    pub(super) fn is_idle(self) -> bool {
        self.0 & IDLE != 0
    }

    #[inline]
    pub(crate) fn is_stale(self) -> bool {
        self.0 & STALE != 0
    }

    #[inline]
    pub(crate) fn has_books(self) -> bool {
        self.0 & HAS_BOOKS != 0
    }

    #[inline]
    pub(crate) fn is_overridden(self) -> bool {
        self.0 & OVERRIDDEN != 0
    }

    #[inline]
    pub(crate) fn has_claims(self) -> bool {
        self.0 & (LEAD | GUESTS) != 0
    }

    /// The slot that the lead has named.
    #[inline]
    pub(crate) fn lead(self) -> Option<SlotId> {
        (((self.0 & LEAD) >> LEAD_SHIFT) as SlotId).checked_sub(1)
    }

    /// What the first close asked for, if one has begun.
    pub(crate) fn outcome(self) -> Option<Outcome> {
        (!self.is_open()).then_some(match self.0 & (FAILURE | ABANDONED) {
            0 => Outcome::Success,
            FAILURE => Outcome::Failure,
            _ => Outcome::Abandoned,
        })
    }
}

/// What a caller has become.
#[must_use]
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Lead,
    Guest,
}

pub(crate) struct State(AtomicU64);

impl State {
    pub(super) fn new(is_open: bool) -> Self {
        Self(AtomicU64::new(if is_open { OPEN } else { FINISHED | STALE }))
    }

    /// What was there before, if `change` agreed. It is not called again unless the word has changed.
    #[inline(always)]
    fn change(&self, mut change: impl FnMut(u64) -> Option<u64>) -> Option<Seen> {
        let before = self.0.try_update(Ordering::AcqRel, Ordering::Acquire, &mut change);
        before.ok().map(Seen)
    }

    #[inline]
    fn set(&self, flags: u64) -> Seen {
        Seen(self.0.fetch_or(flags, Ordering::AcqRel))
    }

    #[inline(always)]
    pub(crate) fn is_open(&self) -> bool {
        self.0.load(Ordering::Relaxed) & OPEN != 0
    }

    #[inline(always)]
    pub(crate) fn load(&self) -> Seen {
        Seen(self.0.load(Ordering::Acquire))
    }

    /// Reads the word by a change that changes nothing, and so takes part in the order above.
    pub(crate) fn meet(&self) -> Seen {
        Seen(self.0.fetch_add(0, Ordering::AcqRel))
    }

    /// False if the block has gone stale.
    #[inline]
    #[must_use]
    pub(super) fn open(&self) -> bool {
        self.0.compare_exchange(IDLE | FINISHED, OPEN, Ordering::AcqRel, Ordering::Relaxed).is_ok()
    }

    /// What the word must be for the caller to take the lead.
    #[inline(always)]
    pub(super) fn expect(&self) -> Expected {
        let kept = self.0.load(Ordering::Relaxed) & (STALE | HAS_BOOKS);
        Expected(OPEN | kept)
    }

    /// Takes the lead for a slot, or moves it there. False if the scope is closed or overridden, if
    /// there is another claim or a waiter, or if a flag has changed.
    #[inline(always)]
    #[must_use]
    pub(super) fn lead(&self, expected: &mut Expected, slot: Named) -> bool {
        let (old, new) = (expected.0, expected.0 & FLAGS | slot.0);
        let is_lead = !cfg!(slotwire_no_lead)
            && self.0.compare_exchange(old, new, Ordering::AcqRel, Ordering::Relaxed).is_ok();
        if is_lead {
            expected.0 = new;
        }
        is_lead
    }

    /// `None` if the scope is closed, or the slot has a cell and the lead has named it.
    pub(super) fn enter(&self, slot: Named, has_cell: bool, may_lead: bool) -> Option<Role> {
        let leads = |word| may_lead && word & (LEAD | GUESTS) == 0 && !cfg!(slotwire_no_lead);
        let before =
            self.change(|word| match word & OPEN != 0 && !(has_cell && word & LEAD == slot.0) {
                true if leads(word) => Some(word | slot.0),
                true => Some(word.checked_add(GUEST).expect("fewer than a billion claims")),
                false => None,
            })?;
        Some(if leads(before.0) { Role::Lead } else { Role::Guest })
    }

    /// Ends a claim. Returns whether a waiter or a close may have to hear of that.
    #[inline(always)]
    #[must_use]
    pub(super) fn leave(&self, role: Role) -> bool {
        let (before, awaited) = match role {
            Role::Lead => {
                let clear = |word: u64| word & !(LEAD | AWAITED);
                (self.0.update(Ordering::AcqRel, Ordering::Relaxed, clear), AWAITED)
            }
            Role::Guest => (self.0.fetch_sub(GUEST, Ordering::AcqRel), HAS_BOOKS),
        };
        before & (OPEN | awaited) != OPEN
    }

    /// Whether the lead has named the slot. If so, it will tell the slot's waiters when it is done.
    pub(super) fn await_lead(&self, slot: Named) -> bool {
        let mark = |word: u64| if word & LEAD == slot.0 { word | AWAITED } else { word };
        self.0.update(Ordering::AcqRel, Ordering::Relaxed, mark) & LEAD == slot.0
    }

    pub(crate) fn note_books(&self) {
        if !self.load().has_books() {
            self.set(HAS_BOOKS);
        }
    }

    pub(crate) fn note_override(&self) {
        self.set(OVERRIDDEN);
    }

    /// Begins the close, unless it has begun.
    #[inline]
    pub(super) fn seal(&self, outcome: Outcome) -> Option<Seen> {
        let outcome = match outcome {
            Outcome::Success => 0,
            Outcome::Failure => FAILURE,
            Outcome::Abandoned => ABANDONED,
        };
        self.change(|word| (word & OPEN != 0).then_some(word & !OPEN | outcome))
    }

    /// Begins the close as abandoned, for whoever takes it up. False if it had begun.
    pub(crate) fn impose(&self) -> bool {
        self.change(|word| (word & OPEN != 0).then_some(word & !OPEN | ABANDONED | IMPOSED))
            .is_some()
    }

    /// Whether the caller now has a close that was imposed.
    #[must_use]
    pub(super) fn take_imposed(&self) -> bool {
        self.0.fetch_and(!IMPOSED, Ordering::AcqRel) & IMPOSED != 0
    }

    pub(super) fn finish(&self) -> Seen {
        self.set(FINISHED)
    }

    /// Makes the block idle. False if it is stale, or if it has books and has not told of its finish.
    #[inline]
    #[must_use]
    pub(super) fn rest(&self) -> bool {
        let may_rest = |word| word & STALE == 0 && word & (HAS_BOOKS | FINISHED) != HAS_BOOKS;
        self.change(|word| may_rest(word).then_some(IDLE | FINISHED)).is_some()
    }

    /// Goes from open to idle at once, if nothing at all is going on.
    #[inline]
    #[must_use]
    pub(super) fn rest_unused(&self) -> bool {
        self.0.compare_exchange(OPEN, IDLE | FINISHED, Ordering::AcqRel, Ordering::Relaxed).is_ok()
    }

    pub(super) fn mark_stale(&self) -> Seen {
        self.set(STALE)
    }
}

/// The word of something that closes and has no block: the container, or a version's drain. No
/// memory depends on it, so its transitions are open to all. Each obstacle to its close is a guest.
pub(crate) struct Gate(State);

impl Gate {
    pub(crate) fn open() -> Self {
        Self(State::new(true))
    }

    pub(crate) fn closing() -> Self {
        Self(State(AtomicU64::new(0)))
    }

    /// False once the close has begun.
    #[must_use]
    pub(crate) fn enter(&self) -> bool {
        self.0.enter(Named(LEAD), false, false).is_some()
    }

    pub(crate) fn leave(&self) {
        _ = self.0.leave(Role::Guest);
    }

    /// False if the close had begun.
    #[must_use]
    pub(crate) fn seal(&self) -> bool {
        self.0.seal(Outcome::Success).is_some()
    }

    pub(crate) fn finish(&self) {
        self.0.finish();
    }
}

impl Deref for Gate {
    type Target = State;

    #[inline]
    fn deref(&self) -> &State {
        &self.0
    }
}
