//! Futures that any thread or callback may poll or cancel, and wakers that misbehave.

use super::mischief::{Callback, below, misbehave, one_in, survives};
use super::world::World;
use std::mem::ManuallyDrop;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, RawWaker, RawWakerVTable, Waker};

type Boxed<T> = Pin<Box<dyn Future<Output = T> + Send>>;

/// A constructor's or finalizer's future. It misbehaves as it is made, polled and dropped.
pub struct Unruly<T> {
    callback: Callback,
    pauses: usize,
    inner: Boxed<T>,
}

impl<T> Unruly<T> {
    pub fn new(callback: Callback, inner: impl Future<Output = T> + Send + 'static) -> Self {
        misbehave(callback);
        Self { callback, pauses: below(3), inner: Box::pin(inner) }
    }
}

impl<T> Future for Unruly<T> {
    type Output = T;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<T> {
        misbehave(self.callback);
        let Some(fewer) = self.pauses.checked_sub(1) else { return self.inner.as_mut().poll(cx) };
        self.pauses = fewer;
        // It sleeps or yields, as each can hide a lost wake-up.
        match super::mischief::world().filter(|_| one_in(2)) {
            Some(world) => world.sleepers.put(cx.waker().clone()),
            None => cx.waker().wake_by_ref(),
        }
        Poll::Pending
    }
}

impl<T> Drop for Unruly<T> {
    fn drop(&mut self) {
        misbehave(Callback::FutureDrop);
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    /// A constructor's panic reaches it.
    Resolve,
    Close,
    Spawner,
}

pub struct Task {
    future: Boxed<()>,
    is_woken: Arc<AtomicBool>,
    pub origin: Origin,
}

impl Task {
    pub fn new(origin: Origin, future: Boxed<()>) -> Self {
        Self { future, is_woken: Arc::new(true.into()), origin }
    }

    pub fn is_woken(&self) -> bool {
        self.is_woken.load(Relaxed)
    }

    /// Puts the task among the world's unless it ends.
    pub fn poll(mut self, world: &World) {
        // A new waker each time, as when a future moves between tasks: only the last one counts.
        self.is_woken = Arc::new(false.into());
        let (waker, mut is_pending) = (waker(self.is_woken.clone()), false);
        let poll = || {
            is_pending = self.future.as_mut().poll(&mut Context::from_waker(&waker)).is_pending();
        };
        if !survives(poll) && self.origin != Origin::Resolve {
            world.audit.object(format!("a poll panicked: {:?}", self.origin));
        }
        survives(|| drop(waker));
        if is_pending { world.tasks.put(self) } else { self.end(world) }
    }

    pub fn end(self, world: &World) {
        let origin = self.origin;
        if !survives(|| drop(self)) && origin != Origin::Resolve {
            world.audit.object(format!("dropping a future panicked: {origin:?}"));
        }
    }
}

fn waker(is_woken: Arc<AtomicBool>) -> Waker {
    // SAFETY: as for `raw`.
    unsafe { Waker::from_raw(raw(is_woken)) }
}

/// Each waker owns one count of the flag. `Wake` would not let a clone or a drop run any code.
fn raw(is_woken: Arc<AtomicBool>) -> RawWaker {
    unsafe fn own(flag: *const ()) -> Arc<AtomicBool> {
        // SAFETY: the pointer comes from `into_raw` below.
        unsafe { Arc::from_raw(flag.cast()) }
    }
    fn wake(is_woken: &AtomicBool) {
        is_woken.store(true, Relaxed);
        misbehave(Callback::Wake);
    }
    fn clone(is_woken: &Arc<AtomicBool>) -> RawWaker {
        if !survives(|| misbehave(Callback::WakerClone)) {
            // Nobody can wake a task whose waker cannot be cloned, so that is up to its executor.
            is_woken.store(true, Relaxed);
            std::panic::resume_unwind(Box::new(()));
        }
        raw(is_woken.clone())
    }
    // SAFETY: only those that consume the waker give up its count.
    static VTABLE: RawWakerVTable = unsafe {
        RawWakerVTable::new(
            |flag| clone(&ManuallyDrop::new(own(flag))),
            |flag| wake(&own(flag)),
            |flag| wake(&ManuallyDrop::new(own(flag))),
            |flag| {
                drop(own(flag));
                misbehave(Callback::WakerDrop);
            },
        )
    };
    RawWaker::new(Arc::into_raw(is_woken).cast(), &VTABLE)
}
