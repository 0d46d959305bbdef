//! The parameters of a function that is not a service.
//!
//! 1. A signature's wires were checked against its marker, and the cells of its table.

use super::block::{Guard, Tenant};
use super::cells::Cells;
use super::node::Node;
use super::operands::Operand;
use super::table::Table;
use super::take::{self, Take, Wants};
use super::wires::{Checker, Source, Wire, gather_given};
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
        // SAFETY: (1), and `scope` borrows a handle until the operands are taken.
        unsafe { take::all::<M>(self.gather(scope, given, buffer)) }
    }

    /// The operands may borrow from `scope`.
    #[inline(never)]
    fn gather<'a, S: Tenant>(
        &self,
        scope: Option<Cells<'a, S>>,
        given: &mut [Option<Node>],
        buffer: &'a mut [MaybeUninit<Operand>],
    ) -> &'a [Operand] {
        let Some(cells) = scope else { return gather_given(&self.wires, given, buffer) };
        assert!(cells.table().id == self.table);
        let (buffer, mut given) = (buffer[..self.len()].as_mut_ptr().cast(), given.iter_mut());
        let _locked = Guard::lock(cells);
        // SAFETY: the table and the buffer were just checked, and the lock is held.
        unsafe {
            cells
                .contents()
                .cells()
                .gather(&self.wires, buffer, |wire| wire.given_or_absent(&mut given))
        }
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
