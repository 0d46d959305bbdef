//! Every synchronisation primitive the crate uses, so that loom checks the code that ships.
//!
//! `std::sync::Arc` is used directly wherever it only keeps memory alive. Where its count also
//! orders accesses, [`OrderingArc`] is used, because loom cannot see the standard one.

pub(crate) use std::sync::atomic::Ordering;

#[cfg(slotwire_loom)]
#[path = "sync/modelled.rs"]
mod primitives;
#[cfg(not(slotwire_loom))]
#[path = "sync/real.rs"]
mod primitives;

pub(crate) use primitives::*;

/// A mutex for what is no part of a request. No user code runs under one, so poisoning carries no meaning.
pub(crate) struct Mutex<T>(RawMutex<T>);

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(RawMutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(|poison| poison.into_inner())
    }
}

impl<T: Default> Default for Mutex<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

/// Fixed keys: what is hashed is chosen by the programmer, and builds stay reproducible.
pub(crate) type Map<K, V> =
    std::collections::HashMap<K, V, std::hash::BuildHasherDefault<MapHasher>>;
