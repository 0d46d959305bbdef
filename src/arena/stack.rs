//! A scope's nodes, in the order that they were finished. Every change of its two words is here.
//!
//! The lead pushes with plain stores, so guests push on a second stack. What they have pushed is
//! newer than all of the lead's, which therefore moves it across before it pushes again.
//!
//! 1. Only the lead writes `top`, or whoever closes the scope once no claim is left.
//! 2. A node is pushed before it goes in its cell, so it is older than any that takes it.

use super::node::Header;
use crate::sync::{AtomicPtr, Ordering};
use std::iter;
use std::ptr::{self, NonNull};

pub(super) struct Stack {
    top: AtomicPtr<Header>,
    of_guests: AtomicPtr<Header>,
}

/// # Safety
/// The node is alive.
#[inline(always)]
pub(super) unsafe fn older(node: NonNull<Header>) -> Option<NonNull<Header>> {
    // SAFETY: the caller's promise. Pairs with the link that `merge` stores.
    NonNull::new(unsafe { (*node.as_ptr()).next.load(Ordering::Acquire) })
}

impl Stack {
    pub(super) fn new() -> Self {
        Self { top: AtomicPtr::new(ptr::null_mut()), of_guests: AtomicPtr::new(ptr::null_mut()) }
    }

    /// # Safety
    /// The caller is the lead, and owns the node.
    #[inline(always)]
    pub(super) unsafe fn push_as_lead(&self, node: NonNull<Header>) {
        // SAFETY: the caller's promise.
        unsafe { (&raw mut (*node.as_ptr()).next).write(AtomicPtr::new(self.merged())) };
        // Pairs with `nodes`.
        self.top.store(node.as_ptr(), Ordering::Release);
    }

    /// # Safety
    /// The caller is a guest, and owns the node.
    pub(super) unsafe fn push_as_guest(&self, node: NonNull<Header>) {
        // SAFETY: the caller's promise.
        let next = unsafe { &(*node.as_ptr()).next };
        // Pairs with the loads in `merged` and `nodes`.
        self.of_guests.update(Ordering::Release, Ordering::Relaxed, |newest| {
            next.store(newest, Ordering::Relaxed);
            node.as_ptr()
        });
    }

    /// The newest node of one stack that has them all.
    ///
    /// # Safety
    /// The caller may write `top` (1).
    #[inline(always)]
    pub(super) unsafe fn merged(&self) -> *mut Header {
        // Pairs with `push_as_guest`.
        if let Some(newest) = NonNull::new(self.of_guests.load(Ordering::Acquire)) {
            // SAFETY: the caller's promise.
            unsafe { self.merge(newest) };
        }
        self.top.load(Ordering::Relaxed)
    }

    /// Links before it unlinks, so that [`nodes`](Self::nodes) misses none.
    #[cold]
    #[inline(never)]
    unsafe fn merge(&self, newest: NonNull<Header>) {
        // SAFETY: the nodes on a stack are alive, and no guest touches one that it has pushed.
        unsafe {
            let oldest =
                iter::successors(Some(newest), |&node| older(node)).last().unwrap_or(newest);
            // Pairs with `older`.
            (*oldest.as_ptr()).next.store(self.top.load(Ordering::Relaxed), Ordering::Release);
        }
        // Pairs with `push_as_guest`, and with `nodes`.
        self.of_guests.update(Ordering::Release, Ordering::Acquire, |newest| {
            self.top.store(newest, Ordering::Release);
            ptr::null_mut()
        });
    }

    /// Every node, newest first. Some may come twice.
    ///
    /// # Safety
    /// None is released while the result is in use.
    pub(super) unsafe fn nodes(&self) -> impl Iterator<Item = NonNull<Header>> {
        [&self.of_guests, &self.top].into_iter().flat_map(|top| {
            // SAFETY: the caller's promise. Pairs with the pushes, and with `merge`.
            iter::successors(NonNull::new(top.load(Ordering::Acquire)), |&it| unsafe { older(it) })
        })
    }

    /// Only certain if no claim is left.
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.top.load(Ordering::Relaxed).is_null()
            && self.of_guests.load(Ordering::Relaxed).is_null()
    }

    /// Forgets the nodes of a stack that has been merged.
    #[inline]
    pub(super) fn clear(&self) {
        self.top.store(ptr::null_mut(), Ordering::Relaxed);
    }
}
