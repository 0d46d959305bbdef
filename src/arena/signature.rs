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

    /// In a scope, wires that lead to a cell read it. The others take their nodes from `given`.
    ///
    /// # Panics
    /// If such a cell is empty, or an argument does not suit the signature.
    #[inline(always)]
    pub(crate) fn take<M: Take, S: Tenant>(
        &self,
        (scope, given): (Option<Cells<'_, S>>, &mut [Option<Node>]),
        buffer: &mut [MaybeUninit<Operand>],
    ) -> Result<M::Output, BoxError> {
        assert!(self.marker == TypeId::of::<M>());
        self.gather(scope, given, buffer);
        // SAFETY: (1), and `scope` borrows a handle until the operands are taken.
        unsafe { take::all::<M>(&self.wires, buffer.as_ptr().cast()) }
    }

    #[inline(never)]
    fn gather<S: Tenant>(
        &self,
        scope: Option<Cells<'_, S>>,
        given: &mut [Option<Node>],
        buffer: &mut [MaybeUninit<Operand>],
    ) {
        assert!(scope.is_none_or(|cells| cells.table().id == self.table));
        let _locked = scope.map(Guard::lock);
        let cells = scope.map(|scope| scope.contents().cells());
        // SAFETY: the table was just checked, and the lock is held.
        unsafe { wires::gather(&self.wires, (cells, given), buffer) }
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
