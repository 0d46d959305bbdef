//! Futures driven by hand, so that a test chooses the interleaving.

use super::block_on;
use slotwire::Builder;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use tokio::sync::Semaphore;

/// Holds threads and tasks back until it is opened. It needs no runtime.
#[derive(Clone)]
pub struct Gate(Arc<Semaphore>);

impl Gate {
    pub fn new() -> Self {
        Self(Arc::new(Semaphore::new(0)))
    }

    pub fn open(&self) {
        self.0.close();
    }

    pub fn opened(&self) -> impl Future<Output = ()> + Send + use<> {
        let semaphore = self.0.clone();
        async move { drop(semaphore.acquire().await) }
    }

    pub fn wait(&self) {
        block_on(self.opened());
    }
}

/// In one run of a [`Task`]. The longest chain of constructors takes far fewer.
const MAX_POLLS: usize = 200_000;

/// A future that is polled only when it has been woken, so a lost wake-up fails the test.
pub struct Task<'a, T> {
    future: Pin<Box<dyn Future<Output = T> + 'a>>,
    woken: Arc<Woken>,
}

struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

impl<'a, T> Task<'a, T> {
    pub fn new(future: impl Future<Output = T> + 'a) -> Self {
        Self { future: Box::pin(future), woken: Arc::new(Woken(true.into())) }
    }

    /// Runs `future` until it has to wait, which it must.
    #[track_caller]
    pub fn stalled(future: impl Future<Output = T> + 'a) -> Self {
        let mut task = Self::new(future);
        task.assert_waits();
        task
    }

    pub fn run(&mut self) -> Option<T> {
        let waker = Waker::from(self.woken.clone());
        for _ in 0..MAX_POLLS {
            if !self.woken.0.swap(false, SeqCst) {
                return None;
            }
            if let Poll::Ready(output) = self.future.as_mut().poll(&mut Context::from_waker(&waker))
            {
                return Some(output);
            }
        }
        panic!("the future spins: it wakes itself at every poll");
    }

    #[track_caller]
    pub fn assert_waits(&mut self) {
        assert!(self.run().is_none(), "the future did not wait");
    }

    #[track_caller]
    pub fn finish(mut self) -> T {
        self.run().expect("the future is still waiting")
    }
}

/// A waker that does its work at once, on the thread that wakes it.
pub fn waker(wake: impl Fn() + Send + Sync + 'static) -> Waker {
    struct Calls<F>(F);
    impl<F: Fn()> Wake for Calls<F> {
        fn wake(self: Arc<Self>) {
            self.0();
        }
    }
    Waker::from(Arc::new(Calls(wake)))
}

type Work = Pin<Box<dyn Future<Output = ()> + Send>>;

/// A spawner that keeps its work until it is told to run it.
#[derive(Clone, Default)]
pub struct Spawned(Arc<Mutex<Vec<Work>>>);

impl Spawned {
    pub fn install(builder: &mut Builder) -> Self {
        let spawned = Self::default();
        let queue = spawned.clone();
        builder.spawner(move |work| queue.0.lock().unwrap().push(work));
        spawned
    }

    fn take(&self) -> Vec<Work> {
        std::mem::take(&mut self.0.lock().unwrap())
    }

    /// Polls everything once, and keeps what has not ended. Several threads may do so at a time.
    pub fn nudge(&self) {
        let mut work = self.take();
        work.retain_mut(|work| {
            work.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending()
        });
        self.0.lock().unwrap().append(&mut work);
    }

    /// Runs everything concurrently, with whatever that spawns in turn.
    pub fn run(&self) {
        let mut running = Vec::new();
        block_on(std::future::poll_fn(|context| {
            loop {
                running.retain_mut(|work: &mut Work| work.as_mut().poll(context).is_pending());
                match self.take() {
                    more if !more.is_empty() => running.extend(more),
                    _ if running.is_empty() => return Poll::Ready(()),
                    _ => return Poll::Pending,
                }
            }
        }));
    }
}
