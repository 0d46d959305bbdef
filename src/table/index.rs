//! The perfect hash from a type to its slot.

use super::perfect_hash::{PerfectHash, View};
use crate::check::Directory;
use crate::key::SlotId;
use crate::memory::NodeCell;
use std::any::TypeId;
use std::hash::{Hash, Hasher};

pub(crate) type Index = PerfectHash<TypeId, Bucket>;
pub(crate) type IndexView = View<TypeId, Bucket>;

#[derive(Default)]
pub(crate) struct Bucket {
    /// A copy of the slot's cell, if it is a built singleton that no swap affects, and the
    /// container is open. It makes a warm `get` one atomic load.
    pub(crate) singleton: NodeCell,
    pub(crate) slot: SlotId,
}

impl Bucket {
    /// `TypeId` feeds the hasher one `u64` today, and this folds to a constant. Any other input
    /// would still hash correctly.
    #[inline]
    pub(crate) fn hash(type_id: TypeId) -> u64 {
        let mut folded = Fold(0);
        type_id.hash(&mut folded);
        folded.0
    }

    pub(super) fn index(directory: &Directory, capacity: usize) -> Index {
        /// Private, so it is never asked for.
        struct Vacant;
        let mut entries = Vec::with_capacity(capacity);
        entries.extend(directory.unnamed().map(|(type_id, slot)| {
            let singleton = NodeCell::default();
            (Self::hash(type_id), type_id, Self { singleton, slot })
        }));
        PerfectHash::new(entries, TypeId::of::<Vacant>())
    }
}

struct Fold(u64);

impl Hasher for Fold {
    #[inline]
    fn write_u64(&mut self, word: u64) {
        self.0 = self.0.rotate_left(23) ^ word;
    }

    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(byte.into()));
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }
}
