//! The root's list of scope blocks.
//!
//! A block is listed once, when it is made, so opening and closing it later tell the root nothing.
//! A swap or a close marks every listed block stale, and only stale scopes report their end.

use super::block::{Block, CLOSED, CLOSING, ScopeRef, SharedBlock, Tenancy, handles};
use super::family::WeakScope;
use super::root::{Root, RootPin};
use super::version::Version;
use crate::close::Realm;
use crate::sync::{Map, Ordering, remove_and_shrink};
use std::sync::Arc;

/// Both maps are keyed by block address.
#[derive(Default)]
pub(super) struct Registry {
    /// The blocks of the current version, idle or not.
    current: Map<usize, SharedBlock>,
    /// Scopes that went stale before they had closed. Each is a user of its version.
    stale: Map<usize, WeakScope>,
    refuses_new_scopes: bool,
}

impl Registry {
    pub(super) fn has_stale(&self) -> bool {
        !self.stale.is_empty()
    }

    /// Marks the blocks of `version`, the current one. Drop the result outside the lock.
    #[must_use]
    pub(super) fn mark_stale(&mut self, version: &Version) -> Vec<Tenancy> {
        let mut idle = Vec::new();
        for (address, block) in std::mem::take(&mut self.current) {
            // First, because a scope may leave the version the moment it is marked.
            version.add_user();
            match block.mark_stale() {
                (tenancy, state) if tenancy.is_some() || state & CLOSED != 0 => {
                    version.take_back_user();
                    idle.extend(tenancy);
                }
                _ => {
                    // The scope cannot finish closing without the root's lock, which we hold.
                    let epoch = block.books.lock().epoch;
                    self.stale.insert(address, WeakScope { block, epoch });
                }
            }
        }
        idle
    }

    #[must_use]
    pub(super) fn stop_admitting(&mut self, current: Option<&Version>) -> Vec<Tenancy> {
        self.refuses_new_scopes = true;
        current.map_or_else(Vec::new, |version| self.mark_stale(version))
    }
}

impl Root {
    /// Frees an idle block that the pool has no room for.
    pub(super) fn discard(&self, block: &Block) {
        let mut books = self.books.lock();
        let tenancy = remove_and_shrink(&mut books.scopes.current, block.address())
            .map(|block| block.mark_stale());
        drop(books);
        drop(tenancy);
    }

    pub(crate) fn open_scopes(&self) -> usize {
        let books = self.books.lock();
        let stale = books.scopes.stale.values().map(|scope| &scope.block);
        let states = (books.scopes.current.values().chain(stale))
            .map(|block| block.state.load(Ordering::Relaxed));
        states.filter(|&state| handles(state) > 0 && state & CLOSING == 0).count()
    }

    /// Admits no more scopes but children, and returns those that have yet to finish closing.
    pub(crate) fn stop_admitting(&self) -> Vec<WeakScope> {
        let mut books = self.books.lock();
        let idle = books.scopes.stop_admitting(self.current.load_full().as_deref());
        let scopes = books.scopes.stale.values().cloned().collect();
        drop(books);
        drop(idle);
        scopes
    }

    /// What a close of the container waits for.
    pub(crate) fn children(&self) -> Vec<Realm> {
        let books = self.books.lock();
        let scopes = books.scopes.stale.values().cloned().map(Realm::Scope);
        books.versions.drains().chain(scopes).collect()
    }
}

impl RootPin {
    /// Makes a block: on `version` for a child, and otherwise on the current one.
    pub(super) fn open_new(&self, version: Option<&Arc<Version>>) -> ScopeRef {
        let mut books = self.books.lock();
        let admitted = self.current.load_full().filter(|_| !books.scopes.refuses_new_scopes);
        match (admitted, version) {
            (Some(current), _) if version.is_none_or(|wanted| Arc::ptr_eq(wanted, &current)) => {
                let scope = ScopeRef::new(self, current, false);
                books.scopes.current.insert(scope.block().address(), scope.share_block());
                scope
            }
            (_, Some(version)) if books.ledger.is_open() && version.try_add_user() => {
                let scope = ScopeRef::new(self, version.clone(), true);
                books.scopes.stale.insert(scope.block().address(), scope.weak_at(0));
                scope
            }
            _ => ScopeRef::closed(self.downgrade()),
        }
    }

    pub(super) fn open_on(&self, version: &Arc<Version>) -> ScopeRef {
        let pooled =
            ScopeRef::from_spare(Arc::as_ptr(self.shared())).or_else(|| self.open_queued());
        let is_on_version = |scope: &ScopeRef| {
            (scope.tenancy()).is_some_and(|tenancy| Arc::ptr_eq(&tenancy.version, version))
        };
        pooled.filter(is_on_version).unwrap_or_else(|| self.open_new(Some(version)))
    }

    pub(super) fn stale_scope_closed(
        &self,
        address: usize,
        version: &Version,
        unblocked: &mut Vec<Realm>,
    ) {
        // First, so that a close of the container sees either this scope or the drain.
        unblocked.extend(self.remove_user(version));
        let mut books = self.books.lock();
        remove_and_shrink(&mut books.scopes.stale, address);
        unblocked.extend(books.can_resume().then(|| Realm::Root(self.shared().clone())));
    }
}
