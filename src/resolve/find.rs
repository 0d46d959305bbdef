//! The entry points: from a type or a slot to an instance.

use super::construct::{self, Staged};
use super::walk::{Step, Walk};
use super::{errors, script, trail, wait};
use crate::error::ResolveError;
use crate::key::{Key, SlotId};
use crate::memory::{Fresh, Node, NodeRef, Ref};
use crate::state::{Site, VersionPin};
use crate::table::{Bucket, Plan, Store};
use crate::trace::Span;
use std::any::TypeId;

/// A type as a constant, so that the miss path need not be generic.
pub(crate) struct Wanted {
    pub(crate) type_id: TypeId,
    pub(crate) key: fn() -> Key,
}

impl Wanted {
    #[inline]
    pub(crate) fn of<T: ?Sized + 'static>() -> &'static Self {
        const { &Self { type_id: TypeId::of::<T>(), key: Key::of::<T> } }
    }

    #[cold]
    pub(crate) fn key_named(&self, name: Option<&str>) -> Key {
        Key { name: name.map(Into::into), ..(self.key)() }
    }
}

pub(crate) enum Found<'a> {
    /// It stays where it is for as long as the site does.
    Kept(NodeRef<'a>),
    Shared(Node),
}

impl<'a> Found<'a> {
    #[inline]
    pub(crate) fn into_ref<T: ?Sized + 'static>(self) -> Ref<'a, T> {
        match self {
            Self::Kept(node) => Ref::borrowed(node),
            Self::Shared(node) => Ref::counted(node),
        }
    }

    pub(crate) fn into_node(self, site: Site<'_>, slot: SlotId) -> Node {
        match self {
            Self::Kept(node) => share_kept(site, slot, node),
            Self::Shared(node) => node,
        }
    }
}

/// Counts on the scope's proxy of a singleton, unless someone else is building in that scope.
pub(super) fn share_kept(site: Site<'_>, slot: SlotId, node: NodeRef<'_>) -> Node {
    let without_proxy = site.scope.filter(|scope| scope.peek(slot).is_none());
    let through_proxy =
        without_proxy.and_then(|scope| scope.try_lease(slot)?.share_singleton(slot));
    through_proxy.unwrap_or_else(|| node.share())
}

#[inline]
pub(crate) fn lookup(
    plan: &Plan,
    wanted: &Wanted,
    name: Option<&str>,
) -> Result<SlotId, ResolveError> {
    let type_id = wanted.type_id;
    match plan.index.get(Bucket::hash(type_id), type_id) {
        Some(bucket) if name.is_none() => Ok(bucket.slot),
        _ => lookup_in_directory(plan, wanted, name),
    }
}

/// For names, for errors, and for any type that the perfect hash left out.
fn lookup_in_directory(
    plan: &Plan,
    wanted: &Wanted,
    name: Option<&str>,
) -> Result<SlotId, ResolveError> {
    match plan.directory.find(wanted.type_id, name) {
        &[slot] => Ok(slot),
        found => Err(errors::not_one(plan, &wanted.key_named(name), found)),
    }
}

/// The instance, if it is built or a script can build it. This never waits.
#[inline]
pub(crate) fn find_ready<'a>(
    site: Site<'a>,
    slot: SlotId,
) -> Result<Option<Found<'a>>, ResolveError> {
    Ok(match (site.plan().slot(slot).store, site.scope) {
        (Store::Scoped, Some(scope)) => match scope.peek(slot) {
            None => script::by_script(scope, slot)?.map(Found::Kept),
            built => built.map(Found::Kept),
        },
        (Store::Versioned(position), _) if !site.has_version() => {
            site.root.share_current(position).map(Found::Shared)
        }
        _ => site.peek(slot).map(Found::Kept),
    })
}

#[inline]
pub(crate) fn find(site: Site<'_>, slot: SlotId) -> Result<Found<'_>, ResolveError> {
    match find_ready(site, slot)? {
        Some(found) => Ok(found),
        None => build(site, slot),
    }
}

#[inline(never)]
fn build(site: Site<'_>, slot: SlotId) -> Result<Found<'_>, ResolveError> {
    let pin = admit(site, slot)?;
    let within = pin.as_ref().map_or(site, VersionPin::site);
    build_cells(within, slot)?;
    let made = match site.plan().slot(slot).store {
        Store::Transient => Some(construct::transient(within, slot)?),
        _ => None,
    };
    conclude(site, pin, slot, made)
}

pub(crate) async fn find_async(site: Site<'_>, slot: SlotId) -> Result<Found<'_>, ResolveError> {
    if let Some(found) = find_ready(site, slot)? {
        return Ok(found);
    }
    let pin = admit(site, slot)?;
    let within = pin.as_ref().map_or(site, VersionPin::site);
    let mut walk = Walk::new(slot);
    loop {
        match walk.advance(within)? {
            Step::Done => break,
            Step::Busy(busy) => wait::for_claim(within.builder_of(busy), slot, busy).await?,
            Step::Async(next) => {
                drop(construct::asynchronously(within.builder_of(next), slot, next).await?)
            }
        }
    }
    let made = match site.plan().slot(slot) {
        asked if asked.store != Store::Transient => None,
        asked if asked.is_async => construct::asynchronously(within, slot, slot).await?,
        _ => Some(construct::transient(within, slot)?),
    };
    conclude(site, pin, slot, made)
}

pub(crate) fn share(site: Site<'_>, slot: SlotId) -> Result<Node, ResolveError> {
    Ok(find(site, slot)?.into_node(site, slot))
}

pub(crate) async fn share_async(site: Site<'_>, slot: SlotId) -> Result<Node, ResolveError> {
    Ok(find_async(site, slot).await?.into_node(site, slot))
}

/// A transient by value.
#[inline(always)]
pub(crate) fn create<T: 'static>(site: Site<'_>, slot: SlotId) -> Result<T, ResolveError> {
    let plan = site.plan();
    let Some(call) = site.direct_call::<T>(slot) else {
        // A copy, so that the fast path need not keep the site in memory.
        return create_by_injection(&{ site }, slot);
    };
    call.make(|construct| {
        let error = trail::enter(site, slot, slot, |_| {
            Ok(Span::construct(|| plan.slot(slot)).in_scope(construct))
        })?;
        match error {
            Some(error) => Err(errors::constructor_failed(plan, slot, slot, error)),
            None if site.is_open() => Ok(()),
            None => Err(errors::closed(plan, slot)),
        }
    })
}

#[cold]
fn create_by_injection<T: 'static>(&site: &Site<'_>, slot: SlotId) -> Result<T, ResolveError> {
    let mut value = None;
    let on_heap = create_into(site, slot, &mut value)?;
    (value.or_else(|| Fresh::reclaim(on_heap?)?.into_value()))
        .ok_or_else(|| errors::not_by_value(site.plan(), slot))
}

/// Fills `place`, an `Option<T>`, or else returns the instance in a node.
fn create_into(
    site: Site<'_>,
    id: SlotId,
    place: &mut dyn std::any::Any,
) -> Result<Option<Node>, ResolveError> {
    let slot = site.plan().slot(id);
    check_by_value(site.plan(), id)?;
    let Some(by_value) = slot.entry.by_value.as_ref().filter(|_| !slot.has_staged_inputs) else {
        return share(site, id).map(Some);
    };
    let pin = admit(site, id)?;
    let within = pin.as_ref().map_or(site, VersionPin::site);
    build_cells(within, id)?;
    construct::with_transient_request(within, id, |request| {
        by_value(&mut request.injector(id, None, Staged::None), place)
    })?;
    Ok(None)
}

pub(super) fn check_by_value(plan: &Plan, id: SlotId) -> Result<(), ResolveError> {
    let slot = plan.slot(id);
    match slot.store == Store::Transient && slot.entry.finalizers.is_empty() {
        true => Ok(()),
        false => Err(errors::not_by_value(plan, id)),
    }
}

/// Refuses what the container cannot make, and fixes the version if a swap could interfere.
#[inline]
pub(super) fn admit(site: Site<'_>, id: SlotId) -> Result<Option<VersionPin>, ResolveError> {
    let (plan, slot) = (site.plan(), site.plan().slot(id));
    if site.scope.is_none() && slot.effective.needs_scope {
        return Err(errors::needs_scope(plan, id));
    }
    let pin = || site.root.pin_current().ok_or_else(|| errors::closed(plan, id));
    (slot.sees_swaps && !site.has_version()).then(pin).transpose()
}

/// Builds everything with a cell that `slot` needs, itself included.
#[inline]
fn build_cells(site: Site<'_>, slot: SlotId) -> Result<(), ResolveError> {
    let plan = site.plan();
    if plan.slot(slot).store == Store::Transient
        && plan.eager_targets(slot).all(|input| site.peek(input).is_some())
    {
        return Ok(());
    }
    walk_cells(site, slot)
}

fn walk_cells(site: Site<'_>, slot: SlotId) -> Result<(), ResolveError> {
    let mut walk = Walk::new(slot);
    loop {
        match walk.advance(site)? {
            Step::Done => return Ok(()),
            Step::Busy(busy) => wait::for_claim_blocking(site.builder_of(busy), slot, busy)?,
            Step::Async(next) => return Err(errors::needs_async(site.plan(), slot, next)),
        }
    }
}

fn conclude<'a>(
    site: Site<'a>,
    pin: Option<VersionPin>,
    slot: SlotId,
    made: Option<Node>,
) -> Result<Found<'a>, ResolveError> {
    let found = match (made, &pin) {
        (Some(node), _) => Some(Found::Shared(node)),
        (None, Some(pin)) => pin.site().peek(slot).map(|node| Found::Shared(node.share())),
        (None, None) => site.peek(slot).map(Found::Kept),
    };
    found.filter(|_| site.is_open()).ok_or_else(|| errors::closed(site.plan(), slot))
}
