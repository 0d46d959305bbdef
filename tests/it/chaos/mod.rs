//! Every call out to user code panics or re-enters at random, on one to four threads. Still each
//! instance is finalized once, before its dependencies, and dropped once, and no close panics.
//!
//! `SLOTWIRE_STRESS` multiplies the number of rounds, and `SLOTWIRE_SEED` runs one round alone.
//! A seed that is a multiple of four uses one thread, so only deadlines vary between its runs.

mod actions;
mod audit;
mod graph;
mod mischief;
#[cfg(feature = "tracing")]
mod subscriber;
mod tasks;
mod world;

use crate::support::watched;
use mischief::{Callback, Tally};
use std::sync::Arc;
use std::thread;
use world::World;

const ROUNDS: u64 = 210;
const STEPS: u64 = 150;

fn setting(name: &str) -> Option<u64> {
    let text = std::env::var(name).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number, not {text:?}")))
}

fn round(seed: u64, tally: &Arc<Tally>) {
    let world = World::new(seed, tally.clone());
    mischief::within(&world, seed << 3, || world.start());
    thread::scope(|threads| {
        let work = |number: u64| {
            let world = &world;
            move || {
                let steps = || (0..STEPS).for_each(|_| actions::any(world));
                mischief::within(world, seed << 3 | number, steps);
            }
        };
        // Joined by hand, since a scope does not wait for thread-locals and their idle blocks.
        let threads: Vec<_> = (1..=1 + seed % 4).map(|it| threads.spawn(work(it))).collect();
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    });
    mischief::within(&world, seed << 3 | 7, || actions::wind_down(&world));
    let violations = world.audit.conclude();
    assert!(violations.is_empty(), "rerun with SLOTWIRE_SEED={seed}: {violations:#?}");
}

#[test]
fn callbacks_that_panic_and_re_enter_cost_no_finalizer_and_no_drop() {
    let tally = Arc::new(Tally::default());
    let run = |seed| {
        let tally = tally.clone();
        // The watchdog cannot name the round that hangs.
        println!("seed {seed}");
        watched(move || round(seed, &tally));
    };
    if let Some(seed) = setting("SLOTWIRE_SEED") {
        return run(seed);
    }
    (0..ROUNDS * setting("SLOTWIRE_STRESS").unwrap_or(1).max(1)).for_each(run);
    for callback in Callback::ALL {
        let (panics, entries) = tally.of(*callback);
        assert!(panics > 0 && entries > 0, "{callback:?}: {panics} panics, {entries} re-entries");
    }
}
