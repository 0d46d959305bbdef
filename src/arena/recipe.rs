//! A constructor with its types erased, and the one place where it is called.
//! `run` and `poll` are all that is compiled for each service.
//!
//! 1. `Vtable::run` takes a maker with this recipe, its words, and a new node that fits it and has
//!    its loans. Unless it fails, the node then holds the instance, or if the recipe is async, its future.
//! 2. `Awaiting::poll` polls that future. If it succeeds, the node holds the instance as well.
//! 3. A maker's `pack` takes what its recipe makes. In a table, its wires were checked against its
//!    recipe and that table's cells, and its label and extent have their loans.

use super::fresh::{Fresh, PACKED, Pack};
use super::node::{Borrowing, Header, Kind, Label, Vacated, payload};
use super::room::Extent;
use super::shape::Shape;
use super::take::{self, Take, Wants};
use super::wires::{Sources, Wire, Wires, Word};
use crate::error::{BoxError, contain};
use crate::function::Constructor;
use std::mem::{self, ManuallyDrop, MaybeUninit};
use std::pin::Pin;
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::task::{Context, Poll, ready};

type RunFn = unsafe fn(&Maker, *const Word, NonNull<Header>) -> Option<BoxError>;

struct Vtable {
    run: RunFn,
    awaiting: Option<&'static Awaiting>,
    kind: &'static Kind,
    /// The size and the alignment of all that `run` writes, and the size of the instance.
    room: (usize, usize),
    size: usize,
    wants: &'static Wants,
}

struct Awaiting {
    poll: unsafe fn(*mut u8, &mut Context<'_>) -> Poll<Option<BoxError>>,
    drop: unsafe fn(*mut u8),
}

#[derive(Clone)]
pub(crate) struct Recipe {
    constructor: *const u8,
    vtable: &'static Vtable,
    /// Keeps `constructor` alive, unless it is a function with nothing to keep.
    _owner: Option<Arc<Captured>>,
}

// SAFETY: a `Constructor` is `Send + Sync`.
unsafe impl Send for Recipe {}
// SAFETY: as above.
unsafe impl Sync for Recipe {}

struct Captured(Option<Fresh>);

impl Drop for Captured {
    fn drop(&mut self) {
        contain(|| drop(self.0.take()));
    }
}

/// The place for a future's result, and the future. The instance ends up at the start.
#[repr(C)]
struct Awaited<F: Future> {
    result: MaybeUninit<Poll<F::Output>>,
    future: F,
}

/// Writes the constructor's result straight to `place`, so a large value crosses the stack only once.
#[inline(always)]
unsafe fn call<M: Take, F: Constructor<M::Output>>(
    maker: &Maker,
    words: *const Word,
    node: NonNull<Header>,
    place: *mut F::Output,
) -> Option<BoxError> {
    // SAFETY: (1), (3). The loans may be the words, so none is paid back until all are taken.
    unsafe {
        match take::all::<M>(maker.wires(), words) {
            Ok(arguments) => {
                let _borrowing = Borrowing::begin(node);
                ptr::write(place, (*maker.recipe.constructor.cast::<F>()).construct(arguments));
                None
            }
            Err(error) => Some(error),
        }
    }
}

/// Moves the value out of the `Result` to `start`, where that lies. Unwrapping would use the stack.
#[inline(always)]
unsafe fn unwrap<T, E: Into<BoxError>>(
    result: *mut Result<T, E>,
    start: *mut u8,
) -> Option<BoxError> {
    // SAFETY: the callers never use the `Result` again. Both pointers are from the node's.
    unsafe {
        match &mut *result {
            Ok(value) => {
                ptr::copy(start.with_addr(ptr::from_mut(value).addr()), start, size_of::<T>())
            }
            Err(error) => return Some(ptr::read(error).into()),
        }
    }
    None
}

impl Vtable {
    /// For a constructor that writes an `R` in order to make a `T`.
    const fn new<M: Take, R, T: Send + Sync + 'static>(run: RunFn) -> Self {
        // A `Result` that cannot be `Ok` may be smaller than its value.
        let size = if size_of::<R>() > size_of::<T>() { size_of::<R>() } else { size_of::<T>() };
        let align =
            if align_of::<R>() > align_of::<T>() { align_of::<R>() } else { align_of::<T>() };
        let (kind, room) = (Kind::of::<T>(), (size, align));
        Self { run, awaiting: None, kind, room, size: size_of::<T>(), wants: M::WANTS }
    }
}

impl Recipe {
    #[inline]
    fn new<F: Send + Sync + 'static>(constructor: F, vtable: &'static Vtable) -> Self {
        if const { size_of::<F>() == 0 && !mem::needs_drop::<F>() } {
            mem::forget(constructor);
            return Self { vtable, constructor: ptr::dangling::<F>().cast(), _owner: None };
        }
        Self::capturing(Fresh::new(constructor), vtable)
    }

    #[inline(never)]
    fn capturing(captured: Fresh, vtable: &'static Vtable) -> Self {
        let constructor = payload(captured.0.0);
        Self { vtable, constructor, _owner: Some(Arc::new(Captured(Some(captured)))) }
    }

    #[inline]
    pub(crate) fn plain<M: Take, T, F>(constructor: F) -> Self
    where
        F: Constructor<M::Output, Output = T>,
        T: Send + Sync + 'static,
    {
        let vtable = const {
            // SAFETY: (1).
            &Vtable::new::<M, T, T>(|maker, words, node| unsafe {
                call::<M, F>(maker, words, node, payload(node).cast())
            })
        };
        Self::new(constructor, vtable)
    }

    #[inline]
    pub(crate) fn fallible<M: Take, T, E, F>(constructor: F) -> Self
    where
        F: Constructor<M::Output, Output = Result<T, E>>,
        T: Send + Sync + 'static,
        E: Into<BoxError>,
    {
        let vtable = const {
            // SAFETY: (1).
            &Vtable::new::<M, Result<T, E>, T>(|maker, words, node| unsafe {
                let start = payload(node);
                call::<M, F>(maker, words, node, start.cast())
                    .or_else(|| unwrap::<T, E>(start.cast(), start))
            })
        };
        Self::new(constructor, vtable)
    }

    #[inline]
    pub(crate) fn asynchronous<M: Take, T, E, F>(constructor: F) -> Self
    where
        F: Constructor<M::Output, Output: Future<Output = Result<T, E>> + Send + 'static>,
        T: Send + Sync + 'static,
        E: Into<BoxError>,
    {
        fn future<F: Future>(start: *mut u8) -> *mut F {
            start.wrapping_add(mem::offset_of!(Awaited<F>, future)).cast()
        }

        unsafe fn poll<F: Future<Output = Result<T, E>>, T, E: Into<BoxError>>(
            start: *mut u8,
            cx: &mut Context<'_>,
        ) -> Poll<Option<BoxError>> {
            let result = start.cast::<Poll<F::Output>>();
            // SAFETY: (2). The future never moves.
            unsafe {
                ptr::write(result, Pin::new_unchecked(&mut *future::<F>(start)).poll(cx));
                match &mut *result {
                    Poll::Ready(result) => Poll::Ready(unwrap(result, start)),
                    Poll::Pending => Poll::Pending,
                }
            }
        }
        let vtable = const {
            &Vtable {
                awaiting: Some(
                    const {
                        &Awaiting {
                            poll: poll::<F::Output, T, E>,
                            // SAFETY: (1).
                            drop: |start| unsafe { ptr::drop_in_place(future::<F::Output>(start)) },
                        }
                    },
                ),
                // SAFETY: (1).
                ..Vtable::new::<M, Awaited<F::Output>, T>(|maker, words, node| unsafe {
                    call::<M, F>(maker, words, node, future(payload(node)))
                })
            }
        };
        Self::new(constructor, vtable)
    }

    #[inline]
    pub(crate) fn is_async(&self) -> bool {
        self.vtable.awaiting.is_some()
    }

    pub(crate) fn wants(&self) -> &'static Wants {
        self.vtable.wants
    }
}

/// A recipe, with all that it takes to run it for one slot. What a request reads comes first.
#[repr(C)]
pub(super) struct Maker {
    /// Like the recipe's, except that it packs what a sync constructor has made.
    run: RunFn,
    pub(super) label: Label,
    /// The bytes of the words and the node, if each operand is in a cell, all or none are loans, and
    /// no padding is needed. Otherwise more than any chunk has.
    pub(super) fit: usize,
    /// How much of the room's `size` the finished instance needs.
    pub(super) kept: usize,
    pub(super) wires: Wires,
    pub(super) extent: Extent,
    recipe: Recipe,
    pack: Option<&'static Pack>,
}

// SAFETY: `wires` is a shared reference in all but its lifetime (3).
unsafe impl Send for Maker {}
// SAFETY: as above.
unsafe impl Sync for Maker {}

impl Maker {
    /// # Panics
    /// If `recipe` and `pack` do not make a `shape`.
    #[inline]
    pub(super) fn new(
        recipe: Recipe,
        pack: Option<&'static Pack>,
        shape: &Shape,
        flags: u8,
    ) -> Self {
        let vtable = recipe.vtable;
        let made = vtable.kind.shape.expect("a type");
        assert!(pack.is_none_or(|pack| pack.from.id() == made.id()));
        assert!(pack.map_or(made, |pack| pack.to).id() == shape.id());
        let kept = if pack.is_some() { PACKED } else { vtable.size };
        Self {
            run: if pack.is_some() && !recipe.is_async() { run_and_pack } else { vtable.run },
            label: Label::new(vtable.kind, flags, 0),
            extent: Header::extent(0, vtable.room.0.max(kept), vtable.room.1),
            fit: usize::MAX,
            kept: Header::extent(0, kept, 1).size,
            wires: NonNull::from(&[][..]),
            recipe,
            pack,
        }
    }

    pub(super) fn set_loans(&mut self, loans: u8, wires: &[Wire]) {
        self.label.set_loans(loans);
        self.extent = Header::extent(loans, self.extent.size, self.extent.align);
        let is_alike = wires.len() == usize::from(loans) || wires.iter().all(Wire::only_borrows);
        let words = (wires.len() - usize::from(loans)) * size_of::<Word>();
        self.fit = self.extent.unpadded().filter(|_| is_alike).map_or(usize::MAX, |it| it + words);
    }

    #[inline(always)]
    pub(super) fn wires(&self) -> &[Wire] {
        // SAFETY: (3).
        unsafe { self.wires.as_ref() }
    }

    #[inline]
    pub(super) fn is_async(&self) -> bool {
        self.recipe.is_async()
    }

    pub(super) fn wants(&self) -> &'static Wants {
        self.recipe.wants()
    }

    /// Gathers the operands and calls the constructor. If that fails or panics, the node is vacated.
    ///
    /// # Safety
    /// The node is new, and has this maker's label and extent. `sources` is for its table, and is in
    /// a scope if there are loans.
    #[inline(always)]
    pub(super) unsafe fn construct(
        &self,
        node: NonNull<Header>,
        sources: &mut Sources<'_>,
    ) -> Result<(), BoxError> {
        let vacated = Vacated(node);
        // SAFETY: the caller's promise.
        unsafe {
            sources.with_words(self.wires(), node.as_ptr(), |words| self.call(vacated, words))
        }
    }

    /// Calls the constructor, and keeps the node unless that fails or panics.
    ///
    /// # Safety
    /// The node is as for [`construct`](Self::construct). Its loans and the words are gathered.
    #[inline(always)]
    pub(super) unsafe fn call(&self, node: Vacated, words: *const Word) -> Result<(), BoxError> {
        // SAFETY: (1), and the caller's promise.
        if let Some(error) = unsafe { (self.run)(self, words, node.0) } {
            std::hint::cold_path();
            return Err(error);
        }
        mem::forget(node);
        Ok(())
    }

    /// # Safety
    /// This maker is async, and the node holds its future, which the result takes over.
    #[inline]
    pub(super) unsafe fn running(&self, node: NonNull<Header>) -> Running {
        // SAFETY: the caller's promise.
        let awaiting = unsafe { self.recipe.vtable.awaiting.unwrap_unchecked() };
        Running { node, awaiting, pack: self.pack }
    }
}

unsafe fn run_and_pack(
    maker: &Maker,
    words: *const Word,
    node: NonNull<Header>,
) -> Option<BoxError> {
    // SAFETY: (1), (3). Only a maker with a pack has this function.
    unsafe {
        let error = (maker.recipe.vtable.run)(maker, words, node);
        if error.is_none() {
            (maker.pack.unwrap_unchecked().run)(node);
        }
        error
    }
}

/// An async constructor's future, in the node that its instance will have. Dropping it cancels it.
pub(super) struct Running {
    node: NonNull<Header>,
    awaiting: &'static Awaiting,
    pack: Option<&'static Pack>,
}

// SAFETY: the future is `Send`, and no result stays in the node between polls.
unsafe impl Send for Running {}
// SAFETY: a shared reference offers nothing.
unsafe impl Sync for Running {}

impl Running {
    /// Once the future has ended, gives the node with its instance. If this panics, the future is
    /// still there unless `on_end` has been called.
    ///
    /// # Safety
    /// Once `on_end` has been called, this is neither used again nor dropped.
    #[inline(always)]
    pub(super) unsafe fn poll(
        &self,
        cx: &mut Context<'_>,
        on_end: impl FnOnce(),
    ) -> Poll<Result<NonNull<Header>, BoxError>> {
        // SAFETY: (2), (3). The loans are the future's owner's.
        unsafe {
            let borrowing = Borrowing::begin(self.node);
            let error = ready!((self.awaiting.poll)(payload(self.node), cx));
            drop(borrowing);
            on_end();
            let vacated = self.stop();
            if let Some(error) = error {
                return Poll::Ready(Err(error));
            }
            if let Some(pack) = self.pack {
                (pack.run)(self.node);
            }
            Poll::Ready(Ok(ManuallyDrop::new(vacated).0))
        }
    }

    /// Drops the future. A panic of that must not cost an instance that it has made its finalizers.
    #[inline]
    unsafe fn stop(&self) -> Vacated {
        // SAFETY: the caller does not use the future again.
        contain(|| unsafe {
            let _borrowing = Borrowing::begin(self.node);
            (self.awaiting.drop)(payload(self.node));
        });
        Vacated(self.node)
    }
}

impl Drop for Running {
    #[cold]
    fn drop(&mut self) {
        // SAFETY: this is the end of it.
        drop(unsafe { self.stop() });
    }
}
