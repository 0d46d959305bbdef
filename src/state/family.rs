//! Links to a scope that do not keep it open: from its children, its parent, the root and `Lazy`s.

use super::block::{Books, CLOSING, HANDLE, NOTED, ScopeRef, SharedBlock, check_handles};
use super::closer::ScopeCloser;
use super::ledger::{Ledger, Refusal};
use crate::close::Realm;
use crate::key::SlotId;
use crate::memory::Node;
use crate::sync::{Mutex, MutexGuard, Ordering, remove_and_shrink};
use std::sync::Arc;

/// One scope, as opposed to the other users of its block. That block is `NOTED` or `STALE`, so it
/// is not reused without a change of epoch.
#[derive(Clone)]
pub(crate) struct WeakScope {
    pub(super) block: SharedBlock,
    pub(super) epoch: u64,
}

impl Books {
    /// Whether a parked close has nothing left to wait for.
    pub(super) fn can_resume(&self) -> bool {
        self.ledger.is_parked() && !self.ledger.has_claims() && self.children.is_empty()
    }
}

impl WeakScope {
    /// `None` once the close has finished.
    fn books(&self) -> Option<MutexGuard<'_, Books>> {
        Some(self.block.books.lock()).filter(|books| books.epoch == self.epoch)
    }

    /// A handle, unless the close has begun.
    #[allow(unsafe_code)]
    pub(crate) fn upgrade(&self) -> Option<ScopeRef> {
        let _same_scope = self.books()?;
        let add = |state: u64| (state & CLOSING == 0).then_some(state + HANDLE);
        check_handles(self.block.state.try_update(Ordering::Relaxed, Ordering::Relaxed, add).ok()?);
        // SAFETY: `block.rs` (3): an open scope has a handle, and this one was just added.
        Some(unsafe { ScopeRef::another(&self.block) })
    }

    pub(crate) fn is_open(&self) -> bool {
        self.books().is_some() && self.block.state.load(Ordering::Relaxed) & CLOSING == 0
    }

    /// Also tells `work` whether there are children. `None` once the close has finished.
    pub(crate) fn with_ledger<R>(&self, work: impl FnOnce(&mut Ledger, bool) -> R) -> Option<R> {
        let mut books = self.books()?;
        let has_children = !books.children.is_empty();
        Some(work(&mut books.ledger, has_children))
    }

    /// Begins the close, and gives `work` the closer unless it had begun already.
    pub(crate) fn begin<R>(
        &self,
        work: impl FnOnce(&mut Ledger, Option<ScopeCloser>) -> R,
    ) -> Option<R> {
        let mut books = self.books()?;
        let closer = self.begin_close(&mut books);
        Some(work(&mut books.ledger, closer))
    }

    /// Oldest first.
    pub(crate) fn children(&self) -> Vec<Realm> {
        let mut children: Vec<(u64, Self)> = (self.books())
            .map_or_else(Vec::new, |books| books.children.values().cloned().collect());
        children.sort_unstable_by_key(|&(birth, _)| birth);
        children.into_iter().map(|(_, child)| Realm::Scope(child)).collect()
    }

    /// Returns this scope if its close was waiting only for that child.
    pub(super) fn child_closed(self, child: usize) -> Option<Realm> {
        let mut books = self.books()?;
        remove_and_shrink(&mut books.children, child);
        let can_resume = books.can_resume();
        drop(books);
        can_resume.then_some(Realm::Scope(self))
    }
}

impl ScopeRef {
    pub(super) fn weak_at(&self, epoch: u64) -> WeakScope {
        let block = self.share_block();
        WeakScope { block, epoch }
    }

    fn noted_books(&self) -> MutexGuard<'_, Books> {
        let books = self.block().books.lock();
        self.block().state.fetch_or(NOTED, Ordering::Relaxed);
        books
    }

    pub(crate) fn downgrade(&self) -> WeakScope {
        self.weak_at(self.noted_books().epoch)
    }

    /// A scope on the same version that closes before this one. Closed, if this one is.
    pub(crate) fn child(&self) -> Self {
        let closed = || Self::closed(self.block().root.clone());
        let Some(tenancy) = self.tenancy().filter(|_| self.is_open()) else {
            return closed();
        };
        let child = tenancy.root.open_on(&tenancy.version);
        let mut books = self.noted_books();
        let mut child_books = child.noted_books();
        // Every close that others can begin takes the lock first, so neither answer can change.
        if !self.is_open() || !child.is_open() {
            drop((books, child_books));
            return closed();
        }
        child_books.parent = Some(self.weak_at(books.epoch));
        books.births += 1;
        let record = (books.births, child.weak_at(child_books.epoch));
        books.children.insert(child.block().address(), record);
        drop((books, child_books));
        child
    }

    /// The input of the nearest ancestor that has one.
    pub(crate) fn inherited(&self, slot: SlotId) -> Result<Option<Node>, Refusal> {
        let mut next = self.block().books.lock().parent.clone();
        while let Some(ancestor) = next {
            let ancestor = ancestor.upgrade().ok_or(Refusal::Closed)?;
            if let Some(input) = ancestor.peek(slot) {
                return Ok(Some(input.share()));
            }
            next = ancestor.block().books.lock().parent.clone();
        }
        Ok(None)
    }

    /// Has the close empty `kept`, which would otherwise complete a cycle of shares.
    pub(crate) fn sever_on_close(&self, kept: &Arc<Kept>) {
        let list = &mut self.noted_books().kept;
        if list.len() == list.capacity() {
            list.retain(|kept| kept.strong_count() > 0);
            list.reserve(list.len());
        }
        list.push(Arc::downgrade(kept));
    }
}

/// The transient that a `Lazy` has made, and whether its scope has closed.
#[derive(Default)]
pub(crate) struct Kept(Mutex<(Option<Node>, bool)>);

impl Kept {
    pub(crate) fn get(&self) -> Option<Node> {
        self.0.lock().0.clone()
    }

    pub(crate) fn get_or_keep(&self, node: Node) -> Node {
        match &mut *self.0.lock() {
            (_, true) => node.clone(),
            (kept, false) => kept.get_or_insert_with(|| node.clone()).clone(),
        }
    }

    pub(super) fn sever(&self) -> Option<Node> {
        std::mem::replace(&mut *self.0.lock(), (None, true)).0
    }
}
