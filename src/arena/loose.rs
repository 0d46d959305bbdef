//! Making what no scope's cell will hold: singletons, transients, and a function's parameters.
//! These take no loans, so they count each share.
//!
//! 1. A signature's wires were checked against its marker, and the cells of its table.

use super::block::Tenant;
use super::node::{Header, Node, SHARE};
use super::reading::Cells;
use super::recipe::Running;
use super::room;
use super::table::Table;
use super::take::{self, Take, Wants};
use super::wires::{Checker, Source, Sources, Supply, Wire};
use crate::error::BoxError;
use crate::key::SlotId;
use std::any::TypeId;
use std::mem;
use std::ptr;
use std::task::{Context, Poll};

/// Where a call takes place.
pub(crate) enum Within<'a, S: Tenant> {
    Scope(Cells<'a, S>),
    Container(&'a Table),
}

impl<'a, S: Tenant> Within<'a, S> {
    #[inline(always)]
    fn with_sources<R>(
        self,
        supply: &mut dyn Supply,
        work: impl FnOnce(&'a Table, &mut Sources<'_>) -> R,
    ) -> R {
        let (table, cells) = match self {
            Self::Scope(cells) => (cells.table(), Some(cells.directory())),
            Self::Container(table) => (table, None),
        };
        work(table, &mut Sources { cells, supply })
    }

    /// Calls the constructor of a slot that is not scoped.
    ///
    /// # Panics
    /// If it is scoped, or has none.
    #[inline]
    pub(crate) fn construct(self, slot: SlotId, supply: &mut dyn Supply) -> Result<Made, BoxError> {
        self.with_sources(supply, |table, sources| {
            let step = table.step(slot);
            let maker = step.maker.as_ref().filter(|_| !step.is_scoped()).expect("a loose step");
            // SAFETY: the room is new and fits. The step is of this table, and has no loans.
            unsafe {
                let node = Header::write(room::lone(&maker.extent), &maker.label, SHARE);
                maker.construct(node, sources)?;
                Ok(match maker.is_async() {
                    true => Made::Started(Started(Some(maker.running(node)))),
                    false => Made::Ready(Node(node)),
                })
            }
        })
    }

    /// # Panics
    /// If the signature is not for `M` and this table.
    #[inline(always)]
    pub(crate) fn take<M: Take>(
        self,
        signature: &Signature,
        supply: &mut dyn Supply,
    ) -> Result<M::Output, BoxError> {
        self.with_sources(supply, |table, sources| {
            assert!(signature.marker == TypeId::of::<M>() && signature.table == table.id());
            let wires = &*signature.wires;
            // SAFETY: (1), and the checks.
            unsafe {
                sources.with_words(wires, ptr::null_mut(), |words| take::all::<M>(wires, words))
            }
        })
    }
}

pub(crate) enum Made {
    /// Its only share.
    Ready(Node),
    Started(Started),
}

/// An async constructor's future. Dropping it cancels it.
pub(crate) struct Started(Option<Running>);

impl Started {
    /// # Panics
    /// If the future has ended.
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<Node, BoxError>> {
        // SAFETY: the copy is never dropped, and the original is forgotten when the future ends.
        unsafe {
            let running =
                mem::ManuallyDrop::new(ptr::read(self.0.as_ref().expect("a running future")));
            running.poll(cx, || mem::forget(self.0.take())).map_ok(Node)
        }
    }
}

/// The parameters of a function that is not a service.
pub(crate) struct Signature {
    marker: TypeId,
    table: usize,
    wires: Vec<Wire>,
}

impl Signature {
    /// The holder that a [`Supply`] is asked about, for these.
    pub(crate) const HOLDER: SlotId = SlotId::MAX;

    pub(crate) fn new(
        table: &Table,
        marker: &Marker,
        sources: impl Iterator<Item = (usize, Source)>,
    ) -> Self {
        let (mut wires, cell_of) = (Vec::new(), &|slot| table.step(slot).as_source());
        Checker { sources, holder: Self::HOLDER, borrows: false, cell_of, wires: &mut wires }
            .check(marker.wants);
        Self { marker: marker.id, table: table.id(), wires }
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
