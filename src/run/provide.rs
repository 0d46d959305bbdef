//! Instances that come from outside: inputs, overrides and swapped values.

use super::claim::Locked;
use super::errors;
use crate::arena::{Fresh, Guard, Node, Pack, Shape, Tenure};
use crate::check::{Fetch, Wire};
use crate::error::{ResolveError, ResolveErrorKind as Kind};
use crate::key::SlotId;
use crate::plan::{Plan, Storage};
use crate::register::Role;
use crate::state::{ScopeCells, ScopeHandle, Site};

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

/// Takes over the room that this input had in the block's last scope, if it can.
#[inline(always)]
pub(crate) fn provide_unnamed<T: Send + Sync + 'static>(
    scope: &ScopeHandle,
    value: T,
) -> Result<(), ResolveError> {
    let refused = match scope.open_cells() {
        Some(cells) => cells.put_again(value),
        None => Err(value),
    };
    refused.or_else(|value| {
        std::hint::cold_path();
        provide(scope, None, value)
    })
}

#[inline(never)]
pub(crate) fn provide<T: Send + Sync + 'static>(
    scope: &ScopeHandle,
    name: Option<&str>,
    value: T,
) -> Result<(), ResolveError> {
    let (cells, slot, packer) = match input(scope, Shape::of::<T>(), name) {
        Ok(found) => found,
        Err(error) => return error.refusing(value),
    };
    if let Some(plan) = packer {
        let node = Offered::of::<T>().pack(plan, slot, Fresh::brief(value));
        return put(vacant(Guard::lock(cells), slot), slot, node, Tenure::Own);
    }
    match vacant(Guard::lock(cells), slot) {
        Ok(mut guard) => guard.put(slot, value),
        Err(error) => return error.refusing(value),
    }
    Ok(())
}

/// Where an input goes. The plan comes too if the value must be packed first.
#[inline(always)]
fn input<'a>(
    scope: &'a ScopeHandle,
    shape: &Shape,
    name: Option<&str>,
) -> Result<(ScopeCells<'a>, SlotId, Option<&'a Plan>), ResolveError> {
    let closed = || ResolveError::closed(&shape.key(name));
    let cells = scope.cells().ok_or_else(closed)?;
    let is_plain = |&slot: &SlotId| cells.index().table().step(slot).is_plain_input();
    if let Some(slot) = cells.index().slot(shape.id()).filter(|_| name.is_none()).filter(is_plain) {
        return Ok((cells, slot, None));
    }
    let plan = Site::of(scope).ok_or_else(closed)?.plan();
    let slot = declared_input(plan, shape, name)?;
    Ok((cells, slot, (!is_plain(&slot)).then_some(plan)))
}

fn declared_input(plan: &Plan, shape: &Shape, name: Option<&str>) -> Result<SlotId, ResolveError> {
    let is_input = |&slot: &SlotId| plan.slot(slot).entry.role == Role::Input;
    receiver(plan, shape, name).filter(is_input).ok_or_else(|| {
        let rest =
            "is not an input, so it cannot be provided. Declare it with `services.input::<T>()`";
        ResolveError::about(Kind::UndeclaredInput, &shape.key(name), rest)
    })
}

#[inline(always)]
fn put(
    vacancy: Result<Locked<'_>, ResolveError>,
    slot: SlotId,
    node: Node,
    tenure: Tenure,
) -> Result<(), ResolveError> {
    match vacancy {
        Ok(mut guard) => guard.put_node(slot, node, tenure),
        Err(error) => return error.refusing(node),
    }
    Ok(())
}

/// Gives the lock back if the scope is open, and has at most an inherited value for the input.
#[inline(always)]
fn vacant<'a>(mut guard: Locked<'a>, slot: SlotId) -> Result<Locked<'a>, ResolveError> {
    let tenure = guard.peek_if_open(slot).map(|node| node.tenure());
    let is_own = tenure.is_some_and(|tenure| tenure != Tenure::Lent);
    if guard.is_open() && !is_own {
        if tenure.is_some() {
            // A trait object may still show the inherited value, and a program would not look.
            (guard.has_overrides, guard.ledger.is_watched) = (true, true);
        }
        return Ok(guard);
    }
    Err(refusal(guard.unlock(), slot, is_own))
}

#[cold]
fn refusal(scope: ScopeCells<'_>, slot: SlotId, is_set: bool) -> ResolveError {
    let plan = scope.context().plan();
    let rest = "is already set in this scope. Set it once, before its first use, or open a child scope for another value";
    match is_set {
        true => ResolveError::about(Kind::AlreadyProvided, plan.slot(slot).key(), rest),
        false => errors::closed(plan, slot),
    }
}

pub(crate) fn override_with(site: Site<'_>, slot: SlotId, value: Node) -> Result<(), ResolveError> {
    put(overridable(site, slot), slot, value, Tenure::Override)
}

fn overridable(site: Site<'_>, slot: SlotId) -> Result<Locked<'_>, ResolveError> {
    let plan = site.plan();
    let scoped = site.scope.filter(|_| plan.slot(slot).storage == Storage::Scoped);
    let Some(cells) = scoped else {
        let rest =
            "is not scoped, so one scope cannot override it. Register a mock with `replacing`";
        return Err(errors::unsupported(plan, slot, rest));
    };
    let mut guard = vacant(Guard::lock(cells), slot)?;
    let is_built = |id: SlotId| {
        guard.is_claimed(id) || cells.peek(id).is_some_and(|node| node.tenure().is_own())
    };
    // A trait object that was cast on its wire has left no mark in its own cell.
    let has_cast = |id: SlotId| {
        let mut edges = plan.wires(id).iter().filter_map(Wire::edge);
        edges.any(|edge| edge.slot == slot && edge.fetch == Fetch::Cast)
    };
    let is_inherited = plan.slot(slot).entry.role != Role::Input && guard.is_filled(slot);
    let mut dependents = plan.dependents.of(slot).iter().filter(|(_, how)| how.is_eager());
    if is_inherited
        || guard.is_claimed(slot)
        || dependents.any(|&(id, _)| is_built(id) && has_cast(id))
    {
        drop(guard);
        return Err(refusal(cells, slot, true));
    }
    (guard.has_overrides, guard.ledger.is_watched) = (true, true);
    Ok(guard)
}
