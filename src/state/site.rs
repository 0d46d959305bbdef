//! Where a resolve takes place: the container or one of its scopes, so that one engine serves both.

use super::ledger;
use super::owners::{
    Ledger, Owner, ScopeBorrow, ScopeCells, ScopeState, Singletons, VersionPin, Watch,
};
use super::trail::Holder;
use crate::arena::{Counted, Index, NodeRef, Table, Within};
use crate::key::SlotId;
use crate::plan::{Plan, Storage};
use std::ptr;

#[derive(Clone, Copy)]
pub(crate) struct Site<'a> {
    pub(crate) singletons: &'a Singletons,
    pub(crate) scope: Option<ScopeCells<'a>>,
}

impl<'a> From<ScopeCells<'a>> for Site<'a> {
    #[inline(always)]
    fn from(scope: ScopeCells<'a>) -> Self {
        Self { singletons: &scope.context().singletons, scope: Some(scope) }
    }
}

impl Singletons {
    #[inline]
    pub(crate) fn site(&self) -> Site<'_> {
        Site { singletons: self, scope: None }
    }
}

impl VersionPin {
    #[inline]
    pub(crate) fn site(&self) -> Site<'_> {
        self.singletons().site()
    }
}

impl<'a> Site<'a> {
    /// `None` once the close has begun.
    #[inline(always)]
    pub(crate) fn of(scope: &'a ScopeBorrow) -> Option<Self> {
        scope.open_cells().map(Self::from)
    }

    #[inline]
    pub(crate) fn even_if_closing(scope: &'a ScopeBorrow) -> Self {
        scope.cells().expect("a scope that was open").into()
    }

    #[inline]
    pub(crate) fn plan(self) -> &'a Plan {
        self.singletons.plan()
    }

    #[inline]
    pub(crate) fn index(self) -> &'a Index {
        self.scope.map_or_else(|| self.singletons.index(), |cells| cells.index())
    }

    #[inline]
    pub(crate) fn table(self) -> &'a Table {
        self.index().table()
    }

    #[inline]
    pub(crate) fn within(self) -> Within<'a, ScopeState> {
        self.scope.map_or_else(|| Within::Container(self.table()), Within::Scope)
    }

    #[inline]
    pub(crate) fn ledger(self) -> Ledger<'a> {
        match self.scope {
            Some(scope) => {
                ledger::Ledger { state: scope.state(), records: &scope.tenant().records }
            }
            None => self.singletons.root().ledger(),
        }
    }

    #[inline]
    pub(crate) fn is_open(self) -> bool {
        self.ledger().state.is_open()
    }

    #[inline]
    pub(crate) fn has_parent(self) -> bool {
        self.scope.is_some_and(|scope| scope.parent().is_some())
    }

    /// Where the slot is built: a singleton never sees the scope that asked for it.
    #[inline]
    pub(crate) fn builder_of(self, slot: SlotId) -> Self {
        if self.plan().slot(slot).is_singleton() { self.singletons.site() } else { self }
    }

    /// The slot's instance, if it is built.
    #[inline]
    pub(crate) fn peek(self, slot: SlotId) -> Option<NodeRef<'a>> {
        let own = self.scope.and_then(|scope| scope.peek(slot));
        own.or_else(|| self.singletons.peek(slot))
    }

    /// With the slot, this tells its cell from all others. It is zero for a transient.
    #[inline]
    pub(crate) fn cell_owner(self, slot: SlotId) -> usize {
        match self.plan().slot(slot).storage {
            Storage::Scoped => self.ledger().address(),
            _ => self.singletons.cell(slot).map_or(0, |cell| ptr::from_ref(cell).addr()),
        }
    }

    /// What the trail shows for a constructor that runs here under a claim on `cell`.
    #[inline]
    pub(crate) fn holder(self, cell: usize) -> Holder {
        Holder { plan: ptr::from_ref(self.plan()).addr(), ledger: self.ledger().address(), cell }
    }

    /// Where callers wait for the slot, which is built here. Outside a scope it must be a singleton.
    pub(crate) fn watch(self, slot: SlotId) -> Counted<Watch> {
        match self.singletons.cell(slot) {
            Some(cell) => cell.watch.share_or_init(Watch::default),
            None => self.ledger().watch_of(slot).clone(),
        }
    }

    /// Wakes those callers.
    pub(crate) fn notify(self, slot: SlotId) {
        let watch = match self.singletons.cell(slot) {
            Some(cell) => cell.watch.get(),
            None => self.ledger().existing_watch_of(slot).map(|watch| &**watch),
        };
        watch.inspect(|watch| watch.notify());
    }

    pub(crate) fn owner(self) -> Owner {
        match self.scope {
            Some(scope) => Owner::Scope(scope.link()),
            None => Owner::Root(self.singletons.root().clone()),
        }
    }
}
