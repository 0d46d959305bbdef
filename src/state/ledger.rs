//! The slow-path bookkeeping of anything that closes: who builds, who waits, and who closes.
//!
//! A ledger sits behind a mutex that is never held while user code runs.

use crate::close::Frame;
use crate::error::contain;
use crate::resolve::Relay;
use std::mem;
use std::sync::Weak;
use std::task::Waker;
use std::time::Instant;

pub(crate) type Ticket = u64;
/// The ticket of a lease that met contention.
pub(super) const LEASE_TICKET: Ticket = 0;

pub(crate) enum Refusal {
    /// Someone else is building that instance.
    Busy,
    Closed,
}

#[derive(Default)]
pub(crate) enum Phase {
    #[default]
    Open,
    /// A thread or a future is working on the close.
    Driven,
    /// The close has begun and anyone may take it over.
    Parked(Box<Frame>),
    Closed,
}

struct Claim {
    ticket: Ticket,
    cell: usize,
    relay: Weak<Relay>,
    waiters: Vec<Waker>,
}

#[derive(Default)]
pub(crate) struct Ledger {
    pub(crate) phase: Phase,
    pub(crate) deadline: Option<Instant>,
    /// Constructors that are running. A close waits for them.
    claims: Vec<Claim>,
    last_ticket: Ticket,
    /// Woken when the close ends, parks, gets an earlier deadline or loses its last claim.
    watchers: Vec<Waker>,
}

impl Ledger {
    pub(crate) fn is_open(&self) -> bool {
        matches!(self.phase, Phase::Open)
    }

    pub(crate) fn is_parked(&self) -> bool {
        matches!(self.phase, Phase::Parked(_))
    }

    pub(crate) fn has_claims(&self) -> bool {
        !self.claims.is_empty()
    }

    /// Claims of a transient are not `exclusive`: each caller makes its own.
    pub(super) fn book(
        &mut self,
        cell: usize,
        exclusive: bool,
        relay: Weak<Relay>,
    ) -> Result<Ticket, Refusal> {
        if exclusive && self.claims.iter().any(|claim| claim.cell == cell) {
            return Err(Refusal::Busy);
        }
        self.last_ticket += 1;
        self.record(self.last_ticket, cell, relay);
        Ok(self.last_ticket)
    }

    pub(super) fn record(&mut self, ticket: Ticket, cell: usize, relay: Weak<Relay>) {
        self.claims.push(Claim { ticket, cell, relay, waiters: Vec::new() });
    }

    /// Returns those to wake once the lock is released.
    #[must_use]
    pub(super) fn release(&mut self, ticket: Ticket) -> Vec<Waker> {
        let position = self.claims.iter().position(|claim| claim.ticket == ticket);
        let mut wakers = self.claims.swap_remove(position.expect("a booked claim")).waiters;
        if self.claims.is_empty() {
            wakers.append(&mut self.watchers);
        }
        wakers
    }

    /// Queues `waker` behind the claim on `cell`. `None` means that there is no such claim.
    pub(super) fn await_claim(&mut self, cell: usize, waker: &Waker) -> Option<Weak<Relay>> {
        let claim = self.claims.iter_mut().find(|claim| claim.cell == cell)?;
        enlist(&mut claim.waiters, waker);
        Some(claim.relay.clone())
    }

    pub(crate) fn relays(&self) -> Vec<Weak<Relay>> {
        self.claims.iter().map(|claim| claim.relay.clone()).collect()
    }

    pub(crate) fn watch(&mut self, waker: &Waker) {
        enlist(&mut self.watchers, waker);
    }

    #[must_use]
    pub(crate) fn enter(&mut self, phase: Phase) -> Vec<Waker> {
        self.phase = phase;
        mem::take(&mut self.watchers)
    }

    #[must_use]
    pub(crate) fn tighten(&mut self, deadline: Option<Instant>) -> Vec<Waker> {
        let earliest = self.deadline.into_iter().chain(deadline).min();
        match mem::replace(&mut self.deadline, earliest) == earliest {
            true => Vec::new(),
            false => mem::take(&mut self.watchers),
        }
    }

    pub(crate) fn adopt(&mut self) -> Option<Box<Frame>> {
        match mem::replace(&mut self.phase, Phase::Driven) {
            Phase::Parked(frame) => Some(frame),
            other => {
                self.phase = other;
                None
            }
        }
    }
}

pub(crate) fn enlist(wakers: &mut Vec<Waker>, waker: &Waker) {
    // A task that polls again is nearly always among the latest, and a full search is quadratic.
    if !wakers.iter().rev().take(8).any(|known| known.will_wake(waker)) {
        wakers.push(waker.clone());
    }
}

pub(crate) fn wake_all(wakers: Vec<Waker>) {
    wakers.into_iter().for_each(|waker| contain(|| waker.wake()));
}
