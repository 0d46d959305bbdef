//! How each wire gets its operand in a scope, and the arena's steps that follow from it.

use super::{Plan, Slot, Storage};
use crate::arena::{Place, Source, Step};
use crate::check::{Edge, Fetch, Wire};
use crate::key::{How, SlotId};

/// Moves the slot's constructor into a step.
#[inline(always)]
pub(super) fn step(slot: &mut Slot) -> Step {
    let place = match slot.storage {
        Storage::Scoped => Place::Scope,
        Storage::Transient => Place::Transient,
        _ if slot.has_cell() => Place::Proxied,
        _ => Place::Container,
    };
    let entry = &mut slot.entry;
    let (recipe, pack) = match entry.view.as_deref() {
        Some((_, recipe, pack)) if !entry.in_arc => (Some(recipe.clone()), Some(*pack)),
        _ => (entry.recipe.take(), entry.in_arc.then_some(entry.pack)),
    };
    Step::new(
        (entry.shape(), place),
        recipe,
        pack,
        (!entry.finalizers.is_empty(), slot.effective.is_shared),
    )
}

impl Plan {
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

    pub(super) fn add_sources(&self, wires: &[Wire], list: &mut Vec<Source>) {
        for (position, &wire) in wires.iter().enumerate() {
            let source = match wire {
                Wire::Service(Edge { how: How::Argument | How::Order, .. }) => continue,
                Wire::Service(edge) => match (edge.fetch, &self.slot(edge.slot).entry.view) {
                    (Fetch::Cast, Some(view)) => {
                        Source::View(edge.slot, self.built_for(edge), view.0.into())
                    }
                    (Fetch::FromCell, _) => Source::Cell(edge.slot),
                    (Fetch::Singleton, _) => Source::Singleton(edge.slot),
                    _ => Source::Given,
                },
                Wire::Absent => Source::Absent,
                Wire::List(count) => Source::Count(count as usize),
                Wire::ByName(count) => {
                    let members = wires[position + 1..].iter().take(count as usize);
                    let name = |wire: &Wire| self.slot(wire.edge()?.slot).key().name.clone();
                    Source::Names(members.filter_map(name).collect())
                }
                Wire::Arguments(_) | Wire::Container | Wire::StopSignal => Source::Given,
            };
            list.push(source);
        }
    }
}
