//! Idle blocks in batches: a stack that one thread owns, and a depot through which threads trade those.
//!
//! 1. A batch owns the `Idle` of each block in its chain. A block's `below` belongs to that owner.
//! 2. Each place in a depot is null, or owns a batch.

use super::block::{Address, Block, Idle, Tenant};
use crate::sync::{AtomicPtr, Ordering, replace_unshared};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};

/// loom has to try every schedule, so it gets the smallest pool that has each transition.
const MAX_BLOCKS: u32 = if cfg!(slotwire_loom) { 1 } else { 32 };
const MAX_BATCHES: usize = if cfg!(slotwire_loom) { 1 } else { 30 };
const MAX_BYTES: usize = 48 * 1024;

pub(crate) struct Batch<S: Tenant>(Option<Address<S>>);

impl<S: Tenant> Default for Batch<S> {
    #[inline]
    fn default() -> Self {
        Self::EMPTY
    }
}

impl<S: Tenant> Batch<S> {
    pub(crate) const EMPTY: Self = Self(None);

    #[inline]
    fn top(&self) -> Option<&Block<S>> {
        // SAFETY: (1).
        self.0.map(|top| unsafe { top.block() })
    }

    #[inline]
    fn len(&self) -> u32 {
        // SAFETY: (1).
        self.top().map_or(0, |top| top.below.with(|below| unsafe { (*below).1 }) + 1)
    }

    /// That of its newest block.
    #[inline]
    pub(crate) fn owner(&self) -> Option<&S::Owner> {
        self.top().map(Block::owner)
    }

    #[inline]
    pub(crate) fn is_full(&self) -> bool {
        let len = self.len();
        self.top().is_some_and(|top| {
            len >= MAX_BLOCKS || (len as usize + 1) * top.idle_bytes() > MAX_BYTES
        })
    }

    #[inline]
    pub(crate) fn push(&mut self, idle: Idle<S>) {
        let below = (self.0.map(|top| top.0), self.len());
        // SAFETY: (1).
        idle.block().below.with_mut(|place| unsafe { *place = below });
        self.0 = Some(ManuallyDrop::new(idle).0);
    }

    #[inline]
    pub(crate) fn pop(&mut self) -> Option<Idle<S>> {
        let idle = Idle(self.0?);
        // SAFETY: (1).
        self.0 = idle.block().below.with(|below| unsafe { (*below).0 }).map(Address);
        Some(idle)
    }
}

impl<S: Tenant> Drop for Batch<S> {
    #[inline]
    fn drop(&mut self) {
        #[cold]
        fn drop_all<S: Tenant>(mut batch: ManuallyDrop<Batch<S>>) {
            while batch.pop().is_some() {}
        }
        if self.0.is_some() {
            drop_all(ManuallyDrop::new(Self(self.0)));
        }
    }
}

/// A whole batch comes or goes by one exchange, so a thread that stops holds up no other.
pub(crate) struct Depot<S: Tenant>([AtomicPtr<Block<S>>; MAX_BATCHES], PhantomData<Batch<S>>);

impl<S: Tenant> Default for Depot<S> {
    fn default() -> Self {
        Self(std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut())), PhantomData)
    }
}

impl<S: Tenant> Depot<S> {
    /// Gives the batch back if there is no place for it.
    pub(crate) fn put(&self, batch: Batch<S>) -> Result<(), Batch<S>> {
        let Some(Address(top)) = batch.0 else { return Ok(()) };
        let fill = |place: &AtomicPtr<_>| {
            // Pairs with the exchange in `take`.
            let fill = |old: *mut Block<S>| old.is_null().then_some(top.as_ptr());
            place.try_update(Ordering::Release, Ordering::Relaxed, fill).is_ok()
        };
        if !self.0.iter().any(fill) {
            return Err(batch);
        }
        std::mem::forget(batch);
        Ok(())
    }

    pub(crate) fn take(&self) -> Batch<S> {
        let mut filled = self.0.iter().filter(|place| !place.load(Ordering::Relaxed).is_null());
        // Pairs with the exchange in `put`.
        Batch(
            filled
                .find_map(|place| NonNull::new(place.swap(ptr::null_mut(), Ordering::Acquire)))
                .map(Address),
        )
    }
}

impl<S: Tenant> Drop for Depot<S> {
    fn drop(&mut self) {
        for place in &mut self.0 {
            drop(Batch(NonNull::new(replace_unshared(place, ptr::null_mut())).map(Address)));
        }
    }
}
