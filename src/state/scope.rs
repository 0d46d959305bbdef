//! A scope's life: opening it, its place in its family, and what is left when it has closed.

use super::closing::{Wakeups, ledger_of};
use super::owners::{
    Closing, Home, Owner, Root, ScopeBorrow, ScopeCells, ScopeHandle, ScopeLink, ScopeState,
    Singletons,
};
use super::pool;
use super::version::BlockUse;
use crate::arena::{Counted, Node, Remains, Shelf, Sole, Tenant};
use crate::error::{CloseFailure, contain};
use crate::key::SlotId;
use crate::sync::Ordering;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};

impl Tenant for ScopeState {
    type Owner = Weak<Root>;
    type Context = Home;

    fn abandon(handle: ScopeHandle) {
        (handle.context().expect("an open scope has a home").singletons.root().closers.abandon)(
            handle,
        );
    }

    /// Drops the finalized instances that others were still able to borrow.
    fn release(sole: Sole<Self>) {
        let mut scope = Closing::new(sole.into());
        scope.start();
        let ((mut instances, home), mut failures) = (scope.instances(), Vec::new());
        while let Some(mut slot) = instances.newest().map(|node| node.slot()) {
            let pop = AssertUnwindSafe(|| instances.pop_until_due(true, &mut slot));
            if let Err(panic) = catch_unwind(pop) {
                failures.push(CloseFailure::panicked(
                    home.singletons.plan().slot(slot).key(),
                    "`Drop`",
                    panic,
                ));
            }
        }
        home.singletons.root().hooks.report_failures(failures);
        let_go(scope);
    }
}

/// Gives up a scope that has finished. If nothing else borrows it, its block is pooled or freed.
pub(crate) fn let_go(scope: Closing) {
    match scope.let_go() {
        Remains::Idle(mut idle) => {
            if idle.tenant_mut().records.has_books() {
                let state = std::mem::take(idle.tenant_mut());
                contain(|| drop(state));
            }
            pool::put(idle);
        }
        Remains::Retired(home, true) => BlockUse::end_with(home),
        Remains::Retired(_, false) | Remains::Borrowed => {}
    }
}

/// Opens a scope on the current version, when the thread's newest idle block will not do. It is
/// closed if the container admits no more.
#[inline(never)]
pub(crate) fn open_scope(singletons: &Singletons, address: &Weak<Root>) -> ScopeHandle {
    let opened =
        pool::open_any(singletons.root(), address, None).or_else(|| open_new(singletons, None));
    opened.unwrap_or_else(|| ScopeHandle::closed(address.clone()))
}

/// Makes a block: for a child on the version of `singletons`, and otherwise on the current one.
#[cold]
fn open_new(singletons: &Singletons, parent: Option<&ScopeLink>) -> Option<ScopeHandle> {
    let root = singletons.root();
    let is_admitted =
        || root.is_open() && (parent.is_some() || !root.refuses_new_scopes.load(Ordering::Relaxed));
    let pin = match &singletons.version {
        _ if !is_admitted() => None,
        Some(version) => singletons.pin_version(version, None),
        None => singletons.pin_current(),
    };
    let singletons = pin.filter(|_| root.enter())?.into_use();
    let version = singletons.version.clone().expect("it was pinned");
    let shelf = version.shelf.share_or_init(|| Shelf::new(singletons.index().clone()));
    let home = Home { singletons, listing: Default::default() };
    let (scope, listed) = ScopeHandle::new(Arc::downgrade(root), (shelf, home), parent.cloned());
    let block = scope.context().expect("it is open").listing.share_or_init(|| listed);
    version.blocks.add(block.clone());
    // A swap or a stop may have gone over the blocks just before that.
    if version.is_retired.load(Ordering::Relaxed) {
        version.mark_stale(root, block);
    }
    is_admitted().then_some(scope)
}

/// A scope on the same version that closes before `parent`. Closed, if that is.
pub(crate) fn child(parent: &ScopeHandle) -> ScopeHandle {
    let opened = parent.open_cells().and_then(|cells| open_beside(cells, parent));
    let seated = opened.filter(|child| {
        let (listed, seat) = Counted::pair(ScopeLink::clone(child));
        child.tenant().seat.put(seat);
        let children = &ledger_of(parent).books().children;
        children.add(listed);
        // Either close may have begun meanwhile, and have looked too early.
        let is_open = parent.is_open() && child.is_open();
        if !is_open {
            std::hint::cold_path();
            let own = children.iter().filter(|other| std::ptr::eq(other.state(), child.state()));
            Vec::from_iter(own).into_iter().for_each(|seat| _ = children.remove(seat));
            // Only now, so that until then the parent's close can unseat it.
            child.tenant().seat.take();
            let root = parent.context().expect("it was open").singletons.root();
            Wakeups::after_obstacle(ledger_of(parent), || Owner::Scope(ScopeLink::clone(parent)))
                .deliver(root);
        }
        is_open
    });
    seated.unwrap_or_else(|| ScopeHandle::closed(parent.owner().clone()))
}

#[inline]
fn open_beside(cells: ScopeCells<'_>, parent: &ScopeLink) -> Option<ScopeHandle> {
    let (singletons, address) = (&cells.context().singletons, parent.owner());
    let pooled = || {
        let any = || pool::open_any(singletons.root(), address, Some(parent));
        pool::open_spare(address, Some(parent)).or_else(any)
    };
    let is_beside = |scope: &ScopeHandle| {
        scope.context().is_some_and(|it| it.singletons.is_same_version(singletons))
    };
    let pooled = (!cells.state().load().is_stale()).then(pooled).flatten().filter(is_beside);
    pooled.or_else(|| open_new(singletons, Some(parent)))
}

/// Takes a scope that has finished off its parent's children.
#[inline]
pub(crate) fn leave_parent(child: &ScopeLink, parent: &ScopeLink) -> Wakeups {
    let ledger = ledger_of(parent);
    match child.tenant().seat.take().is_some_and(|seat| ledger.books().children.remove(seat)) {
        true => Wakeups::after_obstacle(ledger, || Owner::Scope(parent.clone())),
        false => Wakeups::default(),
    }
}

/// The ancestor that has no parent. `None` if any on the way has begun to close.
pub(crate) fn outermost(scope: ScopeCells<'_>) -> Option<ScopeBorrow> {
    let mut ancestor = scope.parent().filter(|_| scope.state().is_open())?.upgrade()?;
    while let Some(parent) = ancestor.parent() {
        ancestor = parent.upgrade()?;
    }
    Some(ancestor)
}

pub(crate) enum Inherited {
    Found(Node),
    Absent,
    /// A close hides the answer.
    Closed,
}

/// The instance of the nearest ancestor that has one.
#[inline]
pub(crate) fn inherited(scope: ScopeCells<'_>, slot: SlotId) -> Inherited {
    let mut nearer: Option<ScopeBorrow> = None;
    while let Some(parent) = nearer.as_ref().map_or(scope.parent(), |nearer| nearer.parent()) {
        let Some(ancestor) = parent.upgrade() else { return Inherited::Closed };
        if let Some(node) = ancestor.cells().and_then(|cells| cells.peek(slot)) {
            return Inherited::Found(node.original().share());
        }
        nearer = Some(ancestor);
    }
    if scope.state().is_open() { Inherited::Absent } else { Inherited::Closed }
}
