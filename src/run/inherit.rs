//! What a scope takes from its container or its ancestors, and does not build.

use super::claim::Locked;
use super::errors;
use crate::arena::{Guard, Tenure};
use crate::check::Edge;
use crate::error::ResolveError;
use crate::key::SlotId;
use crate::plan::Storage;
use crate::register::Role;
use crate::state::{self, Inherited, Site};

/// Fills the slot's cell with an instance that the container or an ancestor has. False if none has.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn borrow(guard: &mut Locked<'_>, id: SlotId) -> bool {
    let singletons = guard.cells().context();
    let slot = singletons.plan().slot(id);
    let found = match slot.storage {
        Storage::Transient => return false,
        Storage::Scoped if guard.is_filled(id) => return true,
        Storage::Scoped if slot.entry.role != Role::Input && !slot.is_shared() => return false,
        Storage::Scoped => match state::inherited(guard, id) {
            Inherited::Found(node) => node,
            Inherited::Absent | Inherited::Closed => return false,
        },
        _ => match singletons.peek(id) {
            Some(singleton) if slot.has_cell() => singleton.share(),
            built => return built.is_some(),
        },
    };
    guard.put_node(id, found, Tenure::Lent);
    true
}

/// Whether a constructor here can take the slot's instance, which is borrowed now if need be.
#[cold]
pub(super) fn is_at_hand(site: Site<'_>, slot: SlotId) -> bool {
    let Some(cells) = site.scope else { return site.peek(slot).is_some() };
    let mut guard = Guard::lock(cells);
    guard.is_filled(slot) || borrow(&mut guard, slot)
}

pub(super) fn has_parent(site: Site<'_>) -> bool {
    site.scope.is_some_and(|cells| Guard::lock(cells).parent.is_some())
}

/// Whether the scope has the input of an optional dependency, its own or inherited. Also true if a
/// close hides the answer, so that the caller asks for the input and gets "closed".
#[inline]
pub(super) fn has_optional(site: Site<'_>, edge: Edge) -> bool {
    let (Some(cells), Some(input)) = (site.scope, site.plan().optional_input(edge)) else {
        return false;
    };
    let inherits = |mut guard: Locked<'_>| {
        borrow(&mut guard, input) || matches!(state::inherited(&guard, input), Inherited::Closed)
    };
    cells.peek(input).is_some() || inherits(Guard::lock(cells))
}

/// Why the scope could not borrow the input. `None` if it has been provided since.
#[cold]
pub(super) fn missing_input(site: Site<'_>, asked: SlotId, input: SlotId) -> Option<ResolveError> {
    let guard = Guard::lock(site.scope?);
    let (is_filled, found) = (guard.is_filled(input), state::inherited(&guard, input));
    drop(guard);
    match found {
        Inherited::Absent if !is_filled => Some(errors::missing_input(site.plan(), asked, input)),
        Inherited::Closed => Some(errors::closed(site.plan(), asked)),
        _ => None,
    }
}
