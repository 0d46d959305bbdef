//! Where a constructor's operands come from. Wires are checked against its parameters once, so
//! that reading the operands checks nothing.
//!
//! 1. Each wire gives one operand. In order they match a [`Wants`]: a node for `One`; a node, or a
//!    cast and a node that it takes, for `Wide`; absent or the inner ones for `Optional`; a count
//!    or names, and then that many members, for `List` and `ByName`.
//! 2. A node has the type that is wanted, unless it is for `How::Clone`, which checks for itself.
//! 3. A node is a share, except that one for `How::Arc` or `How::Clone` may be borrowed.
//! 4. A wire's `cell` is [`EMPTY`] unless its operand is a share of the node in that cell.

use super::node::{Header, Node, NodeRef, Shape};
use super::table::EMPTY;
use super::take::{self, IN_ARC, Take, Wants};
use crate::error::{BoxError, contain};
use crate::key::{How, SlotId};
use std::any::TypeId;
use std::marker::PhantomData;
use std::mem::{self, MaybeUninit};
use std::ptr::{self, NonNull};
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

/// Shows a service as a trait object.
#[derive(Clone, Copy)]
pub(crate) struct Cast {
    from: &'static Shape,
    to: &'static Shape,
    /// A `fn(&T) -> &I`, and a `fn(Arc<T>) -> Arc<I>`.
    functions: [fn(); 2],
    /// Each calls one of those, and writes the result to its last argument.
    callers: [unsafe fn(fn(), NodeRef<'_>, *mut u8); 2],
}

impl Cast {
    pub(crate) fn new<T: ?Sized + 'static, I: ?Sized + 'static>(
        view: fn(&T) -> &I,
        arc: fn(Arc<T>) -> Arc<I>,
    ) -> Self {
        // SAFETY: each function is only called after it has been given its type back. `view` and
        // `arc` below promise the rest.
        unsafe {
            Self {
                from: Shape::of::<T>(),
                to: Shape::of::<I>(),
                functions: [
                    mem::transmute::<fn(&T) -> &I, fn()>(view),
                    mem::transmute::<fn(Arc<T>) -> Arc<I>, fn()>(arc),
                ],
                callers: [
                    |cast, node, result| {
                        let cast = mem::transmute::<fn(), fn(&T) -> &I>(cast);
                        result.cast::<NonNull<I>>().write(cast(node.view::<T>().as_ref()).into());
                    },
                    |cast, node, result| {
                        let cast = mem::transmute::<fn(), fn(Arc<T>) -> Arc<I>>(cast);
                        let service = node.arc::<Arc<T>>().expect(IN_ARC).clone();
                        result.cast::<Arc<I>>().write(cast(service));
                    },
                ],
            }
        }
    }

    #[inline(always)]
    unsafe fn call<R>(&self, which: usize, node: NodeRef<'_>) -> R {
        let mut result = MaybeUninit::<R>::uninit();
        // SAFETY: both callers name the type that this one writes.
        unsafe {
            self.callers[which](self.functions[which], node, result.as_mut_ptr().cast());
            result.assume_init()
        }
    }

    /// # Safety
    /// This casts from the node's type to `I`.
    #[inline(always)]
    pub(super) unsafe fn view<I: ?Sized>(&self, node: NodeRef<'_>) -> NonNull<I> {
        // SAFETY: the caller's promise.
        unsafe { self.call(0, node) }
    }

    /// # Safety
    /// As for [`view`](Self::view).
    #[inline(always)]
    pub(super) unsafe fn arc<I: ?Sized>(&self, node: NodeRef<'_>) -> Arc<I> {
        // SAFETY: the caller's promise.
        unsafe { self.call(1, node) }
    }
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
    #[inline]
    pub(super) fn operand(&self, given: &mut slice::IterMut<'_, Option<Node>>) -> Operand {
        match self.source {
            Source::Cell(_) | Source::Given => match given.next().expect("a given node").take() {
                Some(node) => {
                    let id = node.as_ref().shape().id();
                    assert!(self.wanted.is_none_or(|wanted| wanted.id() == id));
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
    pub(super) fn is_given(&self) -> bool {
        matches!(self.source, Source::Given)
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
    for wire in wires.iter().filter(|wire| !matches!(wire.source, Source::Cast(_))) {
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
        self.wires.push(Wire { cell, borrowed, is_constant: false, source, wanted, may_be_absent: is_optional });
    }

    fn source(&mut self) -> Source {
        self.sources.next().expect("a wire for each parameter")
    }

    fn push_constant(&mut self, source: Source) {
        let (cell, borrowed) = (EMPTY, EMPTY);
        let is_constant = !matches!(source, Source::Absent);
        self.wires.push(Wire { cell, borrowed, is_constant, source, wanted: None, may_be_absent: false });
    }
}

/// The wires of a function that is not a service. All of its nodes are given.
pub(crate) struct Signature {
    marker: TypeId,
    wires: Vec<Wire>,
}

impl Signature {
    pub(crate) fn new(marker: &Marker, sources: impl Iterator<Item = Source>) -> Self {
        let mut wires = Vec::new();
        let cell_of = &|_| panic!("a function's wires lead to no cell");
        Checker { sources, cell_of, wires: &mut wires }.check(marker.wants);
        Self { marker: marker.id, wires }
    }

    pub(crate) fn len(&self) -> usize {
        self.wires.len()
    }

    #[inline]
    pub(crate) fn take<M: Take>(
        &self,
        given: &mut [Option<Node>],
        buffer: &mut [MaybeUninit<Operand>],
    ) -> Result<M::Output, BoxError> {
        assert!(self.marker == TypeId::of::<M>());
        // SAFETY: the wires were checked against `M`.
        unsafe { take::all::<M>(gather_given(&self.wires, given, buffer)) }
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

/// The operand points to a [`Source`].
const CONSTANT: usize = 1;
pub(super) const BORROWED: usize = 2;

/// A share of a node, or with a tag a borrowed node or a constant. Null means absent.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Operand(pub(super) *mut Header);

// SAFETY: outside this module an operand can only be stored. Reading one is `unsafe`.
unsafe impl Send for Operand {}
// SAFETY: as above.
unsafe impl Sync for Operand {}

/// Each method needs an operand that is a node, and that has not been given up.
impl Operand {
    /// It must be a share.
    #[inline(always)]
    pub(super) unsafe fn counted<'a>(self) -> NodeRef<'a> {
        // SAFETY: the caller's promise.
        NodeRef(unsafe { NonNull::new_unchecked(self.0) }, PhantomData)
    }

    #[inline(always)]
    pub(super) unsafe fn borrowed<'a>(self) -> NodeRef<'a> {
        // SAFETY: the caller's promise.
        unsafe { Self(self.0.map_addr(|at| at & !BORROWED)).counted() }
    }

    /// It must be a share.
    #[inline(always)]
    pub(super) unsafe fn into_node(self) -> Node {
        // SAFETY: the caller's promise.
        Node(unsafe { NonNull::new_unchecked(self.0) })
    }

    #[inline]
    pub(super) unsafe fn into_share(self) -> Node {
        // SAFETY: the caller's promise.
        unsafe {
            if self.0.addr() & BORROWED == 0 { self.into_node() } else { self.borrowed().share() }
        }
    }

    /// Shows the node to `work`, and then gives it up.
    #[inline(always)]
    pub(super) unsafe fn lend<R>(self, work: impl FnOnce(NodeRef<'_>) -> R) -> R {
        // SAFETY: the caller's promise.
        unsafe {
            let share = (self.0.addr() & BORROWED == 0).then(|| self.into_node());
            let result = work(self.borrowed());
            // Before the return, which would leak `result` if this panicked.
            drop(share);
            result
        }
    }
}

/// The operands that a constructor's parameters have yet to take. It owns their shares.
#[allow(missing_debug_implementations)]
pub struct Operands<'a>(pub(super) &'a [Operand]);

/// Each method needs an operand to be left.
impl<'a> Operands<'a> {
    #[inline(always)]
    pub(super) unsafe fn next(&mut self) -> Operand {
        // SAFETY: the caller's promise.
        unsafe {
            let first = *self.0.as_ptr();
            self.0 = slice::from_raw_parts(self.0.as_ptr().add(1), self.0.len() - 1);
            first
        }
    }

    /// Takes the next operand if it is a constant.
    #[inline(always)]
    pub(super) unsafe fn constant(&mut self) -> Option<&'a Source> {
        // SAFETY: the caller's promise. The wires outlive their operands.
        unsafe {
            let is_constant = (*self.0.as_ptr()).0.addr() & CONSTANT != 0;
            is_constant.then(|| &*self.next().0.map_addr(|at| at - CONSTANT).cast::<Source>())
        }
    }

    /// Takes the next operand if it is absent.
    #[inline(always)]
    pub(super) unsafe fn skip_absent(&mut self) -> bool {
        // SAFETY: the caller's promise.
        unsafe { (*self.0.as_ptr()).0.is_null().then(|| self.next()).is_some() }
    }
}

impl Drop for Operands<'_> {
    #[cold]
    fn drop(&mut self) {
        for operand in self.0.iter().filter(|it| it.0.addr() & (CONSTANT | BORROWED) == 0) {
            contain(|| drop(NonNull::new(operand.0).map(Node)));
        }
    }
}
