//! Those who wait for something, and waking them. A waker is user code: it may panic, or poll at once.

use crate::arena::{Counted, List};
use crate::error::{attempt, contain};
use crate::sync::{AtomicBool, Ordering, per_thread};
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::task::Waker;

/// Perhaps a waker. Its panics are caught.
#[derive(Default)]
pub(crate) struct KeptWaker(Option<Waker>);

impl KeptWaker {
    #[inline]
    pub(crate) fn of(waker: &Waker) -> Self {
        Self(attempt(|| waker.clone()))
    }

    #[inline]
    pub(crate) fn will_wake(&self, waker: &Waker) -> bool {
        self.0.as_ref().is_some_and(|kept| kept.will_wake(waker))
    }

    #[inline]
    pub(crate) fn set(&mut self, waker: &Waker) {
        if !self.will_wake(waker) {
            *self = Self::of(waker);
        }
    }

    pub(crate) fn wake(&self) {
        contain(|| self.0.iter().for_each(Waker::wake_by_ref));
    }
}

impl Drop for KeptWaker {
    #[inline]
    fn drop(&mut self) {
        contain(|| drop(self.0.take()));
    }
}

/// One wait. It is woken at most once.
pub(crate) struct Waiter {
    waker: KeptWaker,
    is_woken: AtomicBool,
}

impl Waiter {
    pub(super) fn will_wake(&self, waker: &Waker) -> bool {
        self.waker.will_wake(waker)
    }
}

/// Whoever enlists and then looks either sees a change, or is woken by the `notify` that follows it.
#[derive(Default)]
pub(crate) struct Waiters(List<Waiter>);

impl Waiters {
    /// The caller gives the result back to [`leave`](Self::leave), woken or not.
    #[must_use]
    pub(super) fn enlist(&self, waker: &Waker) -> Counted<Waiter> {
        self.0.push(Waiter { waker: KeptWaker::of(waker), is_woken: AtomicBool::new(false) })
    }

    pub(super) fn leave(&self, waiter: Counted<Waiter>) {
        self.0.remove(waiter);
    }

    /// Wakes them in the order that they came.
    pub(crate) fn notify(&self) {
        let mut due = self.0.iter().filter(|waiter| !waiter.is_woken.swap(true, Ordering::Relaxed));
        let _ = PENDING.try_with(|pending| {
            let start = pending.waiters.borrow().len();
            // No borrow is held meanwhile, since passing over a waiter may drop its waker.
            due.by_ref().for_each(|waiter| pending.waiters.borrow_mut().push_back(waiter));
            pending.waiters.borrow_mut().make_contiguous().get_mut(start..).map(<[_]>::reverse)
        });
        // The thread is ending, and has no queue.
        Vec::from_iter(due).iter().rev().for_each(|waiter| waiter.waker.wake());
        wake_pending(true);
    }
}

/// Bounds the stack when each of many wakers polls its task at once, and that task waits again.
const MAX_NESTED_WAKES: u32 = 16;
/// The longest queue that is worth keeping.
const MAX_IDLE_QUEUE: usize = 64;

struct Pending {
    waiters: RefCell<VecDeque<Counted<Waiter>>>,
    depth: Cell<u32>,
}

per_thread! {
    static PENDING: Pending = Pending { waiters: RefCell::new(VecDeque::new()), depth: Cell::new(0) };
}

/// Wakes those that this thread has yet to get to. A waker may resolve at once and have to wait for
/// one that is later in the queue, so whoever is about to wait calls this first.
pub(crate) fn wake_pending(at_any_depth: bool) {
    let _ = PENDING.try_with(|pending| {
        if at_any_depth || pending.depth.get() < MAX_NESTED_WAKES {
            pending.depth.update(|depth| depth + 1);
            while let Some(waiter) = { pending.waiters.borrow_mut().pop_front() } {
                waiter.waker.wake();
            }
            pending.waiters.borrow_mut().shrink_to(MAX_IDLE_QUEUE);
            pending.depth.update(|depth| depth - 1);
        }
    });
}
