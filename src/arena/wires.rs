//! Where a constructor's operands come from. Wires are checked against its parameters once, so
//! that reading an operand from a cell checks nothing.
//!
//! 1. In order, wires match a [`Wants`]: one for `One` or `Wide`; an absent one or the inner one
//!    for `Optional`; a size and then the members for `List` and `ByName`.
//! 2. The node in a wire's `cell` has the type that is wanted, or that its cast takes. The one in
//!    its `view` has the type that is wanted. A wire for `How::Clone` checks for itself.
//! 3. Only a wire that has a cell and keeps a share has a `loan`. The loans of one constructor are
//!    numbered from their count down to 1.
//! 4. A call's operands are gathered first, as one word for each wire, so that the code which is
//!    compiled for each service has no slow path. A word is null for a size or an absent operand.
//!    Otherwise it is a share if its wire keeps one or it has [`IS_OWNED`], or else a node in a cell.

use super::cast::Cast;
use super::cells::{At, Directory};
use super::node::{Header, MAX_LOANS, Node, NodeRef};
use super::shape::Shape;
use super::spares;
use crate::error::{BoxError, contain};
use crate::key::{How, SlotId};
use std::marker::PhantomData;
use std::mem::{self, MaybeUninit};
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

// What a scoped service reads comes first.
#[repr(C)]
pub(super) struct Wire {
    cell: At,
    view: At,
    /// The number of its loan, or zero.
    loan: u8,
    keeps_share: bool,
    may_be_absent: bool,
    holder: SlotId,
    pub(super) source: Source,
    position: u32,
    /// `None` for any type.
    wanted: Option<&'static Shape>,
}

impl Wire {
    pub(super) fn only_borrows(&self) -> bool {
        self.cell != At::NOWHERE && !self.keeps_share
    }

    #[inline]
    fn cast(&self) -> Option<&Cast> {
        if let Source::View(_, _, cast) = &self.source { Some(cast) } else { None }
    }
}

/// One operand, as in (4).
pub(super) type Word = *mut Header;

/// The node has the type that is wanted, although its wire has a cast.
const IS_VIEW: usize = 1;
/// The word is a share, although its parameter keeps none.
const IS_OWNED: usize = 2;

#[inline(always)]
fn untagged(word: Word) -> Word {
    word.map_addr(|at| at & !(IS_VIEW | IS_OWNED))
}

/// Writes the node in each wire's cell from `first` on: as its word, and its loan if it has one.
/// Returns where they end, or `None` if a cell is empty.
///
/// # Safety
/// Each wire has a loan, or each only borrows. There is room for the words, and their constructor's
/// new node will follow. The cells are of a scope of their table, in which no view is overridden.
#[inline(always)]
pub(super) unsafe fn lend_all(
    cells: Directory<'_>,
    wires: &[Wire],
    first: *mut Word,
) -> Option<*mut Word> {
    // SAFETY: the caller's promise, and (3).
    wires.iter().try_fold(first, |slot, wire| unsafe {
        slot.write(cells.get(wire.cell)?.0.as_ptr());
        Some(slot.add(1))
    })
}

/// Where one call finds its operands.
pub(super) struct Sources<'a> {
    /// `None` outside a scope.
    pub(super) cells: Option<Directory<'a>>,
    pub(super) supply: &'a mut dyn Supply,
}

/// Room for the words of a constructor that has too many for the stack.
struct Spill(NonNull<u8>, usize);

impl Drop for Spill {
    fn drop(&mut self) {
        // SAFETY: it was taken with that size.
        unsafe { spares::give(self.0, self.1) }
    }
}

impl Sources<'_> {
    /// Gives `work` a word for each wire. Whatever happens, each loan of `taker` has been written.
    ///
    /// # Safety
    /// The wires are of the table that this is for. If any has a loan, `taker` is their
    /// constructor's new node, and this is in a scope.
    #[inline(always)]
    pub(super) unsafe fn with_words<R>(
        &mut self,
        wires: &[Wire],
        taker: *mut Header,
        work: impl FnOnce(*const Word) -> Result<R, BoxError>,
    ) -> Result<R, BoxError> {
        let mut on_stack = MaybeUninit::<[Word; 32]>::uninit();
        let bytes = wires.len() * size_of::<Word>();
        let spill = (bytes > size_of_val(&on_stack)).then(|| Spill(spares::take(bytes), bytes));
        let words = spill.as_ref().map_or(on_stack.as_mut_ptr().cast(), |it| it.0.as_ptr().cast());
        let mut gathered = Gathered { wires, words, count: 0, taker };
        for wire in wires {
            // SAFETY: the caller's promise. There is room for a word for each wire.
            unsafe { words.add(gathered.count).write(self.word(wire, taker)?) };
            gathered.count += 1;
        }
        mem::forget(gathered);
        work(words)
    }

    #[inline(always)]
    unsafe fn word(&mut self, wire: &Wire, taker: *mut Header) -> Result<Word, BoxError> {
        // SAFETY: as for `with_words`.
        unsafe {
            let own = |cells: Directory<'_>| {
                let node = cells.get(wire.cell)?;
                (wire.view == At::NOWHERE || cells.get(wire.view).is_none()).then_some(node.0)
            };
            let Some(node) = self.cells.and_then(own) else {
                write_loan(wire, taker, ptr::null_mut());
                return self.word_from_elsewhere(wire);
            };
            match (wire.loan, wire.keeps_share) {
                (0, true) => mem::forget(NodeRef(node, PhantomData).share()),
                _ => write_loan(wire, taker, node.as_ptr()),
            }
            Ok(node.as_ptr())
        }
    }

    /// For a wire whose operand is not in its `cell`.
    #[inline(never)]
    unsafe fn word_from_elsewhere(&mut self, wire: &Wire) -> Result<Word, BoxError> {
        if matches!(wire.source, Source::Absent | Source::Count(_) | Source::Names(_)) {
            return Ok(ptr::null_mut());
        }
        // SAFETY: as for `with_words`.
        let operand = match self.cells.and_then(|cells| unsafe { cells.get(wire.view) }) {
            Some(view) => Operand::Borrowed(view),
            None => self.supply.supply(wire.holder, wire.position as usize)?,
        };
        let shape = match &operand {
            Operand::Borrowed(node) => node.shape(),
            Operand::Owned(node) => node.as_ref().shape(),
            Operand::Absent if wire.may_be_absent => return Ok(ptr::null_mut()),
            Operand::Absent => panic!("a required dependency is absent"),
        };
        assert!(wire.wanted.is_none_or(|it| ptr::eq(it, shape) || it.id() == shape.id()));
        // A borrow from the supply ends with its next call, so every parameter gets a share.
        let share = match operand {
            Operand::Borrowed(node) => node.share(),
            Operand::Owned(node) => node,
            Operand::Absent => unreachable!("it has returned"),
        };
        let is_view = if wire.cast().is_some() { IS_VIEW } else { 0 };
        let is_owned = if wire.keeps_share { 0 } else { IS_OWNED };
        Ok(share.into_raw().as_ptr().map_addr(|at| at | is_view | is_owned))
    }
}

/// # Safety
/// If the wire has a loan, `taker` is the new node of its constructor.
#[inline]
unsafe fn write_loan(wire: &Wire, taker: *mut Header, lent: Word) {
    if wire.loan != 0 {
        // SAFETY: (3).
        unsafe { taker.cast::<Word>().sub(wire.loan.into()).write(lent) };
    }
}

/// The first `count` words of a call. It is dropped if the next cannot be had.
struct Gathered<'a> {
    wires: &'a [Wire],
    words: *const Word,
    count: usize,
    taker: *mut Header,
}

impl Drop for Gathered<'_> {
    #[cold]
    fn drop(&mut self) {
        let (wires, rest) = self.wires.split_at(self.count);
        // SAFETY: these wires are those of `taker`.
        rest.iter().for_each(|wire| unsafe { write_loan(wire, self.taker, ptr::null_mut()) });
        drop(Operands { wires, words: self.words });
    }
}

/// The operands that a constructor's parameters have yet to take: a word for each wire.
#[allow(missing_debug_implementations)]
pub struct Operands<'a> {
    pub(super) wires: &'a [Wire],
    pub(super) words: *const Word,
}

/// Each method needs a wire to be left, and that to be for such a parameter.
impl<'a> Operands<'a> {
    #[inline(always)]
    pub(super) unsafe fn next(&mut self) -> (&'a Wire, Word) {
        // SAFETY: the caller's promise.
        unsafe {
            let next = (self.wires.get_unchecked(0), self.words.read());
            (self.wires, self.words) = (self.wires.get_unchecked(1..), self.words.add(1));
            next
        }
    }

    /// Moves past the next operand if it is absent.
    #[inline]
    pub(super) unsafe fn skip_absent(&mut self) -> bool {
        // SAFETY: the caller's promise.
        unsafe { self.words.read().is_null().then(|| self.next()).is_some() }
    }

    /// The share that is the next operand, and the cast that it has yet to go through.
    #[inline(always)]
    pub(super) unsafe fn share(&mut self, is_wide: bool) -> (Node, Option<&'a Cast>) {
        // SAFETY: the caller's promise, and (4). Only a wide parameter's share can have a tag.
        unsafe {
            let (wire, word) = self.next();
            let node = Node(NonNull::new_unchecked(if is_wide { untagged(word) } else { word }));
            (node, wire.cast().filter(|_| is_wide && word.addr() & IS_VIEW == 0))
        }
    }

    /// Shows `work` the next operand and its cast, for a parameter that keeps no share.
    #[inline(always)]
    pub(super) unsafe fn show<R>(
        &mut self,
        is_wide: bool,
        work: impl FnOnce(NodeRef<'_>, Option<&Cast>) -> R,
    ) -> R {
        // SAFETY: the caller's promise, and (4).
        let (wire, word, node) = unsafe {
            let (wire, word) = self.next();
            (wire, word, NonNull::new_unchecked(untagged(word)))
        };
        let share = (word.addr() & IS_OWNED != 0).then(|| Node(node));
        let cast = wire.cast().filter(|_| is_wide && word.addr() & IS_VIEW == 0);
        let result = work(NodeRef(node, PhantomData), cast);
        // Before the return, which would leak `result` if this panicked.
        drop(share);
        result
    }
}

/// A parameter has failed or panicked, so the remaining shares are not taken.
impl Drop for Operands<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        #[cold]
        #[inline(never)]
        unsafe fn drop_shares(wires: &[Wire], words: *const Word) {
            for (place, wire) in wires.iter().enumerate() {
                // SAFETY: the caller's promise.
                let word = unsafe { words.add(place).read() };
                let is_share = wire.keeps_share || word.addr() & IS_OWNED != 0;
                let share = NonNull::new(untagged(word)).filter(|_| is_share).map(Node);
                contain(|| drop(share));
            }
        }
        // SAFETY: these are the words of those wires (4).
        unsafe { drop_shares(self.wires, self.words) }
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
            wire.loan = if loans < MAX_LOANS { loans + 1 } else { 0 };
            loans = loans.max(wire.loan);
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
        let keeps_share = !matches!(how, How::Arc | How::Clone);
        let loan = u8::from(self.borrows && keeps_share && cell != At::NOWHERE);
        let wire = Wire {
            loan,
            keeps_share,
            may_be_absent,
            view,
            cell,
            wanted,
            ..self.to_nowhere(source)
        };
        self.wires.push(wire);
    }

    fn to_nowhere(&self, (position, source): (usize, Source)) -> Wire {
        let position = u32::try_from(position).expect("fewer than 4 billion dependencies");
        let (view, cell, keeps_share, may_be_absent) = (At::NOWHERE, At::NOWHERE, false, true);
        let (holder, loan, wanted) = (self.holder, 0, None);
        Wire { loan, keeps_share, may_be_absent, holder, view, source, cell, position, wanted }
    }

    fn source(&mut self) -> (usize, Source) {
        self.sources.next().expect("a wire for each parameter")
    }
}

/// The wires of one constructor, which live as long as its table.
pub(super) type Wires = NonNull<[Wire]>;
