//! The parameters of a function that is not a service.
//!
//! 1. A signature's wires were checked against its marker, and the cells of its table.

use super::block::{Guard, Tenant};
use super::cells::Cells;
use super::node::Node;
use super::operands::Operand;
use super::table::Table;
use super::take::{self, Take, Wants};
use super::wires::{self, Checker, Source, Wire};
use crate::error::BoxError;
use crate::key::SlotId;
use std::any::TypeId;
use std::mem::MaybeUninit;

pub(crate) struct Signature {
    marker: TypeId,
    table: u64,
    wires: Vec<Wire>,
}

impl Signature {
    pub(crate) fn new(
        table: &Table,
        marker: &Marker,
        sources: impl Iterator<Item = Source>,
    ) -> Self {
        let (mut wires, cell_of) = (Vec::new(), &|slot| table.step(slot).as_source());
        Checker { sources, cell_of, wires: &mut wires }.check(marker.wants);
        Self { marker: marker.id, table: table.id, wires }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.wires.len()
    }

    /// The arguments are for `wires::gather`.
    ///
    /// # Panics
    /// If they, or `M`, do not suit the signature.
    #[inline(always)]
    pub(crate) fn take<M: Take, S: Tenant>(
        &self,
        scope: Option<Cells<'_, S>>,
        other: impl FnMut(Option<SlotId>) -> Option<Node>,
        buffer: &mut [MaybeUninit<Operand>],
    ) -> Result<M::Output, BoxError> {
        assert!(self.marker == TypeId::of::<M>());
        self.gather(scope, other, buffer);
        // SAFETY: (1), and `scope` borrows a handle until the operands are taken.
        unsafe { take::all::<M>(&self.wires, buffer.as_ptr().cast()) }
    }

    #[inline(never)]
    fn gather<S: Tenant>(
        &self,
        scope: Option<Cells<'_, S>>,
        other: impl FnMut(Option<SlotId>) -> Option<Node>,
        buffer: &mut [MaybeUninit<Operand>],
    ) {
        let Some(cells) = scope else {
            // SAFETY: there are no cells.
            return unsafe { wires::gather(&self.wires, None, other, buffer) };
        };
        assert!(cells.table().id == self.table);
        let _locked = Guard::lock(cells);
        // SAFETY: the table was just checked, and the lock is held.
        unsafe { wires::gather(&self.wires, Some(cells.contents().cells()), other, buffer) }
    }
}

/// A [`Take`], as a constant.
pub(crate) struct Marker {
    id: TypeId,
    wants: &'static Wants,
}

impl Marker {
    #[inline]
    pub(crate) const fn of<M: Take>() -> &'static Self {
        const { &Self { id: TypeId::of::<M>(), wants: M::WANTS } }
    }

    #[inline]
    pub(crate) fn id(&self) -> TypeId {
        self.id
    }

    pub(crate) fn wants(&self) -> &'static Wants {
        self.wants
    }
}
