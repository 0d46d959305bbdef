//! An async construction that anyone who waits for it can poll.
//!
//! Were its first caller the only one to poll it, a caller that is leaked or set aside would hang
//! every other caller and the close. The result still goes to the first caller alone, and dropping
//! that caller cancels the construction.

use crate::error::ResolveError;
use crate::hooks::BoxFuture;
use crate::memory::Node;
use crate::state::{enlist, wake_all};
use crate::sync::Mutex;
use std::future::poll_fn;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

type Made = Result<Option<Node>, ResolveError>;

#[derive(Default)]
pub(crate) struct Relay(Mutex<State>);

#[derive(Default)]
struct State {
    /// Absent before the start, during a poll, and after the end.
    future: Option<BoxFuture<Made>>,
    outcome: Option<std::thread::Result<Made>>,
    wakers: Vec<Waker>,
    /// It has been woken since its last poll began.
    is_due: bool,
    is_cancelled: bool,
}

impl Relay {
    pub(super) async fn run(self: Arc<Self>, future: BoxFuture<Made>) -> Made {
        let caller = FirstCaller(self);
        {
            let mut state = caller.0.0.lock();
            (state.future, state.is_due) = (Some(future), true);
        }
        poll_fn(|cx| {
            caller.0.poll(cx.waker(), true);
            let outcome = caller.0.0.lock().outcome.take();
            outcome.map_or(Poll::Pending, |outcome| {
                Poll::Ready(outcome.unwrap_or_else(|panic| resume_unwind(panic)))
            })
        })
        .await
    }

    /// Polls the construction if it has been woken, and wakes `waker` when it next is.
    pub(crate) fn assist(self: &Arc<Self>, waker: &Waker) {
        self.poll(waker, false);
    }

    fn poll(self: &Arc<Self>, waker: &Waker, is_first_caller: bool) {
        let mut state = self.0.lock();
        if state.outcome.is_some() {
            return;
        }
        enlist(&mut state.wakers, waker);
        let should_poll = state.is_due || is_first_caller;
        let Some(mut future) = state.future.take_if(|_| should_poll) else { return };
        state.is_due = false;
        drop(state);

        let own_waker = Waker::from(self.clone());
        let poll = || future.as_mut().poll(&mut Context::from_waker(&own_waker));
        let outcome = match catch_unwind(AssertUnwindSafe(poll)) {
            Ok(Poll::Ready(made)) => Some(Ok(made)),
            Ok(Poll::Pending) => None,
            Err(panic) => Some(Err(panic)),
        };

        let mut state = self.0.lock();
        let mut wakers = Vec::new();
        // Whoever was woken during the poll found nothing to poll, and needs waking again.
        if outcome.is_some() || state.is_due {
            wakers = mem::take(&mut state.wakers);
        }
        if outcome.is_some() && is_first_caller {
            wakers.retain(|other| !other.will_wake(waker));
        }
        if outcome.is_none() && !state.is_cancelled {
            state.future = Some(future);
        }
        state.outcome = outcome;
        drop(state);
        wake_all(wakers);
    }
}

impl Wake for Relay {
    fn wake(self: Arc<Self>) {
        let mut state = self.0.lock();
        state.is_due = true;
        let wakers = mem::take(&mut state.wakers);
        drop(state);
        wake_all(wakers);
    }
}

struct FirstCaller(Arc<Relay>);

impl Drop for FirstCaller {
    fn drop(&mut self) {
        let mut state = self.0.0.lock();
        state.is_cancelled = true;
        let leftovers = (state.future.take(), state.outcome.take(), mem::take(&mut state.wakers));
        drop(state);
        drop(leftovers);
    }
}
