//! Where a constructor's operands come from. Wires are checked against its parameters once, so
//! that reading the operands checks nothing.
//!
//! 1. Each wire gives one operand. In order they match a [`Wants`]: a node for `One`; a node, or a
//!    cast and a node that it takes, for `Wide`; absent or the inner ones for `Optional`; a count
//!    or names, and then that many members, for `List` and `ByName`.
//! 2. A node has the type that is wanted, unless it is for `How::Clone`, which checks for itself.
//! 3. A node is a share, except that one for `How::Arc` or `How::Clone` may be borrowed.
//! 4. A wire's `cell` is [`EMPTY`] unless its operand is a share of the node in that cell.

use super::cast::Cast;
use super::node::{Node, NodeRef, Shape};
use super::operands::{CONSTANT, Operand};
use super::table::EMPTY;
use super::take::Wants;
use crate::key::{How, SlotId};
use std::mem::MaybeUninit;
use std::ptr;
use std::slice;
use std::sync::Arc;

/// What the plan says about one operand.
pub(crate) enum Source {
    /// The scope's cell for this slot.
    Cell(SlotId),
    /// The caller gives the node.
    Given,
    Absent,
    Count(usize),
    Names(Box<[Arc<str>]>),
    /// Applies to the next source, which is a cell.
    Cast(Box<Cast>),
}

pub(super) struct Wire {
    pub(super) cell: u32,
    /// The cell whose node is passed without a count, or [`EMPTY`].
    pub(super) borrowed: u32,
    pub(super) is_constant: bool,
    source: Source,
    /// `None` for any type.
    wanted: Option<&'static Shape>,
    may_be_absent: bool,
}

impl Wire {
    /// The operand of a wire that reads no cell. A wire from a cell takes a given node.
    #[inline(always)]
    pub(super) fn operand(&self, given: &mut slice::IterMut<'_, Option<Node>>) -> Operand {
        match self.source {
            Source::Cell(_) | Source::Given => match given.next().expect("a given node").take() {
                Some(node) => {
                    self.check(node.as_ref());
                    Operand(node.into_raw().as_ptr())
                }
                None if self.may_be_absent => Operand(ptr::null_mut()),
                None => panic!("a required dependency is absent"),
            },
            Source::Absent => Operand(ptr::null_mut()),
            _ => self.constant(),
        }
    }

    #[inline(always)]
    fn check(&self, node: NodeRef<'_>) {
        let shape = node.shape();
        assert!(self.wanted.is_none_or(|it| ptr::eq(it, shape) || it.id() == shape.id()));
    }

    /// # Panics
    /// If the wire does not take that node.
    #[inline(always)]
    pub(super) fn share(&self, node: NodeRef<'_>) -> Operand {
        assert!(matches!(self.source, Source::Cell(_) | Source::Given));
        self.check(node);
        Operand(node.share().into_raw().as_ptr())
    }

    #[inline(always)]
    pub(super) fn is_cast(&self) -> bool {
        matches!(self.source, Source::Cast(_))
    }

    /// The operand of a wire that has found nothing in a cell, and is not a constant.
    #[inline(always)]
    pub(super) fn given_or_absent(&self, given: &mut slice::IterMut<'_, Option<Node>>) -> Operand {
        if matches!(self.source, Source::Given) { self.operand(given) } else { self.absent() }
    }

    /// The operand of a wire that has found nothing in a cell, and is neither given nor a constant.
    #[inline(always)]
    pub(super) fn absent(&self) -> Operand {
        assert!(matches!(self.source, Source::Absent), "a dependency is not built");
        Operand(ptr::null_mut())
    }

    #[inline(always)]
    pub(super) fn constant(&self) -> Operand {
        Operand(ptr::from_ref(&self.source).wrapping_byte_add(CONSTANT).cast_mut().cast())
    }
}

/// Fills `buffer` with operands that all come from `given`, already of the types that are wanted.
#[inline]
pub(super) fn gather_given<'a>(
    wires: &[Wire],
    given: &mut [Option<Node>],
    buffer: &'a mut [MaybeUninit<Operand>],
) -> &'a [Operand] {
    let (mut given, mut count) = (given.iter_mut(), 0);
    for wire in wires.iter().filter(|wire| !wire.is_cast()) {
        buffer[count].write(wire.operand(&mut given));
        count += 1;
    }
    // SAFETY: just written.
    unsafe { buffer[..count].assume_init_ref() }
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
        self.next(wants, None, false);
        assert!(self.sources.next().is_none(), "more wires than parameters");
    }

    fn next(&mut self, wants: &Wants, first: Option<Source>, is_optional: bool) {
        let (shape, how) = match *wants {
            Wants::Noted(_, inner) => return self.next(inner, first, is_optional),
            Wants::Tuple(members) => {
                assert!(first.is_none(), "a tuple cannot be optional");
                return members.iter().for_each(|member| self.next(member, None, false));
            }
            Wants::One(shape, how) | Wants::Wide(shape, how) => (shape, how),
            Wants::Optional(member) | Wants::List(member) | Wants::ByName(member) => {
                assert!(first.is_none(), "a group cannot be optional");
                let source = self.source();
                let members = match (wants, &source) {
                    (Wants::Optional(_), Source::Absent) => 0,
                    (Wants::Optional(_), _) => return self.next(member, Some(source), true),
                    (Wants::List(_), Source::Count(count)) => *count,
                    (Wants::ByName(_), Source::Names(names)) => names.len(),
                    _ => panic!("a group has no size"),
                };
                self.push_constant(source);
                return (0..members).for_each(|_| self.next(member, None, false));
            }
        };
        let mut source = first.unwrap_or_else(|| self.source());
        let mut in_cell = shape;
        if let Source::Cast(cast) = &source {
            assert!(matches!(wants, Wants::Wide(..)) && cast.to.id() == shape.id());
            in_cell = cast.from;
            self.push_constant(source);
            source = self.source();
            assert!(matches!(source, Source::Cell(_)), "only what is in a cell is cast");
        }
        let wanted = (how != How::Clone).then_some(shape);
        let cell = match source {
            Source::Given => EMPTY,
            Source::Cell(slot) => {
                let (cell, held) = (self.cell_of)(slot);
                assert!(wanted.is_none() || held.id() == in_cell.id(), "a wire of another type");
                cell
            }
            _ => panic!("a wire to no service"),
        };
        let (cell, borrowed) = match how {
            How::Arc | How::Clone => (EMPTY, cell),
            _ => (cell, EMPTY),
        };
        self.wires.push(Wire {
            cell,
            borrowed,
            is_constant: false,
            source,
            wanted,
            may_be_absent: is_optional,
        });
    }

    fn source(&mut self) -> Source {
        self.sources.next().expect("a wire for each parameter")
    }

    fn push_constant(&mut self, source: Source) {
        let (cell, borrowed) = (EMPTY, EMPTY);
        let is_constant = !matches!(source, Source::Absent);
        self.wires.push(Wire {
            cell,
            borrowed,
            is_constant,
            source,
            wanted: None,
            may_be_absent: false,
        });
    }
}
