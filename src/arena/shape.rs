//! What the container knows of a type once that has been erased. `Shape::of` is in `dep.rs`.

use crate::key::Key;
use std::any::TypeId;

/// A service's type, as a constant.
#[allow(missing_debug_implementations)]
pub struct Shape {
    pub(super) id: TypeId,
    pub(super) arc_id: TypeId,
    pub(super) dep_id: TypeId,
    /// Where a `Dep<T>` has its owner and its value. Its layout is not part of the public API.
    pub(super) dep_offsets: (u8, u8),
    pub(super) name: fn() -> &'static str,
}

impl Shape {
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
