//! Instances that come from outside: inputs, overrides and swapped values.

use super::{claim, errors, wait};
use crate::arena::{Fresh, Lead, Node, Pack, Provenance, Shape};
use crate::check::{Fetch, Wire};
use crate::error::{ResolveError, ResolveErrorKind as Kind};
use crate::key::SlotId;
use crate::plan::{Plan, Storage};
use crate::register::Role;
use crate::state::{Claim, ScopeCells, ScopeHandle, Site};

/// The type of a value from outside, and the way to move it into an `Arc`.
#[derive(Clone, Copy)]
pub(crate) struct Offered(&'static Pack);

impl Offered {
    pub(crate) fn of<T: Send + Sync + 'static>() -> Self {
        Self(Pack::arc::<T>())
    }

    pub(crate) fn shape(self) -> &'static Shape {
        self.0.takes()
    }

    /// Gives `value` the form in which the slot keeps its instances.
    pub(crate) fn pack(self, plan: &Plan, slot: SlotId, value: Fresh) -> Node {
        let entry = &plan.slot(slot).entry;
        let packed = match entry.in_arc {
            true if entry.made_as().id() == self.shape().id() => value.packed(entry.pack),
            // The pointee of an `as_pointee` registration.
            true => value.packed(self.0),
            false => value,
        };
        packed.into_node(slot)
    }
}

/// The input or swappable singleton that accepts a value of this type.
pub(crate) fn receiver(plan: &Plan, shape: &Shape, name: Option<&str>) -> Option<SlotId> {
    match plan.directory.find(shape.id(), name) {
        &[slot] if plan.slot(slot).entry.role == Role::Input => Some(slot),
        _ => plan.receivers.get(&shape.key(name)).copied(),
    }
}

/// Most inputs are unnamed, and go into an empty cell as they are.
#[inline]
pub(crate) fn provide_unnamed<T: Send + Sync + 'static>(
    scope: &ScopeHandle,
    value: T,
) -> Result<(), ResolveError> {
    let Some(cells) = scope.open_cells() else { return provide(scope, None, value) };
    let mut lead = Lead::new(cells);
    let provided = lead.provide(value);
    claim::end_lead(lead);
    provided.or_else(|value| provide(scope, None, value))
}

#[inline(never)]
pub(crate) fn provide<T: Send + Sync + 'static>(
    scope: &ScopeHandle,
    name: Option<&str>,
    value: T,
) -> Result<(), ResolveError> {
    let (cells, slot) = match input(scope, Shape::of::<T>(), name) {
        Ok(found) => found,
        Err(error) => return error.refusing(value),
    };
    if !cells.table().step(slot).is_plain_input() {
        let node = Offered::of::<T>().pack(Site::from(cells).plan(), slot, Fresh::new(value));
        return put(cells, vacancy(cells, slot, false), node, Provenance::Provided);
    }
    match vacancy(cells, slot, false) {
        Ok(mut claim) => {
            claim.put(cells, value);
            claim::end_in(cells, claim);
            Ok(())
        }
        Err(error) => error.refusing(value),
    }
}

fn input<'a>(
    scope: &'a ScopeHandle,
    shape: &Shape,
    name: Option<&str>,
) -> Result<(ScopeCells<'a>, SlotId), ResolveError> {
    let cells = scope.open_cells().ok_or_else(|| ResolveError::closed(&shape.key(name)))?;
    let plan = Site::from(cells).plan();
    let is_input = |&slot: &SlotId| plan.slot(slot).entry.role == Role::Input;
    let slot = receiver(plan, shape, name).filter(is_input).ok_or_else(|| {
        let rest =
            "is not an input, so it cannot be provided. Declare it with `services.input::<T>()`";
        ResolveError::about(Kind::UndeclaredInput, &shape.key(name), rest)
    })?;
    Ok((cells, slot))
}

fn put(
    cells: ScopeCells<'_>,
    vacancy: Result<Claim, ResolveError>,
    node: Node,
    provenance: Provenance,
) -> Result<(), ResolveError> {
    match vacancy {
        Ok(mut claim) => {
            claim.put_node(cells, node, provenance);
            claim::end_in(cells, claim);
            Ok(())
        }
        Err(error) => error.refusing(node),
    }
}

/// A claim on the slot's cell, if that is empty or has only an inherited input.
fn vacancy(cells: ScopeCells<'_>, slot: SlotId, is_override: bool) -> Result<Claim, ResolveError> {
    let site = Site::from(cells);
    let is_input = site.plan().slot(slot).entry.role == Role::Input;
    loop {
        let held = cells.peek(slot);
        let claim = match held {
            _ if !site.is_open() => return Err(errors::closed(site.plan(), slot)),
            Some(node) if !(is_input && node.is_inherited()) => {
                return Err(already_set(site, slot));
            }
            None if !is_override => cells.claim(slot),
            // A trait object may still show the inherited value, and a program would not look.
            _ => cells.claim_to_replace(slot, held.is_some()),
        };
        match claim {
            Some(claim) if claim.has_cell() => return Ok(claim),
            refused => refused.into_iter().for_each(|claim| claim::end_in(cells, claim)),
        }
        match site.is_open() {
            true if held.is_some() || !is_input => return Err(already_set(site, slot)),
            // Someone else is providing it, or is inheriting a value that this one would replace.
            true if cells.peek(slot).is_none() => wait::block_on(site, (slot, slot))?,
            _ => {}
        }
    }
}

#[cold]
fn already_set(site: Site<'_>, slot: SlotId) -> ResolveError {
    let rest = "is already set in this scope. Set it once, before its first use, or open a child scope for another value";
    ResolveError::about(Kind::AlreadyProvided, site.plan().slot(slot).key(), rest)
}

pub(crate) fn override_with(site: Site<'_>, slot: SlotId, value: Node) -> Result<(), ResolveError> {
    let Some(cells) = site.scope.filter(|_| site.plan().slot(slot).storage == Storage::Scoped)
    else {
        let rest =
            "is not scoped, so one scope cannot override it. Register a mock with `replacing`";
        return errors::unsupported(site.plan(), slot, rest).refusing(value);
    };
    let claim = vacancy(cells, slot, true).and_then(|claim| match has_been_cast(cells, slot) {
        true => {
            claim::end_in(cells, claim);
            Err(already_set(site, slot))
        }
        false => Ok(claim),
    });
    put(cells, claim, value, Provenance::Override)
}

/// A trait object that was cast on its wire has left no mark in its own cell.
fn has_been_cast(cells: ScopeCells<'_>, slot: SlotId) -> bool {
    let (plan, lead) = (Site::from(cells).plan(), cells.state().meet().lead());
    let is_built = |id: SlotId| {
        lead == Some(id) || cells.is_claimed(id) || cells.peek(id).is_some_and(|node| node.is_own())
    };
    let casts = |id: SlotId| {
        let mut edges = plan.wires(id).iter().filter_map(Wire::edge);
        edges.any(|edge| edge.slot == slot && edge.fetch == Fetch::Cast)
    };
    let mut dependents = plan.dependents.of(slot).iter().filter(|(_, how)| how.is_eager());
    dependents.any(|&(id, _)| plan.slot(id).storage == Storage::Scoped && casts(id) && is_built(id))
}
