//! Where a constructor's operands come from. Wires are checked against its parameters once, so
//! that reading the operands checks nothing.
//!
//! 1. Each wire has one operand. In order they match a [`Wants`]: a node for `One` or `Wide`; null
//!    or the inner one for `Optional`; null and then the members for `List` and `ByName`.
//! 2. A node has the type that is wanted, or that its wire's cast takes. Only a `Wide` has a cast.
//!    One for `How::Clone` may have any type, and checks for itself.
//! 3. A node is a share, except that it is borrowed if its wire's `count` is zero. That is so only
//!    for `How::Arc` and `How::Clone`.
//! 4. A node that is tagged [`AS_WANTED`] is a share of the type that is wanted, whatever its wire
//!    says. It is tagged only if the wire has a cast, or no count.

use super::cast::Cast;
use super::node::{Node, SHARE};
use super::once_cell::CellArray;
use super::operands::{AS_WANTED, Operand};
use super::shape::Shape;
use super::table::EMPTY;
use super::take::Wants;
use crate::key::{How, SlotId};
use std::mem::MaybeUninit;
use std::ptr;
use std::sync::Arc;

/// What the plan says about one operand.
pub(crate) enum Source {
    /// The scope's cell for this slot.
    Cell(SlotId),
    /// A trait object: its own cell if that is filled, as by an override, or else a cast of what is
    /// in the cell of its service.
    View(SlotId, SlotId, Box<Cast>),
    /// A singleton that has no cell.
    Singleton(SlotId),
    /// The caller has made or found the node beforehand.
    Given,
    Absent,
    Count(usize),
    Names(Box<[Arc<str>]>),
}

pub(super) struct Wire {
    /// [`EMPTY`] if it reads none.
    pub(super) cell: u32,
    /// That of a trait object, which comes first unless the scope is known to have no overrides.
    view_cell: u32,
    /// What reading the cell adds to the count of its node.
    pub(super) count: u64,
    pub(super) source: Source,
    /// `None` for any type.
    wanted: Option<&'static Shape>,
    may_be_absent: bool,
}

impl Wire {
    #[inline(always)]
    fn takes_a_node(&self) -> bool {
        !matches!(self.source, Source::Absent | Source::Count(_) | Source::Names(_))
    }

    #[inline(always)]
    pub(super) fn cast(&self) -> Option<&Cast> {
        if let Source::View(_, _, cast) = &self.source { Some(cast) } else { None }
    }

    /// The operand of a wire that has found nothing in a cell, when nothing is given.
    #[inline(always)]
    pub(super) fn null(&self) -> Operand {
        assert!(!self.takes_a_node(), "a dependency is not built");
        Operand(ptr::null_mut())
    }

    #[inline(always)]
    fn accept(&self, node: Option<Node>) -> Operand {
        let Some(node) = node else {
            assert!(self.may_be_absent, "a required dependency is absent");
            return Operand(ptr::null_mut());
        };
        let shape = node.as_ref().shape();
        assert!(self.wanted.is_none_or(|it| ptr::eq(it, shape) || it.id() == shape.id()));
        let tag = if self.count == 0 || self.cast().is_some() { AS_WANTED } else { 0 };
        Operand(node.into_raw().as_ptr().wrapping_byte_add(tag))
    }
}

/// Writes each wire's operand to `buffer`. If no cell has it, `other` is asked for the instance of
/// its slot, or with `None` for the next node that is given.
///
/// # Panics
/// If a node is missing or does not suit its wire, or `buffer` is too short.
///
/// # Safety
/// As for [`CellArray::gather`], if there are cells.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn gather(
    wires: &[Wire],
    cells: Option<CellArray<'_>>,
    mut other: impl FnMut(Option<SlotId>) -> Option<Node>,
    buffer: &mut [MaybeUninit<Operand>],
) {
    for (wire, operand) in wires.iter().zip(&mut buffer[..wires.len()]) {
        // SAFETY: the caller's promise.
        let read = cells.and_then(|cells| unsafe {
            let view = cells.read(wire.view_cell, SHARE);
            let view = view.map(|Operand(node)| Operand(node.wrapping_byte_add(AS_WANTED)));
            view.or_else(|| cells.read(wire.cell, wire.count))
        });
        operand.write(match (read, &wire.source) {
            (Some(read), _) => read,
            (_, &(Source::Cell(slot) | Source::View(slot, ..) | Source::Singleton(slot))) => {
                wire.accept(other(Some(slot)))
            }
            (_, Source::Given) => wire.accept(other(None)),
            _ => wire.null(),
        });
    }
}

/// Turns sources into wires that keep the invariants above.
pub(super) struct Checker<'a, S> {
    pub(super) sources: S,
    /// The cell and the type of a slot that has a cell.
    pub(super) cell_of: &'a dyn Fn(SlotId) -> (u32, &'static Shape),
    pub(super) wires: &'a mut Vec<Wire>,
}

impl<S: Iterator<Item = Source>> Checker<'_, S> {
    /// # Panics
    /// If the sources do not fit `wants`.
    pub(super) fn check(mut self, wants: &Wants) {
        self.next(wants, None);
        assert!(self.sources.next().is_none(), "more wires than parameters");
    }

    /// `optional` is the source of an optional parameter that is not absent.
    fn next(&mut self, wants: &Wants, optional: Option<Source>) {
        let (shape, how) = match *wants {
            Wants::Noted(_, inner) => return self.next(inner, optional),
            Wants::Tuple(members) => {
                assert!(optional.is_none(), "a tuple cannot be optional");
                return members.iter().for_each(|member| self.next(member, None));
            }
            Wants::One(shape, how) | Wants::Wide(shape, how) => (shape, how),
            Wants::Optional(member) | Wants::List(member) | Wants::ByName(member) => {
                assert!(optional.is_none(), "a group cannot be optional");
                let source = self.source();
                let members = match (wants, &source) {
                    (Wants::Optional(_), Source::Absent) => 0,
                    (Wants::Optional(_), _) => return self.next(member, Some(source)),
                    (Wants::List(_), Source::Count(count)) => *count,
                    (Wants::ByName(_), Source::Names(names)) => names.len(),
                    _ => panic!("a group has no size"),
                };
                let (cell, view_cell, wanted) = (EMPTY, EMPTY, None);
                self.wires.push(Wire {
                    cell,
                    view_cell,
                    count: 0,
                    source,
                    wanted,
                    may_be_absent: true,
                });
                return (0..members).for_each(|_| self.next(member, None));
            }
        };
        let may_be_absent = optional.is_some();
        let source = optional.unwrap_or_else(|| self.source());
        let wanted = (how != How::Clone).then_some(shape);
        let cell_of = |slot, wanted: Option<&Shape>| {
            let (cell, held) = (self.cell_of)(slot);
            assert!(wanted.is_none_or(|it| it.id() == held.id()), "a wire of another type");
            cell
        };
        let (cell, view_cell) = match &source {
            Source::Singleton(_) | Source::Given => (EMPTY, EMPTY),
            Source::Cell(slot) => (cell_of(*slot, wanted), EMPTY),
            Source::View(view, service, cast) => {
                assert!(matches!(wants, Wants::Wide(..)) && cast.to.id() == shape.id());
                (cell_of(*service, Some(cast.from)), cell_of(*view, Some(shape)))
            }
            _ => panic!("a wire to no service"),
        };
        let count = if matches!(how, How::Arc | How::Clone) { 0 } else { SHARE };
        self.wires.push(Wire { cell, view_cell, count, source, wanted, may_be_absent });
    }

    fn source(&mut self) -> Source {
        self.sources.next().expect("a wire for each parameter")
    }
}
