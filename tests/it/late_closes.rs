//! Closes and drains that are still going on while other things end.

use crate::support::*;
use slotwire::{CloseFailureKind, Dep, Ending, Lazy, Outcome};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Instant;

#[test]
fn a_spawned_close_that_ran_out_of_patience_returns_to_the_spawner() {
    watched(|| {
        let (mut services, log) = rig();
        let spawned = Spawned::install(&mut services);
        let (began, may_end) = (Arc::new(Barrier::new(2)), Gate::new());
        let (stuck_began, stuck_may_end) = (began.clone(), may_end.clone());
        services.part::<A, ()>(Singleton).async_finalizer(async |a| a.finalize());
        services.part::<B, Dep<A>>(Scoped).async_finalizer(async |b| b.finalize());
        services.part::<C, Dep<A>>(Scoped).finalizer(move |c| {
            stuck_began.wait();
            stuck_may_end.wait();
            c.finalize();
        });
        let container = services.build();
        let (stuck, open) = (container.scope(), container.scope());
        stuck.get::<C>().unwrap();
        open.get::<B>().unwrap();
        let closer = thread::spawn(|| stuck.close().unwrap());
        began.wait();

        // The open scope's async finalizer takes the container's close to the spawner.
        container.close_with(Ending::new(Outcome::Success).with_deadline(Instant::now())).unwrap();
        spawned.run();
        assert_eq!(log.reported(), [CloseFailureKind::Unfinished]);
        may_end.open();
        closer.join().unwrap();
        spawned.run();
        assert_eq!(log.finalized(), "B1 C1 A1");
        assert_eq!(log.reported(), [CloseFailureKind::Unfinished]);
    });
}

#[test]
fn a_slow_drain_does_not_reorder_what_a_later_version_builds() {
    struct Slow;
    struct Config;

    for dependent_is_registered_first in [true, false] {
        let (mut services, log) = rig();
        let (spawned, gate) = (Spawned::install(&mut services), Gate::new());
        let waiting = gate.clone();
        services.value(Config).swappable();
        for is_dependent in [dependent_is_registered_first, !dependent_is_registered_first] {
            let log = log.clone();
            if is_dependent {
                let make = move |a: Lazy<A>| log.make::<B>(a.get().unwrap());
                services.make(Singleton, make).finalizer(|b| b.finalize());
            } else {
                services.closing::<A, Dep<Config>>(Singleton);
            }
        }
        services.value(Slow).swappable().async_finalizer(move |_| waiting.opened());
        let container = services.build();

        // The first drain stalls while `A` and `B` are still unbuilt.
        container.swap(Slow).unwrap();
        spawned.nudge();
        container.get::<B>().unwrap();
        container.swap(Config).unwrap();
        gate.open();
        spawned.run();
        assert_eq!(log.finalized(), "B1 A1");
        block_on(container.close_async()).unwrap();
    }
}
