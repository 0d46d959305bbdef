//! Calling a constructor in a room, and awaiting it there if it is async.
//!
//! 1. A maker's `pack` takes what its recipe makes.
//! 2. Its `run` is as `recipe.rs` (1), except that a sync constructor's result is packed too, and
//!    that it then needs no furnished room.
//! 3. In a table, its wires were checked against its recipe and that table's cells, and live as long.

use super::fresh::{Fresh, point_to};
use super::node::{DropFn, Header};
use super::operands::Operand;
use super::pack::Pack;
use super::recipe::{PollFn, Recipe, RunFn};
use super::room::{Extent, Room};
use super::shape::Shape;
use super::take::Wants;
use super::wires::Wire;
use crate::error::{BoxError, contain};
use std::mem::{self, MaybeUninit};
use std::ptr::NonNull;
use std::task::{Context, Poll};

pub(super) struct Maker {
    pub(super) run: RunFn,
    pub(super) recipe: Recipe,
    pub(super) wires: NonNull<[Wire]>,
    pack: Option<&'static Pack>,
}

// SAFETY: `wires` is a shared reference in all but its lifetime (3).
unsafe impl Send for Maker {}
// SAFETY: as above.
unsafe impl Sync for Maker {}

impl Maker {
    #[inline(always)]
    pub(super) fn new(recipe: Recipe, pack: Option<&'static Pack>, shape: &Shape) -> Self {
        let made = recipe.vtable.form.shape;
        assert!(pack.is_none_or(|pack| pack.from.id() == made.id()));
        assert!(pack.map_or(made, |pack| pack.to).id() == shape.id());
        let run =
            if pack.is_some() && !recipe.is_async() { run_and_pack } else { recipe.vtable.run };
        Self { run, recipe, wires: NonNull::from(&[][..]), pack }
    }

    #[inline(always)]
    pub(super) fn wires(&self) -> &[Wire] {
        // SAFETY: (3).
        unsafe { self.wires.as_ref() }
    }

    #[inline(always)]
    pub(super) fn extent(&self) -> &'static Extent {
        &self.recipe.vtable.extent
    }

    pub(super) fn wants(&self) -> &'static Wants {
        self.recipe.vtable.wants
    }

    /// # Safety
    /// The caller owns `room`, which holds no value.
    #[inline(always)]
    unsafe fn furnish(&self, room: NonNull<Header>) {
        // SAFETY: the caller's promise.
        unsafe { self.recipe.vtable.form.furnish(room, self.extent().payload(room)) }
    }

    /// # Safety
    /// The recipe is async, and the rest is as in a [`Call`].
    #[inline(always)]
    pub(super) unsafe fn start(
        &self,
        operands: *const Operand,
        room: Room,
    ) -> Result<Started, BoxError> {
        // SAFETY: (2), and the caller's promise.
        unsafe {
            self.furnish(room.0);
            if let Some(error) = (self.run)(self, operands, room.0) {
                return Err(error);
            }
            room.0
                .cast::<Running>()
                .write((self.recipe.vtable.future.unwrap_unchecked(), self.pack));
        }
        Ok(Started(room.into_raw()))
    }
}

unsafe fn run_and_pack(
    maker: &Maker,
    operands: *const Operand,
    room: NonNull<Header>,
) -> Option<BoxError> {
    // SAFETY: (1), (2). Only a maker with a pack has this function.
    unsafe {
        maker.furnish(room);
        let error = (maker.recipe.vtable.run)(maker, operands, room);
        if error.is_none() {
            (maker.pack.unwrap_unchecked().run)(room);
        }
        error
    }
}

/// A constructor with its operands gathered and its room taken.
///
/// The operands are those of its wires, and the room is labelled and fits it.
#[must_use]
pub(crate) struct Call<'a> {
    pub(super) maker: &'a Maker,
    pub(super) operands: &'a [MaybeUninit<Operand>],
    pub(super) room: Room,
}

pub(crate) enum Made {
    Ready(Fresh),
    Started(Started),
}

impl Call<'_> {
    #[inline(always)]
    pub(crate) fn run(self) -> Result<Made, BoxError> {
        let Self { maker, operands, room } = self;
        let operands = operands.as_ptr().cast();
        // SAFETY: (2), by what a `Call` is.
        unsafe {
            if maker.recipe.is_async() {
                return maker.start(operands, room).map(Made::Started);
            }
            maker.furnish(room.0);
            match (maker.run)(maker, operands, room.0) {
                None => Ok(Made::Ready(Fresh(room.into_raw()))),
                Some(error) => Err(error),
            }
        }
    }
}

/// What a room has in place of a view, for as long as it holds a future.
type Running = (&'static (PollFn, DropFn), Option<&'static Pack>);

/// An async constructor's future, in the room that its instance will have.
pub(crate) struct Started(NonNull<Header>);

// SAFETY: the future is `Send`, and no result stays in the room between polls.
unsafe impl Send for Started {}
// SAFETY: a shared reference offers nothing.
unsafe impl Sync for Started {}

impl Started {
    /// `started` is emptied if the future ends.
    ///
    /// # Panics
    /// If it is empty.
    #[inline(always)]
    pub(crate) fn poll(
        started: &mut Option<Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Fresh, BoxError>> {
        let node = started.as_ref().expect("a running future").0;
        // SAFETY: `recipe.rs` (2), by what a `Call` was. Once the future is dropped, the room holds the value.
        unsafe {
            let (vtable, pack) = node.cast::<Running>().read();
            let future = NonNull::new_unchecked((*node.as_ptr()).value);
            let value = std::task::ready!((vtable.0)(future, cx));
            mem::forget(started.take());
            let room = stop(node);
            point_to(node, value?.as_ptr());
            if let Some(pack) = pack {
                (pack.run)(node);
            }
            Poll::Ready(Ok(Fresh(room.into_raw())))
        }
    }
}

/// Drops the future. A panic of that must not cost an instance that it has made its finalizers.
///
/// # Safety
/// `node` is that of a `Started`, which is not used again.
#[inline(always)]
unsafe fn stop(node: NonNull<Header>) -> Room {
    // SAFETY: the caller's promise.
    contain(|| unsafe {
        let (vtable, _) = node.cast::<Running>().read();
        (vtable.1)((*node.as_ptr()).value);
    });
    Room(node)
}

impl Drop for Started {
    #[inline(always)]
    fn drop(&mut self) {
        #[cold]
        unsafe fn cancel(node: NonNull<Header>) {
            // SAFETY: the caller's promise.
            drop(unsafe { stop(node) });
        }
        // SAFETY: this is the end of it.
        unsafe { cancel(self.0) }
    }
}
