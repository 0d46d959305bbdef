//! The stopped thread swaps. Scoped services take the value directly, since both threads would need
//! a singleton that is built from it.

use crate::harness::{Round, assert_never_holds_up};
use crate::services::{Config, serve, services, warm};
use slotwire::Container;
use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

thread_local!(static DRAINED_HERE: Cell<usize> = const { Cell::new(0) });

fn container() -> Container {
    let mut services = services();
    services.value(Config(0)).swappable().finalizer(|_| DRAINED_HERE.set(DRAINED_HERE.get() + 1));
    warm(services)
}

fn keep_swapping(container: Container) -> impl Round {
    let mut version = 0;
    move || {
        version += 1;
        container.swap(Config(version)).unwrap();
    }
}

#[test]
fn a_swap_holds_up_no_request() {
    let container = container();
    assert_never_holds_up(keep_swapping(container.clone()), move || serve(&container));
}

#[test]
fn a_swap_holds_up_nobody_who_asks_the_container_or_a_handle() {
    let container = container();
    let mut handle = container.handle::<Config>().unwrap();
    assert_never_holds_up(keep_swapping(container.clone()), move || {
        let earlier = container.get::<Config>().unwrap().0;
        assert!(earlier <= container.get::<Config>().unwrap().0);
        handle.get().unwrap();
    });
}

#[test]
fn a_swap_does_not_hold_up_the_last_user_of_an_old_version() {
    static DRAINED_BY_REQUESTS: AtomicUsize = AtomicUsize::new(0);
    let (container, mut open) = (container(), VecDeque::new());
    // A scope stays open for some rounds, so old versions are still in use when a freeze begins.
    assert_never_holds_up(keep_swapping(container.clone()), move || {
        let scope = container.scope();
        open.push_back((scope.get::<Config>().unwrap().0, scope.clone()));
        if open.len() > 16 {
            let (version, oldest) = open.pop_front().unwrap();
            assert_eq!(oldest.get::<Config>().unwrap().0, version);
            oldest.close().unwrap();
        }
        DRAINED_BY_REQUESTS.store(DRAINED_HERE.get(), Relaxed);
    });
    assert!(DRAINED_BY_REQUESTS.load(Relaxed) > 0, "no request was the last user of a version");
}
