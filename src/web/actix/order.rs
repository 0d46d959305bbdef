//! actix-web polls all of a handler's extractors at once. This makes ours wait for each `Provide`
//! to their left, as they do in axum.

use actix_web::{HttpMessage, HttpRequest};
use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::pin;
use std::rc::{Rc, Weak};
use std::task::{Poll, Waker};

/// Held by a `Provide` until it has ended, in whatever way.
pub(super) struct Providing(Rc<Waiters>);

#[derive(Default)]
struct Waiters(RefCell<Vec<Waker>>);

/// The request's latest `Provide`, which itself waits for those before it.
#[derive(Clone, Default)]
pub(super) struct Earlier(Weak<Waiters>);

impl Providing {
    pub(super) fn begin(request: &HttpRequest) -> Self {
        let providing = Self(Rc::default());
        request.extensions_mut().insert(Earlier(Rc::downgrade(&providing.0)));
        providing
    }

    /// Runs the `Provide`'s own extractor. That may ask for services, and must not wait for itself.
    pub(super) async fn run<F: Future>(&self, request: &HttpRequest, extractor: F) -> F::Output {
        let mut extractor = pin!(extractor);
        poll_fn(|cx| {
            let latest = request.extensions_mut().remove::<Earlier>();
            let poll = extractor.as_mut().poll(cx);
            request.extensions_mut().insert(latest.unwrap_or_default());
            poll
        })
        .await
    }
}

impl Drop for Providing {
    fn drop(&mut self) {
        self.0.0.take().into_iter().for_each(Waker::wake);
    }
}

impl Earlier {
    pub(super) fn of(request: &HttpRequest) -> Self {
        request.extensions().get().cloned().unwrap_or_default()
    }

    pub(super) async fn ended(self) {
        poll_fn(|cx| {
            let Some(waiters) = self.0.upgrade() else { return Poll::Ready(()) };
            let mut wakers = waiters.0.borrow_mut();
            if !wakers.iter().any(|known| known.will_wake(cx.waker())) {
                wakers.push(cx.waker().clone());
            }
            Poll::Pending
        })
        .await;
    }
}
