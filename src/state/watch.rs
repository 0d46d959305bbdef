//! The meeting place for one instance that is being made: who waits for it, and its paused job.
//!
//! Each instance has its own, so finishing one wakes only those who need it.

use super::wakers::{Waiter, Waiters};
use crate::arena::{Berth, Counted, Once, Wake};
use crate::key::SlotId;
use crate::sync::{AtomicBool, Ordering};
use std::task::Waker;

pub(crate) struct Watch<J> {
    waiters: Waiters,
    /// For a guest's job. The lead's lies in its scope.
    pub(crate) berth: Berth<J>,
    /// The job's future has asked to be polled again.
    is_woken: AtomicBool,
}

impl<J> Default for Watch<J> {
    fn default() -> Self {
        Self {
            waiters: Waiters::default(),
            berth: Berth::default(),
            is_woken: AtomicBool::new(false),
        }
    }
}

impl<J> Watch<J> {
    pub(crate) fn notify(&self) {
        self.waiters.notify();
    }

    /// The waiters' list and the berth order this after the wake that it is about.
    pub(crate) fn is_woken(&self) -> bool {
        self.is_woken.load(Ordering::Relaxed)
    }

    /// Call this before polling the job.
    pub(crate) fn take_wake(&self) -> bool {
        // Pairs with `wake`, so the poll sees whatever the job was woken for.
        self.is_woken.swap(false, Ordering::Acquire)
    }
}

/// It is the waker of a job that others wait for, so that any of them can poll it.
impl<J: Send + 'static> Wake for Watch<J> {
    fn wake(&self) {
        self.is_woken.swap(true, Ordering::Release);
        self.notify();
    }
}

/// A place among a watch's waiters. Dropping it gives that up, and the waker with it.
pub(crate) struct Enlisted<J> {
    watch: Counted<Watch<J>>,
    waiter: Option<Counted<Waiter>>,
}

impl<J> Enlisted<J> {
    /// Look at what is waited for only after this.
    pub(crate) fn new(watch: Counted<Watch<J>>, waker: &Waker) -> Self {
        Self { waiter: Some(watch.waiters.enlist(waker)), watch }
    }

    pub(crate) fn watch(&self) -> &Counted<Watch<J>> {
        &self.watch
    }
}

impl<J> Drop for Enlisted<J> {
    fn drop(&mut self) {
        self.waiter.take().into_iter().for_each(|waiter| self.watch.waiters.leave(waiter));
    }
}

/// The watches of a scope, by slot. A tree that only grows, in which each bit of a slot picks a branch.
pub(super) struct Watches<J>(Once<Branch<J>>);

struct Branch<J> {
    slot: SlotId,
    watch: Counted<Watch<J>>,
    below: [Once<Self>; 2],
}

impl<J> Default for Watches<J> {
    fn default() -> Self {
        Self(Once::default())
    }
}

impl<J> Watches<J> {
    fn find<'a>(
        &'a self,
        slot: SlotId,
        mut enter: impl FnMut(&'a Once<Branch<J>>) -> Option<&'a Branch<J>>,
    ) -> Option<&'a Counted<Watch<J>>> {
        let (mut branch, mut bits) = (enter(&self.0)?, slot);
        while branch.slot != slot {
            (branch, bits) = (enter(&branch.below[bits as usize & 1])?, bits >> 1);
        }
        Some(&branch.watch)
    }

    pub(super) fn get(&self, slot: SlotId) -> Option<&Counted<Watch<J>>> {
        self.find(slot, Once::get)
    }

    pub(super) fn get_or_add(&self, slot: SlotId) -> &Counted<Watch<J>> {
        let new =
            || Branch { slot, watch: Counted::new(Watch::default()), below: Default::default() };
        self.find(slot, |place| Some(place.get_or_init(new))).expect("every place is filled")
    }
}
