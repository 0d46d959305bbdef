//! Scopes that open on one thread and close on another, as behind a thread that accepts connections.

use crate::account::metered;
use crate::requests::graph::with_dep::Handler;
use crate::requests::injected;
use slotwire::Scope;
use std::sync::{Barrier, Mutex};
use std::thread;

/// Scopes. Enough to fill whatever the closing thread keeps for itself.
const WARM_UP: usize = 8_192;
const MEASURED: usize = 8_192;

fn assert_free_once_warm(at_a_time: usize, on_opening: fn(&Scope), on_closing: fn(&Scope)) {
    metered(move |account| {
        let container = injected::warm(injected::sync_services());
        // The threads take turns, so the most scopes that are ever open does not depend on timing.
        // A channel would not do: it allocates when a thread first has to wait in it.
        let (scopes, turn) = (Mutex::new(Vec::with_capacity(at_a_time)), Barrier::new(2));
        let open = |count: usize| {
            for _ in 0..count / at_a_time {
                let opened = (0..at_a_time).map(|_| injected::open(&container));
                scopes.lock().unwrap().extend(opened.inspect(on_opening));
                turn.wait();
                turn.wait();
            }
        };
        let close = || {
            account.charge_this_thread();
            for _ in 0..(WARM_UP + MEASURED) / at_a_time + 1 {
                turn.wait();
                for scope in scopes.lock().unwrap().drain(..) {
                    on_closing(&scope);
                    scope.close().unwrap();
                }
                turn.wait();
            }
        };
        let allocations = thread::scope(|threads| {
            threads.spawn(close);
            open(WARM_UP);
            let allocations = account.allocations_in(|| open(MEASURED));
            // One more turn, so that the end of the other thread is not measured.
            open(at_a_time);
            allocations
        });
        assert_eq!(allocations, 0, "in {MEASURED} requests, {at_a_time} at a time");
    });
}

fn build(scope: &Scope) {
    scope.get::<Handler>().unwrap();
}

#[test]
fn scopes_that_are_built_on_one_thread_and_closed_on_another_allocate_nothing() {
    [1, 64].into_iter().for_each(|at_a_time| assert_free_once_warm(at_a_time, build, |_| ()));
}

#[test]
fn scopes_that_are_opened_on_one_thread_and_served_on_another_allocate_nothing() {
    [1, 64].into_iter().for_each(|at_a_time| assert_free_once_warm(at_a_time, |_| (), build));
}
