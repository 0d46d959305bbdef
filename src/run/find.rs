//! The entry points: from a type or a slot to an instance.

use super::steps::Run;
use super::{cycles, errors};
use crate::arena::{Node, NodeRef, Ref, Shape, trail};
use crate::error::ResolveError;
use crate::key::SlotId;
use crate::plan::{Plan, Storage};
use crate::state::{Site, VersionPin};
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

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

    #[inline]
    pub(crate) fn into_node(self) -> Node {
        match self {
            Self::Kept(node) => node.share(),
            Self::Shared(node) => node,
        }
    }
}

#[inline(always)]
pub(crate) fn lookup(
    site: Site<'_>,
    shape: &Shape,
    name: Option<&str>,
) -> Result<SlotId, ResolveError> {
    match site.singletons.index().slot(shape.id()) {
        Some(slot) if name.is_none() => Ok(slot),
        _ => lookup_in_directory(site.plan(), shape, name),
    }
}

/// For names, for errors, and for any type that the perfect hash left out.
fn lookup_in_directory(
    plan: &Plan,
    shape: &Shape,
    name: Option<&str>,
) -> Result<SlotId, ResolveError> {
    match plan.directory.find(shape.id(), name) {
        &[slot] => Ok(slot),
        found => Err(errors::not_one(plan, &shape.key(name), found)),
    }
}

/// The instance, if it is built.
#[inline(always)]
fn built(site: Site<'_>, slot: SlotId) -> Option<Found<'_>> {
    if let Some(scope) = site.scope
        && let Some(node) = scope.cells()?.peek(slot)
    {
        return Some(Found::Kept(node));
    }
    match site.plan().slot(slot).storage {
        Storage::Scoped | Storage::Transient => None,
        Storage::Versioned(position) if !site.singletons.has_version() => {
            site.singletons.root().share_current(position).map(Found::Shared)
        }
        _ => site.singletons.peek(slot).map(Found::Kept),
    }
}

/// A resolve of something that is not built yet. Dropping it cancels the constructor that it awaits.
pub(crate) struct Resolve<'a> {
    site: Site<'a>,
    /// Outside a scope, this fixes the version if a swap could interfere.
    pin: Option<VersionPin>,
    run: Run,
}

impl<'a> Resolve<'a> {
    #[inline(always)]
    pub(crate) fn new(site: Site<'a>, slot: SlotId) -> Result<Self, ResolveError> {
        let pin = if site.scope.is_none() { admit(site, slot)? } else { None };
        if trail::is_constructing() {
            cycles::check_depth(site.plan(), slot)?;
        }
        Ok(Self { site, pin, run: Run::new(slot) })
    }

    #[inline(always)]
    fn advance(&mut self, waker: Option<&Waker>) -> Poll<Result<Found<'a>, ResolveError>> {
        let (site, slot) = (self.site, self.run.asked());
        let within = self.pin.as_ref().map_or(site, VersionPin::site);
        let found = match (ready!(self.run.poll(within, waker))?, &self.pin) {
            (Some(node), _) => Some(Found::Shared(node)),
            (None, Some(_)) => within.peek(slot).map(|node| Found::Shared(node.share())),
            (None, None) => site.peek(slot).map(Found::Kept),
        };
        Poll::Ready(
            found.filter(|_| site.is_open()).ok_or_else(|| errors::closed(site.plan(), slot)),
        )
    }
}

impl<'a> Future for Resolve<'a> {
    type Output = Result<Found<'a>, ResolveError>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.get_mut().advance(Some(cx.waker()))
    }
}

impl Drop for Resolve<'_> {
    #[inline]
    fn drop(&mut self) {
        self.run.cancel(self.pin.as_ref().map_or(self.site, VersionPin::site));
    }
}

/// Refuses what the container cannot make, and fixes the version if a swap could interfere.
pub(super) fn admit(site: Site<'_>, id: SlotId) -> Result<Option<VersionPin>, ResolveError> {
    let (plan, slot) = (site.plan(), site.plan().slot(id));
    if slot.effective.needs_scope {
        return Err(errors::needs_scope(plan, id));
    }
    let pin = || site.singletons.pin_current().ok_or_else(|| errors::closed(plan, id));
    (slot.sees_swaps && !site.singletons.has_version()).then(pin).transpose()
}

#[inline(never)]
pub(crate) fn find(site: Site<'_>, slot: SlotId) -> Result<Found<'_>, ResolveError> {
    if let Some(found) = built(site, slot) {
        return Ok(found);
    }
    match Resolve::new(site, slot)?.advance(None) {
        Poll::Ready(found) => found,
        Poll::Pending => unreachable!("with no waker, a run blocks or fails"),
    }
}

#[inline]
pub(crate) async fn find_async(site: Site<'_>, slot: SlotId) -> Result<Found<'_>, ResolveError> {
    match built(site, slot) {
        Some(found) => Ok(found),
        None => Resolve::new(site, slot)?.await,
    }
}

#[inline]
pub(crate) fn share(site: Site<'_>, slot: SlotId) -> Result<Node, ResolveError> {
    find(site, slot).map(Found::into_node)
}

/// A transient by value.
#[inline]
pub(crate) fn create<T: 'static>(site: Site<'_>, slot: SlotId) -> Result<T, ResolveError> {
    check_by_value(site.plan(), slot)?;
    share(site, slot)?.into_value().map_err(|_| errors::not_by_value(site.plan(), slot))
}

#[inline]
pub(super) fn check_by_value(plan: &Plan, id: SlotId) -> Result<(), ResolveError> {
    let slot = plan.slot(id);
    match slot.storage == Storage::Transient && slot.entry.finalizers.is_empty() {
        true => Ok(()),
        false => Err(errors::not_by_value(plan, id)),
    }
}
