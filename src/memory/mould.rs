//! The form of a node whose type is not known where it is made.
//!
//! 1. The value of a mould's type starts right after the header, and the two fit in `size` bytes.

use super::arena::{Arena, MAX_INSTANCE};
use super::fresh::Fresh;
use super::header::{self, Content, Header, Holding, Home, Memory, Shape, WithValue};
use std::any::TypeId;
use std::ptr::NonNull;

#[derive(Clone, Copy)]
pub(crate) struct Mould {
    size: usize,
    shape: &'static Shape,
}

impl Mould {
    pub(crate) const fn fits<T>() -> bool {
        align_of::<T>() <= align_of::<Header>() && size_of::<WithValue<T>>() <= MAX_INSTANCE
    }

    pub(crate) fn of<T: Send + Sync + 'static>() -> Self {
        assert!(Self::fits::<T>());
        Self { size: size_of::<WithValue<T>>(), shape: const { &Shape::of::<T>(Holding::Inline) } }
    }

    #[inline]
    pub(crate) fn is_for<T: 'static>(self) -> bool {
        self.shape.viewed_as == TypeId::of::<T>()
    }

    /// `None` if the arena has no room.
    ///
    /// # Safety
    /// Unless `write` returns an error, it writes a value of the mould's type.
    #[inline(always)]
    pub(crate) unsafe fn fill<'a, E>(
        &self,
        arena: &'a Arena,
        write: impl FnOnce(NonNull<u8>) -> Option<E>,
    ) -> Option<Result<Fresh<'a>, E>> {
        let node = arena.bump(self.size)?.cast::<Header>();
        // SAFETY: (1), and the caller's promise. A sized type's view is a thin pointer.
        unsafe {
            let value = node.add(1).cast::<u8>();
            if let Some(error) = write(value) {
                return Some(Err(error));
            }
            header::set_view(node, value, self.shape);
            Some(Ok(Fresh::occupy(Memory(node, Home::Arena), Content::Value)))
        }
    }
}
