//! What finalizers hear, and that whoever closes is told the same.

use super::{Home, Id, Model, Owner};
use slotwire::Outcome;

/// What may turn a scope's `Success` into `Failure`.
#[derive(Default)]
pub(super) struct Hearing {
    /// The actor that began the scope's close.
    pub(super) closer: Option<usize>,
    /// One of its own finalizers has failed or was skipped.
    has_failed: bool,
    /// So has a descendant's, since the close began. Someone else may have been running it.
    may_be_spoiled: bool,
    /// This scope's closer was running it, or a finalizer here has heard `Failure` already.
    is_spoiled: bool,
    has_heard_failure: bool,
}

impl Model {
    /// A finalizer of `id` has returned an error, panicked or been cancelled.
    pub(crate) fn finalizer_failed(&mut self, id: Id) {
        let Home::Scope(scope) = self.instances[id].home else { return };
        self.scopes[scope].hearing.has_failed = true;
        for ancestor in self.lineage(scope).skip(1).collect::<Vec<_>>() {
            let hearing = &mut self.scopes[ancestor].hearing;
            hearing.may_be_spoiled |= hearing.closer.is_some();
            hearing.is_spoiled |= hearing.closer == Some(self.acting);
        }
    }

    /// A skipped finalizer shows only when a later one begins, here finalizer `turn` of `id`.
    pub(super) fn note_skips(&mut self, id: Id, turn: usize) {
        let (home, born) = (self.instances[id].home, self.instances[id].born);
        let Home::Scope(scope) = home else { return };
        if self.instances[id].next_finalizer < turn {
            self.finalizer_failed(id);
        }
        for other in 0..self.instances.len() {
            let it = &self.instances[other];
            let is_left = it.next_finalizer < self.specs[it.service].finalizers.len();
            if is_left && it.home == home {
                self.scopes[scope].hearing.has_failed |= it.born > born;
            } else if is_left && it.born.is_some() && self.is_within(it.home, Owner::Scope(scope)) {
                self.scopes[scope].hearing.may_be_spoiled = true;
            }
        }
    }

    pub(super) fn finalizer_heard(&mut self, id: Id, outcome: Outcome) {
        let is_right = match self.instances[id].home {
            Home::Nowhere => false,
            Home::Scope(scope) => self.scope_heard(scope, outcome),
            Home::Cell(cell) => {
                let is_current = self.version_has(self.container.version, cell);
                self.container.ended == Some(outcome) || !is_current && outcome == Outcome::Success
            }
        };
        let instance = &self.instances[id];
        require!(self, is_right, "{id} should not be finalized as {outcome:?}: {instance:?}");
    }

    fn scope_heard(&mut self, scope: usize, outcome: Outcome) -> bool {
        let (ended, hearing) = (self.scopes[scope].ended, &mut self.scopes[scope].hearing);
        match (ended, outcome) {
            (Some(Outcome::Success), Outcome::Success) => {
                !hearing.has_failed && !hearing.is_spoiled
            }
            (Some(Outcome::Success), Outcome::Failure) => {
                (hearing.is_spoiled, hearing.has_heard_failure) = (true, true);
                self.tally.spoiled += usize::from(hearing.has_failed);
                self.tally.spoiled_by_child += usize::from(!hearing.has_failed);
                hearing.has_failed || hearing.may_be_spoiled
            }
            _ => ended == Some(outcome),
        }
    }

    /// Whether a close that is about to begin must fail as `AlreadyEnded`.
    pub(crate) fn refuses_close(&mut self, owner: Owner, asked: Outcome) -> bool {
        let Owner::Scope(scope) = owner else { return false };
        let has_reader = self.instances.iter().any(|it| {
            it.home == Home::Scope(scope)
                && it.born.is_some()
                && self.specs[it.service].reads_outcome
        });
        let is_ended_otherwise = self.scopes[scope].ended.is_some_and(|it| it != Outcome::Success);
        let refuses = asked == Outcome::Success && is_ended_otherwise && has_reader;
        self.tally.already_ended += usize::from(refuses);
        refuses
    }

    /// The `close_async` that began the close of `owner` has returned `Ok`.
    pub(crate) fn close_succeeded(&self, owner: Owner) {
        let hearing = &self.owner(owner).hearing;
        let is_true = !hearing.has_failed && !hearing.has_heard_failure;
        require!(self, is_true, "`close_async` of {owner:?} hid a failure from its caller");
    }
}
