//! One step per slot: its constructor, its checked wires, its cell in a scope, and its program.
//!
//! 1. The wires of a step's maker were checked against this table's cells. That maker makes the
//!    type `shape`, and has loans only if the step is scoped.
//! 2. Apart from [`At::NOWHERE`], no two steps share a cell. Those of scoped steps are on the first
//!    `own_pages` pages, and those of shelved steps on the `shelf_pages` that follow.
//! 3. A program points to steps of the same table.

use super::cells::{At, PAGE_CELLS, Page};
use super::fresh::Pack;
use super::node::HAS_FINALIZERS;
use super::recipe::{Maker, Recipe};
use super::shape::Shape;
use super::state::Named;
use super::wires::{Checker, Source, Wire};
use crate::key::SlotId;
use once_cell::race::OnceBox;
use std::ptr::NonNull;
use std::slice;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Where a slot's instances live.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Place {
    /// In each scope's cell.
    Scope,
    /// In the container, and on the shelf from which scopes borrow it.
    Shelf,
    Container,
    /// With whoever holds them.
    Transient,
}

/// What a lead has to do for a step of a program.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Effort {
    /// It is scoped and simple, and has a sync constructor.
    Call,
    /// The same with an async one.
    Await,
    More,
}

/// What the plan says about a slot.
pub(crate) struct Spec {
    pub(crate) shape: &'static Shape,
    pub(crate) place: Place,
    pub(crate) recipe: Option<Recipe>,
    pub(crate) pack: Option<&'static Pack>,
    pub(crate) has_finalizers: bool,
    /// Every scope that needs it builds its own, and makes no transient for it.
    pub(crate) is_simple: bool,
}

/// The steps that one service needs, in order. Empty if the slot is to have none.
struct Program(Box<[NonNull<Step>]>);

// SAFETY: those are shared references in all but their lifetime (3).
unsafe impl Send for Program {}
// SAFETY: as above.
unsafe impl Sync for Program {}

// What a request reads comes first.
#[repr(C)]
pub(crate) struct Step {
    pub(super) cell: At,
    pub(super) named: Named,
    pub(super) slot: SlotId,
    pub(super) effort: Effort,
    pub(super) place: Place,
    /// A scope is given its instance, as a value of its own type.
    pub(super) is_input: bool,
    /// For the labels of the instances that a scope owns.
    pub(super) flags: u8,
    pub(super) maker: Option<Maker>,
    pub(super) shape: &'static Shape,
    /// An input moves into an `Arc` when it is provided.
    pub(super) is_in_arc: bool,
    /// For a scope with no parent, and for a child.
    programs: [OnceBox<Program>; 2],
}

impl Step {
    /// # Panics
    /// If the recipe and the pack do not make the shape.
    #[inline]
    pub(crate) fn new(spec: Spec) -> Self {
        let Spec { shape, place, recipe, pack, .. } = spec;
        let keeps_type =
            pack.is_none_or(|it| it.from.id() == shape.id() && it.to.id() == shape.id());
        let effort = match recipe.as_ref().filter(|_| place == Place::Scope && spec.is_simple) {
            Some(recipe) if recipe.is_async() => Effort::Await,
            Some(_) => Effort::Call,
            None => Effort::More,
        };
        let flags = if spec.has_finalizers { HAS_FINALIZERS } else { 0 };
        Self {
            cell: At::NOWHERE,
            named: Named::new(0),
            slot: 0,
            effort,
            place,
            is_input: place == Place::Scope && recipe.is_none() && keeps_type,
            flags,
            maker: recipe.map(|recipe| Maker::new(recipe, pack, shape, flags)),
            shape,
            is_in_arc: pack.is_some(),
            programs: Default::default(),
        }
    }

    /// The cell that a wire to this step reads, and the type in it.
    pub(super) fn as_source(&self) -> (At, &'static Shape) {
        assert!(self.has_cell(), "a wire to a slot with no cell");
        (self.cell, self.shape)
    }

    #[inline]
    pub(crate) fn slot(&self) -> SlotId {
        self.slot
    }

    #[inline]
    pub(crate) fn has_cell(&self) -> bool {
        matches!(self.place, Place::Scope | Place::Shelf)
    }

    #[inline]
    pub(crate) fn is_scoped(&self) -> bool {
        self.place == Place::Scope
    }

    /// Whether a scope is given its instance, as a value of its own type.
    #[inline]
    pub(crate) fn is_plain_input(&self) -> bool {
        self.is_input
    }
}

#[derive(Clone)]
pub(crate) struct Table {
    steps: Arc<[Step]>,
    shared: Arc<Shared>,
}

struct Paging {
    /// How many cells of the first page are in use.
    first_cells: u32,
    own_pages: u32,
    shelf_pages: u32,
}

struct Shared {
    blank: Page,
    paging: Paging,
    /// Never repeats.
    id: usize,
    _wires: Vec<Wire>,
}

/// Gives out cells. The first group has the first page to itself, and each other one shares a page if it fits.
fn number_cells<'a>(steps: &mut [Step], mut groups: impl Iterator<Item = &'a [SlotId]>) -> Paging {
    let mut next = At::NOWHERE.number() + 1;
    let give = |step: &mut Step, place: Place, next: &mut u32| {
        if step.place == place && step.cell == At::NOWHERE {
            (step.cell, *next) = (At::new(*next), *next + 1);
        }
    };
    let mut first_cells = None;
    if let Some(common) = groups.next() {
        common.iter().for_each(|&slot| give(&mut steps[slot as usize], Place::Scope, &mut next));
        (first_cells, next) = (Some(next), next.max(PAGE_CELLS));
    }
    for group in groups {
        let left = PAGE_CELLS - next % PAGE_CELLS;
        if (left as usize + 1..=PAGE_CELLS as usize).contains(&group.len()) {
            next += left;
        }
        group.iter().for_each(|&slot| give(&mut steps[slot as usize], Place::Scope, &mut next));
    }
    steps.iter_mut().for_each(|step| give(step, Place::Scope, &mut next));
    let (first_cells, own_pages) =
        (first_cells.unwrap_or(next).min(PAGE_CELLS), next.div_ceil(PAGE_CELLS));
    next = own_pages * PAGE_CELLS;
    steps.iter_mut().for_each(|step| give(step, Place::Shelf, &mut next));
    Paging { first_cells, own_pages, shelf_pages: next.div_ceil(PAGE_CELLS) - own_pages }
}

impl Table {
    /// How many scoped slots fit on the page that every scope has.
    pub(crate) const FIRST_PAGE: usize = PAGE_CELLS as usize - 1;

    /// The scoped slots in one of `groups` are used together, and those of the first by most requests. `sources` adds those of one slot to
    /// a list, each with its position among that slot's dependencies.
    ///
    /// # Panics
    /// If they do not fit its constructor.
    pub(crate) fn new<'a>(
        mut all: Arc<[Step]>,
        groups: impl Iterator<Item = &'a [SlotId]>,
        mut sources: impl FnMut(SlotId, &mut Vec<(usize, Source)>),
    ) -> Self {
        let steps = Arc::get_mut(&mut all).expect("steps that are not shared yet");
        let paging = number_cells(steps, groups);
        let (mut wires, mut list) = (Vec::with_capacity(steps.len()), Vec::new());
        for slot in 0..steps.len() {
            let (step, holder, start) = (&steps[slot], slot as SlotId, wires.len());
            let loans = step.maker.as_ref().map_or(0, |maker| {
                sources(holder, &mut list);
                let cell_of = &|target: SlotId| steps[target as usize].as_source();
                let (sources, borrows) = (list.drain(..), step.is_scoped());
                Checker { sources, holder, borrows, cell_of, wires: &mut wires }
                    .check(maker.wants())
            });
            let step = &mut steps[slot];
            (step.slot, step.named) = (holder, Named::new(holder));
            if let Some(maker) = &mut step.maker {
                maker.set_loans(loans, &wires[start..]);
                maker.label.slot = holder;
                // Only the length for now, since the wires have yet to reach their place.
                maker.wires =
                    NonNull::slice_from_raw_parts(NonNull::dangling(), wires.len() - start);
            }
        }
        let mut rest = &*wires;
        for maker in steps.iter_mut().filter_map(|step| step.maker.as_mut()) {
            maker.wires = rest.split_off(..maker.wires.len()).expect("its wires").into();
        }
        static LAST_ID: AtomicUsize = AtomicUsize::new(0);
        let id =
            LAST_ID.try_update(Relaxed, Relaxed, |id| id.checked_add(1)).expect("an unused id");
        let shared = Shared { blank: Page::blank(), paging, id, _wires: wires };
        Self { steps: all, shared: Arc::new(shared) }
    }

    #[inline]
    pub(super) fn steps(&self) -> &[Step] {
        &self.steps
    }

    #[inline]
    pub(crate) fn step(&self, slot: SlotId) -> &Step {
        &self.steps[slot as usize]
    }

    #[inline]
    pub(super) fn id(&self) -> usize {
        self.shared.id
    }

    #[inline]
    pub(super) fn blank(&self) -> &Page {
        &self.shared.blank
    }

    pub(super) fn first_cells(&self) -> usize {
        self.shared.paging.first_cells as usize
    }

    /// How many pages a scope has of its own, and how many of its shelf.
    #[inline]
    pub(super) fn pages(&self) -> (usize, usize) {
        (self.shared.paging.own_pages as usize, self.shared.paging.shelf_pages as usize)
    }

    /// The slot's program, whose slots `write` gives at its first use. It is empty if there is none.
    #[inline(always)]
    pub(crate) fn program(
        &self,
        slot: SlotId,
        in_child: bool,
        write: impl FnOnce() -> Vec<SlotId>,
    ) -> &[&Step] {
        let kept = &self.step(slot).programs[usize::from(in_child)];
        let Program(steps) = kept.get().unwrap_or_else(|| self.keep_program(kept, write()));
        // SAFETY: (3).
        unsafe { slice::from_raw_parts(steps.as_ptr().cast(), steps.len()) }
    }

    #[cold]
    fn keep_program<'a>(&self, kept: &'a OnceBox<Program>, slots: Vec<SlotId>) -> &'a Program {
        kept.get_or_init(|| {
            Box::new(Program(slots.iter().map(|&it| self.step(it).into()).collect()))
        })
    }
}
