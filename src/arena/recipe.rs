//! A constructor with its types erased. `run` and `poll` are all that is compiled per service.
//!
//! 1. `Vtable::run` takes a maker with this recipe, the operands of its wires, and a room that
//!    is furnished for it. Unless it fails, the room's `value` then points to the instance, or if
//!    `future` is set, to the future.
//! 2. `poll` polls that future. On success it returns where in the room it has put the instance.

use super::fresh::{Form, Fresh, point_to};
use super::maker::Maker;
use super::node::{DropFn, Header, drop_of};
use super::operands::Operand;
use super::room::Extent;
use super::take::{self, Take, Wants};
use crate::error::{BoxError, contain};
use crate::function::Constructor;
use std::mem::{self, MaybeUninit};
use std::pin::Pin;
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::task::{Context, Poll};

pub(super) type RunFn = unsafe fn(&Maker, *const Operand, NonNull<Header>) -> Option<BoxError>;
pub(super) type Placed = Result<NonNull<u8>, BoxError>;
pub(super) type PollFn = unsafe fn(NonNull<u8>, &mut Context<'_>) -> Poll<Placed>;

pub(super) struct Vtable {
    pub(super) run: RunFn,
    pub(super) future: Option<&'static (PollFn, DropFn)>,
    pub(super) form: Form,
    pub(super) extent: Extent,
    pub(super) wants: &'static Wants,
}

#[derive(Clone)]
pub(crate) struct Recipe {
    pub(super) vtable: &'static Vtable,
    pub(super) constructor: *const u8,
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

/// Writes the constructor's result straight into the room, so that a large value crosses the
/// stack only once.
#[inline(always)]
unsafe fn construct<M: Take, F: Constructor<M::Output>>(
    maker: &Maker,
    operands: *const Operand,
    room: NonNull<Header>,
) -> Option<BoxError> {
    // SAFETY: (1).
    unsafe {
        match take::all::<M>(maker.wires(), operands) {
            Ok(arguments) => {
                let place = (*room.as_ptr()).value.cast();
                ptr::write(place, (*maker.recipe.constructor.cast::<F>()).construct(arguments));
                None
            }
            Err(error) => Some(error),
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
                run: |maker, operands, room| unsafe {
                    let result = Extent::of::<Result<T, E>>().payload(room);
                    point_to(room, result);
                    construct::<M, F>(maker, operands, room).or_else(|| {
                        let value = settle(&mut *result.cast::<Result<T, E>>());
                        value.map(|value| point_to(room, value.as_ptr())).err()
                    })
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
}
