//! The entry points: from a type or a slot to an instance.

use super::steps::{self, Next, Run};
use super::{construct, cycles, errors};
use crate::arena::{Node, NodeRef, Ref, Shape, trail};
use crate::error::ResolveError;
use crate::key::SlotId;
use crate::plan::{Plan, Storage};
use crate::state::{ScopeCells, Site, VersionPin};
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
    match site.index().slot(shape.id()) {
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

/// A resolve in progress. Dropping it cancels the constructor that it awaits.
pub(crate) struct Resolve<'a> {
    site: Site<'a>,
    /// Outside a scope, this fixes the version if a swap could interfere.
    pin: ManuallyDrop<Option<VersionPin>>,
    run: Run,
    has_begun: bool,
}

impl<'a> Resolve<'a> {
    /// `is_new` is set for the first poll.
    #[inline(never)]
    fn go_on(&mut self, next: Next<'a>, is_new: bool, waker: Option<&Waker>) -> Poll<Found<'a>> {
        self.try_to_go_on(next, is_new, waker).map(|found| found.unwrap_or_else(Found::Failed))
    }

    #[inline(always)]
    fn try_to_go_on(
        &mut self,
        next: Next<'a>,
        is_new: bool,
        waker: Option<&Waker>,
    ) -> Poll<Result<Found<'a>, ResolveError>> {
        let (site, slot) = (self.site, self.run.asked);
        if is_new && site.scope.is_none() {
            self.pin = ManuallyDrop::new(admit(site, slot)?);
        }
        if is_new && trail::is_constructing() {
            cycles::check_depth(site.plan(), slot)?;
        }
        let within = self.pin.as_ref().map_or(site, VersionPin::site);
        let found = match (ready!(self.run.poll(within, next, waker))?, &*self.pin) {
            (Some(node), _) => Some(Found::Shared(node)),
            (None, Some(_)) => within.peek(slot).map(|node| Found::Shared(node.share())),
            (None, None) => site.peek(slot).map(Found::Kept),
        };
        Poll::Ready(
            found.filter(|_| site.is_open()).ok_or_else(|| errors::closed(site.plan(), slot)),
        )
    }

    #[cold]
    fn cancel(&mut self) {
        let pin = self.pin.take();
        self.run.cancel(pin.as_ref().map_or(self.site, VersionPin::site));
    }
}

impl<'a> Future for Resolve<'a> {
    type Output = Found<'a>;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        let is_new = !mem::replace(&mut this.has_begun, true);
        if is_new && let Some(found) = built(this.site, this.run.asked) {
            return Poll::Ready(found);
        }
        let waker = Some(cx.waker());
        let next = match this.site.scope {
            Some(cells) if this.run.is_ordinary() => this.run.follow(cells, waker),
            _ => Next::Again,
        };
        match next {
            Next::Kept(node) => Poll::Ready(Found::Kept(node)),
            Next::Shared(node) => Poll::Ready(Found::Shared(node)),
            Next::Wait => Poll::Pending,
            next => this.go_on(next, is_new, waker),
        }
    }
}

impl Drop for Resolve<'_> {
    #[inline(always)]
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
pub(crate) fn find(site: Site<'_>, slot: SlotId, wants_share: bool) -> Found<'_> {
    built(site, slot)
        .or_else(|| transient(site, slot))
        .unwrap_or_else(|| run(site, slot, wants_share))
}

#[inline(always)]
fn run(site: Site<'_>, slot: SlotId, wants_share: bool) -> Found<'_> {
    match site.scope {
        Some(cells) => build(cells, slot, wants_share),
        None => block_on(site, Run::new(slot, wants_share), Next::Again),
    }
}

/// A transient that needs no run, since all that it takes is built.
#[inline(always)]
fn transient(site: Site<'_>, id: SlotId) -> Option<Found<'_>> {
    let (plan, slot) = (site.plan(), site.plan().slot(id));
    // The container's versioned singletons need a pin, and recursion needs its depth checked.
    let is_admitted = site.scope.is_some() || !(slot.effective.needs_scope || slot.sees_swaps);
    if slot.needs_claim()
        || !is_admitted
        || trail::is_constructing()
        || !steps::has_all_it_takes(site, id)
    {
        return None;
    }
    Some(match construct::make(site, id, id) {
        Ok(node) if site.is_open() => Found::Shared(node),
        Ok(unwanted) => {
            drop(unwanted);
            Found::Failed(errors::closed(plan, id))
        }
        Err(error) => Found::Failed(error),
    })
}

/// Like [`find`], for a caller that has found the scope's cell empty.
#[inline(never)]
pub(crate) fn build(cells: ScopeCells<'_>, slot: SlotId, wants_share: bool) -> Found<'_> {
    let mut run = Run::new(slot, wants_share);
    let next = if trail::is_constructing() { Next::Again } else { run.take_turn(cells, None) };
    match next {
        Next::Kept(node) => Found::Kept(node),
        Next::Shared(node) => Found::Shared(node),
        next => block_on(Site::from(cells), run, next),
    }
}

#[inline(never)]
fn block_on<'a>(site: Site<'a>, run: Run, next: Next<'a>) -> Found<'a> {
    match (Resolve { site, pin: ManuallyDrop::new(None), run, has_begun: true })
        .go_on(next, true, None)
    {
        Poll::Ready(found) => found,
        Poll::Pending => unreachable!("with no waker, a run blocks or fails"),
    }
}

#[inline(always)]
pub(crate) fn find_async(site: Site<'_>, slot: SlotId, wants_share: bool) -> Resolve<'_> {
    Resolve {
        site,
        pin: ManuallyDrop::new(None),
        run: Run::new(slot, wants_share),
        has_begun: false,
    }
}

#[inline]
pub(crate) fn share(site: Site<'_>, slot: SlotId) -> Result<Node, ResolveError> {
    find(site, slot, true).into_node()
}

/// A transient by value.
#[inline]
pub(crate) fn create<T: 'static>(site: Site<'_>, slot: SlotId) -> Result<T, ResolveError> {
    check_by_value(site.plan(), slot)?;
    let made = transient(site, slot).unwrap_or_else(|| run(site, slot, true));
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
