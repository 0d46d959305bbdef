//! The right to finalize and release a scope's instances, and the recycling of its block.
//!
//! There is one `ScopeCloser` per close. The numbers refer to the invariants in `block.rs`.
#![allow(unsafe_code)]

use super::block::{
    Books, CLOSED, CLOSING, HANDLE, IDLE, NOTED, Plain, STALE, ScopeRef, Tenancy, USED,
    check_handles, handles,
};
use super::family::WeakScope;
use super::ledger::{Phase, wake_all};
use super::pool;
use super::root::RootPin;
use crate::close::{self, Instances, Realm};
use crate::key::SlotId;
use crate::memory::{ClosingBias, NodeRef};
use crate::sync::Ordering;
use std::mem::{self, ManuallyDrop};
use std::sync::Arc;

pub(crate) struct ScopeCloser {
    scope: ScopeRef,
    stage: Stage,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// Constructors may still be running.
    Waiting,
    /// Other handles may borrow the instances, so these are finalized but not dropped.
    Shared,
    Exclusive,
}

pub(crate) enum Alone {
    /// Nothing had been built, and the block is back in the pool.
    Closed,
    Closing(ScopeCloser),
    /// There are other handles, or something in the books.
    No(ScopeRef),
}

impl ScopeRef {
    /// Begins the close without the ledger, if this handle is all there is.
    #[inline(always)]
    pub(crate) fn close_alone(self) -> Alone {
        let state = &self.block().state;
        let seen = state.load(Ordering::Relaxed);
        let next = match seen {
            HANDLE => IDLE,
            _ if seen == HANDLE | USED => seen | CLOSING,
            _ => return Alone::No(self),
        };
        // Acquires from dropped handles and leases. Releases to `mark_stale` and the next open.
        if state.compare_exchange(seen, next, Ordering::AcqRel, Ordering::Relaxed).is_err() {
            return Alone::No(self);
        }
        if next == IDLE {
            // SAFETY: the exchange removed the only handle.
            pool::put(unsafe { self.into_block() });
            return Alone::Closed;
        }
        Alone::Closing(ScopeCloser { scope: self, stage: Stage::Exclusive })
    }
}

impl WeakScope {
    /// Begins the close, unless it has begun. `books` is this scope's, at this epoch.
    pub(super) fn begin_close(&self, books: &mut Books) -> Option<ScopeCloser> {
        let begin =
            |state: u64| (state & CLOSING == 0).then_some((state | CLOSING | NOTED) + HANDLE);
        // Relaxed, because `contend` below acquires the work of earlier handles and leases.
        check_handles(
            self.block.state.try_update(Ordering::Relaxed, Ordering::Relaxed, begin).ok()?,
        );
        // SAFETY: a scope that is watched and not closing has a handle, and this one was added.
        let scope = unsafe { ScopeRef::another(&self.block) };
        self.block.contend(books, &scope.tenancy().expect("an open scope").cells);
        Some(ScopeCloser { scope, stage: Stage::Waiting })
    }
}

impl ScopeCloser {
    #[inline]
    fn tenancy(&self) -> &Tenancy {
        // SAFETY: (2). A closer is made only for a scope that was open.
        unsafe { self.scope.tenancy().unwrap_unchecked() }
    }

    #[inline]
    pub(crate) fn root(&self) -> &RootPin {
        &self.tenancy().root
    }

    /// The scope as others can watch it. From here on the close goes through the ledger.
    pub(crate) fn realm(&self) -> Realm {
        Realm::Scope(self.scope.downgrade())
    }

    /// Takes over the instances, and returns the transients that `Lazy`s kept.
    ///
    /// # Panics
    /// If a constructor is still running.
    pub(crate) fn start(&mut self) -> Vec<crate::memory::Node> {
        let mut books = self.scope.block().books.lock();
        assert!(!books.ledger.has_claims());
        // Pairs with the drop of every other handle. A closing scope gains none but from those.
        let is_alone = handles(self.scope.block().state.load(Ordering::Acquire)) == 1;
        self.stage = if is_alone { Stage::Exclusive } else { Stage::Shared };
        let kept = mem::take(&mut books.kept);
        drop(books);
        kept.iter().filter_map(|kept| kept.upgrade()?.sever()).collect()
    }

    /// Lends the instances to `work`. The close must have started.
    #[inline(always)]
    pub(crate) fn with_instances<R>(&mut self, work: impl FnOnce(ScopeInstances<'_>) -> R) -> R {
        assert!(self.stage != Stage::Waiting);
        let (block, is_exclusive) = (self.scope.block(), self.stage == Stage::Exclusive);
        // SAFETY: (4). Nobody takes a lease on a closing scope.
        let (plain, _bias) = unsafe { (block.plain(), ClosingBias::enter(block.address())) };
        work(ScopeInstances { plain, tenancy: self.tenancy(), is_exclusive })
    }

    /// Ends a close that began alone, unless the root has taken an interest since.
    #[inline(always)]
    pub(crate) fn finish_alone(self) -> Result<(), Self> {
        let block = self.scope.block();
        // SAFETY: (4).
        let is_empty = unsafe { block.plain() }.stack.newest().is_none();
        assert!(self.stage == Stage::Exclusive && is_empty);
        let closing = HANDLE | USED | CLOSING;
        // Pairs with `mark_stale` and with the next open.
        if block
            .state
            .compare_exchange(closing, IDLE, Ordering::Release, Ordering::Relaxed)
            .is_err()
        {
            return Err(self);
        }
        // SAFETY: the exchange removed the only handle.
        pool::put(unsafe { self.scope.into_block() });
        Ok(())
    }

    /// Ends the close. Adds to `unblocked` the closes that were waiting for this one.
    pub(crate) fn finish(self, unblocked: &mut Vec<Realm>) {
        let block = self.scope.block();
        // Pairs with `mark_stale`: if that finds the scope closed, it does not wait for it.
        let before = block.state.fetch_or(CLOSED | NOTED, Ordering::AcqRel);
        if before & STALE != 0 {
            let Tenancy { root, version, .. } = self.tenancy();
            root.stale_scope_closed(block.address(), version, unblocked);
        }
        let parent = block.books.lock().parent.take();
        unblocked.extend(parent.and_then(|parent| parent.child_closed(block.address())));
        let mut books = block.books.lock();
        books.epoch += 1;
        let wakers = books.ledger.enter(Phase::Closed);
        drop(books);
        drop(self);
        wake_all(wakers);
    }

    /// Drops what is left of a closed scope, and pools or frees its block.
    ///
    /// # Safety
    /// `scope` was the last handle, and the state no longer counts it.
    pub(super) unsafe fn recycle(scope: ScopeRef) {
        let stage = Stage::Exclusive;
        let mut closer = ManuallyDrop::new(Self { scope, stage });
        if let Some(root) = closer.scope.tenancy().map(|tenancy| Arc::clone(tenancy.root.shared()))
        {
            closer.with_instances(|instances| {
                instances.plain.finalized.pour_into(&instances.plain.stack);
                close::release(instances, &root);
            });
        }
        // SAFETY: the caller's promise.
        let block = unsafe { ManuallyDrop::into_inner(closer).scope.into_block() };
        let mut books = block.books.lock();
        let epoch = books.epoch + 1;
        let _old = mem::replace(&mut *books, Books { epoch, ..Books::default() });
        drop(books);
        let reuse = |state: u64| (state & STALE == 0).then_some(IDLE);
        // Pairs with `mark_stale` and with the next open.
        if block.state.try_update(Ordering::Release, Ordering::Relaxed, reuse).is_ok() {
            pool::put(block);
        } else {
            // SAFETY: no handle is left, and `mark_stale` takes only from idle blocks.
            drop(block.tenancy.with_mut(|tenancy| unsafe { (*tenancy).take() }));
        }
    }
}

pub(crate) struct ScopeInstances<'a> {
    plain: &'a Plain,
    tenancy: &'a Tenancy,
    is_exclusive: bool,
}

impl<'a> ScopeInstances<'a> {
    #[inline]
    pub(crate) fn plan(&self) -> &'a crate::table::Plan {
        &self.tenancy.root.plan
    }
}

impl Instances for ScopeInstances<'_> {
    #[inline(always)]
    fn next_due(&mut self, dropping: &mut SlotId) -> Option<NodeRef<'_>> {
        let Plain { stack, finalized } = self.plain;
        if !self.is_exclusive {
            std::hint::cold_path();
            while !stack.newest()?.is_due() {
                stack.move_newest_to(finalized);
            }
            return stack.newest();
        }
        let cells = &*self.tenancy.cells;
        // SAFETY: (4), (5), (7). The closer's handle is the only one, so nothing borrows a node.
        unsafe {
            stack.release_until_due(&self.tenancy.rooms, |slot| {
                *dropping = slot;
                cells.get_unchecked(slot as usize).clear();
            })
        }
    }
}
