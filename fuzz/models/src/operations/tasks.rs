//! Futures that are polled one step at a time, in whatever order the input says.

use super::services::BoxFuture;
use super::world::{Planted, World};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Wake, Waker};

pub(super) struct Task {
    future: BoxFuture<'static, ()>,
    actor: usize,
    woken: Arc<Woken>,
    pub(super) origin: Origin,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    Call,
    /// It may wait for as long as a scope is open.
    Shutdown,
    Spawner,
}

struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl Task {
    pub(super) fn new(world: &World, future: BoxFuture<'static, ()>, origin: Origin) -> Self {
        let woken = Arc::new(Woken(AtomicBool::new(true)));
        Self { future, actor: world.model().new_actor(), woken, origin }
    }

    pub(super) fn is_woken(&self) -> bool {
        self.woken.0.load(Ordering::Relaxed)
    }

    /// Gives the task back unless it has ended.
    pub(super) fn poll(mut self, world: &World) -> Option<Self> {
        // A new waker each time, as when a future moves between tasks: only the last one counts.
        self.woken = Arc::new(Woken(AtomicBool::new(false)));
        let waker = Waker::from(self.woken.clone());
        let poll = || self.future.as_mut().poll(&mut Context::from_waker(&waker));
        let progress = act(world, self.actor, poll);
        progress?.is_pending().then_some(self)
    }
}

/// Runs `call` as `actor`. `None` means that a constructor's planted panic came through.
pub(super) fn act<R>(world: &World, actor: usize, call: impl FnOnce() -> R) -> Option<R> {
    let outer = std::mem::replace(&mut world.model().acting, actor);
    let result = catch_unwind(AssertUnwindSafe(call));
    world.model().acting = outer;
    match result.map_err(|panic| panic.downcast::<Planted>()) {
        Ok(result) => return Some(result),
        Err(Ok(planted)) => world.model().constructor_fault_arrived(&planted),
        Err(Err(panic)) => resume_unwind(panic),
    }
    None
}
