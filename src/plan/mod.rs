//! Stage three: everything about a checked graph that is known before a constructor runs.

mod functions;
mod program;
mod routes;

pub(crate) use functions::Function;
pub(crate) use program::{Visit, Walk};

use crate::arena::{Index, Table};
use crate::check::{Checked, Dependents, Directory, Effective, Wire, Wiring, edges};
use crate::error::contain;
use crate::key::{How, Key, Lifetime, SlotId};
use crate::register::{Entry, RepeatedModule, Role};
use crate::sync::Map;
use functions::Functions;
use std::collections::VecDeque;
use std::sync::atomic::AtomicUsize;

/// Where a slot's instance is kept.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Storage {
    /// At this position in the container, for good.
    Stable(u32),
    /// At this position of a version, because a swap can replace it.
    Versioned(u32),
    Scoped,
    Transient,
}

pub(crate) struct Slot {
    pub(crate) entry: Entry,
    pub(crate) effective: Effective,
    pub(crate) storage: Storage,
    /// It is swappable, or reaches something that is.
    pub(crate) sees_swaps: bool,
    /// Its constructor awaits, or that of a transient made along with it does.
    pub(crate) is_async: bool,
    /// A transient that has a finalizer, or is made along with one that has.
    pub(crate) is_tracked: bool,
    /// It is scoped, or a scoped service takes it: directly, or through transients.
    is_in_scopes: bool,
    /// Its constructor takes a transient, which has to be made first.
    pub(crate) takes_transients: bool,
    /// The input that this is, or that it shows or decorates.
    pub(crate) input: Option<SlotId>,
}

pub(crate) struct Plan {
    pub(crate) slots: Vec<Slot>,
    pub(crate) wiring: Wiring,
    pub(crate) dependents: Dependents,
    pub(crate) directory: Directory,
    /// Inputs and swappables, by the key of the value that they accept.
    pub(crate) receivers: Map<Key, SlotId>,
    /// Every slot, after those that it needs eagerly.
    pub(crate) order: Vec<SlotId>,
    /// How many singletons are stable, and how many versioned. Their positions follow `order`.
    pub(crate) singletons: (u32, u32),
    pub(crate) functions: Functions,
    /// Only for warnings.
    pub(crate) repeated_modules: Vec<RepeatedModule>,
    /// How many more steps all programs together may have.
    steps_left: AtomicUsize,
}

impl Slot {
    fn new((entry, effective): (Entry, Effective)) -> Self {
        Self {
            storage: match effective.lifetime {
                Lifetime::Singleton => Storage::Stable(0),
                Lifetime::Scoped => Storage::Scoped,
                Lifetime::Transient => Storage::Transient,
            },
            sees_swaps: entry.swappable,
            is_async: entry.recipe.as_ref().is_some_and(|recipe| recipe.is_async()),
            is_tracked: effective.lifetime == Lifetime::Transient && !entry.finalizers.is_empty(),
            is_in_scopes: effective.lifetime == Lifetime::Scoped,
            takes_transients: false,
            input: None,
            entry,
            effective,
        }
    }

    pub(crate) fn key(&self) -> &Key {
        &self.entry.key
    }

    #[inline]
    pub(crate) fn is_singleton(&self) -> bool {
        self.effective.lifetime == Lifetime::Singleton
    }

    /// A transient that a close would neither finalize nor wait for needs none.
    #[inline]
    pub(crate) fn needs_claim(&self) -> bool {
        self.storage != Storage::Transient || self.is_tracked || self.is_async
    }

    /// Whether each scope has a cell for it.
    #[inline]
    pub(crate) fn has_cell(&self) -> bool {
        self.is_in_scopes && self.storage != Storage::Transient
    }

    /// Whether a child takes it from its outermost ancestor.
    #[inline]
    pub(crate) fn is_shared(&self) -> bool {
        self.effective.is_shared
    }
}

impl Plan {
    /// Also makes the arena's table, which takes over the constructors, and the index to it.
    pub(crate) fn new(checked: Checked, repeated_modules: Vec<RepeatedModule>) -> (Self, Index) {
        let mut plan = Self {
            steps_left: program::budget(checked.entries.len()).into(),
            slots: (checked.entries.into_iter().zip(checked.lifetimes)).map(Slot::new).collect(),
            wiring: checked.wiring,
            dependents: checked.dependents,
            directory: checked.directory,
            receivers: Map::default(),
            order: checked.order,
            singletons: (0, 0),
            functions: Functions::default(),
            repeated_modules,
        };
        plan.pass_to_dependents();
        plan.pass_to_dependencies();
        plan.place_singletons();
        plan.list_receivers();
        plan.note_fetches();
        let steps = plan.slots.iter_mut().map(routes::step).collect();
        let groups = plan.groups();
        let sources = |slot, list: &mut _| plan.add_sources(plan.wires(slot), list);
        let table = Table::new(steps, groups.iter().map(Vec::as_slice), sources);
        let index = Index::new(table, plan.directory.unnamed());
        (plan, index)
    }

    #[inline]
    pub(crate) fn slot(&self, slot: SlotId) -> &Slot {
        &self.slots[slot as usize]
    }

    #[inline]
    pub(crate) fn wires(&self, slot: SlotId) -> &[Wire] {
        self.wiring.of(slot)
    }

    pub(crate) fn eager_targets(&self, slot: SlotId) -> impl Iterator<Item = SlotId> {
        edges(self.wires(slot)).filter_map(|(target, how)| how.is_eager().then_some(target))
    }

    fn pass_to_dependents(&mut self) {
        for &id in &self.order {
            let entry = &self.slot(id).entry;
            let inner = entry.inner.map(|inner| self.slot(inner));
            let input = (entry.role == Role::Input).then_some(id).or_else(|| inner?.input);
            let shows_arc =
                entry.role == Role::Interface && inner.is_some_and(|it| it.entry.in_arc);
            let (mut is_async, mut is_tracked, mut takes_transients) = (false, false, false);
            for (target, how) in edges(self.wiring.of(id)) {
                let target = self.slot(target);
                if target.storage == Storage::Transient && how.is_eager() && how != How::Order {
                    is_async |= target.is_async;
                    is_tracked |= target.is_tracked;
                    takes_transients = true;
                }
            }
            let slot = &mut self.slots[id as usize];
            slot.input = input.filter(|_| slot.storage == Storage::Scoped);
            slot.entry.in_arc |= shows_arc;
            slot.is_async |= is_async;
            slot.is_tracked |= is_tracked;
            slot.takes_transients = takes_transients;
        }
    }

    fn pass_to_dependencies(&mut self) {
        for &id in self.order.iter().rev() {
            let (mut in_arc, mut is_in_scopes) = (false, false);
            for &(dependent, how) in self.dependents.of(id) {
                let dependent = self.slot(dependent);
                // An interface in an `Arc` needs its service in one.
                let is_arc_view = dependent.entry.role == Role::Interface && dependent.entry.in_arc;
                in_arc |= how == How::Arc || is_arc_view;
                is_in_scopes |=
                    how.is_eager() && dependent.is_in_scopes && !dependent.is_singleton();
            }
            let slot = &mut self.slots[id as usize];
            slot.entry.in_arc |= in_arc;
            slot.is_in_scopes |= is_in_scopes;
        }
    }

    fn place_singletons(&mut self) {
        let mut reached: Vec<SlotId> =
            self.wiring.slots().filter(|&id| self.slot(id).sees_swaps).collect();
        while let Some(id) = reached.pop() {
            for &(dependent, _) in self.dependents.of(id) {
                if !std::mem::replace(&mut self.slots[dependent as usize].sees_swaps, true) {
                    reached.push(dependent);
                }
            }
        }
        let (stable, versioned) = &mut self.singletons;
        for &id in &self.order {
            let slot = &mut self.slots[id as usize];
            if slot.is_singleton() && slot.sees_swaps {
                (slot.storage, *versioned) = (Storage::Versioned(*versioned), *versioned + 1);
            } else if slot.is_singleton() {
                (slot.storage, *stable) = (Storage::Stable(*stable), *stable + 1);
            }
        }
    }

    fn note_fetches(&mut self) {
        for position in 0..self.wiring.items_mut().len() {
            let mut wire = self.wiring.items_mut()[position];
            self.note_fetch(&mut wire);
            self.wiring.items_mut()[position] = wire;
        }
    }

    fn list_receivers(&mut self) {
        for (id, Slot { entry, .. }) in (0..).zip(&self.slots) {
            // A member of a list cannot be told from the others by its key.
            if (entry.swappable || entry.role == Role::Input)
                && !entry.displaced
                && self.directory.find_key(&entry.key).len() == 1
            {
                let as_made = Key { type_id: entry.made_as().id(), ..entry.key.clone() };
                self.receivers.entry(as_made).or_insert(id);
                self.receivers.insert(entry.key.clone(), id);
            }
        }
    }

    /// The keys on a shortest path from `start` to a slot that `is_goal` accepts. For errors.
    #[cold]
    pub(crate) fn path(&self, start: SlotId, is_goal: impl Fn(SlotId) -> bool) -> Option<Vec<Key>> {
        // Eager edges first, since those are the ones that a resolve follows.
        [false, true].into_iter().find_map(|deferred_too| {
            let mut came_from = Map::from_iter([(start, None)]);
            let mut queue = VecDeque::from([start]);
            while let Some(id) = queue.pop_front() {
                if is_goal(id) {
                    let backwards = std::iter::successors(Some(id), |step| came_from[step]);
                    let mut path: Vec<Key> =
                        backwards.map(|step| self.slot(step).key().clone()).collect();
                    path.reverse();
                    return Some(path);
                }
                for (target, how) in edges(self.wires(id)) {
                    if (deferred_too || how.is_eager()) && !came_from.contains_key(&target) {
                        came_from.insert(target, Some(id));
                        queue.push_back(target);
                    }
                }
            }
            None
        })
    }
}

impl Drop for Plan {
    /// Finalizers own whatever they have captured, and the `Drop` of that may panic.
    fn drop(&mut self) {
        for slot in &mut self.slots {
            while let Some(finalizer) = slot.entry.finalizers.pop() {
                contain(|| drop(finalizer));
            }
        }
    }
}
