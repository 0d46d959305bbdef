//! The root's list of blocks.
//!
//! A block is listed once, when it is made, so opening and closing it later tell the root nothing.
//! A swap or a close marks every listed block stale. A stale scope becomes a child of the root and
//! a user of its version, and reports its end.

use super::ledger::{Owner, Phase, Wakeups};
use super::root::{Books, Root};
use super::scope::{ScopeHandle, ScopeLink, ScopeState, SharedBlock};
use super::singletons::Singletons;
use super::version::Version;
use crate::arena::{Contents, Guard};
use std::sync::Arc;

/// The contents of idle blocks. Drop them outside the lock.
pub(super) type Evicted = Vec<Contents<ScopeState>>;

impl Books {
    /// Marks the blocks of `version`, the current one.
    #[must_use]
    pub(super) fn mark_stale(&mut self, version: &Version) -> Evicted {
        let mut evicted = Vec::new();
        for block in std::mem::take(&mut self.blocks).into_values() {
            let mut guard = Guard::lock(&block);
            if guard.is_idle() {
                evicted.extend(guard.evict());
                continue;
            }
            let listed = (guard.ledger.phase != Phase::Closed).then(|| {
                version.add_user();
                self.ledger.add_child(Owner::Scope(ScopeLink::new((block.clone(), guard.epoch()))))
            });
            guard.mark_stale(listed);
        }
        evicted
    }

    #[must_use]
    pub(super) fn stop_admitting(&mut self, current: Option<&Version>) -> Evicted {
        self.refuses_new_scopes = true;
        current.map_or_else(Vec::new, |version| self.mark_stale(version))
    }
}

fn scopes(children: Vec<Owner>) -> impl Iterator<Item = ScopeLink> {
    children.into_iter().filter_map(|child| match child {
        Owner::Scope(scope) => Some(scope),
        _ => None,
    })
}

impl Root {
    /// Frees an idle block that the pool has no room for.
    pub(super) fn discard(&self, block: &SharedBlock) {
        let listed = self.books.lock().blocks.remove(&block.id());
        let contents = Guard::lock(block).evict();
        drop((listed, contents));
    }

    pub(crate) fn open_scopes(&self) -> usize {
        let books = self.books.lock();
        let stale = scopes(books.ledger.children()).filter(ScopeLink::is_open);
        books.blocks.values().filter(|block| block.is_open()).count() + stale.count()
    }

    /// Admits no more scopes but children, and returns those that have yet to finish closing.
    pub(crate) fn stop_admitting(&self) -> Vec<ScopeLink> {
        let mut books = self.books.lock();
        let evicted = books.stop_admitting(self.current.load_full().as_deref());
        let children = books.ledger.children();
        drop(books);
        drop(evicted);
        scopes(children).collect()
    }

    /// Takes a stale scope or a drain off the list of children.
    pub(crate) fn child_closed(self: &Arc<Self>, entry: usize) -> Wakeups {
        let mut books = self.books.lock();
        books.ledger.remove_child(entry);
        books.ledger.wakeups(|| Owner::Root(self.clone()))
    }
}

impl Singletons {
    /// Makes a block, on this version if there is one and otherwise on the current one.
    pub(super) fn open_new(&self) -> Option<ScopeHandle> {
        let root = self.root();
        let open = |version: Arc<Version>, state: ScopeState| {
            let contents = Contents::new(self.index().clone(), self.at(Some(version), None));
            ScopeHandle::new(Arc::downgrade(root), Some(contents), state)
        };
        let mut books = root.books.lock();
        let admitted = root.current.load_full().filter(|_| !books.refuses_new_scopes);
        match (admitted, &self.version) {
            (Some(current), ours) if ours.as_ref().is_none_or(|it| Arc::ptr_eq(it, &current)) => {
                let scope = open(current, ScopeState::default());
                books.blocks.insert(scope.id(), scope.share_block().0);
                Some(scope)
            }
            (_, Some(version)) if root.is_open() && version.try_add_user() => {
                let scope = open(version.clone(), ScopeState::stale(None));
                let entry = books.ledger.add_child(Owner::Scope(ScopeLink::to(&scope)));
                Guard::lock(&*scope).listed = Some(entry);
                Some(scope)
            }
            _ => None,
        }
    }
}
