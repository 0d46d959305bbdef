//! An async finalizer's future, in a room that the next one can use again.
//!
//! 1. A task owns its room. The header's `value` points to a live future, which its `drop` drops,
//!    and it starts with the [`PollFn`] for that future.

use super::node::{Header, drop_of};
use super::room::{Extent, Home, Room};
use crate::error::BoxError;
use std::mem::ManuallyDrop;
use std::pin::Pin;
use std::ptr::NonNull;
use std::task::{Context, Poll};

type PollFn = unsafe fn(*mut u8, &mut Context<'_>) -> Poll<Result<(), BoxError>>;

pub(crate) struct Task(NonNull<Header>);

// SAFETY: the future is `Send`.
unsafe impl Send for Task {}
// SAFETY: a shared reference offers nothing.
unsafe impl Sync for Task {}

unsafe fn poll<F: Future, C: Fn(F::Output) -> Result<(), BoxError>>(
    place: *mut u8,
    cx: &mut Context<'_>,
) -> Poll<Result<(), BoxError>> {
    // SAFETY: (1). The future never moves.
    unsafe {
        let place = place.cast::<(F, C)>();
        Pin::new_unchecked(&mut (*place).0).poll(cx).map(&(*place).1)
    }
}

impl Task {
    /// Uses `room` if it is large enough. `finish` converts the result of the future.
    #[inline(always)]
    pub(crate) fn new<F, C>(room: Option<Room>, start: impl FnOnce() -> F, finish: C) -> Self
    where
        F: Future + Send + 'static,
        C: Fn(F::Output) -> Result<(), BoxError> + Send + 'static,
    {
        let extent = const { &Extent::of::<(F, C)>() };
        let room = room.filter(|room| room.fits(extent));
        let room = room.unwrap_or_else(|| Room::new(extent, Home::Allocator));
        let (header, place) = (room.0.as_ptr(), room.payload(extent).cast::<(F, C)>());
        // SAFETY: the room fits, and the writes establish (1).
        unsafe {
            (&raw mut (*place).0).write(start());
            (&raw mut (*place).1).write(finish);
            header.cast::<PollFn>().write(poll::<F, C>);
            ((*header).value, (*header).drop) = (place.cast(), drop_of::<(F, C)>());
        }
        Self(room.into_raw())
    }

    #[inline(always)]
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        // SAFETY: (1).
        unsafe { self.0.cast::<PollFn>().read()((*self.0.as_ptr()).value, cx) }
    }

    /// Drops the future.
    #[inline(always)]
    pub(crate) fn into_room(self) -> Room {
        let room = Room(ManuallyDrop::new(self).0);
        // SAFETY: (1), and the task is not dropped.
        unsafe { ((*room.0.as_ptr()).drop)((*room.0.as_ptr()).value) };
        room
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        drop(Self(self.0).into_room());
    }
}
