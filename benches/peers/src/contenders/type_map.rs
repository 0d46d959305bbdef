//! The simplest lookup by type: a hash map that borrows out its values.

use crate::{
    graph::each_singleton,
    harness::{Contender, Entry, Kind, Singletons, singleton_methods},
    support::type_map::TypeMap,
};

pub fn contender() -> Contender {
    Entry::<TypeMap>::new("type-map", Kind::Baseline).label("`TypeId` map").singletons().finish()
}

impl Singletons for TypeMap {
    fn build() -> Self {
        let mut map = Self::default();
        each_singleton!(|T| map.insert(T::default()));
        map
    }

    singleton_methods!(|map, T| map.get::<T>().unwrap());
}
