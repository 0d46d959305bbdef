//! What a scope keeps under its block's lock, its links to its family, and the end of its life.

use super::deferred::Kept;
use super::frame::{Frame, Instances};
use super::ledger::{Ledger, Owner, Phase};
use super::pool;
use super::root::Root;
use super::singletons::Singletons;
use crate::arena::{self, Block, Cells, Guard, Node, Tenant};
use crate::ending::Outcome;
use crate::error::{CloseFailure, contain};
use crate::key::SlotId;
use crate::sync::OrderingArc;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Weak;

pub(crate) type ScopeHandle = arena::Handle<ScopeState>;
pub(crate) type ScopeCells<'a> = Cells<'a, ScopeState>;
pub(super) type SharedBlock = OrderingArc<Block<ScopeState>>;

#[derive(Default)]
pub(crate) struct ScopeState {
    pub(crate) ledger: Ledger,
    /// What the first close asked for.
    pub(crate) outcome: Option<Outcome>,
    /// With this scope's entry among the children there.
    pub(crate) parent: Option<(ScopeLink, usize)>,
    /// The block will not be used again, because its version or its container is on its way out.
    is_stale: bool,
    /// Its entry among the root's children, if it went stale before it had closed.
    pub(crate) listed: Option<usize>,
    /// Some cell holds what no program would have put there.
    pub(crate) has_overrides: bool,
    /// The transients that `Lazy`s keep. The close lets go of them, as they may complete a cycle.
    pub(crate) kept: Vec<Weak<Kept>>,
    /// What the block's last close worked in, for the next.
    pub(crate) frame: Option<Box<Frame>>,
}

impl ScopeState {
    pub(super) fn stale(listed: Option<usize>) -> Self {
        let mut state = Self::default();
        state.mark_stale(listed);
        state
    }

    #[inline(always)]
    pub(crate) fn take_frame(&mut self) -> Box<Frame> {
        #[cold]
        fn first() -> Box<Frame> {
            Frame::new(Instances::None, Outcome::Abandoned.into())
        }
        self.frame.take().unwrap_or_else(first)
    }

    /// Takes back what [`take_frame`](Self::take_frame) gave, so there is none to drop.
    #[inline(always)]
    pub(crate) fn end_close(&mut self, frame: Box<Frame>) {
        self.ledger.phase = Phase::Closed;
        mem::forget(self.frame.replace(frame));
    }

    pub(super) fn mark_stale(&mut self, listed: Option<usize>) {
        (self.is_stale, self.ledger.is_watched, self.listed) = (true, true, listed);
    }
}

impl Tenant for ScopeState {
    type Owner = Weak<Root>;
    type Context = Singletons;

    #[inline(always)]
    fn is_watched(&self) -> bool {
        self.ledger.is_watched
    }

    fn last_handle(handle: ScopeHandle) {
        match handle.context() {
            Some(singletons) if handle.is_open() => (singletons.root().closers.abandon)(handle),
            _ => recycle(Guard::lock(handle)),
        }
    }
}

pub(crate) fn closed_scope(root: Weak<Root>) -> ScopeHandle {
    ScopeHandle::new(root, None, ScopeState::stale(None))
}

/// Gives up a handle of a closed scope. The last one drops what is left, and pools the block.
#[inline(always)]
pub(crate) fn recycle(mut guard: Guard<ScopeHandle>) {
    if !guard.ledger.is_watched && guard.is_sole() && guard.is_empty() {
        guard.ledger.phase = Phase::Open;
        return pool::put(guard.into_idle(|_| ()).0);
    }
    recycle_with_care(guard);
}

#[inline(never)]
fn recycle_with_care(mut guard: Guard<ScopeHandle>) {
    if !guard.is_sole() {
        return drop(guard);
    }
    if !guard.is_empty() {
        // Finalized instances that other handles were still able to borrow.
        let mut stack = guard.into_stack();
        let mut failures = Vec::new();
        let root = stack.with(|mut top, singletons| {
            while let Some(mut slot) = top.newest().map(|node| node.slot()) {
                if let Err(panic) =
                    catch_unwind(AssertUnwindSafe(|| top.pop_until_due(true, &mut slot)))
                {
                    let key = singletons.plan().slot(slot).key();
                    failures.push(CloseFailure::panicked(key, "`Drop`", panic));
                }
            }
            singletons.root()
        });
        root.hooks.report_failures(failures);
        guard = stack.into_guard();
    }
    let (block, (contents, old)) = guard.into_idle(|idle| {
        let contents = idle.is_stale.then(|| idle.evict());
        idle.ledger.phase = Phase::Open;
        let old = idle.ledger.is_watched.then(|| {
            let frame = idle.frame.take();
            mem::replace(&mut **idle, ScopeState { frame, ..ScopeState::default() })
        });
        (contents, old)
    });
    // A forgotten future leaves its job or its outcome in the ledger.
    contain(|| drop(old));
    if contents.is_none() {
        pool::put(block);
    }
}

/// A way to one scope, as opposed to the other users of its block. It does not keep it open.
#[derive(Clone)]
pub(crate) struct ScopeLink {
    block: SharedBlock,
    epoch: u64,
}

impl ScopeLink {
    #[inline]
    pub(crate) fn new((block, epoch): (SharedBlock, u64)) -> Self {
        Self { block, epoch }
    }

    #[inline]
    pub(crate) fn to(scope: &ScopeHandle) -> Self {
        Self::new(scope.share_block())
    }

    /// `None` once the scope has lost its last handle.
    #[inline]
    pub(crate) fn lock(&self) -> Option<Guard<&SharedBlock>> {
        Some(Guard::lock(&self.block)).filter(|guard| guard.epoch() == self.epoch)
    }

    /// A handle, unless the close has begun.
    #[inline]
    pub(crate) fn upgrade(&self) -> Option<ScopeHandle> {
        self.lock()?.upgrade()
    }

    pub(crate) fn is_open(&self) -> bool {
        self.lock().is_some_and(|guard| guard.is_open())
    }
}

/// A scope on the same version that closes before `parent`. Closed, if that is.
pub(crate) fn child(parent: &ScopeHandle) -> ScopeHandle {
    let Some(singletons) = parent.context().filter(|_| parent.is_open()) else {
        return closed_scope(parent.owner().clone());
    };
    // Two locks are only ever held from child to ancestor.
    let mut child = pool::open_beside(parent, singletons);
    let mut above = Guard::lock(&**parent);
    if !above.is_open() || !child.is_open() {
        drop((above, child));
        return closed_scope(parent.owner().clone());
    }
    let entry = above.ledger.add_child(Owner::Scope(ScopeLink::to(child.handle())));
    drop(above);
    child.parent = Some((ScopeLink::to(parent), entry));
    child.unlock()
}

/// The ancestor that has no parent. `None` if any on the way has begun to close.
pub(crate) fn outermost(scope: ScopeCells<'_>) -> Option<ScopeHandle> {
    let mut link = ScopeLink::new(scope.share_block());
    loop {
        let mut guard = link.lock().filter(Guard::is_open)?;
        let Some(parent) = guard.parent.as_ref().map(|(parent, _)| parent.clone()) else {
            return guard.upgrade();
        };
        drop(guard);
        link = parent;
    }
}

pub(crate) enum Inherited {
    Found(Node),
    Absent,
    /// A close hides the answer.
    Closed,
}

/// The instance of the nearest ancestor that has one.
#[inline(always)]
pub(crate) fn inherited(scope: &Guard<ScopeCells<'_>>, slot: SlotId) -> Inherited {
    let Some((parent, _)) = &scope.parent else {
        // A scope that has closed no longer knows whether it had a parent.
        return if scope.is_open() { Inherited::Absent } else { Inherited::Closed };
    };
    let mut further: Option<ScopeLink> = None;
    loop {
        let Some(ancestor) = further.as_ref().unwrap_or(parent).lock().filter(Guard::is_open)
        else {
            return Inherited::Closed;
        };
        if let Some(node) = ancestor.peek_if_open(slot) {
            return Inherited::Found(node.share());
        }
        let Some(next) = ancestor.parent.as_ref().map(|(link, _)| link.clone()) else {
            return Inherited::Absent;
        };
        drop(ancestor);
        further = Some(next);
    }
}
