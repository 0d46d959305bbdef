//! The slots, and everything about them that can be worked out before a constructor runs.

use super::index::{Bucket, Index};
use super::script::Script;
use crate::check::{Checked, Dependents, Directory, Effective, Wire, Wiring, edges};
use crate::key::{Key, Lifetime, SlotId};
use crate::param::How;
use crate::register::{Entry, Recipe, Role};
use crate::sync::Map;
use std::collections::VecDeque;
use std::sync::OnceLock;

/// Transients nested deeper than this are made by a loop instead of by recursion.
const MAX_TRANSIENT_NESTING: u8 = 8;

/// Where a slot's instance is kept.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Store {
    /// In the container, for good.
    Stable,
    /// At this position of a version, because a swap can replace it.
    Versioned(u32),
    Scoped,
    Transient,
}

pub(crate) struct Slot {
    pub(crate) entry: Entry,
    pub(crate) effective: Effective,
    pub(crate) store: Store,
    /// It is swappable, or reaches something that is.
    pub(crate) sees_swaps: bool,
    /// Its constructor awaits, or that of a transient made along with it does.
    pub(crate) is_async: bool,
    /// A transient that is made before its dependent's injection starts, not during it.
    pub(crate) is_staged: bool,
    pub(crate) has_staged_inputs: bool,
    /// A transient that has a finalizer, or is made along with one that has.
    pub(crate) is_tracked: bool,
    nesting: u8,
    pub(super) script: OnceLock<Option<Box<Script>>>,
}

pub(crate) struct Plan {
    pub(crate) index: Index,
    pub(crate) slots: Vec<Slot>,
    pub(crate) wiring: Wiring,
    pub(crate) dependents: Dependents,
    pub(crate) directory: Directory,
    /// Inputs and swappables, by the key of the value that they accept.
    pub(crate) receivers: Map<Key, SlotId>,
    /// Every slot, after those that it needs eagerly.
    pub(crate) order: Vec<SlotId>,
    /// The slot at each position of a version. They follow `order`.
    pub(crate) versioned: Vec<SlotId>,
}

impl Slot {
    fn new((mut entry, effective): (Entry, Effective)) -> Self {
        let is_tracked = effective.lifetime == Lifetime::Transient && !entry.finalizers.is_empty();
        // The direct form is compiled for the declared lifetime, and gives a transient away.
        entry.direct.take_if(|_| entry.lifetime != effective.lifetime || is_tracked);
        Self {
            store: match effective.lifetime {
                Lifetime::Singleton => Store::Stable,
                Lifetime::Scoped => Store::Scoped,
                Lifetime::Transient => Store::Transient,
            },
            sees_swaps: entry.swappable,
            is_async: matches!(entry.recipe, Recipe::Async(_)),
            is_staged: false,
            has_staged_inputs: false,
            is_tracked,
            nesting: 0,
            script: OnceLock::new(),
            entry,
            effective,
        }
    }

    pub(crate) fn key(&self) -> &Key {
        &self.entry.key
    }

    pub(crate) fn is_singleton(&self) -> bool {
        self.effective.lifetime == Lifetime::Singleton
    }
}

impl Plan {
    pub(crate) fn new(checked: Checked) -> Self {
        let mut plan = Self {
            index: Bucket::index(&checked.directory, checked.entries.len()),
            slots: (checked.entries.into_iter().zip(checked.lifetimes)).map(Slot::new).collect(),
            wiring: checked.wiring,
            dependents: checked.dependents,
            directory: checked.directory,
            receivers: Map::default(),
            order: checked.order,
            versioned: Vec::new(),
        };
        plan.mark_arcs();
        plan.mark_transients();
        plan.mark_versioned();
        plan.list_receivers();
        plan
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

    fn mark_arcs(&mut self) {
        // Dependents first: an interface in an `Arc` needs its service in one.
        for &id in self.order.iter().rev() {
            let wanted = self.dependents.of(id).iter().any(|&(dependent, how)| {
                let dependent = &self.slots[dependent as usize].entry;
                how == How::Arc || (dependent.role == Role::Interface && dependent.in_arc)
            });
            let entry = &mut self.slots[id as usize].entry;
            entry.in_arc |= wanted;
            entry.repack = entry.repack.filter(|_| entry.in_arc);
        }
    }

    fn mark_transients(&mut self) {
        for &id in &self.order {
            for (target, how) in edges(self.wiring.of(id)) {
                if how.is_eager() && self.slots[target as usize].store == Store::Transient {
                    let [slot, input] =
                        (self.slots.get_disjoint_mut([id as usize, target as usize]))
                            .expect("no service needs itself");
                    slot.is_async |= input.is_async;
                    slot.is_tracked |= input.is_tracked;
                    slot.has_staged_inputs |= input.is_staged;
                    slot.nesting = slot.nesting.max(input.nesting.saturating_add(1));
                }
            }
            let slot = &mut self.slots[id as usize];
            slot.is_staged = slot.store == Store::Transient
                && (slot.is_async || slot.nesting >= MAX_TRANSIENT_NESTING);
        }
    }

    fn mark_versioned(&mut self) {
        let mut reached: Vec<SlotId> =
            self.wiring.slots().filter(|&id| self.slot(id).sees_swaps).collect();
        while let Some(id) = reached.pop() {
            for &(dependent, _) in self.dependents.of(id) {
                if !std::mem::replace(&mut self.slots[dependent as usize].sees_swaps, true) {
                    reached.push(dependent);
                }
            }
        }
        for &id in &self.order {
            let slot = &mut self.slots[id as usize];
            if slot.sees_swaps && slot.store == Store::Stable {
                slot.store = Store::Versioned(self.versioned.len() as u32);
                self.versioned.push(id);
            }
        }
    }

    fn list_receivers(&mut self) {
        for (id, Slot { entry, .. }) in (0..).zip(&self.slots) {
            // A member of a list cannot be told from the others by its key.
            if (entry.swappable || entry.role == Role::Input)
                && !entry.displaced
                && self.directory.find_key(&entry.key).len() == 1
            {
                let as_made = Key { type_id: entry.made_as, ..entry.key.clone() };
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
