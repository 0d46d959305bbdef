//! An async finalizer's future, in memory from the thread's spares.
//!
//! 1. A task owns a [`Boxed`], which starts with the table for its own types.

use super::spares;
use crate::error::BoxError;
use std::pin::Pin;
use std::ptr::NonNull;
use std::task::{Context, Poll};

type Finalized = Result<(), BoxError>;

struct Vtable {
    poll: unsafe fn(NonNull<()>, &mut Context<'_>) -> Poll<Finalized>,
    drop: unsafe fn(NonNull<()>),
}

#[repr(C)]
struct Boxed<F, C> {
    vtable: &'static Vtable,
    finish: C,
    future: F,
}

/// Frees the memory of a `T`, also on a panic.
struct Memory<T>(NonNull<T>);

impl<T> Drop for Memory<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: it came from `take_for`, and holds nothing any more.
        unsafe { spares::give_for(self.0) }
    }
}

pub(crate) struct Task(NonNull<()>);

// SAFETY: the future is `Send`.
unsafe impl Send for Task {}
// SAFETY: a shared reference offers nothing.
unsafe impl Sync for Task {}

impl Task {
    /// `finish` converts the result of the future.
    #[inline]
    pub(crate) fn new<F, C>(start: impl FnOnce() -> F, finish: C) -> Self
    where
        F: Future + Send + 'static,
        C: Fn(F::Output) -> Finalized + Send + 'static,
    {
        let vtable = const {
            &Vtable {
                // SAFETY: (1). The future never moves.
                poll: |boxed, cx| unsafe {
                    let boxed = boxed.cast::<Boxed<F, C>>().as_ptr();
                    Pin::new_unchecked(&mut (*boxed).future).poll(cx).map(&(*boxed).finish)
                },
                // SAFETY: (1).
                drop: |boxed| unsafe {
                    let memory = Memory(boxed.cast::<Boxed<F, C>>());
                    memory.0.drop_in_place();
                },
            }
        };
        let memory = Memory(spares::take_for::<Boxed<F, C>>());
        let boxed = memory.0.as_ptr();
        // SAFETY: the memory is new, and the writes establish (1).
        unsafe {
            (&raw mut (*boxed).future).write(start());
            (&raw mut (*boxed).finish).write(finish);
            (&raw mut (*boxed).vtable).write(vtable);
        }
        Self(std::mem::ManuallyDrop::new(memory).0.cast())
    }

    #[inline]
    fn vtable(&self) -> &'static Vtable {
        // SAFETY: (1).
        unsafe { self.0.cast().read() }
    }

    #[inline]
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Finalized> {
        // SAFETY: (1).
        unsafe { (self.vtable().poll)(self.0, cx) }
    }
}

impl Drop for Task {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: (1), and this is its end.
        unsafe { (self.vtable().drop)(self.0) }
    }
}
