//! Which slots answer each key.

use crate::key::{Key, SlotId};
use crate::sync::Map;
use std::any::TypeId;
use std::sync::Arc;

/// The slots under one key, in registration order. One slot needs no allocation.
#[derive(Default)]
pub(super) enum Group {
    #[default]
    Empty,
    One(SlotId),
    Many(Vec<SlotId>),
}

impl Group {
    pub(super) fn push(&mut self, slot: SlotId) {
        match self {
            Self::Empty => *self = Self::One(slot),
            Self::One(first) => *self = Self::Many(vec![*first, slot]),
            Self::Many(slots) => slots.push(slot),
        }
    }

    pub(super) fn remove(&mut self, slot: SlotId) {
        *self = Self::Many(self.slots().iter().copied().filter(|&other| other != slot).collect());
    }

    /// Moves `new`, which is in this group, to where `old` is, and removes that.
    pub(super) fn replace(&mut self, old: SlotId, new: SlotId) {
        self.remove(new);
        self.slots_mut().iter_mut().filter(|slot| **slot == old).for_each(|slot| *slot = new);
    }

    pub(super) fn slots(&self) -> &[SlotId] {
        match self {
            Self::Empty => &[],
            Self::One(slot) => std::slice::from_ref(slot),
            Self::Many(slots) => slots,
        }
    }

    pub(super) fn slots_mut(&mut self) -> &mut [SlotId] {
        match self {
            Self::Empty => &mut [],
            Self::One(slot) => std::slice::from_mut(slot),
            Self::Many(slots) => slots,
        }
    }
}

#[derive(Default)]
struct OfOneType {
    unnamed: Group,
    named: Map<Arc<str>, Group>,
}

pub(crate) struct Directory(Map<TypeId, OfOneType>);

impl Directory {
    pub(super) fn with_capacity(types: usize) -> Self {
        Self(Map::with_capacity_and_hasher(types, Default::default()))
    }

    pub(super) fn group_mut(&mut self, key: &Key) -> &mut Group {
        let of_type = self.0.entry(key.type_id).or_default();
        match &key.name {
            Some(name) => of_type.named.entry(name.clone()).or_default(),
            None => &mut of_type.unnamed,
        }
    }

    pub(super) fn groups_mut(&mut self) -> impl Iterator<Item = &mut Group> {
        (self.0.values_mut())
            .flat_map(|of_type| of_type.named.values_mut().chain([&mut of_type.unnamed]))
    }

    pub(crate) fn find(&self, type_id: TypeId, name: Option<&str>) -> &[SlotId] {
        let group = self.0.get(&type_id).and_then(|of_type| match name {
            Some(name) => of_type.named.get(name),
            None => Some(&of_type.unnamed),
        });
        group.map_or(&[], Group::slots)
    }

    pub(crate) fn find_key(&self, key: &Key) -> &[SlotId] {
        self.find(key.type_id, key.name())
    }

    /// Each name under which the type of `key` is registered, in registration order.
    pub(crate) fn named(&self, key: &Key) -> Vec<Key> {
        let named = self.0.get(&key.type_id).into_iter().flat_map(|of_type| &of_type.named);
        let mut names: Vec<_> =
            named.filter_map(|(name, group)| Some((group.slots().first()?, name))).collect();
        names.sort_unstable();
        names.into_iter().map(|(_, name)| Key { name: Some(name.clone()), ..*key }).collect()
    }

    /// Each service that is the only unnamed one of its type.
    pub(crate) fn unnamed(&self) -> impl Iterator<Item = SlotId> {
        self.0.values().filter_map(|of_type| match of_type.unnamed.slots() {
            &[slot] => Some(slot),
            _ => None,
        })
    }

    /// A sentence on how else the type of a missing key is registered.
    pub(crate) fn alternatives(&self, key: &Key) -> Option<String> {
        // Keeps `build` linear when many names are missing among many.
        const MOST_LISTED: usize = 40;
        let of_type = self.0.get(&key.type_id)?;
        let named = (of_type.named.iter()).filter(|(_, group)| !group.slots().is_empty());
        let mut known: Vec<String> =
            named.take(MOST_LISTED).map(|(name, _)| format!("{name:?}")).collect();
        known.sort();
        if of_type.named.len() > MOST_LISTED {
            known.push(format!("{} more", of_type.named.len() - MOST_LISTED));
        }
        let known = known.join(", ");
        Some(match (known.is_empty(), of_type.unnamed.slots().is_empty()) {
            (true, true) => return None,
            (true, false) => {
                "That type is registered only without a name, so ask for it without one".into()
            }
            (false, _) => format!(
                "The known names of that type are {known}. Ask for one with `Named` or `resolve_named`"
            ),
        })
    }
}
