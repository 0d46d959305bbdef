//! How each wire gets its operand in a scope, and the arena's steps that follow from it.

use super::{Plan, Slot, Storage};
use crate::arena::{Place, Source, Spec, Step, Table};
use crate::check::{Edge, Fetch, Wire};
use crate::key::{How, SlotId};
use crate::register::Role;

/// Moves the slot's constructor into a step.
#[inline]
pub(super) fn step(slot: &mut Slot) -> Step {
    let place = match slot.storage {
        Storage::Scoped => Place::Scope,
        Storage::Transient => Place::Transient,
        _ if slot.has_cell() => Place::Shelf,
        _ => Place::Container,
    };
    let is_simple = !slot.is_shared() && !slot.takes_transients;
    let entry = &mut slot.entry;
    let (recipe, pack) = match entry.view.as_deref() {
        Some((_, recipe, pack)) if !entry.in_arc => (Some(recipe.clone()), Some(*pack)),
        _ => (entry.recipe.take(), entry.in_arc.then_some(entry.pack)),
    };
    let has_finalizers = !entry.finalizers.is_empty();
    Step::new(Spec { shape: entry.shape(), place, recipe, pack, has_finalizers, is_simple })
}

impl Plan {
    /// The scoped slots that a request is likely to use together, so that their cells can share a
    /// page. Each service that nothing needs heads a group. What several groups need comes first.
    pub(super) fn groups(&self) -> Vec<Vec<SlotId>> {
        const COMMON: usize = 0;
        let is_scoped = |&id: &SlotId| self.slot(id).storage == Storage::Scoped;
        if self.wiring.slots().filter(is_scoped).nth(Table::FIRST_PAGE).is_none() {
            return Vec::new();
        }
        let (mut groups, mut group_of) = (vec![Vec::new()], vec![None; self.slots.len()]);
        // Dependents come first, so each slot's group is settled before it is passed on.
        for &id in self.order.iter().rev().filter(|&&id| !self.slot(id).is_singleton()) {
            let group = match group_of[id as usize] {
                _ if self.slot(id).entry.role == Role::Input => COMMON,
                group => group.unwrap_or(groups.len()),
            };
            groups.resize_with(groups.len().max(group + 1), Vec::new);
            groups[group].extend(Some(id).filter(is_scoped));
            for target in self.eager_targets(id) {
                let known = &mut group_of[target as usize];
                *known =
                    Some(if known.is_none_or(|known| known == group) { group } else { COMMON });
            }
        }
        // What most of the others need is at the end so far.
        groups[COMMON].reverse();
        groups
    }

    /// The slot that a scope builds for this dependency.
    pub(super) fn built_for(&self, edge: Edge) -> SlotId {
        self.slot(edge.slot).entry.inner.filter(|_| edge.fetch == Fetch::Cast).unwrap_or(edge.slot)
    }

    /// The input whose absence makes this dependency `None`.
    #[inline]
    pub(crate) fn optional_input(&self, edge: Edge) -> Option<SlotId> {
        self.slot(edge.slot).input.filter(|_| edge.is_optional && edge.how.is_eager())
    }

    pub(super) fn note_fetch(&self, wire: &mut Wire) {
        let Wire::Service(edge) = wire else { return };
        let target = self.slot(edge.slot);
        // A shared interface is looked for in the ancestors, one of which may have overridden it.
        let is_own = !target.is_singleton() && !target.is_shared();
        let service = target.entry.inner.filter(|_| edge.is_wide && target.entry.view.is_some());
        edge.fetch = match edge.how {
            How::Order => Fetch::Nothing,
            how if !how.is_eager() => Fetch::Defer,
            _ if target.storage == Storage::Transient => Fetch::Make,
            _ if self.optional_input(*edge).is_some() => Fetch::OptionalInput,
            How::Argument => Fetch::Argument,
            _ if target.has_cell() => match service {
                Some(service) if is_own && self.slot(service).has_cell() => Fetch::Cast,
                _ => Fetch::FromCell,
            },
            _ => Fetch::Singleton,
        };
    }

    pub(super) fn add_sources(&self, wires: &[Wire], list: &mut Vec<(usize, Source)>) {
        for (position, &wire) in wires.iter().enumerate() {
            let source = match wire {
                Wire::Service(Edge { how: How::Argument | How::Order, .. }) => continue,
                Wire::Service(edge) => match (edge.fetch, &self.slot(edge.slot).entry.view) {
                    (Fetch::Cast, Some(view)) => {
                        Source::View(edge.slot, self.built_for(edge), view.0.into())
                    }
                    (Fetch::FromCell, _) => Source::Cell(edge.slot),
                    _ => Source::Supplied,
                },
                Wire::Absent => Source::Absent,
                Wire::List(count) => Source::Count(count as usize),
                Wire::ByName(count) => {
                    let members = wires[position + 1..].iter().take(count as usize);
                    let name = |wire: &Wire| self.slot(wire.edge()?.slot).key().name.clone();
                    Source::Names(members.filter_map(name).collect())
                }
                Wire::Arguments(_) | Wire::Container | Wire::StopSignal => Source::Supplied,
            };
            list.push((position, source));
        }
    }
}
