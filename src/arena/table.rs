//! One step per slot: its constructor, its checked wires, and its cell in a scope.
//!
//! 1. The wires of a step's maker were checked against this table's cells.
//! 2. That maker makes the type `shape`.
//! 3. A step's `cell` is the offset of one of `cells`. Apart from [`EMPTY`], no two share one.

use super::maker::{Call, Maker};
use super::node::{Node, UNBIASED};
use super::once_cell::OnceCell;
use super::operands::Operand;
use super::pack::Pack;
use super::program::Program;
use super::recipe::Recipe;
use super::room::{Home, Room};
use super::shape::Shape;
use super::wires::{self, Checker, Source, Wire};
use crate::key::SlotId;
use std::mem::MaybeUninit;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

const CELL: u32 = size_of::<OnceCell>() as u32;
/// The cell of every slot that has none. It is never filled.
pub(super) const EMPTY: u32 = 0;
/// Where the instances of those slots are published. Nothing reads it.
pub(super) const UNREAD: u32 = CELL;

/// Where a slot's instances live.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Place {
    /// In each scope's cell.
    Scope,
    /// In the container, with a proxy in each block's cell.
    Proxied,
    Container,
    /// With whoever holds them.
    Transient,
}

pub(crate) struct Step {
    pub(super) maker: Option<Maker>,
    pub(super) shape: &'static Shape,
    /// For a scope with no parent, and for a child.
    pub(super) programs: [OnceLock<Program>; 2],
    pub(super) slot: SlotId,
    pub(super) cell: u32,
    pub(super) place: Place,
    pub(super) has_finalizers: bool,
    is_given_nothing: bool,
    /// Its constructor is sync and has only a few operands, all from cells. Every scope that needs
    /// the service builds its own.
    pub(super) is_plain: bool,
    /// As `is_plain`, except that it is async.
    pub(super) is_awaited: bool,
    /// An input moves into an `Arc` when it is provided.
    pub(super) is_in_arc: bool,
    is_input: bool,
}

impl Step {
    /// The most operands of a step that is plain or awaited.
    pub(crate) const FEW: usize = 16;

    /// # Panics
    /// If `recipe` and `pack` do not make a `shape`.
    #[inline(always)]
    pub(crate) fn new(
        (shape, place): (&'static Shape, Place),
        recipe: Option<Recipe>,
        pack: Option<&'static Pack>,
        (has_finalizers, is_shared): (bool, bool),
    ) -> Self {
        Self {
            is_plain: !is_shared && recipe.as_ref().is_some_and(|recipe| !recipe.is_async()),
            is_awaited: !is_shared && recipe.as_ref().is_some_and(Recipe::is_async),
            is_input: place == Place::Scope
                && recipe.is_none()
                && pack
                    .is_none_or(|pack| pack.from.id() == shape.id() && pack.to.id() == shape.id()),
            is_in_arc: pack.is_some(),
            maker: recipe.map(|recipe| Maker::new(recipe, pack, shape)),
            shape,
            programs: Default::default(),
            slot: 0,
            cell: EMPTY,
            place,
            has_finalizers,
            is_given_nothing: false,
        }
    }

    /// The cell that a wire to this step reads, and the type in it.
    pub(super) fn as_source(&self) -> (u32, &'static Shape) {
        assert!(self.cell != EMPTY, "a wire to a slot with no cell");
        (self.cell, self.shape)
    }

    #[inline]
    pub(crate) fn operands(&self) -> usize {
        self.maker.as_ref().map_or(0, |maker| maker.wires.len())
    }

    /// Whether its constructor has only a few operands, none of which must be given.
    #[inline(always)]
    pub(crate) fn is_given_nothing(&self) -> bool {
        self.is_given_nothing
    }

    #[inline(always)]
    pub(crate) fn slot(&self) -> SlotId {
        self.slot
    }

    #[inline(always)]
    pub(crate) fn has_cell(&self) -> bool {
        self.cell != EMPTY
    }

    #[inline(always)]
    pub(crate) fn is_scoped(&self) -> bool {
        self.place == Place::Scope
    }

    /// Whether a scope is given its instance, as a value of its own type.
    #[inline]
    pub(crate) fn is_plain_input(&self) -> bool {
        self.is_input
    }
}

impl Room {
    /// `bias` is the id of the block that may publish what is made here.
    #[inline(always)]
    pub(super) fn labelled(self, bias: u64, step: &Step) -> Self {
        self.label(bias, step.slot, step.cell.max(UNREAD), step.has_finalizers);
        self
    }
}

#[derive(Clone)]
pub(crate) struct Table {
    steps: Arc<[Step]>,
    _wires: Arc<[Wire]>,
    pub(super) cells: usize,
    /// Never repeats.
    pub(super) id: u64,
}

impl Table {
    /// `sources` adds those of one slot to a list.
    ///
    /// # Panics
    /// If they do not fit its constructor.
    pub(crate) fn new(
        mut shared: Arc<[Step]>,
        mut sources: impl FnMut(SlotId, &mut Vec<Source>),
    ) -> Self {
        let steps = Arc::get_mut(&mut shared).expect("steps that are not shared yet");
        let mut end = UNREAD + CELL;
        for (slot, step) in (0..).zip(steps.iter_mut()) {
            step.slot = slot;
            if matches!(step.place, Place::Scope | Place::Proxied) {
                (step.cell, end) = (end, end.checked_add(CELL).expect("cells of less than 4 GiB"));
            }
        }
        let (mut wires, mut list) = (Vec::with_capacity(steps.len()), Vec::new());
        for slot in 0..steps.len() {
            let step = &steps[slot];
            let Some(maker) = &step.maker else { continue };
            sources(step.slot, &mut list);
            let (start, is_given) =
                (wires.len(), |source: &Source| matches!(source, Source::Given));
            let is_given_nothing = list.len() <= Step::FEW && !list.iter().any(is_given);
            let needs_only_cells =
                is_given_nothing && !list.iter().any(|it| matches!(it, Source::Singleton(_)));
            let cell_of = &|target: SlotId| steps[target as usize].as_source();
            Checker { sources: list.drain(..), cell_of, wires: &mut wires }.check(maker.wants());
            // Only the length for now, since the wires have yet to reach their place.
            let length = NonNull::slice_from_raw_parts(NonNull::dangling(), wires.len() - start);
            let step = &mut steps[slot];
            step.maker.iter_mut().for_each(|maker| maker.wires = length);
            step.is_given_nothing = is_given_nothing;
            step.is_awaited &= needs_only_cells;
            step.is_plain &= needs_only_cells;
        }
        let wires = Arc::<[Wire]>::from(wires);
        let mut rest = &*wires;
        for maker in steps.iter_mut().filter_map(|step| step.maker.as_mut()) {
            maker.wires = rest.split_off(..maker.wires.len()).expect("its wires").into();
        }
        static LAST_ID: AtomicU64 = AtomicU64::new(0);
        let id = LAST_ID.fetch_add(1, Relaxed);
        Self { id, steps: shared, _wires: wires, cells: (end / CELL) as usize }
    }

    pub(super) fn len(&self) -> usize {
        self.steps.len()
    }

    #[inline(always)]
    pub(crate) fn step(&self, slot: SlotId) -> &Step {
        &self.steps[slot as usize]
    }

    /// Prepares a constructor outside any scope. The arguments are for `wires::gather`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn call<'a>(
        &'a self,
        slot: SlotId,
        other: impl FnMut(Option<SlotId>) -> Option<Node>,
        buffer: &'a mut [MaybeUninit<Operand>],
    ) -> Call<'a> {
        let step = self.step(slot);
        let maker = step.maker.as_ref().expect("a slot with a constructor");
        let room = match step.place {
            Place::Transient => Room::spare(maker.extent()),
            _ => Room::new(maker.extent(), Home::Allocator),
        };
        let room = room.labelled(UNBIASED, step);
        // SAFETY: there are no cells.
        unsafe { wires::gather(maker.wires(), None, other, buffer) };
        Call { maker, operands: buffer, room }
    }
}
