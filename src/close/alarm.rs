//! Deadlines on any executor. One thread serves them all, and exists only while they are in use.
//!
//! Booking takes no lock. It adds to a list, and wakes the thread only if that would look too late.

use crate::arena::{Counted, List};
use crate::state::KeptWaker;
use crate::sync::{ArcSwapOption, per_process};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::task::{Poll, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

/// The thread looks at least this often, and ends after finding no booking for so long.
const LINGER: Duration = Duration::from_secs(1);
/// It looks at most this often, so that many deadlines close together cost one pass over the list.
const RESOLUTION: Duration = Duration::from_millis(1);
/// In place of a time: the thread has ended, or is about to.
const ENDED: u64 = 0;
/// In place of a time: it is going over the list now.
const LOOKING: u64 = u64::MAX;

struct Booking {
    time: Instant,
    waker: KeptWaker,
    has_rung: AtomicBool,
}

/// What the thread shows to those who book.
struct Schedule {
    start: Instant,
    /// When it will next look, in nanoseconds from `start`. The list orders the uses of this.
    next_look: AtomicU64,
    was_booked: AtomicBool,
}

per_process! {
    static BOOKINGS: List<Booking> = List::new();
}

per_process! {
    static RINGER: ArcSwapOption<(Thread, Arc<Schedule>)> = ArcSwapOption::const_empty();
}

#[derive(Default)]
pub(crate) struct Alarm(Option<Counted<Booking>>);

impl Alarm {
    /// Ready once `delay` has passed since `start`. Replaces this alarm's previous time.
    pub(crate) fn poll(&mut self, start: Instant, delay: Duration, waker: &Waker) -> Poll<()> {
        let time = start.checked_add(delay);
        let is_due = time.is_some_and(|time| Instant::now() >= time);
        let is_same = |it: &Counted<Booking>| {
            Some(it.time) == time && it.waker.will_wake(waker) && !it.has_rung.load(Relaxed)
        };
        if is_due || !self.0.as_ref().is_some_and(is_same) {
            *self = Self(time.filter(|_| !is_due).map(|time| book(time, waker)));
        }
        if is_due { Poll::Ready(()) } else { Poll::Pending }
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        self.0.take().map(|booking| BOOKINGS.remove(booking));
    }
}

fn book(time: Instant, waker: &Waker) -> Counted<Booking> {
    let booking =
        BOOKINGS.push(Booking { time, waker: KeptWaker::of(waker), has_rung: false.into() });
    let is_served = RINGER.load().as_deref().is_some_and(|(thread, schedule)| {
        let next_look = schedule.next_look.load(Relaxed);
        if next_look > schedule.nanos(time) {
            thread.unpark();
        }
        if !schedule.was_booked.load(Relaxed) {
            schedule.was_booked.store(true, Relaxed);
        }
        next_look != ENDED
    });
    if !is_served && !start_thread() {
        // With no thread to be had, polling again is the only way to notice the time.
        booking.ring();
    }
    booking
}

/// Callers that race each start one, since none can rely on another to get that far. All but the
/// last then find no new bookings, and end.
#[cold]
fn start_thread() -> bool {
    let schedule = Arc::new(Schedule {
        start: Instant::now(),
        next_look: LOOKING.into(),
        was_booked: true.into(),
    });
    let theirs = schedule.clone();
    let started =
        thread::Builder::new().name("slotwire-deadlines".into()).spawn(move || theirs.serve());
    started.map(|handle| RINGER.swap(Some(Arc::new((handle.thread().clone(), schedule))))).is_ok()
}

impl Booking {
    fn ring(&self) {
        if !self.has_rung.swap(true, Relaxed) {
            self.waker.wake();
        }
    }
}

impl Schedule {
    fn nanos(&self, time: Instant) -> u64 {
        u64::try_from(time.saturating_duration_since(self.start).as_nanos())
            .map_or(LOOKING - 1, |it| it.max(1))
    }

    fn serve(&self) {
        let mut last_booked = Instant::now();
        loop {
            let now = Instant::now();
            if self.was_booked.swap(false, Relaxed) {
                last_booked = now;
            }
            // Either the pass below finds a booking, or its maker sees this.
            let may_end = now - last_booked >= LINGER;
            self.next_look.store(if may_end { ENDED } else { LOOKING }, Relaxed);
            let waiting = BOOKINGS.iter().filter(|booking| !booking.has_rung.load(Relaxed));
            let (due, later): (Vec<_>, Vec<_>) = waiting.partition(|booking| booking.time <= now);
            let next = later.into_iter().map(|booking| booking.time).min();
            due.into_iter().rev().for_each(|booking| booking.ring());
            if may_end && next.is_none() {
                return;
            }
            let next = next.unwrap_or(now + LINGER).clamp(now + RESOLUTION, now + LINGER);
            self.next_look.store(self.nanos(next), Relaxed);
            thread::park_timeout(next.saturating_duration_since(Instant::now()));
        }
    }
}
