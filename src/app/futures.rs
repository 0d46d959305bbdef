//! The few combinators that running needs, so that it needs no runtime.

use crate::close::Alarm;
use crate::error::contain;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::Instant;
use std::{mem, thread};

/// A future of the user's. A panic while it is polled becomes its output, and one while it is
/// dropped is contained.
pub(super) struct Caught<F>(Option<Pin<Box<F>>>);

impl<F> Caught<F> {
    pub(super) fn new(future: F) -> Self {
        Self(Some(Box::pin(future)))
    }
}

impl<F: Future> Future for Caught<F> {
    type Output = thread::Result<F::Output>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let future = self.0.as_mut().expect("it stays until the drop");
        match catch_unwind(AssertUnwindSafe(|| future.as_mut().poll(cx))) {
            Ok(polled) => polled.map(Ok),
            Err(panic) => Poll::Ready(Err(panic)),
        }
    }
}

impl<F> Drop for Caught<F> {
    fn drop(&mut self) {
        contain(|| drop(self.0.take()));
    }
}

/// `None` if `limit` ends first. `work` is always polled before it.
pub(super) async fn until<W: Future>(work: W, limit: impl Future) -> Option<W::Output> {
    let (mut work, mut limit) = (pin!(work), pin!(limit));
    poll_fn(|cx| match work.as_mut().poll(cx) {
        Poll::Ready(output) => Poll::Ready(Some(output)),
        Poll::Pending => limit.as_mut().poll(cx).map(|_| None),
    })
    .await
}

pub(super) async fn join_all(futures: impl Iterator<Item: Future<Output = ()>>) {
    let mut running: Vec<_> = futures.map(Box::pin).collect();
    poll_fn(|cx| {
        running.retain_mut(|future| future.as_mut().poll(cx).is_pending());
        if running.is_empty() { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
}

/// `None` is a time too distant to count, which never comes.
pub(super) async fn sleep_until(time: Option<Instant>) {
    let mut alarm = Alarm::default();
    poll_fn(|cx| time.map_or(Poll::Pending, |at| alarm.poll(at, Default::default(), cx.waker())))
        .await;
}

/// Gives a turn to whatever else the task polls.
pub(super) async fn yield_now() {
    let mut has_yielded = false;
    poll_fn(|cx| {
        if mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        contain(|| cx.waker().wake_by_ref());
        Poll::Pending
    })
    .await;
}
