//! One step per slot: its constructor, its checked wires, and its cell in a scope.
//!
//! 1. A step's wires are in range, and were checked against its recipe and this table's cells.
//! 2. `pack` takes what the recipe makes, and the result is of the type `shape`.
//! 3. A step's `cell` is below `cells`. Apart from [`UNREAD`], no two steps share one.

use super::fresh::Pack;
use super::node::{Node, Shape, UNBIASED};
use super::recipe::{Call, Recipe};
use super::wires::{self, Checker, Operand, Source, Wire};
use crate::key::SlotId;
use std::mem::MaybeUninit;
use std::sync::Arc;

/// A cell that is never filled.
pub(super) const EMPTY: u32 = 0;
/// The cell of every slot that has none. It can be filled, and no wire or lookup reads it.
pub(super) const UNREAD: u32 = 1;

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
    pub(super) recipe: Option<Recipe>,
    pub(super) pack: Option<&'static Pack>,
    pub(super) shape: &'static Shape,
    wires: (u32, u32),
    pub(super) cell: u32,
    pub(super) place: Place,
    pub(super) has_finalizers: bool,
    /// A child must not build it for itself.
    pub(crate) is_shared: bool,
    needs_only_cells: bool,
    is_immediate: bool,
}

impl Step {
    /// The most operands of a step that [`needs_only_cells`](Self::needs_only_cells).
    pub(crate) const FEW: usize = 16;

    pub(crate) fn new(
        (shape, place): (&'static Shape, Place),
        recipe: Option<Recipe>,
        pack: Option<&'static Pack>,
        has_finalizers: bool,
    ) -> Self {
        let (wires, cell) = ((0, 0), UNREAD);
        Self {
            recipe,
            pack,
            shape,
            wires,
            cell,
            place,
            has_finalizers,
            is_shared: false,
            needs_only_cells: false,
            is_immediate: false,
        }
    }

    #[inline]
    pub(crate) fn operands(&self) -> usize {
        self.wires.1 as usize
    }

    /// Whether its constructor has only a few operands, and none that must be given.
    #[inline]
    pub(crate) fn needs_only_cells(&self) -> bool {
        self.needs_only_cells
    }

    /// Whether a scope is given its instance, and keeps that as it is.
    #[inline]
    pub(crate) fn is_plain_input(&self) -> bool {
        self.place == Place::Scope && self.recipe.is_none() && self.pack.is_none()
    }

    /// Whether it is a sync constructor of an ordinary scoped service, which needs only cells.
    #[inline]
    pub(crate) fn is_immediate(&self) -> bool {
        self.is_immediate
    }

    /// The cell to read: never [`UNREAD`].
    #[inline]
    pub(super) fn readable_cell(&self) -> u32 {
        if self.cell == UNREAD { EMPTY } else { self.cell }
    }
}

#[derive(Clone)]
pub(crate) struct Table {
    pub(super) steps: Arc<[Step]>,
    wires: Arc<Vec<Wire>>,
    pub(super) cells: u32,
}

impl Table {
    /// `sources` adds those of one slot to a list.
    ///
    /// # Panics
    /// If they do not fit its constructor, or a step does not make its own type.
    pub(crate) fn new(
        steps: impl Iterator<Item = Step>,
        mut sources: impl FnMut(SlotId, &mut Vec<Source>),
    ) -> Self {
        let mut shared: Arc<[Step]> = steps.collect();
        let steps = Arc::get_mut(&mut shared).expect("a new table");
        let mut cells = UNREAD + 1;
        for step in steps.iter_mut() {
            let has_cell = matches!(step.place, Place::Scope | Place::Proxied);
            (step.cell, cells) = if has_cell { (cells, cells + 1) } else { (UNREAD, cells) };
        }
        let (mut wires, mut list) = (Vec::new(), Vec::new());
        for slot in 0..steps.len() {
            let step = &steps[slot];
            let Some(recipe) = &step.recipe else { continue };
            let made = recipe.vtable.form.shape;
            assert!(step.pack.is_none_or(|pack| pack.from.id() == made.id()));
            assert!(step.pack.map_or(made, |pack| pack.to).id() == step.shape.id());

            sources(slot as SlotId, &mut list);
            let start = wires.len();
            let needs_only_cells = list.len() <= Step::FEW
                && !list.iter().any(|source| matches!(source, Source::Given));
            let is_immediate = needs_only_cells
                && step.place == Place::Scope
                && !step.is_shared
                && !recipe.is_async();
            let cell_of = &|target: SlotId| {
                let target = &steps[target as usize];
                assert!(target.cell != UNREAD, "a wire to a slot with no cell");
                (target.cell, target.shape)
            };
            Checker { sources: list.drain(..), cell_of, wires: &mut wires }.check(recipe.wants());
            let end = u32::try_from(wires.len()).expect("fewer than 2^32 dependencies");
            steps[slot].wires = (start as u32, end - start as u32);
            (steps[slot].needs_only_cells, steps[slot].is_immediate) =
                (needs_only_cells, is_immediate);
        }
        Self { steps: shared, wires: Arc::new(wires), cells }
    }

    #[inline]
    pub(crate) fn step(&self, slot: SlotId) -> &Step {
        &self.steps[slot as usize]
    }

    #[inline(always)]
    pub(super) fn wires(&self, slot: SlotId) -> &[Wire] {
        let (start, len) = self.step(slot).wires;
        // SAFETY: (1).
        unsafe { std::slice::from_raw_parts(self.wires.as_ptr().add(start as usize), len as usize) }
    }

    /// Prepares a constructor outside any scope. All of its nodes come from `given`.
    pub(crate) fn call<'a>(
        &'a self,
        slot: SlotId,
        given: &mut [Option<Node>],
        buffer: &'a mut [MaybeUninit<Operand>],
    ) -> Call<'a> {
        let step = self.step(slot);
        let recipe = step.recipe.as_ref().expect("a slot with a constructor");
        let room = recipe.loose_room(step.place == Place::Transient);
        room.label(UNBIASED, slot, UNREAD, step.has_finalizers);
        let operands = wires::gather_given(self.wires(slot), given, buffer);
        Call { recipe, pack: step.pack, operands, room }
    }
}
