//! What the library has promised so far, and whether each new event keeps those promises.
//!
//! The model does not predict one run. It accepts every order of events that the documentation
//! allows, so the library's internals can change under it. The library catches panics in
//! constructors and finalizers, so a broken promise is recorded here and raised by the driver.

/// Records the first broken promise.
macro_rules! require {
    ($model:expr, $holds:expr, $($message:tt)*) => {
        if !$holds {
            $model.violation.get_or_init(|| format!($($message)*));
        }
    };
}

mod closing;
mod outcomes;
mod resolving;
mod swapping;

use super::blueprint::Spec;
use super::services::SERVICES;
use outcomes::Hearing;
pub(super) use resolving::Request;
use slotwire::Outcome;
use std::cell::OnceCell;
use std::collections::HashMap;
use std::sync::Arc;
use swapping::Candidate;

/// An instance, or an attempt to make one.
pub(super) type Id = usize;
/// For each singleton, its position in [`Model::cells`].
type Version = [usize; SERVICES];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Owner {
    Container,
    Scope(usize),
}

/// Where something is resolved, and which version it sees.
#[derive(Clone, Copy, Debug)]
pub(super) struct Site {
    owner: Owner,
    version: usize,
}

/// Who finalizes an instance.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Home {
    Nowhere,
    Scope(usize),
    Cell(usize),
}

#[derive(Debug)]
pub(super) struct Instance {
    service: usize,
    home: Home,
    /// Where its `Lazy` and `Factory` parameters resolve, if that is known.
    site: Option<Site>,
    dependencies: Vec<Id>,
    /// When the resolve began that reached it. What wraps an input is chosen from then on.
    asked: usize,
    /// When its constructor began.
    began: usize,
    /// When its constructor ended. Zero for values that were there from the start.
    born: Option<usize>,
    has_fault: bool,
    is_delivered: bool,
    next_finalizer: usize,
    pub(super) is_finalizing: bool,
    pub(super) holders: usize,
    is_dropped: bool,
}

impl Instance {
    fn is_building(&self) -> bool {
        self.born.is_none() && !self.is_dropped
    }
}

#[derive(Default)]
pub(super) struct OwnerState {
    pub(super) clones: usize,
    ended: Option<Outcome>,
    hearing: Hearing,
    parent: Option<usize>,
    version: usize,
    is_tagged: bool,
    /// Its own newest instance of each service.
    cells: [Option<Id>; SERVICES],
}

#[derive(Default)]
struct Cell {
    instance: Option<Id>,
    is_swapped_in: bool,
}

/// One call or task. A singleton's constructor runs in the version of the one that reached it.
#[derive(Default)]
struct Actor {
    version: usize,
    asked: usize,
    candidate: Option<Candidate>,
}

/// How often a run met each situation.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    /// Constructors that succeeded.
    pub made: usize,
    /// Those of them that ended after their owner's close had begun.
    pub made_late: usize,
    /// Constructors that were cancelled.
    pub cancelled: usize,
    /// Finalizers that ran to their end.
    pub finalizers_run: usize,
    /// Async finalizers that were reported as waiting for a spawner.
    pub deferred: usize,
    /// Async finalizers that were reported as never to finish.
    pub skipped: usize,
    /// Finalizers that heard `Failure` because one of their own scope had failed.
    pub spoiled: usize,
    /// Those that heard it only because one of a descendant had.
    pub spoiled_by_child: usize,
    /// Second closes that were refused a success.
    pub already_ended: usize,
    /// Swaps that were published.
    pub swaps: usize,
    /// Checked swaps that started again because another came first.
    pub swap_conflicts: usize,
}

#[derive(Default)]
pub(super) struct Model {
    specs: Arc<[Spec]>,
    pub(super) instances: Vec<Instance>,
    container: OwnerState,
    scopes: Vec<OwnerState>,
    cells: Vec<Cell>,
    versions: Vec<Version>,
    actors: Vec<Actor>,
    pub(super) acting: usize,
    clock: usize,
    /// The transient that each holder's `Lazy` has made.
    kept_by_lazy: HashMap<Id, Id>,
    /// There is no spawner, or it has dropped a task.
    pub(super) may_strand: bool,
    /// A shutdown has begun. Open scopes may still open children.
    pub(super) refuses_scopes: bool,
    unreported_errors: Vec<Id>,
    unreported_panics: usize,
    pub(super) tally: Tally,
    pub(super) violation: OnceCell<String>,
}

impl Model {
    pub(super) fn new(specs: Arc<[Spec]>, has_spawner: bool) -> Self {
        Self {
            specs,
            container: OwnerState { clones: 1, ..OwnerState::default() },
            cells: (0..SERVICES).map(|_| Cell::default()).collect(),
            versions: vec![std::array::from_fn(|service| service)],
            may_strand: !has_spawner,
            ..Self::default()
        }
    }

    pub(super) fn has_failed(&self) -> bool {
        self.violation.get().is_some()
    }

    pub(super) fn new_actor(&mut self) -> usize {
        self.actors.push(Actor::default());
        self.actors.len() - 1
    }

    fn owner(&self, owner: Owner) -> &OwnerState {
        match owner {
            Owner::Container => &self.container,
            Owner::Scope(scope) => &self.scopes[scope],
        }
    }

    pub(super) fn owner_mut(&mut self, owner: Owner) -> &mut OwnerState {
        match owner {
            Owner::Container => &mut self.container,
            Owner::Scope(scope) => &mut self.scopes[scope],
        }
    }

    pub(super) fn is_open(&self, owner: Owner) -> bool {
        self.owner(owner).ended.is_none()
    }

    pub(super) fn open_scopes(&self) -> usize {
        self.scopes.iter().filter(|scope| scope.ended.is_none()).count()
    }

    pub(super) fn site(&self, owner: Owner) -> Site {
        Site { owner, version: self.owner(owner).version }
    }

    pub(super) fn open_scope(&mut self, within: Owner) -> Owner {
        let is_refused = self.refuses_scopes && within == Owner::Container;
        self.scopes.push(OwnerState {
            clones: 1,
            ended: self.owner(within).ended.or(is_refused.then_some(Outcome::Abandoned)),
            parent: if let Owner::Scope(parent) = within { Some(parent) } else { None },
            version: self.owner(within).version,
            ..OwnerState::default()
        });
        Owner::Scope(self.scopes.len() - 1)
    }

    /// Whether the scope is open and has no tag yet. It has one from here on.
    pub(super) fn take_tag(&mut self, scope: usize) -> bool {
        let scope = &mut self.scopes[scope];
        scope.ended.is_none() && !std::mem::replace(&mut scope.is_tagged, true)
    }

    /// The scope, its parent, and so on.
    fn lineage(&self, scope: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(scope), |&scope| self.scopes[scope].parent)
    }

    fn add_instance(&mut self, service: usize, home: Home) -> Id {
        self.instances.push(Instance {
            service,
            home,
            site: None,
            dependencies: Vec::new(),
            asked: self.actors.get(self.acting).map_or(0, |actor| actor.asked),
            began: self.clock,
            born: None,
            has_fault: false,
            is_delivered: false,
            next_finalizer: 0,
            is_finalizing: false,
            holders: 0,
            is_dropped: false,
        });
        self.instances.len() - 1
    }

    fn add_value(&mut self, service: usize, home: Home) -> Id {
        let id = self.add_instance(service, home);
        self.give_birth(id);
        id
    }

    pub(super) fn initial_value(&mut self, service: usize) -> Id {
        let id = self.add_value(service, Home::Cell(service));
        self.instances[id].born = Some(0);
        id
    }

    fn give_birth(&mut self, id: Id) {
        self.clock += 1;
        let instance = &mut self.instances[id];
        instance.born = Some(self.clock);
        match instance.home {
            Home::Cell(cell) => self.cells[cell].instance = Some(id),
            Home::Scope(scope) => self.scopes[scope].cells[instance.service] = Some(id),
            Home::Nowhere => {}
        }
    }
}
