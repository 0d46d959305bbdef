//! Deadlines on any executor. One thread serves them all, and exists only while one is pending.

use crate::error::{attempt, contain};
use crate::state::wake_all;
use std::collections::BTreeMap;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

/// Saves starting a thread per close when every request has a deadline.
const LINGER: Duration = Duration::from_secs(1);

type Booking = (Instant, u64);

struct Schedule {
    wakers: BTreeMap<Booking, Waker>,
    bookings: u64,
    has_thread: bool,
}

static SCHEDULE: Mutex<Schedule> =
    Mutex::new(Schedule { wakers: BTreeMap::new(), bookings: 0, has_thread: false });
static CHANGED: Condvar = Condvar::new();

fn schedule() -> MutexGuard<'static, Schedule> {
    SCHEDULE.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Default)]
pub(crate) struct Alarm(Option<Booking>);

impl Alarm {
    /// Ready once `delay` has passed since `start`. Replaces this alarm's previous time.
    pub(crate) fn poll(&mut self, start: Instant, delay: Duration, waker: &Waker) -> Poll<()> {
        self.cancel();
        let Some(time) = start.checked_add(delay) else {
            return Poll::Pending;
        };
        if Instant::now() >= time {
            return Poll::Ready(());
        }
        let clone = attempt(|| waker.clone());
        let mut schedule = schedule();
        if !schedule.has_thread {
            let thread = std::thread::Builder::new().name("slotwire-deadlines".into());
            schedule.has_thread = thread.spawn(ring).is_ok();
        }
        if schedule.has_thread
            && let Some(clone) = clone
        {
            schedule.bookings += 1;
            let booking = *self.0.insert((time, schedule.bookings));
            schedule.wakers.insert(booking, clone);
            CHANGED.notify_one();
        } else {
            // With no thread to be had, polling again is the only way to notice the time.
            drop(schedule);
            contain(|| waker.wake_by_ref());
        }
        Poll::Pending
    }

    fn cancel(&mut self) {
        if let Some(booking) = self.0.take() {
            // Dropped after the lock is released: it may own a task, and so other alarms.
            let waker = schedule().wakers.remove(&booking);
            contain(|| drop(waker));
        }
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        self.cancel();
    }
}

fn ring() {
    let mut pending = schedule();
    loop {
        let next = pending.wakers.keys().next().map(|&(time, _)| time);
        let pause = next.map_or(LINGER, |time| time.saturating_duration_since(Instant::now()));
        if pause.is_zero() {
            let due = pending.wakers.pop_first();
            drop(pending);
            wake_all(due.into_iter().map(|(_, waker)| waker).collect());
            pending = schedule();
            continue;
        }
        // Waking within `LINGER` lets the thread end soon after a distant alarm is cancelled.
        let waited = CHANGED.wait_timeout(pending, pause.min(LINGER));
        let (relocked, wait) = waited.unwrap_or_else(PoisonError::into_inner);
        pending = relocked;
        if wait.timed_out() && next.is_none() && pending.wakers.is_empty() {
            pending.has_thread = false;
            return;
        }
    }
}
