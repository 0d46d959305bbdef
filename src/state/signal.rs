//! Waking those who wait. A waker is user code, so none is cloned, woken or dropped under a lock.

use crate::error::contain;
use crate::sync::{Mutex, per_thread};
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::mem::{self, ManuallyDrop};
use std::sync::Arc;
use std::task::{Wake, Waker};

/// The waiters of one ledger. All are woken by any change there, and look for themselves.
///
/// It is also the waker of each async constructor that has a waiter, so that any of them can poll it.
#[derive(Default)]
pub(crate) struct Signal(Mutex<(Vec<Waker>, u64)>);

impl Signal {
    /// Returns the [`wakes`](Self::wakes) so far.
    pub(crate) fn enlist(&self, waker: &Waker) -> u64 {
        let mut clone = KeptWaker::of(Some(waker));
        let mut state = self.0.lock();
        // A task that polls again is nearly always among the latest, and a full search is quadratic.
        if !state.0.iter().rev().take(8).any(|known| known.will_wake(waker)) {
            state.0.extend(clone.0.take());
        }
        state.1
    }

    /// How often a constructor's future has woken this signal.
    pub(crate) fn wakes(&self) -> u64 {
        self.0.lock().1
    }

    pub(crate) fn notify(&self) {
        let wakers = mem::take(&mut self.0.lock().0);
        wake_all(wakers);
    }
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        let mut state = self.0.lock();
        state.1 += 1;
        let wakers = mem::take(&mut state.0);
        drop(state);
        wake_all(wakers);
    }
}

impl Drop for Signal {
    fn drop(&mut self) {
        let wakers = mem::take(&mut self.0.lock().0);
        wakers.into_iter().for_each(|waker| contain(|| drop(waker)));
    }
}

/// Perhaps a waker. Its panics are caught, as it is cloned and as it is dropped.
#[derive(Default)]
pub(crate) struct KeptWaker(ManuallyDrop<Option<Waker>>);

impl KeptWaker {
    #[inline(always)]
    pub(crate) fn of(waker: Option<&Waker>) -> Self {
        // Not the closure's result, which would be copied through memory.
        let mut clone = Self::default();
        contain(
            #[inline(always)]
            || clone.0 = ManuallyDrop::new(waker.cloned()),
        );
        clone
    }

    pub(crate) fn wake(mut self) {
        wake_all(self.0.take().into_iter().collect());
    }
}

impl Drop for KeptWaker {
    #[inline(always)]
    fn drop(&mut self) {
        contain(|| drop(self.0.take()));
    }
}

/// Bounds the stack when each of many wakers polls its task at once, and that task waits again.
const MAX_NESTED_WAKES: u32 = 16;

struct Pending {
    wakers: RefCell<VecDeque<Waker>>,
    depth: Cell<u32>,
}

per_thread! {
    static PENDING: Pending = Pending { wakers: RefCell::new(VecDeque::new()), depth: Cell::new(0) };
}

pub(crate) fn wake_all(mut wakers: Vec<Waker>) {
    if !wakers.is_empty() {
        let _ = PENDING.try_with(|pending| pending.wakers.borrow_mut().extend(wakers.drain(..)));
        wakers.into_iter().for_each(|waker| contain(|| waker.wake()));
        wake_pending(true);
    }
}

/// Wakes those that this thread has yet to get to. A waker may resolve at once and have to wait for
/// one that is later in the list, so whoever is about to wait calls this first.
pub(crate) fn wake_pending(at_any_depth: bool) {
    let _ = PENDING.try_with(|pending| {
        let depth = pending.depth.get();
        if at_any_depth || depth < MAX_NESTED_WAKES {
            pending.depth.set(depth + 1);
            while let Some(waker) = { pending.wakers.borrow_mut().pop_front() } {
                contain(|| waker.wake());
            }
            pending.wakers.take();
            pending.depth.set(depth);
        }
    });
}
