//! The simplest lookup by type: a hash map that borrows out its values.

use std::{
    any::{Any, TypeId},
    collections::HashMap,
    hash::{BuildHasherDefault, Hasher},
};

use crate::{
    graph::each_singleton,
    harness::{Contender, Entry, Kind, Singletons, singleton_methods},
};

pub fn contender() -> Contender {
    Entry::<TypeMap>::new("type-map", Kind::Baseline)
        .label("`TypeId` map")
        .note("A `HashMap<TypeId, Box<dyn Any>>` with an identity hasher and a checked downcast.")
        .singletons()
        .finish()
}

/// A `TypeId` is a hash already.
#[derive(Default)]
struct Identity(u64);

impl Hasher for Identity {
    fn write(&mut self, _: &[u8]) {
        unreachable!("TypeId no longer hashes as one u64");
    }

    #[inline]
    fn write_u64(&mut self, value: u64) {
        self.0 = value;
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }
}

#[derive(Default)]
struct TypeMap(HashMap<TypeId, Box<dyn Any + Send + Sync>, BuildHasherDefault<Identity>>);

impl TypeMap {
    #[inline(always)]
    fn get<T: Any>(&self) -> Option<&T> {
        self.0.get(&TypeId::of::<T>())?.downcast_ref()
    }
}

impl Singletons for TypeMap {
    fn build() -> Self {
        let mut map = Self::default();
        each_singleton!(|T| map.0.insert(TypeId::of::<T>(), Box::new(T::default())));
        map
    }

    singleton_methods!(|map, T| map.get::<T>().unwrap());
}
