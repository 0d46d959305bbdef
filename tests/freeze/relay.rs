//! Cases in which the threads share something that is good for one use, such as a new container.

use crate::harness::{ROUNDS, assert_never_holds_up};
use std::sync::{Arc, Mutex};

/// The thread that gets stopped makes a new `T` in each round, and works in it with `stopped`.
///
/// The other moves on to the newest only now and then, but twice in each freeze. So it tends to find
/// its own work there still to be done, and the stopped thread in the middle of its.
pub fn assert_never_holds_up_in_fresh<T: Send + Sync + 'static>(
    make: impl Fn() -> T + Send + 'static,
    stopped: fn(&T),
    other: fn(&T, Visit),
) {
    let mut current = Arc::new(make());
    let mut in_use = vec![current.clone()];
    let outbox = Arc::new(Mutex::new(None));
    let inbox = outbox.clone();
    let lead = move || {
        // Only this thread drops one, because the close of a container is no part of a request.
        in_use.retain(|it| Arc::strong_count(it) > 1);
        let fresh = Arc::new(make());
        in_use.push(fresh.clone());
        *outbox.lock().unwrap() = Some(fresh.clone());
        stopped(&fresh);
    };
    let (mut round, mut visit) = (0, Visit::First);
    let follow = move || {
        other(&current, visit);
        (round, visit) = (round + 1, Visit::Later);
        // `try_lock` never waits.
        if round % (ROUNDS / 2) == 0
            && let Some(fresh) = inbox.try_lock().ok().and_then(|mut inbox| inbox.take())
        {
            (current, visit) = (fresh, Visit::First);
        }
    };
    assert_never_holds_up(lead, follow);
}

#[derive(Clone, Copy, PartialEq)]
pub enum Visit {
    First,
    Later,
}
