//! What the container knows of a type once that has been erased.

use super::pointers::Dep;
use crate::key::Key;
use std::any::{TypeId, type_name};
use std::mem::offset_of;
use std::sync::Arc;

/// A service's type, as a constant.
#[allow(missing_debug_implementations)]
pub struct Shape {
    id: TypeId,
    arc_id: TypeId,
    dep_id: TypeId,
    /// Where a `Dep<T>` has its owner and its value. Its layout is not part of the public API.
    pub(super) dep_offsets: (u8, u8),
    name: fn() -> &'static str,
}

impl Shape {
    #[inline(always)]
    pub(crate) const fn of<T: ?Sized + 'static>() -> &'static Self {
        const {
            &Self {
                id: TypeId::of::<T>(),
                arc_id: TypeId::of::<Arc<T>>(),
                dep_id: TypeId::of::<Dep<T>>(),
                dep_offsets: (offset_of!(Dep<T>, owner) as u8, offset_of!(Dep<T>, value) as u8),
                name: type_name::<T>,
            }
        }
    }

    #[inline]
    pub(crate) fn id(&self) -> TypeId {
        self.id
    }

    /// The ids of `Arc<T>` and `Dep<T>`.
    #[inline]
    pub(crate) fn pointer_ids(&self) -> (TypeId, TypeId) {
        (self.arc_id, self.dep_id)
    }

    pub(crate) fn key(&self, name: Option<&str>) -> Key {
        Key { type_id: self.id, type_name: (self.name)(), name: name.map(Into::into) }
    }
}
