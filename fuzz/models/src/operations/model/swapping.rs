//! Versions: which singletons a swap replaces, and when it takes effect.

use super::{Cell, Home, Id, Model, Owner};
use crate::operations::blueprint::{Role, Style};
use slotwire::{ResolveError, ResolveErrorKind as Kind};

/// A swap that has yet to be published. Its version is that of its actor.
pub(super) struct Candidate {
    /// Each service, and the cell of its new value.
    given: Vec<(usize, usize)>,
    base: usize,
    is_checked: bool,
}

impl Model {
    /// Returns the new values, and the error that is due before anything is built.
    pub(crate) fn begin_swap(
        &mut self,
        services: &[usize],
        is_checked: bool,
    ) -> (Vec<Id>, Option<Kind>) {
        let fault = services.iter().enumerate().find_map(|(position, service)| {
            match self.specs[*service].is_swappable {
                true => services[..position].contains(service).then_some(Kind::AlreadyProvided),
                false => Some(Kind::NotSwappable),
            }
        });
        let refusal = fault.or((!self.is_open(Owner::Container)).then_some(Kind::Closed));
        let (mut values, mut given) = (Vec::new(), Vec::new());
        for &service in services {
            let cell = self.add_cell(true);
            let home = if refusal.is_none() { Home::Cell(cell) } else { Home::Nowhere };
            values.push(self.add_value(service, home));
            given.push((service, cell));
        }
        if refusal.is_none() {
            self.propose(given, is_checked);
            self.advance_swap();
        }
        (values, refusal)
    }

    fn add_cell(&mut self, is_swapped_in: bool) -> usize {
        self.cells.push(Cell { instance: None, is_swapped_in });
        self.cells.len() - 1
    }

    fn propose(&mut self, given: Vec<(usize, usize)>, is_checked: bool) {
        let base = self.container.version;
        let mut cells = self.versions[base];
        let mut affected = Vec::new();
        for &(service, cell) in &given {
            cells[service] = cell;
            affected.push(service);
        }
        // A value that was swapped in depends on nothing. A transient passes the change on.
        while let Some(service) = (0..cells.len()).find(|service| {
            !affected.contains(service)
                && !self.cells[cells[*service]].is_swapped_in
                && self.specs[*service].edges.iter().any(|(target, _)| affected.contains(target))
        }) {
            affected.push(service);
            if self.specs[service].role == Role::Singleton {
                cells[service] = self.add_cell(false);
            }
        }
        self.versions.push(cells);
        let actor = &mut self.actors[self.acting];
        actor.version = self.versions.len() - 1;
        actor.candidate = Some(Candidate { given, base, is_checked });
    }

    /// Publishes the acting swap if it is ready. The library does so in the middle of a call, so
    /// this comes first in every event that could follow.
    pub(super) fn advance_swap(&mut self) {
        while self.is_open(Owner::Container)
            && let Some(actor) = self.actors.get(self.acting)
            && let Some(candidate) = &actor.candidate
        {
            let (base, ours) = (self.versions[candidate.base], self.versions[actor.version]);
            let changed = || (0..ours.len()).filter(|&service| ours[service] != base[service]);
            let is_built = changed().all(|service| self.cells[ours[service]].instance.is_some());
            if candidate.is_checked && !is_built {
                return;
            }
            let Some(candidate) = self.actors[self.acting].candidate.take() else { return };
            let mut next = self.versions[self.container.version];
            if changed().any(|service| next[service] != base[service]) {
                self.tally.swap_conflicts += 1;
                self.propose(candidate.given, candidate.is_checked);
                continue;
            }
            changed().for_each(|service| next[service] = ours[service]);
            let mut published = next.iter().filter_map(|&cell| self.cells[cell].instance);
            let stale = published.find(|&id| self.instances[id].next_finalizer > 0);
            require!(self, stale.is_none(), "a swap published {stale:?}, which is finalized");
            self.versions.push(next);
            self.container.version = self.versions.len() - 1;
            self.tally.swaps += 1;
        }
    }

    pub(crate) fn swap_ended(
        &mut self,
        refusal: Option<Kind>,
        is_async: bool,
        result: Result<(), ResolveError>,
    ) {
        self.advance_swap();
        let is_published = refusal.is_none() && self.actors[self.acting].candidate.take().is_none();
        let Err(error) = result else {
            require!(self, is_published, "a swap succeeded before its dependents were built");
            return;
        };
        let is_true = match (refusal, error.kind()) {
            (Some(due), kind) => kind == due,
            _ if is_published => false,
            (None, Kind::Constructor) => return self.constructor_error_arrived(&error),
            (None, Kind::Closed) => !self.is_open(Owner::Container),
            (None, Kind::NeedsAsync) => {
                !is_async && self.specs.iter().any(|spec| spec.constructor != Style::Sync)
            }
            _ => false,
        };
        require!(self, is_true, "a swap had no reason to fail with: {error}");
    }
}
