//! How each wire gets its operand in a scope, and the arena's steps that follow from it.

use super::{Plan, Slot, Storage};
use crate::arena::{Place, Source, Step};
use crate::check::{Edge, Fetch, Wire};
use crate::key::{How, SlotId};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Route {
    /// From the service's cell.
    Cell,
    /// A trait object: cast from the cell of this service, with no cell or step of its own.
    View(SlotId),
    /// Whoever runs the constructor makes or finds the node first.
    Given,
}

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
    #[inline]
    pub(crate) fn route(&self, edge: Edge) -> Route {
        let target = self.slot(edge.slot);
        let is_plain = matches!(edge.how, How::Share | How::Arc | How::Clone);
        if !is_plain || !target.has_cell() || self.optional_input(edge).is_some() {
            return Route::Given;
        }
        // A shared interface is looked for in the ancestors, one of which may have overridden it.
        let is_own = !target.is_singleton() && !target.is_shared();
        let is_view = edge.is_wide && target.entry.view.is_some() && is_own;
        match target.entry.inner {
            Some(service) if is_view && self.slot(service).has_cell() => Route::View(service),
            _ => Route::Cell,
        }
    }

    /// The input whose absence makes this dependency `None`.
    #[inline]
    pub(crate) fn optional_input(&self, edge: Edge) -> Option<SlotId> {
        self.slot(edge.slot).input.filter(|_| edge.is_optional && edge.how.is_eager())
    }

    pub(super) fn note_fetch(&self, wire: &mut Wire) {
        let Wire::Service(edge) = wire else { return };
        edge.fetch = match edge.how {
            How::Order => Fetch::Nothing,
            how if !how.is_eager() => Fetch::Defer,
            _ if self.slot(edge.slot).storage == Storage::Transient => Fetch::Make,
            _ if self.optional_input(*edge).is_some() => Fetch::OptionalInput,
            _ if self.route(*edge) == Route::Given => Fetch::Share,
            _ => Fetch::FromCell,
        };
    }

    pub(super) fn add_sources(&self, slot: SlotId, list: &mut Vec<Source>) {
        self.sources(self.wires(slot), |edge| self.route(edge), list);
    }

    pub(super) fn sources(
        &self,
        wires: &[Wire],
        route: impl Fn(Edge) -> Route,
        list: &mut Vec<Source>,
    ) {
        for (position, &wire) in wires.iter().enumerate() {
            let source = match wire {
                Wire::Service(Edge { how: How::Argument | How::Order, .. }) => continue,
                Wire::Service(edge) => match (route(edge), &self.slot(edge.slot).entry.view) {
                    (Route::View(service), Some(view)) => {
                        Source::View(edge.slot, service, view.0.into())
                    }
                    (Route::Cell, _) => Source::Cell(edge.slot),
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
