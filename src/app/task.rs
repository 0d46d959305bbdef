//! A future that runs on the spawner, and that its owner can still drop at once.
//!
//! Whoever takes the future out of `State` has it to themselves. So it is polled and dropped with
//! the lock released, and a cancellation that finds it gone leaves the dropping to the poller.

use super::futures::until;
use crate::error::contain;
use crate::hooks::{BoxFuture, Hooks};
use crate::state::StopSignal;
use crate::sync::Mutex;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll};

/// Dropping it cancels the future.
pub(super) struct Task<T> {
    shared: Handle<T>,
    /// What the spawner would have been given, if there were one.
    unspawned: Option<BoxFuture<()>>,
}

/// The owner's or the spawner's. Neither can go on without the other.
struct Handle<T>(Arc<Shared<T>>);

struct Shared<T> {
    state: Mutex<State<T>>,
    /// Set once the future has been dropped.
    ended: StopSignal,
}

struct State<T> {
    running: Option<Running<T>>,
    is_cancelled: bool,
    output: Option<T>,
}

/// The future, and what must outlive it.
struct Running<T>(BoxFuture<T>, Arc<dyn Send + Sync>);

impl<T: Send + 'static> Task<T> {
    /// Polling `future` must not panic.
    pub(super) fn start(hooks: &Hooks, future: BoxFuture<T>, kept: Arc<dyn Send + Sync>) -> Self {
        let state =
            State { running: Some(Running(future, kept)), is_cancelled: false, output: None };
        let shared = Arc::new(Shared { state: Mutex::new(state), ended: StopSignal::new() });
        let (ours, theirs) = (Handle(shared.clone()), Handle(shared));
        let runner: BoxFuture<()> = Box::pin(async move {
            let handle = theirs;
            until(poll_fn(|cx| handle.0.poll(cx)), handle.0.ended.wait()).await;
        });
        Self { shared: ours, unspawned: hooks.spawn(runner, |runner| runner).err() }
    }

    /// The output, once the future is gone. `None` if it was cancelled.
    pub(super) async fn ended(&mut self) -> Option<T> {
        match &mut self.unspawned {
            Some(runner) => runner.await,
            None => self.shared.0.ended.wait().await,
        }
        self.shared.0.state.lock().output.take()
    }

    /// Drops the future now, or has that done as soon as another thread has finished polling it.
    /// Returns the output if it is too late for that.
    pub(super) fn cancel(&self) -> Option<T> {
        self.shared.0.cancel();
        self.shared.0.state.lock().output.take()
    }
}

impl<T> Shared<T> {
    fn poll(&self, cx: &mut Context<'_>) -> Poll<()> {
        let Some(mut running) = self.state.lock().running.take() else { return Poll::Ready(()) };
        let polled = running.0.as_mut().poll(cx);
        let mut state = self.state.lock();
        match polled {
            Poll::Ready(output) => state.output = Some(output),
            Poll::Pending if state.is_cancelled => {}
            Poll::Pending => {
                state.running = Some(running);
                return Poll::Pending;
            }
        }
        drop(state);
        self.end(running);
        Poll::Ready(())
    }

    fn cancel(&self) {
        let mut state = self.state.lock();
        state.is_cancelled = true;
        let running = state.running.take();
        drop(state);
        if let Some(running) = running {
            self.end(running);
        }
    }

    fn end(&self, Running(future, kept): Running<T>) {
        contain(|| drop(future));
        drop(kept);
        self.ended.set();
    }
}

impl<T> Drop for Handle<T> {
    fn drop(&mut self) {
        self.0.cancel();
    }
}
