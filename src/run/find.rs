//! The entry points: from a type or a slot to an instance.

use super::resolve::{self, Run};
use super::{construct, cycles, errors};
use crate::arena::{Node, NodeRef, Ref, Shape};
use crate::error::ResolveError;
use crate::key::SlotId;
use crate::plan::{Plan, Storage};
use crate::state::{ScopeCells, Site, VersionPin, trail};
use std::mem::{self, ManuallyDrop};
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

/// The end of a resolve. As one flat enum it fits two registers, which a `Result` would not.
pub(crate) enum Found<'a> {
    /// It stays where it is for as long as the site does.
    Kept(NodeRef<'a>),
    Shared(Node),
    Failed(ResolveError),
}

impl<'a> Found<'a> {
    #[inline(always)]
    pub(crate) fn into_ref<T: ?Sized + 'static>(self) -> Result<Ref<'a, T>, ResolveError> {
        match self {
            Self::Kept(node) => Ok(Ref::borrowed(node)),
            Self::Shared(node) => Ok(Ref::counted(node)),
            Self::Failed(error) => Err(error),
        }
    }

    /// `None` if it is kept.
    #[inline(always)]
    pub(super) fn into_share(self) -> Result<Option<Node>, ResolveError> {
        match self {
            Self::Kept(_) => Ok(None),
            Self::Shared(node) => Ok(Some(node)),
            Self::Failed(error) => Err(error),
        }
    }

    #[inline(always)]
    pub(crate) fn into_node(self) -> Result<Node, ResolveError> {
        match self {
            Self::Kept(node) => Ok(node.share()),
            Self::Shared(node) => Ok(node),
            Self::Failed(error) => Err(error),
        }
    }
}

#[inline(always)]
pub(crate) fn lookup(
    site: Site<'_>,
    shape: &Shape,
    name: Option<&str>,
) -> Result<SlotId, ResolveError> {
    match site.scope.map_or_else(|| site.index().slot(shape.id()), |it| it.slot(shape.id())) {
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
    if let Some(cells) = site.scope {
        let (is_scoped, own) = (cells.table().step(slot).is_scoped(), cells.peek(slot));
        if own.is_some() || is_scoped {
            return own.map(Found::Kept);
        }
    }
    match site.plan().slot(slot).storage {
        Storage::Scoped | Storage::Transient => None,
        Storage::Versioned(position) if !site.singletons.has_version() => {
            site.singletons.root().share_current(position).map(Found::Shared)
        }
        _ => site.singletons.peek(slot).map(Found::Kept),
    }
}

/// What a run at `site` has come to. An instance that is finished after a close began is not handed out.
#[inline(always)]
fn conclude<'a>(
    site: Site<'a>,
    slot: SlotId,
    ended: Result<Option<Node>, ResolveError>,
) -> Found<'a> {
    let found = match ended {
        Ok(Some(node)) => Some(Found::Shared(node)),
        Ok(None) => site.peek(slot).map(Found::Kept),
        Err(error) => return Found::Failed(error),
    };
    found
        .filter(|_| site.is_open())
        .unwrap_or_else(|| Found::Failed(errors::closed(site.plan(), slot)))
}

/// A resolve in progress. Dropping it cancels the constructor that it awaits.
pub(crate) struct Resolve<'a> {
    site: Site<'a>,
    /// Outside a scope, this fixes the version if a swap could interfere.
    pin: ManuallyDrop<Option<Box<VersionPin>>>,
    run: ManuallyDrop<Run>,
    has_begun: bool,
}

impl<'a> Resolve<'a> {
    #[inline(never)]
    fn poll_in_scope(&mut self, cells: ScopeCells<'a>, waker: &Waker) -> Poll<Found<'a>> {
        let (site, slot) = (Site::from(cells), self.run.asked());
        if !mem::replace(&mut self.has_begun, true)
            && let Some(found) = built(site, slot)
        {
            return Poll::Ready(found);
        }
        self.run.poll_in(cells, Some(waker)).map(|ended| conclude(site, slot, ended))
    }

    #[inline(never)]
    fn poll_at_root(&mut self, waker: Option<&Waker>) -> Poll<Found<'a>> {
        let (site, slot) = (self.site, self.run.asked());
        if !mem::replace(&mut self.has_begun, true) {
            match built(site, slot).map_or_else(|| admit(site, slot).map_err(Found::Failed), Err) {
                Ok(pin) => *self.pin = pin.map(Box::new),
                Err(found) => return Poll::Ready(found),
            }
        }
        let within = self.pin.as_deref().map(VersionPin::site);
        let ended = ready!(self.run.poll(within.unwrap_or(site), waker));
        let shared = || within?.peek(slot).map(NodeRef::share);
        Poll::Ready(conclude(site, slot, ended.map(|transient| transient.or_else(shared))))
    }

    #[cold]
    fn cancel(&mut self) {
        let pin = self.pin.take();
        self.run.cancel(pin.as_deref().map_or(self.site, VersionPin::site));
    }
}

impl<'a> Future for Resolve<'a> {
    type Output = Found<'a>;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        match self.site.scope {
            Some(cells) => self.get_mut().poll_in_scope(cells, cx.waker()),
            None => self.get_mut().poll_at_root(Some(cx.waker())),
        }
    }
}

impl Drop for Resolve<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.run.has_leftovers() | self.pin.is_some() {
            self.cancel();
        }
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

#[inline]
pub(crate) fn find(site: Site<'_>, slot: SlotId) -> Found<'_> {
    built(site, slot).or_else(|| transient(site, slot)).unwrap_or_else(|| run(site, slot))
}

#[inline]
fn run(site: Site<'_>, slot: SlotId) -> Found<'_> {
    match site.scope {
        Some(cells) => build(cells, slot),
        None => expect_ready(find_async(site, slot).poll_at_root(None)),
    }
}

#[inline]
fn expect_ready<T>(polled: Poll<T>) -> T {
    let Poll::Ready(ready) = polled else { unreachable!("with no waker, a run blocks or fails") };
    ready
}

/// A transient that needs no run, since all that it takes is built.
#[inline(always)]
fn transient(site: Site<'_>, id: SlotId) -> Option<Found<'_>> {
    let (plan, slot) = (site.plan(), site.plan().slot(id));
    // The container's versioned singletons need a pin.
    let is_admitted = site.scope.is_some() || !(slot.effective.needs_scope || slot.sees_swaps);
    if slot.needs_claim() || !is_admitted || !resolve::has_all_it_takes(site, id) {
        return None;
    }
    let made = match trail::is_too_deep() {
        true => Err(cycles::too_deep(plan, id)),
        false => construct::make(site, id, id),
    };
    Some(conclude(site, id, made.map(Some)))
}

/// Like [`find`], for a caller that has found the scope's cell empty.
#[inline(never)]
pub(crate) fn build(cells: ScopeCells<'_>, slot: SlotId) -> Found<'_> {
    let (site, mut run) = (Site::from(cells), Run::new(slot));
    let ended = expect_ready(run.poll_in(cells, None));
    if !run.has_leftovers() {
        mem::forget(run);
    }
    conclude(site, slot, ended)
}

#[inline]
pub(crate) fn find_async(site: Site<'_>, slot: SlotId) -> Resolve<'_> {
    let (pin, run) = (ManuallyDrop::new(None), ManuallyDrop::new(Run::new(slot)));
    Resolve { site, pin, run, has_begun: false }
}

#[inline]
pub(crate) fn share(site: Site<'_>, slot: SlotId) -> Result<Node, ResolveError> {
    find(site, slot).into_node()
}

/// A transient by value.
#[inline]
pub(crate) fn create<T: 'static>(site: Site<'_>, slot: SlotId) -> Result<T, ResolveError> {
    check_by_value(site.plan(), slot)?;
    let made = transient(site, slot).unwrap_or_else(|| run(site, slot));
    made.into_node()?.into_value().map_err(|_| errors::not_by_value(site.plan(), slot))
}

#[inline]
pub(super) fn check_by_value(plan: &Plan, id: SlotId) -> Result<(), ResolveError> {
    let slot = plan.slot(id);
    match slot.storage == Storage::Transient && slot.entry.finalizers.is_empty() {
        true => Ok(()),
        false => Err(errors::not_by_value(plan, id)),
    }
}
