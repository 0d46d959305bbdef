//! Handing a constructor its parameters, one wire at a time.
//!
//! 1. Parameters take their wires in the order in which they declared their needs, and a wire
//!    leads to a slot whose key has the declared type. `Param` is sealed, so users cannot break this.

use super::construct::{Claim, Request, Staged};
use super::{errors, find};
use crate::check::Wire;
use crate::error::{BoxError, ResolveError};
use crate::key::{Key, SlotId};
use crate::memory::{Dep, Fresh, Node, Room};
use crate::state::{Kept, PlainShares, RootPin, WeakAnchor};
use crate::table::Store;
use std::slice;
use std::sync::Arc;

#[allow(missing_debug_implementations)]
pub struct Injector<'a> {
    wires: slice::Iter<'a, Wire>,
    shares: PlainShares<'a>,
    room: Option<Room<'a>>,
    request: &'a Request<'a>,
    /// `None` for a function given to `invoke`.
    slot: Option<SlotId>,
    staged: Staged,
}

impl<'a> Injector<'a> {
    #[inline]
    pub(super) fn new(
        request: &'a Request<'a>,
        slot: Option<SlotId>,
        wires: &'a [Wire],
        room: Option<Room<'a>>,
        staged: Staged,
    ) -> Self {
        Self {
            wires: wires.iter(),
            shares: match request.claim {
                Claim::Lease(lease) => lease.shares(),
                _ => PlainShares::default(),
            },
            room,
            request,
            slot,
            staged,
        }
    }

    /// Where the new instance goes. `None` means the heap.
    #[inline]
    pub(crate) fn room(&mut self) -> Option<Room<'a>> {
        self.room.take()
    }

    pub(crate) fn root(&self) -> &'a RootPin {
        self.request.site.root
    }

    pub(crate) fn wants_arc(&self) -> bool {
        self.slot.is_some_and(|slot| self.root().plan.slot(slot).entry.in_arc)
    }

    #[cold]
    pub(crate) fn failed(&self, error: BoxError) -> ResolveError {
        match self.slot {
            Some(slot) => {
                errors::constructor_failed(&self.root().plan, self.request.asked, slot, error)
            }
            None => errors::parameter_failed(error),
        }
    }

    #[inline]
    fn next_wire(&mut self) -> SlotId {
        self.wires.next().expect("a wire for each need").slot
    }

    /// How many wires the next parameter takes.
    pub(crate) fn count(&mut self) -> u32 {
        self.next_wire()
    }

    pub(crate) fn next_key(&self) -> &'a Key {
        self.root().plan.slot(self.wires.as_slice()[0].slot).key()
    }

    #[inline]
    pub(crate) fn node(&mut self) -> Result<Node, ResolveError> {
        let target = self.next_wire();
        match self.shares.share(target) {
            Some(node) => Ok(node),
            None => self.node_of(target),
        }
    }

    #[inline]
    #[allow(unsafe_code)]
    pub(crate) fn dep<T: ?Sized + 'static>(&mut self) -> Result<Dep<T>, ResolveError> {
        // SAFETY: (1).
        Ok(unsafe { Dep::from_node_unchecked(self.node()?) })
    }

    #[inline]
    pub(crate) fn arc<T: ?Sized + 'static>(&mut self) -> Result<Arc<T>, ResolveError> {
        let target = self.next_wire();
        let kept = self.request.site.peek(target).filter(|_| self.slot.is_some());
        let arc = match kept {
            Some(node) => node.arc(),
            None => self.node_of(target)?.as_ref().arc(),
        };
        arc.ok_or_else(|| errors::not_in_arc(&self.root().plan, target))
    }

    pub(crate) fn value<T: 'static>(&mut self) -> Result<T, ResolveError> {
        let target = self.next_wire();
        let plan = &self.root().plan;
        let mut value = None;
        match &plan.slot(target).entry.by_value {
            Some(by_value) if !self.is_staged(target) => {
                by_value(&mut self.request.injector(target, None, Staged::None), &mut value)?;
            }
            _ => value = Fresh::reclaim(self.node_of(target)?).and_then(Fresh::into_value),
        }
        value.ok_or_else(|| errors::not_by_value(plan, target))
    }

    /// What a `Lazy` or `Factory` needs to resolve later. With `keep`, also a place for a transient.
    pub(crate) fn deferred(&mut self, keep: bool) -> (WeakAnchor, SlotId, Option<Arc<Kept>>) {
        let (site, target) = (self.request.site, self.next_wire());
        let kept = (keep && site.plan().slot(target).store == Store::Transient).then(Arc::default);
        if let (Some(scope), Some(kept)) = (site.scope, &kept) {
            scope.sever_on_close(kept);
        }
        (site.downgrade(self.slot), target, kept)
    }

    fn is_staged(&self, target: SlotId) -> bool {
        matches!(self.staged, Staged::All(_)) || self.root().plan.slot(target).is_staged
    }

    #[inline(never)]
    fn node_of(&mut self, target: SlotId) -> Result<Node, ResolveError> {
        let request = self.request;
        if self.is_staged(target)
            && let Staged::Transients(inputs) | Staged::All(inputs) = &mut self.staged
        {
            return Ok(inputs.next().expect("an instance for each staged wire"));
        }
        let Some(node) = request.site.peek(target) else {
            let fresh =
                request.make_unstaged(target, None).expect("a transient that is not staged")?;
            return Ok(request.keep(target, fresh).expect("a transient"));
        };
        Ok(match request.claim {
            // Had it been in the scope's cells, the plain share would have found it.
            Claim::Lease(lease) => lease.share_singleton(target).unwrap_or_else(|| node.share()),
            Claim::Booking(_) => node.share(),
            Claim::None => find::share_kept(request.site, target, node),
        })
    }
}
