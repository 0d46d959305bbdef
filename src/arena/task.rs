//! An async finalizer's future, in a room that the next one can use again.
//!
//! 1. `future` points into `room`, to a live future of the type that `vtable` was made for.

use super::node::{DropFn, drop_of};
use super::room::{Extent, Home, Room};
use crate::error::BoxError;
use std::mem::ManuallyDrop;
use std::pin::Pin;
use std::task::{Context, Poll};

type PollFn = unsafe fn(*mut u8, &mut Context<'_>) -> Poll<Result<(), BoxError>>;

pub(crate) struct Task {
    room: Room,
    future: *mut u8,
    vtable: &'static (PollFn, DropFn),
}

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
    /// Uses `room` if it is large enough. `finish` converts the future's result.
    #[inline]
    pub(crate) fn new<F, C>(room: Option<Room>, future: F, finish: C) -> Self
    where
        F: Future + Send + 'static,
        C: Fn(F::Output) -> Result<(), BoxError> + Send + 'static,
    {
        let extent = const { &Extent::of::<(F, C)>() };
        let room = room.filter(|room| room.fits(extent));
        let room = room.unwrap_or_else(|| Room::new(extent, Home::Allocator));
        let place = room.payload(extent);
        // SAFETY: the room fits, which establishes (1).
        unsafe {
            place.cast::<(F, C)>().write((future, finish));
            let vtable: &(PollFn, DropFn) = const { &(poll::<F, C>, drop_of::<(F, C)>()) };
            Self { room, future: place, vtable }
        }
    }

    #[inline]
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        // SAFETY: (1).
        unsafe { (self.vtable.0)(self.future, cx) }
    }

    /// Drops the future.
    #[inline]
    pub(crate) fn into_room(self) -> Room {
        let this = ManuallyDrop::new(self);
        let room = Room(this.room.0);
        // SAFETY: (1), and `this` is not dropped.
        unsafe { (this.vtable.1)(this.future) };
        room
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        // SAFETY: (1).
        unsafe { (self.vtable.1)(self.future) }
    }
}
