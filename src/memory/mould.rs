//! Filling a room whose header is already in place, where the instance's type is not known.
//!
//! 1. A value of the mould's type fits right after the header, in any room made for a recipe that
//!    returns that type or a `Result` of it.
//! 2. A `Furnished` node is a value in a room, so only its link and `exit` remain to be written.

use super::fresh::Fresh;
use super::header::{self, Header, Holding, Shape, WithValue};
use super::rooms::{MAX_ROOM, Room};
use std::any::TypeId;
use std::ptr::NonNull;

#[derive(Clone, Copy)]
pub(crate) struct Mould(&'static Shape);

pub(crate) struct Furnished<'a>(pub(super) Fresh<'a>);

impl Mould {
    pub(crate) const fn fits<T>() -> bool {
        align_of::<T>() <= align_of::<Header>() && size_of::<WithValue<T>>() <= MAX_ROOM
    }

    pub(crate) fn of<T: Send + Sync + 'static>() -> Self {
        assert!(Self::fits::<T>());
        Self(const { &Shape::of::<T>(Holding::Inline) })
    }

    #[inline]
    pub(crate) fn is_for<T: 'static>(self) -> bool {
        self.0.viewed_as == TypeId::of::<T>()
    }

    /// `None` if the room has yet to be made.
    ///
    /// # Safety
    /// The slot's recipe returns the mould's type, or a `Result` of it. Unless `write` returns an
    /// error, it writes a value of that type.
    #[inline(always)]
    pub(crate) unsafe fn fill<'a, E>(
        &self,
        room: Room<'a>,
        write: impl FnOnce(NonNull<u8>) -> Option<E>,
    ) -> Option<Result<Furnished<'a>, E>> {
        let node = room.existing()?;
        // SAFETY: (1), and the caller's promise. A sized type's view is a thin pointer.
        unsafe {
            let value = node.add(1).cast::<u8>();
            if let Some(error) = write(value) {
                return Some(Err(error));
            }
            header::set_view(node, value, self.0);
            Some(Ok(Furnished(Fresh::from_header(node))))
        }
    }
}

impl<'a> Furnished<'a> {
    /// By value, so that a caller's fast path can keep the node in a register.
    #[inline(never)]
    pub(crate) fn repacked(mut self, repack: fn(&mut Fresh<'_>)) -> Self {
        repack(&mut self.0);
        self
    }

    pub(crate) fn into_fresh(self) -> Fresh<'a> {
        self.0
    }
}
