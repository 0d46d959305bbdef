//! A constructor with its types erased. `run` and `poll` are all that is compiled per service.
//!
//! 1. `Vtable::run` takes the captured constructor, operands that match `wants`, and a payload of
//!    `extent`. On success it returns where in the payload it has put the value, or if `future` is
//!    set, the future.
//! 2. `poll` polls that future. On success it returns where in the payload it has put the value.

use super::fresh::{Form, Fresh, Pack};
use super::node::{DropFn, drop_of};
use super::room::{Extent, Home, Room};
use super::take::{self, Take, Wants};
use super::wires::Operand;
use crate::error::{BoxError, contain};
use crate::function::Constructor;
use std::mem::{self, MaybeUninit};
use std::pin::Pin;
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::task::{Context, Poll};

type Placed = Result<NonNull<u8>, BoxError>;
type PollFn = unsafe fn(NonNull<u8>, &mut Context<'_>) -> Poll<Placed>;

pub(super) struct Vtable {
    run: unsafe fn(*const u8, &[Operand], *mut u8) -> Placed,
    future: Option<&'static (PollFn, DropFn)>,
    pub(super) form: Form,
    pub(super) extent: Extent,
    pub(super) wants: &'static Wants,
}

#[derive(Clone)]
pub(crate) struct Recipe {
    pub(super) vtable: &'static Vtable,
    constructor: *const u8,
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

/// A future, and beside it the place for its result.
#[repr(C)]
struct Awaited<F: Future> {
    future: F,
    result: MaybeUninit<Poll<F::Output>>,
}

/// Writes the constructor's result straight into the payload, so that a large value crosses the
/// stack only once.
#[inline(always)]
unsafe fn construct<M: Take, F: Constructor<M::Output>>(
    constructor: *const u8,
    operands: &[Operand],
    payload: *mut u8,
) -> Placed {
    // SAFETY: (1).
    unsafe {
        match take::all::<M>(operands) {
            Ok(arguments) => {
                ptr::write(payload.cast(), (*constructor.cast::<F>()).construct(arguments));
                Ok(NonNull::new_unchecked(payload))
            }
            Err(error) => Err(error),
        }
    }
}

/// The value stays inside the `Result`, since unwrapping it would copy it.
#[inline(always)]
unsafe fn settle<T, E: Into<BoxError>>(result: &mut Result<T, E>) -> Placed {
    match result {
        Ok(value) => Ok(NonNull::from(value).cast()),
        // SAFETY: the callers never use the `Result` as a whole again.
        Err(error) => Err(unsafe { ptr::read(error) }.into()),
    }
}

impl Recipe {
    #[inline(always)]
    fn new<F: Send + Sync + 'static>(constructor: F, vtable: &'static Vtable) -> Self {
        if const { size_of::<F>() == 0 && !mem::needs_drop::<F>() } {
            mem::forget(constructor);
            return Self { vtable, constructor: ptr::dangling::<F>().cast(), _owner: None };
        }
        Self::capturing(Fresh::new(constructor), vtable)
    }

    #[inline(never)]
    fn capturing(captured: Fresh, vtable: &'static Vtable) -> Self {
        // SAFETY: a `Fresh` has a header.
        let constructor = unsafe { (*captured.0.as_ptr()).value };
        Self { vtable, constructor, _owner: Some(Arc::new(Captured(Some(captured)))) }
    }

    #[inline(always)]
    pub(crate) fn plain<M: Take, T, F>(constructor: F) -> Self
    where
        F: Constructor<M::Output, Output = T>,
        T: Send + Sync + 'static,
    {
        let vtable = const {
            &Vtable {
                run: construct::<M, F>,
                future: None,
                form: Form::of::<T>(),
                extent: Extent::of::<T>(),
                wants: M::WANTS,
            }
        };
        Self::new(constructor, vtable)
    }

    #[inline(always)]
    pub(crate) fn fallible<M: Take, T, E, F>(constructor: F) -> Self
    where
        F: Constructor<M::Output, Output = Result<T, E>>,
        T: Send + Sync + 'static,
        E: Into<BoxError>,
    {
        let vtable = const {
            &Vtable {
                // SAFETY: (1).
                run: |constructor, operands, payload| unsafe {
                    let result = construct::<M, F>(constructor, operands, payload)?;
                    settle(result.cast::<Result<T, E>>().as_mut())
                },
                future: None,
                form: Form::of::<T>(),
                extent: Extent::of::<Result<T, E>>(),
                wants: M::WANTS,
            }
        };
        Self::new(constructor, vtable)
    }

    #[inline(always)]
    pub(crate) fn asynchronous<M: Take, T, E, F>(constructor: F) -> Self
    where
        F: Constructor<M::Output, Output: Future<Output = Result<T, E>> + Send + 'static>,
        T: Send + Sync + 'static,
        E: Into<BoxError>,
    {
        unsafe fn poll<F: Future<Output = Result<T, E>>, T, E: Into<BoxError>>(
            future: NonNull<u8>,
            cx: &mut Context<'_>,
        ) -> Poll<Placed> {
            // SAFETY: (2). The future is the first field, and never moves.
            unsafe {
                let awaited = future.cast::<Awaited<F>>().as_ptr();
                let result = (&raw mut (*awaited).result).cast::<Poll<F::Output>>();
                ptr::write(result, Pin::new_unchecked(&mut (*awaited).future).poll(cx));
                match &mut *result {
                    Poll::Ready(result) => Poll::Ready(settle(result)),
                    Poll::Pending => Poll::Pending,
                }
            }
        }
        let vtable = const {
            &Vtable {
                run: construct::<M, F>,
                future: Some(const { &(poll::<F::Output, T, E>, drop_of::<F::Output>()) }),
                form: Form::of::<T>(),
                extent: Extent::of::<Awaited<F::Output>>(),
                wants: M::WANTS,
            }
        };
        Self::new(constructor, vtable)
    }

    #[inline]
    pub(crate) fn is_async(&self) -> bool {
        self.vtable.future.is_some()
    }

    pub(crate) fn wants(&self) -> &'static Wants {
        self.vtable.wants
    }

    /// A room that no block owns.
    #[inline]
    pub(super) fn loose_room(&self, is_brief: bool) -> Room {
        match is_brief {
            true => Room::spare(&self.vtable.extent),
            false => Room::new(&self.vtable.extent, Home::Allocator),
        }
    }
}

/// A constructor with its operands gathered and its room taken.
///
/// The operands match the recipe, the room is labelled and fits it, and `pack` takes what it makes.
#[must_use]
pub(crate) struct Call<'a> {
    pub(super) recipe: &'a Recipe,
    pub(super) pack: Option<&'static Pack>,
    pub(super) operands: &'a [Operand],
    pub(super) room: Room,
}

pub(crate) enum Made {
    Ready(Fresh),
    Started(Started),
}

impl Call<'_> {
    #[inline(always)]
    pub(crate) fn run(self) -> Result<Made, BoxError> {
        let Self { recipe, pack, operands, room } = self;
        let vtable = recipe.vtable;
        // SAFETY: (1), by what a `Call` is.
        unsafe {
            let placed = (vtable.run)(recipe.constructor, operands, room.payload(&vtable.extent))?;
            Ok(match vtable.future {
                None => Made::Ready(finish(room, placed, vtable, pack)),
                Some(_) => Made::Started(Started { running: Some((room, placed)), vtable, pack }),
            })
        }
    }
}

#[inline(always)]
unsafe fn finish(room: Room, value: NonNull<u8>, vtable: &Vtable, pack: Option<&Pack>) -> Fresh {
    // SAFETY: both callers pass what a `Call` held, and the value that its recipe made.
    unsafe {
        let fresh = Fresh::inline(room, value, &vtable.form);
        match pack {
            None => fresh,
            Some(pack) => (pack.run)(fresh),
        }
    }
}

/// An async constructor's future, in the room that its instance will have.
pub(crate) struct Started {
    running: Option<(Room, NonNull<u8>)>,
    vtable: &'static Vtable,
    pack: Option<&'static Pack>,
}

// SAFETY: the future is `Send`, and no result stays in the room between polls.
unsafe impl Send for Started {}
// SAFETY: a shared reference offers nothing.
unsafe impl Sync for Started {}

impl Started {
    /// # Panics
    /// If it has succeeded already.
    #[inline]
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<Fresh, BoxError>> {
        let (&(_, future), &(poll, _)) =
            self.running.as_ref().zip(self.vtable.future).expect("a running future");
        // SAFETY: (2). The future is dropped, and the room holds only the value.
        unsafe {
            let value = std::task::ready!(poll(future, cx))?;
            let room = self.stop().unwrap_unchecked();
            Poll::Ready(Ok(finish(room, value, self.vtable, self.pack)))
        }
    }

    /// A panic of the future's `Drop` must not cost an instance that it has made its finalizers.
    #[inline]
    fn stop(&mut self) -> Option<Room> {
        let ((room, future), &(_, drop)) = self.running.take().zip(self.vtable.future)?;
        // SAFETY: the future was running, and is not used again.
        contain(|| unsafe { drop(future.as_ptr()) });
        Some(room)
    }
}

impl Drop for Started {
    #[inline]
    fn drop(&mut self) {
        if self.running.is_some() {
            self.stop();
        }
    }
}
