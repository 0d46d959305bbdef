//! Where a constructor's operands come from. Wires are checked against its parameters once, so
//! that reading an operand from a cell checks nothing.
//!
//! 1. In order, wires match a [`Wants`]: one for `One` or `Wide`; an absent one or the inner one
//!    for `Optional`; a size and then the members for `List` and `ByName`.
//! 2. The node in a wire's `cell` has the type that is wanted, or that its cast takes. The one in
//!    its `view` has the type that is wanted. A wire for `How::Clone` checks for itself.
//! 3. `direct` is `cell` or nowhere. If it is `cell` and the parameter keeps a share, the wire has a
//!    `loan`. The loans of one constructor are numbered from their count down to 1.

use super::cast::Cast;
use super::cells::{At, Directory};
use super::node::{self, Header, Node, NodeRef};
use super::shape::Shape;
use crate::error::BoxError;
use crate::key::{How, SlotId};
use std::ptr::{self, NonNull};
use std::sync::Arc;

/// A parameter's dependencies, as a constant.
#[allow(missing_debug_implementations)]
pub enum Wants {
    One(&'static Shape, How),
    /// A share of an instance behind a wide pointer, which its wire may cast from another type.
    Wide(&'static Shape, How),
    Optional(&'static Wants),
    List(&'static Wants),
    ByName(&'static Wants),
    Tuple(&'static [&'static Wants]),
    /// What the inner operands stand for. This changes nothing about how they are read.
    Noted(Note, &'static Wants),
}

#[derive(Clone, Copy)]
#[allow(missing_debug_implementations)]
pub enum Note {
    Nothing,
    Name(&'static str),
    /// The container makes the operand, as a way to this service.
    About(&'static Shape, How),
    /// It makes the operand from what the registration `depends_on`.
    Arguments,
    /// It makes the operand, as a way to the container itself.
    Container,
    /// It makes the operand, as the signal to stop.
    StopSignal,
}

/// What the plan says about one operand.
pub(crate) enum Source {
    /// The scope's cell for this slot. If that is empty, or there is no scope, it is supplied.
    Cell(SlotId),
    /// A trait object: its own cell if that is filled, as by an override, or else a cast of what is
    /// in the cell of its service.
    View(SlotId, SlotId, Box<Cast>),
    Supplied,
    Absent,
    Count(usize),
    Names(Box<[Arc<str>]>),
}

/// What stands in for a cell: transients, `Lazy`s, and singletons outside a scope.
pub(crate) trait Supply {
    /// The operand at `position` among the dependencies of `holder`.
    fn supply(&mut self, holder: SlotId, position: usize) -> Result<Operand<'_>, BoxError>;
}

pub(crate) enum Operand<'a> {
    Borrowed(NodeRef<'a>),
    Owned(Node),
    Absent,
}

/// An optional parameter's operand is absent. That parameter catches this.
#[derive(Debug)]
pub(super) struct IsAbsent;

impl std::fmt::Display for IsAbsent {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("an optional dependency is absent")
    }
}

impl std::error::Error for IsAbsent {}

// What a scoped service reads comes first.
#[repr(C)]
pub(super) struct Wire {
    direct: At,
    loan: u8,
    may_be_absent: bool,
    holder: SlotId,
    view: At,
    pub(super) source: Source,
    cell: At,
    position: u32,
    /// `None` for any type.
    wanted: Option<&'static Shape>,
}

impl Wire {
    #[inline]
    fn cast(&self) -> Option<&Cast> {
        if let Source::View(_, _, cast) = &self.source { Some(cast) } else { None }
    }
}

/// Where one call finds its operands.
pub(super) struct Sources<'a> {
    /// Outside a scope, it has only [`At::NOWHERE`], and no wire is direct.
    pub(super) cells: Directory<'a>,
    pub(super) is_in_scope: bool,
    pub(super) supply: &'a mut dyn Supply,
}

impl Sources<'_> {
    /// The operand of a wire that is not direct, or whose cell is empty, and whether to cast it.
    ///
    /// # Safety
    /// The wire is of the table that the cells are for.
    #[inline]
    unsafe fn find(&mut self, wire: &Wire) -> Result<(Operand<'_>, bool), BoxError> {
        if self.is_in_scope {
            // SAFETY: the caller's promise.
            let (view, own) = unsafe { (self.cells.get(wire.view), self.cells.get(wire.cell)) };
            if let Some(node) = view.or(own) {
                return Ok((Operand::Borrowed(node), view.is_none()));
            }
        }
        let operand = self.supply.supply(wire.holder, wire.position as usize)?;
        let shape = match &operand {
            Operand::Borrowed(node) => node.shape(),
            Operand::Owned(node) => node.as_ref().shape(),
            Operand::Absent if wire.may_be_absent => return Err(IsAbsent.into()),
            Operand::Absent => panic!("a required dependency is absent"),
        };
        assert!(wire.wanted.is_none_or(|it| ptr::eq(it, shape) || it.id() == shape.id()));
        Ok((operand, false))
    }

    /// Like [`find`](Self::find), for a parameter that keeps a share. The wire's loan stays unused.
    #[inline(never)]
    unsafe fn share(&mut self, wire: &Wire, taker: *mut Header) -> Result<(Node, bool), BoxError> {
        // SAFETY: the caller's promise.
        let (operand, is_cast) = unsafe {
            write_loan(wire, taker, ptr::null_mut());
            self.find(wire)?
        };
        match operand {
            Operand::Borrowed(node) => Ok((node.share(), is_cast)),
            Operand::Owned(node) => Ok((node, is_cast)),
            Operand::Absent => unreachable!("that is an error"),
        }
    }
}

/// # Safety
/// If the wire has a loan, `taker` is the new node of its constructor.
#[inline]
unsafe fn write_loan(wire: &Wire, taker: *mut Header, lent: *mut Header) {
    if wire.loan != 0 {
        // SAFETY: (3).
        unsafe { node::loan(taker.cast(), wire.loan.into()).write(lent) };
    }
}

/// The wires that a constructor's parameters have yet to read.
#[allow(missing_debug_implementations)]
pub struct Operands<'a, 's> {
    pub(super) wires: &'a [Wire],
    pub(super) sources: &'a mut Sources<'s>,
    /// The node that takes the loans. Null if no wire has one.
    pub(super) taker: *mut Header,
}

/// Each method needs a wire to be left, and that to be for such a parameter.
impl<'a> Operands<'a, '_> {
    #[inline(always)]
    pub(super) unsafe fn next(&mut self) -> &'a Wire {
        // SAFETY: the caller's promise.
        unsafe {
            let wire = self.wires.get_unchecked(0);
            self.wires = self.wires.get_unchecked(1..);
            wire
        }
    }

    /// Moves past the next wire if nothing is registered for it.
    #[inline]
    pub(super) unsafe fn skip_absent(&mut self) -> bool {
        // SAFETY: the caller's promise.
        unsafe {
            matches!(self.wires.get_unchecked(0).source, Source::Absent)
                .then(|| self.next())
                .is_some()
        }
    }

    /// The node in the wire's direct cell, unless the wire may have a view that comes first.
    #[inline(always)]
    unsafe fn direct<'s>(cells: Directory<'s>, wire: &Wire, is_wide: bool) -> Option<NodeRef<'s>> {
        // SAFETY: the caller's promise.
        unsafe { cells.get(wire.direct).filter(|_| !is_wide || cells.get(wire.view).is_none()) }
    }

    /// A share of the next operand, as a loan if it can be, and the cast that it has yet to go through.
    #[inline(always)]
    pub(super) unsafe fn share(
        &mut self,
        is_wide: bool,
    ) -> Result<(Node, Option<&'a Cast>), BoxError> {
        // SAFETY: the caller's promise. By (3) a direct wire has a loan, which makes this a share.
        unsafe {
            let wire = self.next();
            let (node, is_cast) = match Self::direct(self.sources.cells, wire, is_wide) {
                Some(lent) => {
                    node::loan(self.taker.cast(), wire.loan.into()).write(lent.0.as_ptr());
                    (Node(lent.0), true)
                }
                None => {
                    std::hint::cold_path();
                    self.sources.share(wire, self.taker)?
                }
            };
            Ok((node, wire.cast().filter(|_| is_wide && is_cast)))
        }
    }

    /// Shows `work` the next operand and its cast, for a parameter that keeps no share.
    #[inline(always)]
    pub(super) unsafe fn show<R>(
        &mut self,
        is_wide: bool,
        work: impl FnOnce(NodeRef<'_>, Option<&Cast>) -> R,
    ) -> Result<R, BoxError> {
        #[inline(never)]
        unsafe fn find<'a>(
            from: &'a mut Sources<'_>,
            wire: &Wire,
        ) -> Result<(Operand<'a>, bool), BoxError> {
            // SAFETY: the caller's promise.
            unsafe { from.find(wire) }
        }
        // SAFETY: the caller's promise.
        let (wire, (operand, is_cast)) = unsafe {
            let wire = self.next();
            match Self::direct(self.sources.cells, wire, is_wide) {
                Some(node) => (wire, (Operand::Borrowed(node), true)),
                None => (wire, find(self.sources, wire)?),
            }
        };
        let node = match &operand {
            Operand::Borrowed(node) => *node,
            Operand::Owned(node) => node.as_ref(),
            Operand::Absent => unreachable!("that is an error"),
        };
        let result = work(node, wire.cast().filter(|_| is_wide && is_cast));
        // Before the return, which would leak `result` if this panicked.
        drop(operand);
        Ok(result)
    }
}

/// A parameter has failed or panicked, so the remaining loans are not taken.
impl Drop for Operands<'_, '_> {
    #[inline(always)]
    fn drop(&mut self) {
        #[cold]
        #[inline(never)]
        unsafe fn waive(wires: &[Wire], taker: *mut Header) {
            // SAFETY: the caller's promise.
            wires.iter().for_each(|wire| unsafe { write_loan(wire, taker, ptr::null_mut()) });
        }
        // SAFETY: these wires are those of `taker`.
        unsafe { waive(self.wires, self.taker) }
    }
}

/// Turns the sources of one constructor into wires that keep the invariants above.
pub(super) struct Checker<'a, S> {
    /// Each with its position among the dependencies of `holder`.
    pub(super) sources: S,
    pub(super) holder: SlotId,
    /// It is scoped, so it runs in a scope, and that scope outlives its node's loans.
    pub(super) borrows: bool,
    /// The cell and the type of a slot that has a cell.
    pub(super) cell_of: &'a dyn Fn(SlotId) -> (At, &'static Shape),
    pub(super) wires: &'a mut Vec<Wire>,
}

impl<S: Iterator<Item = (usize, Source)>> Checker<'_, S> {
    /// Returns how many loans there are.
    ///
    /// # Panics
    /// If the sources do not fit `wants`.
    pub(super) fn check(mut self, wants: &Wants) -> u8 {
        let start = self.wires.len();
        self.next(wants, None);
        assert!(self.sources.next().is_none(), "more wires than parameters");
        let mut loans = 0_u8;
        for wire in self.wires[start..].iter_mut().rev().filter(|wire| wire.loan != 0) {
            match loans.checked_add(1) {
                Some(number) => (wire.loan, loans) = (number, number),
                None => (wire.loan, wire.direct) = (0, At::NOWHERE),
            }
        }
        loans
    }

    /// `optional` is the source of an optional parameter that is not absent.
    fn next(&mut self, wants: &Wants, optional: Option<(usize, Source)>) {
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
                let members = match (wants, &source.1) {
                    (Wants::Optional(_), Source::Absent) => 0,
                    (Wants::Optional(_), _) => return self.next(member, Some(source)),
                    (Wants::List(_), Source::Count(count)) => *count,
                    (Wants::ByName(_), Source::Names(names)) => names.len(),
                    _ => panic!("a group has no size"),
                };
                self.wires.push(self.to_nowhere(source));
                return (0..members).for_each(|_| self.next(member, None));
            }
        };
        let (may_be_absent, wanted) = (optional.is_some(), (how != How::Clone).then_some(shape));
        let source = optional.unwrap_or_else(|| self.source());
        let cell_of = |slot, wanted: Option<&Shape>| {
            let (cell, held) = (self.cell_of)(slot);
            assert!(wanted.is_none_or(|it| it.id() == held.id()), "a wire of another type");
            cell
        };
        let (cell, view) = match &source.1 {
            Source::Supplied => (At::NOWHERE, At::NOWHERE),
            Source::Cell(slot) => (cell_of(*slot, wanted), At::NOWHERE),
            Source::View(view, service, cast) => {
                assert!(matches!(wants, Wants::Wide(..)) && cast.to.id() == shape.id());
                (cell_of(*service, Some(cast.from)), cell_of(*view, Some(shape)))
            }
            _ => panic!("a wire to no service"),
        };
        let direct = if self.borrows { cell } else { At::NOWHERE };
        let loan = u8::from(direct != At::NOWHERE && !matches!(how, How::Arc | How::Clone));
        let wire =
            Wire { direct, loan, may_be_absent, view, cell, wanted, ..self.to_nowhere(source) };
        self.wires.push(wire);
    }

    fn to_nowhere(&self, (position, source): (usize, Source)) -> Wire {
        let position = u32::try_from(position).expect("fewer than 4 billion dependencies");
        let [direct, view, cell] = [At::NOWHERE; 3];
        let (holder, loan, wanted) = (self.holder, 0, None);
        Wire { direct, loan, may_be_absent: true, holder, view, source, cell, position, wanted }
    }

    fn source(&mut self) -> (usize, Source) {
        self.sources.next().expect("a wire for each parameter")
    }
}

/// The wires of one constructor, which live as long as its table.
pub(super) type Wires = NonNull<[Wire]>;
