//! A wake from another thread must show the next poll what it was for.

use crate::support::*;
use loom::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::convert::Infallible;
use std::future::poll_fn;
use std::sync::{Arc, Mutex};
use std::task::{Poll, Waker};

/// It orders nothing itself, so only the wake can show a poll that it has happened.
#[derive(Default)]
struct Event {
    has_happened: AtomicBool,
    waker: Mutex<Option<Waker>>,
}

impl Event {
    fn happen(&self) {
        self.has_happened.store(true, Relaxed);
        let waker = self.waker.lock().unwrap().take();
        waker.expect("it has been polled").wake();
    }

    async fn then_build(self: Arc<Self>) -> Result<Base, Infallible> {
        poll_fn(|cx| {
            let waker = cx.waker().clone();
            let _replaced = self.waker.lock().unwrap().replace(waker);
            if self.has_happened.load(Relaxed) { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
        Ok(Base::new())
    }
}

fn awaiting_an_event() -> (Container, Arc<Event>) {
    let event = Arc::new(Event::default());
    let container = container(|services| {
        let event = event.clone();
        services.async_singleton(move || event.clone().then_build()).finalizer(Base::finalize);
    });
    (container, event)
}

#[test]
fn a_shared_constructor_sees_what_it_was_woken_for() {
    model(Preemptions(2), || {
        let (container, event) = awaiting_an_event();
        let mut callers = [(); 2].map(|()| Box::pin(container.get_async::<Base>()));
        callers.iter_mut().for_each(|caller| assert!(poll_once(caller.as_mut()).is_pending()));
        race(|| block_on(&mut callers[1]).unwrap().rely(), || event.happen());
    });
}

#[test]
fn a_constructor_of_a_warm_up_sees_what_it_was_woken_for() {
    model(Preemptions(2), || {
        let (container, event) = awaiting_an_event();
        let mut warming = Box::pin(container.warm_up_async());
        assert!(poll_once(warming.as_mut()).is_pending());
        race(|| block_on(warming).unwrap(), || event.happen());
    });
}

#[test]
fn a_wait_that_ends_sees_what_led_to_the_signal() {
    model(Preemptions(2), || {
        let container = container(|_| {});
        let stop = container.invoke(|stop: StopSignal| stop).unwrap();
        let has_reason = AtomicBool::new(false);
        let has_ended = || poll_once(std::pin::pin!(stop.wait())).is_ready();
        let close = || {
            has_reason.store(true, Relaxed);
            container.close().unwrap();
        };
        race(|| assert!(!has_ended() || has_reason.load(Relaxed)), close);
    });
}
