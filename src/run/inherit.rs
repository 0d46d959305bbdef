//! What a scope takes from its container or its ancestors, and does not build.

use super::claim;
use crate::arena::{Node, Provenance};
use crate::check::Edge;
use crate::error::contain;
use crate::key::SlotId;
use crate::plan::Storage;
use crate::register::Role;
use crate::state::{self, Inherited, ScopeCells, Site};

pub(super) enum Borrowed {
    /// It is in the scope's cell.
    Yes,
    /// An ancestor has it, but the scope is closing, or someone else is filling its cell.
    NotKept(Node),
    Absent,
    /// A close hides the answer.
    Closed,
}

/// Fills the cell of an input, or of a service that is shared with children, from an ancestor's.
#[inline]
pub(super) fn borrow(cells: ScopeCells<'_>, slot: SlotId) -> Borrowed {
    let node = match state::inherited(cells, slot) {
        Inherited::Found(node) => node,
        _ if cells.peek(slot).is_some() => return Borrowed::Yes,
        Inherited::Absent => return Borrowed::Absent,
        Inherited::Closed => return Borrowed::Closed,
    };
    let Some(mut claim) = claim::take_in(cells, slot) else { return Borrowed::NotKept(node) };
    claim.put_node(cells, node, Provenance::Inherited);
    claim::end_in(cells, claim);
    Borrowed::Yes
}

/// Whether the singleton is built. If so, a scope that has a cell for it now finds it there.
#[inline(never)]
pub(super) fn has_singleton(site: Site<'_>, slot: SlotId) -> bool {
    let Some(singleton) = site.singletons.peek(slot) else { return false };
    if let Some(cells) =
        site.scope.filter(|it| it.table().step(slot).has_cell() && it.peek(slot).is_none())
    {
        cells.shelf().stock(slot, singleton);
    }
    true
}

/// Whether a constructor here can take the slot's instance, which is borrowed now if need be.
#[cold]
pub(super) fn is_at_hand(site: Site<'_>, id: SlotId) -> bool {
    let slot = site.plan().slot(id);
    match (slot.storage, site.scope) {
        (Storage::Scoped, Some(cells)) if cells.peek(id).is_some() => true,
        (Storage::Scoped, Some(cells)) if slot.entry.role == Role::Input || slot.is_shared() => {
            let borrowed = borrow(cells, id);
            contain(|| drop(borrowed));
            cells.peek(id).is_some()
        }
        _ => has_singleton(site, id),
    }
}

/// The input of an optional dependency, which is borrowed now if need be.
#[inline]
pub(super) fn optional_input(site: Site<'_>, edge: Edge) -> Borrowed {
    match (site.scope, site.plan().optional_input(edge)) {
        (Some(cells), Some(input)) if cells.peek(input).is_some() => Borrowed::Yes,
        (Some(cells), Some(input)) => borrow(cells, input),
        _ => Borrowed::Absent,
    }
}

/// Also true if a close hides the answer, so that the caller asks for the input and gets "closed".
pub(super) fn has_optional(site: Site<'_>, edge: Edge) -> bool {
    !matches!(optional_input(site, edge), Borrowed::Absent)
}
