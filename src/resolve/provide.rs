//! Instances that come from outside: inputs, overrides and swapped values.

use super::construct::{Claim, with_claim};
use super::find::Wanted;
use super::{errors, wait};
use crate::error::{ResolveError, ResolveErrorKind as Kind};
use crate::key::SlotId;
use crate::memory::Fresh;
use crate::register::{Repack, Role};
use crate::state::{Keep, Refusal, Site};
use crate::table::{Bucket, Plan, Store};

/// The type of a value from outside, and the way to move it into an `Arc`.
#[derive(Clone, Copy)]
pub(crate) struct Given {
    pub(crate) wanted: &'static Wanted,
    move_into_arc: Repack,
}

impl Given {
    pub(crate) fn of<T: Send + Sync + 'static>() -> Self {
        Self { wanted: Wanted::of::<T>(), move_into_arc: |fresh| fresh.move_into_arc::<T>() }
    }

    /// Gives `value` the form in which the slot keeps its instances.
    pub(crate) fn repack(self, plan: &Plan, slot: SlotId, value: &mut Fresh<'_>) {
        let entry = &plan.slot(slot).entry;
        match entry.repack {
            Some(repack) if entry.made_as == self.wanted.type_id => repack(value),
            // The pointee of an `as_pointee` registration.
            Some(_) => (self.move_into_arc)(value),
            None => {}
        }
    }
}

/// The input or swappable singleton that accepts a value of this type.
pub(crate) fn receiver(plan: &Plan, wanted: &Wanted, name: Option<&str>) -> Option<SlotId> {
    match plan.index.get(Bucket::hash(wanted.type_id), wanted.type_id) {
        Some(bucket) if name.is_none() && plan.slot(bucket.slot).entry.role == Role::Input => {
            Some(bucket.slot)
        }
        _ => plan.receivers.get(&wanted.key_named(name)).copied(),
    }
}

pub(crate) fn provide<T: Send + Sync + 'static>(
    site: Site<'_>,
    name: Option<&str>,
    value: T,
) -> Result<(), ResolveError> {
    let (plan, given) = (site.plan(), Given::of::<T>());
    let is_input = |&slot: &SlotId| plan.slot(slot).entry.role == Role::Input;
    let Some(slot) = receiver(plan, given.wanted, name).filter(is_input) else {
        let rest =
            "is not an input, so it cannot be provided. Declare it with `services.input::<T>()`";
        return Err(ResolveError::about(
            Kind::UndeclaredInput,
            &given.wanted.key_named(name),
            rest,
        ));
    };
    let mut value = Some(value);
    fill(site, slot, &mut |claim| {
        let mut fresh = Fresh::of(claim.room(slot), value.take().expect("a cell is filled once"));
        given.repack(plan, slot, &mut fresh);
        claim.keep(slot, fresh, Keep::service(!plan.slot(slot).entry.finalizers.is_empty()));
    })
}

pub(crate) fn override_with(
    site: Site<'_>,
    slot: SlotId,
    value: Fresh<'static>,
) -> Result<(), ResolveError> {
    let (Store::Scoped, Some(scope)) = (site.plan().slot(slot).store, site.scope) else {
        let rest =
            "is not scoped, so one scope cannot override it. Register a mock with `replacing`";
        return Err(errors::unsupported(site.plan(), slot, rest));
    };
    scope.note_override();
    let mut value = Some(value);
    fill(site, slot, &mut |claim| {
        claim.keep(slot, value.take().expect("a cell is filled once"), Keep::BORROWED);
    })
}

/// Calls `keep` under the slot's claim, unless the scope has an instance of its own there.
fn fill(site: Site<'_>, slot: SlotId, keep: &mut dyn FnMut(Claim<'_>)) -> Result<(), ResolveError> {
    let plan = site.plan();
    let is_input = plan.slot(slot).entry.role == Role::Input;
    let taken = || {
        let rest = "is already set in this scope. Set it once, before its first use, or open a child scope for another value";
        ResolveError::about(Kind::AlreadyProvided, plan.slot(slot).key(), rest)
    };
    loop {
        let is_vacant = || match site.scope {
            Some(scope) if is_input => !scope.has_own(slot),
            _ => site.peek(slot).is_none(),
        };
        match with_claim(site, slot, |claim| is_vacant().then(|| keep(claim))) {
            Ok(Some(())) => return Ok(()),
            // Another `provide` or an inheritance, both of which are brief.
            Err(Refusal::Busy) if is_input => {
                wait::for_claim_blocking(site, slot, slot)?;
            }
            Ok(None) | Err(Refusal::Busy) => return Err(taken()),
            Err(Refusal::Closed) => return Err(errors::closed(plan, slot)),
        }
    }
}
