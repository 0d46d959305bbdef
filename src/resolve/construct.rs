//! Making one service whose cell-backed dependencies are built: claim, construct, keep.

use super::inject::Injector;
use super::relay::Relay;
use super::{errors, trail, wait};
use crate::error::{BoxError, ResolveError};
use crate::hooks::BoxFuture;
use crate::key::SlotId;
use crate::memory::{Fresh, Node, NodeRef, OnHeap, Room};
use crate::register::{Recipe, Role};
use crate::state::{Booking, Keep, Lease, Refusal, Site};
use crate::table::Store;
use crate::trace::Span;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Weak};
use std::vec;

/// What lets a caller add instances. A close waits until it is given up.
#[derive(Clone, Copy)]
pub(super) enum Claim<'a> {
    /// Enough for transients without a finalizer.
    None,
    Lease(&'a Lease<'a>),
    Booking(&'a Booking),
}

impl<'a> Claim<'a> {
    pub(super) fn room(self, slot: SlotId) -> Option<Room<'a>> {
        match self {
            Self::Lease(lease) => lease.room(slot),
            _ => None,
        }
    }

    pub(super) fn keep(self, slot: SlotId, fresh: Fresh<'_>, how: Keep) -> NodeRef<'a> {
        match self {
            Self::Lease(lease) => lease.keep(slot, fresh, how),
            Self::Booking(booking) => booking.keep(slot, fresh.on_heap(), how),
            Self::None => unreachable!("only untracked transients are made without a claim"),
        }
    }
}

pub(super) fn with_claim<R>(
    site: Site<'_>,
    slot: SlotId,
    work: impl FnOnce(Claim<'_>) -> R,
) -> Result<R, Refusal> {
    match site.scope.and_then(|scope| scope.try_lease(slot)) {
        Some(lease) => Ok(work(Claim::Lease(&lease))),
        None => Ok(work(Claim::Booking(&site.book(slot, Weak::new())?))),
    }
}

/// Instances that were made before an injection starts.
pub(super) enum Staged {
    None,
    /// One for each wire to a staged transient.
    Transients(vec::IntoIter<Node>),
    /// One for each eager wire.
    All(vec::IntoIter<Node>),
}

#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub(super) site: Site<'a>,
    /// Where the path in an error starts.
    pub(super) asked: SlotId,
    pub(super) claim: Claim<'a>,
}

impl<'a> Request<'a> {
    #[inline]
    pub(super) fn injector(
        &'a self,
        slot: SlotId,
        room: Option<Room<'a>>,
        staged: Staged,
    ) -> Injector<'a> {
        Injector::new(self, Some(slot), self.site.plan().wires(slot), room, staged)
    }

    #[inline]
    fn span(&self, id: SlotId) -> Span {
        Span::construct(|| self.site.plan().slot(id))
    }

    /// Runs the constructor, if it is sync and needs nothing staged.
    #[inline]
    pub(super) fn make_unstaged(
        &'a self,
        id: SlotId,
        room: Option<Room<'a>>,
    ) -> Option<Result<Fresh<'a>, ResolveError>> {
        let slot = self.site.plan().slot(id);
        let (Recipe::Sync(make), false) = (&slot.entry.recipe, slot.has_staged_inputs) else {
            return None;
        };
        let made = self.span(id).in_scope(|| make(&mut self.injector(id, room, Staged::None)));
        Some(made.map(|fresh| self.repack(id, fresh)))
    }

    #[inline]
    fn repack<'f>(&self, id: SlotId, mut fresh: Fresh<'f>) -> Fresh<'f> {
        if let Some(repack) = self.site.plan().slot(id).entry.repack {
            repack(&mut fresh);
        }
        fresh
    }

    /// Gives a new instance to its owner. Returns a share if it is a transient.
    pub(super) fn keep(&self, id: SlotId, fresh: Fresh<'_>) -> Option<Node> {
        let slot = self.site.plan().slot(id);
        if slot.store != Store::Transient {
            self.claim.keep(id, fresh, Keep::service(!slot.entry.finalizers.is_empty()));
            None
        } else if slot.entry.finalizers.is_empty() {
            Some(fresh.into_node(id))
        } else {
            Some(self.claim.keep(id, fresh, Keep::TRANSIENT).share())
        }
    }

    /// Makes and keeps a service that awaits nothing.
    fn make(&self, id: SlotId) -> Result<Option<Node>, ResolveError> {
        let slot = self.site.plan().slot(id);
        let room = self.claim.room(id).filter(|_| slot.store == Store::Scoped);
        if let Some(fresh) = self.make_unstaged(id, room) {
            return Ok(self.keep(id, fresh?));
        }
        if slot.entry.role == Role::Input {
            return self.inherit(id).map(|()| None);
        }
        match Staging::new(id).advance(self, None)? {
            Progress::Done(made) => Ok(made),
            Progress::Await(..) => unreachable!("the slot is not async"),
        }
    }

    fn inherit(&self, id: SlotId) -> Result<(), ResolveError> {
        let plan = self.site.plan();
        match self.site.scope.map_or(Ok(None), |scope| scope.inherited(id)) {
            Ok(Some(input)) => {
                self.claim.keep(id, Fresh::forward(self.claim.room(id), input), Keep::BORROWED)
            }
            Ok(None) => return Err(errors::missing_input(plan, self.asked, id)),
            Err(_) => return Err(errors::closed(plan, self.asked)),
        };
        Ok(())
    }
}

/// Builds a singleton or scoped service that awaits nothing. False if someone else is at it.
pub(super) fn in_cell(site: Site<'_>, asked: SlotId, id: SlotId) -> Result<bool, ResolveError> {
    let claimed = with_claim(site, id, |claim| match site.peek(id) {
        Some(_) => Ok(None),
        None => trail::enter(site, asked, id, |_| Request { site, asked, claim }.make(id)),
    });
    match claimed {
        Ok(made) => made.map(|_| true),
        Err(Refusal::Busy) => Ok(false),
        Err(Refusal::Closed) => Err(errors::closed(site.plan(), asked)),
    }
}

/// Runs `work` under whatever claim the transient `asked` needs.
#[inline]
pub(super) fn with_transient_request<R>(
    site: Site<'_>,
    asked: SlotId,
    work: impl FnOnce(&Request<'_>) -> Result<R, ResolveError>,
) -> Result<R, ResolveError> {
    let closed = || errors::closed(site.plan(), asked);
    let run = |claim: Claim<'_>| {
        trail::enter(site, asked, asked, |_| work(&Request { site, asked, claim }))
    };
    let made = match site.plan().slot(asked).is_tracked {
        true => with_claim(site, asked, run).map_err(|_| closed())?,
        false => run(Claim::None),
    }?;
    site.is_open().then_some(made).ok_or_else(closed)
}

pub(super) fn transient(site: Site<'_>, asked: SlotId) -> Result<Node, ResolveError> {
    if site.plan().slot(asked).is_async {
        return Err(errors::needs_async(site.plan(), asked, asked));
    }
    with_transient_request(site, asked, |request| Ok(request.make(asked)?.expect("a transient")))
}

/// Makes a service that awaits something, or waits for whoever is making it. Returns a share if
/// it is a transient. Otherwise the caller looks at the cell again.
pub(super) async fn asynchronously(
    site: Site<'_>,
    asked: SlotId,
    id: SlotId,
) -> Result<Option<Node>, ResolveError> {
    // Checked once, here: whoever polls the construction later may be nested more deeply.
    trail::enter(site, asked, id, |_| Ok(()))?;
    let relay = Arc::new(Relay::default());
    match site.book(id, Arc::downgrade(&relay)) {
        Ok(booking) => {
            // A waiter may poll it on another thread, where no trail shows who asked for it.
            let has_cell = site.plan().slot(id).store != Store::Transient;
            let _listed = has_cell.then(|| wait::list(site, asked, id)).transpose()?;
            relay.run(Box::pin(under_booking(booking, asked, id))).await
        }
        Err(Refusal::Busy) => wait::for_claim(site, asked, id).await.map(|()| None),
        Err(Refusal::Closed) => Err(errors::closed(site.plan(), asked)),
    }
}

async fn under_booking(
    booking: Booking,
    asked: SlotId,
    id: SlotId,
) -> Result<Option<Node>, ResolveError> {
    let site = booking.site();
    if site.peek(id).is_some() {
        return Ok(None);
    }
    let mut work = pin!(async {
        let (mut staging, mut awaited) = (Staging::new(id), None);
        loop {
            let progress = {
                let claim = Claim::Booking(&booking);
                staging.advance(&Request { site, asked, claim }, awaited.take())?
            };
            let (slot, span, future) = match progress {
                Progress::Done(made) => return Ok(made),
                Progress::Await(slot, span, future) => (slot, span, future),
            };
            let made = span.instrument(future).await;
            awaited =
                Some(made.map_err(|error| {
                    errors::constructor_failed(site.plan(), asked, slot, error)
                })?);
        }
    });
    poll_fn(|cx| trail::enter_unchecked(site, asked, id, |_| work.as_mut().poll(cx))).await
}

enum Progress {
    Done(Option<Node>),
    Await(SlotId, Span, BoxFuture<Result<OnHeap, BoxError>>),
}

/// Makes a service together with the transients that cannot be made during its injection, because
/// they await or nest too deeply.
struct Staging {
    /// Each with the next wire to look at, and where its inputs start in `made`.
    pending: Vec<(SlotId, usize, usize)>,
    made: Vec<Node>,
}

impl Staging {
    fn new(slot: SlotId) -> Self {
        Self { pending: vec![(slot, 0, 0)], made: Vec::new() }
    }

    /// `awaited` is the result of the future that the previous call returned.
    fn advance(
        &mut self,
        request: &Request<'_>,
        mut awaited: Option<OnHeap>,
    ) -> Result<Progress, ResolveError> {
        let plan = request.site.plan();
        loop {
            let (id, next_wire, first_input) = self.pending.last_mut().expect("a pending service");
            let id = *id;
            if let Some(wire) = plan.wires(id).get(*next_wire) {
                *next_wire += 1;
                if wire.how.is_some_and(|how| how.is_eager()) && plan.slot(wire.slot).is_staged {
                    self.pending.push((wire.slot, 0, self.made.len()));
                }
                continue;
            }
            let inputs = Staged::Transients(self.made.split_off(*first_input).into_iter());
            let mut from = request.injector(id, None, inputs);
            let fresh = match (awaited.take(), &plan.slot(id).entry.recipe) {
                (Some(OnHeap(fresh)), _) => fresh,
                (None, Recipe::Sync(make)) => request.span(id).in_scope(|| make(&mut from))?,
                (None, Recipe::Async(start)) => {
                    let span = request.span(id);
                    let future = span.in_scope(|| start(&mut from))?;
                    return Ok(Progress::Await(id, span, future));
                }
                (None, _) => unreachable!("values and inputs have no constructor to run"),
            };
            let share = request.keep(id, request.repack(id, fresh));
            self.pending.pop();
            if self.pending.is_empty() {
                return Ok(Progress::Done(share));
            }
            self.made.extend(share);
        }
    }
}
