//! The singletons of one version that scoped services take, in pages that all its scopes share.
//!
//! 1. The shelf is a lender of each node on it. A scope keeps its shelf until its loans are settled.

use super::cells::{PAGE_CELLS, Page};
use super::index::Index;
use super::node::{self, NodeRef};
use super::table::Place;
use crate::error::contain;
use crate::key::SlotId;

pub(crate) struct Shelf {
    pub(super) index: Index,
    pub(super) pages: Box<[Page]>,
}

impl Shelf {
    pub(crate) fn new(index: Index) -> Self {
        Self { pages: (0..index.table.pages().1).map(|_| Page::empty()).collect(), index }
    }

    /// Puts the slot's singleton on the shelf, unless one is there.
    ///
    /// # Panics
    /// If the slot is not shelved, or is of another type.
    #[cold]
    pub(crate) fn stock(&self, slot: SlotId, singleton: NodeRef<'_>) {
        let (table, step) = (&self.index.table, self.index.table.step(slot));
        assert!(step.place == Place::Shelf && step.shape.id() == singleton.shape().id());
        let [page, cell] = [step.cell.number() / PAGE_CELLS, step.cell.number() % PAGE_CELLS];
        let cell = &self.pages[page as usize - table.pages().0].0[cell as usize];
        let node = singleton.begin_lending();
        // SAFETY: the type was checked, and the shelf has just become a lender.
        unsafe {
            if !cell.fill_if_empty(node) {
                node::stop_lending(node);
            }
        }
    }
}

impl Drop for Shelf {
    fn drop(&mut self) {
        for node in self.pages.iter_mut().flat_map(|page| &mut page.0).filter_map(|it| it.take()) {
            // SAFETY: (1).
            contain(|| unsafe { node::stop_lending(node) });
        }
    }
}
