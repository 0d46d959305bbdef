//! Finalizers exactly once and in order, every failure reported, and `Drop` last of all.

use super::{Home, Id, Instance, Model, Owner};
use crate::operations::blueprint::Style;
use crate::operations::world::Planted;
use slotwire::{CloseError, CloseFailureKind as Kind, Outcome};
use std::error::Error;

impl Model {
    pub(crate) fn close(&mut self, owner: Owner, outcome: Outcome) {
        if self.is_open(owner) {
            self.owner_mut(owner).hearing.closer = Some(self.acting);
        }
        self.owner_mut(owner).ended.get_or_insert(outcome);
        for scope in 0..self.scopes.len() {
            if self.is_within(Home::Scope(scope), owner) {
                self.scopes[scope].ended.get_or_insert(Outcome::Abandoned);
            }
        }
    }

    pub(crate) fn clone_dropped(&mut self, owner: Owner) {
        self.owner_mut(owner).clones -= 1;
        if self.owner(owner).clones == 0 {
            self.close(owner, Outcome::Abandoned);
        }
    }

    /// Whether closing `owner` finalizes what lives in `home`.
    pub(super) fn is_within(&self, home: Home, owner: Owner) -> bool {
        match (home, owner) {
            (Home::Scope(scope), Owner::Scope(outer)) => self.lineage(scope).any(|at| at == outer),
            _ => owner == Owner::Container && home != Home::Nowhere,
        }
    }

    /// Whether nothing can run an async finalizer, now or later.
    fn may_skip(&self, finalizers: &[Style]) -> bool {
        let is_hopeless = self.may_strand && self.container.clones == 0;
        finalizers.iter().all(|&style| is_hopeless && style != Style::Sync)
    }

    /// Whether its constructor or a finalizer is running, or a finalizer has yet to.
    fn is_unfinished(&self, instance: &Instance) -> bool {
        let remaining = &self.specs[instance.service].finalizers[instance.next_finalizer..];
        let is_due = instance.born.is_some() && !self.may_skip(remaining);
        instance.home != Home::Nowhere
            && (instance.is_building() || instance.is_finalizing || is_due)
    }

    fn find_unfinished(&self, matches: impl Fn(Id, &Instance) -> bool) -> Option<(Id, &Instance)> {
        let mut instances = self.instances.iter().enumerate();
        instances.find(|&(id, instance)| self.is_unfinished(instance) && matches(id, instance))
    }

    pub(super) fn version_has(&self, version: usize, cell: usize) -> bool {
        self.versions[version].contains(&cell)
    }

    /// Whether the open container or an open scope can still resolve what lives in `home`.
    fn is_reachable(&self, home: Home) -> bool {
        match home {
            Home::Nowhere => false,
            Home::Scope(scope) => self.is_open(Owner::Scope(scope)),
            Home::Cell(cell) => (self.scopes.iter().chain([&self.container]))
                .any(|owner| owner.ended.is_none() && self.version_has(owner.version, cell)),
        }
    }

    pub(super) fn is_replaced(&self, id: Id) -> bool {
        let home = self.instances[id].home;
        matches!(home, Home::Cell(_)) && !self.is_reachable(home)
    }

    /// Whether `other` has to be finalized before `instance`.
    fn comes_first(&self, other: &Instance, id: Id, instance: &Instance) -> bool {
        let is_newer = other.born.is_none() || other.born > instance.born;
        let is_current = |cell| self.version_has(self.container.version, cell);
        other.dependencies.contains(&id)
            || match (other.home, instance.home) {
                (Home::Scope(theirs), Home::Scope(ours)) if theirs == ours => is_newer,
                (theirs, Home::Scope(ours)) => self.is_within(theirs, Owner::Scope(ours)),
                (Home::Scope(theirs), Home::Cell(ours)) => {
                    is_current(ours) || self.version_has(self.scopes[theirs].version, ours)
                }
                (Home::Cell(theirs), Home::Cell(ours)) => {
                    let ends_no_later = (self.versions.iter())
                        .all(|version| version.contains(&ours) || !version.contains(&theirs));
                    is_newer && (ends_no_later || is_current(ours))
                }
                _ => false,
            }
    }

    pub(crate) fn finalizer_began(&mut self, id: Id, turn: usize, outcome: Option<Outcome>) {
        self.advance_swap();
        let instance = &self.instances[id];
        let passed = self.specs[instance.service].finalizers.get(instance.next_finalizer..turn);
        let is_next = passed.is_some_and(|passed| self.may_skip(passed)) && !instance.is_finalizing;
        require!(self, is_next, "finalizer {turn} of {id} is out of turn: {instance:?}");
        let is_early = self.is_reachable(instance.home);
        require!(self, !is_early, "{id} is finalized while it can be resolved: {instance:?}");

        let first =
            self.find_unfinished(|at, other| at != id && self.comes_first(other, id, instance));
        require!(self, first.is_none(), "{id}: {instance:?} is finalized before {first:?}");

        require!(self, instance.home != Home::Nowhere, "{id} has no owner to finalize it");
        self.note_skips(id, turn);
        if let Some(outcome) = outcome {
            self.finalizer_heard(id, outcome);
        }
        let instance = &mut self.instances[id];
        (instance.next_finalizer, instance.is_finalizing) = (turn + 1, true);
    }

    pub(crate) fn dropped(&mut self, id: Id) {
        self.advance_swap();
        let instance = &self.instances[id];
        let is_in_use = instance.born.is_some()
            && (self.is_unfinished(instance) || self.is_reachable(instance.home));
        let may_go = !instance.is_dropped && instance.holders == 0 && !is_in_use;
        require!(self, may_go, "{id} is dropped too soon, or twice: {instance:?}");
        self.tally.cancelled += usize::from(instance.born.is_none() && !instance.has_fault);
        self.instances[id].is_dropped = true;
    }

    pub(crate) fn fault_planted(&mut self, id: Id, is_finalizer: bool, is_panic: bool) {
        if is_finalizer {
            self.finalizer_failed(id);
        }
        match (is_finalizer, is_panic) {
            (false, _) => self.instances[id].has_fault = true,
            (true, false) => self.unreported_errors.push(id),
            (true, true) => self.unreported_panics += 1,
        }
    }

    pub(crate) fn hook_called(&mut self, error: &(dyn Error + 'static)) {
        match error.downcast_ref() {
            Some(error) => self.close_failed(error),
            None => require!(self, false, "the hook was told: {error}"),
        }
    }

    pub(crate) fn close_failed(&mut self, error: &CloseError) {
        for failure in error.failures() {
            let planted = failure.source().and_then(|source| source.downcast_ref());
            let is_true = match (failure.kind(), planted) {
                (Kind::Failed, Some(Planted(id))) => {
                    let position = self.unreported_errors.iter().position(|other| other == id);
                    position.map(|position| self.unreported_errors.remove(position)).is_some()
                }
                (Kind::Panicked, _) if self.unreported_panics > 0 => {
                    self.unreported_panics -= 1;
                    true
                }
                (Kind::Deferred, _) => {
                    self.tally.deferred += 1;
                    self.may_strand
                }
                (Kind::Skipped, _) => {
                    self.tally.skipped += 1;
                    self.may_strand && self.container.clones == 0
                }
                (Kind::ScopesOpen, _) => !self.is_open(Owner::Container),
                _ => false,
            };
            require!(self, is_true, "this did not happen, or is reported twice: {failure}");
        }
    }

    /// The `close_async` that began the close of `owner` has returned.
    pub(crate) fn close_awaited(&self, owner: Owner) {
        let left = self.find_unfinished(|_, instance| self.is_within(instance.home, owner));
        require!(self, left.is_none(), "`close_async` of {owner:?} returned before {left:?}");
    }

    /// No task is left, so whatever is due must have happened.
    pub(crate) fn at_rest(&self, holds_nothing: bool) {
        let unreported = (&self.unreported_errors, self.unreported_panics);
        require!(self, unreported == (&Vec::new(), 0), "failures were lost: {unreported:?}");
        if self.tally.deferred > 0 && self.container.clones > 0 {
            return;
        }
        let late = self.find_unfinished(|_, it| it.is_building() || !self.is_reachable(it.home));
        require!(self, late.is_none(), "nothing is running, and yet {late:?} is not finalized");

        for (id, instance) in self.instances.iter().enumerate() {
            if let Home::Scope(scope) = instance.home
                && holds_nothing
                && !instance.is_dropped
            {
                let has_clones = (0..self.scopes.len()).any(|inner| {
                    self.scopes[inner].clones > 0 && self.lineage(inner).any(|at| at == scope)
                });
                require!(self, has_clones, "{id} outlives its scope: {instance:?}");
            }
        }
    }

    /// Everything has been let go.
    pub(crate) fn at_end(&self) {
        let leaked = self.instances.iter().enumerate().find(|(_, instance)| !instance.is_dropped);
        require!(self, leaked.is_none(), "{leaked:?} has leaked");
        let kept = self.instances.iter().filter(|it| it.born.is_some() && it.home != Home::Nowhere);
        let due: usize = kept.map(|instance| self.specs[instance.service].finalizers.len()).sum();
        let tally = self.tally;
        let is_balanced = due == tally.finalizers_run + tally.skipped;
        require!(self, is_balanced, "{due} finalizers were due, but: {tally:?}");
    }
}
