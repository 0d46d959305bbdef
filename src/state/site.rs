//! Where a resolve takes place, so that one resolver serves the container and its scopes.

use super::block::ScopeRef;
use super::claims::Keep;
use super::family::WeakScope;
use super::ledger::{Refusal, Ticket, wake_all};
use super::root::{Root, RootPin};
use super::version::{Version, VersionCell, VersionPin};
use crate::close::{self, Realm};
use crate::key::SlotId;
use crate::memory::{Fresh, NodeCell, NodeRef};
use crate::resolve::Relay;
use crate::table::{Plan, Store};
use std::sync::{Arc, Weak};
use std::task::Waker;

#[derive(Clone, Copy)]
pub(crate) struct Site<'a> {
    pub(crate) root: &'a RootPin,
    /// Outside a scope, set only for what a swap can affect.
    pub(super) version: Option<&'a Arc<Version>>,
    pub(crate) scope: Option<&'a ScopeRef>,
    /// The position of the versioned singleton whose `Lazy` or `Factory` is resolving.
    pub(super) holder: Option<u32>,
}

impl RootPin {
    #[inline]
    pub(crate) fn site(&self) -> Site<'_> {
        Site { root: self, version: None, scope: None, holder: None }
    }
}

impl<'a> Site<'a> {
    #[inline]
    pub(crate) fn plan(self) -> &'a Plan {
        &self.root.plan
    }

    #[inline]
    pub(crate) fn has_version(self) -> bool {
        self.version.is_some()
    }

    #[inline]
    pub(crate) fn is_open(self) -> bool {
        self.scope.map_or_else(|| self.root.is_open(), ScopeRef::is_open)
    }

    /// Where the slot is built: a singleton never sees the scope that asked for it.
    pub(crate) fn builder_of(self, slot: SlotId) -> Self {
        match self.plan().slot(slot).store {
            Store::Stable => self.root.site(),
            Store::Versioned(_) => Self { scope: None, ..self },
            Store::Scoped | Store::Transient => self,
        }
    }

    /// The slot's instance, if it is built.
    #[inline]
    pub(crate) fn peek(self, slot: SlotId) -> Option<NodeRef<'a>> {
        (self.scope.and_then(|scope| scope.peek(slot)))
            .or_else(|| self.root.peek_singleton(slot, self.version.map(Arc::as_ref)))
    }

    /// The scope's cells, or else those of the singletons that no swap affects.
    #[inline]
    pub(super) fn own_cells(self) -> &'a [NodeCell] {
        self.scope.and_then(ScopeRef::tenancy).map_or(&self.root.cells, |tenancy| &tenancy.cells)
    }

    pub(crate) fn cell_address(self, slot: SlotId) -> usize {
        match self.scope {
            Some(scope) => scope.cell(slot).address(),
            None => self.root.cell_address(slot, self.version.map(Arc::as_ref)),
        }
    }

    /// Claims `slot` in the ledger. `relay` is what drives its constructor, if that is async.
    pub(crate) fn book(self, slot: SlotId, relay: Weak<Relay>) -> Result<Booking, Refusal> {
        let exclusive = self.plan().slot(slot).store != Store::Transient;
        let anchor = match (self.scope, self.version) {
            (Some(scope), _) => Anchor::Scope(scope.clone()),
            (None, Some(version)) => {
                Anchor::Version(self.root.pin_version(version, self.holder).ok_or(Refusal::Closed)?)
            }
            (None, None) => Anchor::Root(self.root.clone()),
        };
        let ticket = match self.scope {
            Some(scope) => scope.book(slot, exclusive, relay),
            None => self.root.with_ledger(|ledger, _| match ledger.is_open() {
                true => ledger.book(self.cell_address(slot), exclusive, relay),
                false => Err(Refusal::Closed),
            }),
        }?;
        Ok(Booking { anchor, ticket })
    }

    /// Queues `waker` behind the claim on `slot`. `None` means that there is no such claim.
    pub(crate) fn await_claim(self, slot: SlotId, waker: &Waker) -> Option<Weak<Relay>> {
        let cell = self.cell_address(slot);
        match self.scope {
            Some(scope) => scope.block().books.lock().ledger.await_claim(cell, waker),
            None => self.root.with_ledger(|ledger, _| ledger.await_claim(cell, waker)),
        }
    }

    /// A way back here for the instance of `holder`, which does not keep anything open.
    pub(crate) fn downgrade(self, holder: Option<SlotId>) -> WeakAnchor {
        if let Some(scope) = self.scope {
            return WeakAnchor::Scope(scope.downgrade());
        }
        let position = match holder.map(|slot| self.plan().slot(slot).store) {
            Some(Store::Versioned(position)) => Some(position),
            // A transient belongs to the version of the singleton that had it made.
            _ => self.holder,
        };
        let cell = position
            .zip(self.version)
            .map(|(position, version)| (position, version.weak_cell(position)));
        WeakAnchor::Root(self.root.downgrade(), cell)
    }
}

/// A [`Site`] that owns what it refers to.
pub(crate) enum Anchor {
    Scope(ScopeRef),
    Version(VersionPin),
    Root(RootPin),
}

impl Anchor {
    pub(crate) fn site(&self) -> Site<'_> {
        match self {
            Self::Scope(scope) => scope.site_in(scope.tenancy().expect("a scope that was open")),
            Self::Version(version) => version.site(),
            Self::Root(root) => root.site(),
        }
    }
}

#[derive(Clone)]
pub(crate) enum WeakAnchor {
    Scope(WeakScope),
    /// With the holder's cell, if that is versioned: an old singleton keeps seeing its own version.
    Root(Weak<Root>, Option<(u32, Weak<VersionCell>)>),
}

impl WeakAnchor {
    /// A site for resolving `slot`. `None` after a close.
    pub(crate) fn upgrade(&self, slot: SlotId) -> Option<Anchor> {
        let (root, holder) = match self {
            Self::Scope(scope) => return scope.upgrade().map(Anchor::Scope),
            Self::Root(root, holder) => (Root::pin(root)?, holder),
        };
        match holder {
            Some((position, cell)) if root.plan.slot(slot).sees_swaps => {
                root.pin_holder_of(*position, cell).map(Anchor::Version)
            }
            _ => Some(Anchor::Root(root)),
        }
    }
}

/// A claim in a ledger. Dropping it lets the next caller, or the close, go on.
pub(crate) struct Booking {
    anchor: Anchor,
    ticket: Ticket,
}

impl Booking {
    pub(crate) fn site(&self) -> Site<'_> {
        self.anchor.site()
    }

    /// Hands `fresh` to the scope, or as a singleton to the container.
    pub(crate) fn keep(&self, slot: SlotId, fresh: Fresh<'static>, how: Keep) -> NodeRef<'_> {
        let site = self.site();
        if let Some(scope) = site.scope {
            return scope.keep_late(slot, fresh, how);
        }
        site.root.keep_singleton(fresh.into_node(slot), site.version.map(Arc::as_ref));
        site.peek(slot).expect("the singleton just kept")
    }
}

impl Drop for Booking {
    fn drop(&mut self) {
        let Site { root, scope, .. } = self.site();
        if let Some(scope) = scope {
            return scope.unbook(self.ticket);
        }
        let mut books = root.books.lock();
        let (wakers, can_resume) = (books.ledger.release(self.ticket), books.can_resume());
        drop(books);
        wake_all(wakers);
        if can_resume {
            close::resume(Realm::Root(root.shared().clone()));
        }
    }
}
