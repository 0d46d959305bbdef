//! Threads that resolve, share, swap and close at random, while every instance audits itself.
//!
//! `SLOTWIRE_STRESS` multiplies the number of rounds. A round's number seeds its threads' choices.

use crate::support::*;
use slotwire::{Builder, Container, Dep, Lazy, Registration, ResolveError, Scope, interface};
use std::ops::Deref;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Barrier, Mutex};
use std::thread;

const ROUNDS: u64 = 60;
const THREADS: u64 = 4;
const STEPS: u64 = 400;

/// Relaxed throughout, so that the audit hides no missing synchronisation from a race detector.
#[derive(Default)]
struct Audit {
    made: AtomicUsize,
    finalized: AtomicUsize,
    dropped: AtomicUsize,
    /// Values of swaps that came too late, which need not be finalized.
    refused: AtomicUsize,
    unfinalized_configs: AtomicUsize,
    violations: Mutex<Vec<String>>,
}

impl Audit {
    fn require(&self, condition: bool, violation: &str) {
        if !condition {
            self.violations.lock().unwrap().push(violation.into());
        }
    }
}

struct Instance {
    audit: Arc<Audit>,
    serial: usize,
    /// The serial of the swappable value that this was made from.
    version: Option<usize>,
    is_finalized: AtomicBool,
    dependencies: Vec<Held>,
}

/// A service, or any pointer to one.
trait Audited: Send + Sync {
    fn instance(&self) -> &Instance;
}

impl<P: Deref<Target: Audited> + Send + Sync> Audited for P {
    fn instance(&self) -> &Instance {
        (**self).instance()
    }
}

type Held = Box<dyn Audited>;

impl Instance {
    fn new(audit: &Arc<Audit>, dependencies: Vec<Held>) -> Self {
        let mut versions = dependencies.iter().filter_map(|held| held.instance().version);
        let version = versions.next();
        audit.require(versions.all(|other| Some(other) == version), "made from two versions");
        let serial = audit.made.fetch_add(1, Relaxed);
        let made = Self {
            audit: audit.clone(),
            serial,
            version,
            is_finalized: false.into(),
            dependencies,
        };
        made.require_live_dependencies("made from a finalized dependency");
        made
    }

    fn require_live_dependencies(&self, violation: &str) {
        for held in &self.dependencies {
            self.audit.require(!held.instance().is_finalized.load(Relaxed), violation);
        }
    }

    fn finalize(&self) {
        self.require_live_dependencies("finalized after a dependency");
        self.audit.require(!self.is_finalized.swap(true, Relaxed), "finalized twice");
        self.audit.finalized.fetch_add(1, Relaxed);
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        self.audit.dropped.fetch_add(1, Relaxed);
        if !self.is_finalized.load(Relaxed) {
            self.audit.require(self.version == Some(self.serial), "dropped and never finalized");
            self.audit.unfinalized_configs.fetch_add(1, Relaxed);
        }
    }
}

struct Service<const N: u8>(Instance);

impl<const N: u8> Audited for Service<N> {
    fn instance(&self) -> &Instance {
        &self.0
    }
}

type Config = Service<0>;
type Clock = Service<1>;
type Pool = Service<2>;
type Tx = Service<3>;
type Left = Service<4>;
type Right = Service<5>;
type Note = Service<6>;
type Handler = Service<7>;

fn hold(pointer: impl Audited + 'static) -> Held {
    Box::new(pointer)
}

fn from<const N: u8>(dependencies: impl Into<Vec<Held>>) -> Service<N> {
    let dependencies = dependencies.into();
    let audit = dependencies[0].instance().audit.clone();
    Service(Instance::new(&audit, dependencies))
}

fn config(audit: &Arc<Audit>) -> Config {
    let mut config = Instance::new(audit, Vec::new());
    config.version = Some(config.serial);
    Service(config)
}

fn audited<const N: u8>(
    service: Registration<'_, Service<N>>,
    is_async: bool,
) -> Registration<'_, Service<N>> {
    if !is_async {
        return service.finalizer(|service| service.0.finalize());
    }
    service.async_finalizer(|service| async move {
        yield_now().await;
        service.0.finalize();
    })
}

fn wire(services: &mut Builder, audit: &Arc<Audit>, closes_async: bool) {
    let (for_clock, for_hook) = (audit.clone(), audit.clone());
    services.on_error(move |error| for_hook.require(false, &error.to_string()));
    audited(services.value(config(audit)).swappable(), false);
    audited(services.singleton(move || Service::<1>(Instance::new(&for_clock, Vec::new()))), false);
    audited(
        services.singleton(|a: Dep<Config>, b: Dep<Clock>| from::<2>([hold(a), hold(b)])),
        closes_async,
    );
    audited(services.scoped(|pool: Dep<Pool>| from::<3>([hold(pool)])), closes_async);
    let left = |tx: Dep<Tx>, config: Dep<Config>| {
        thread::yield_now();
        from::<4>([hold(tx), hold(config)])
    };
    audited(services.scoped(left), false).provides(interface!(dyn Audited));
    let right = |tx: Lazy<Tx>, clock: Arc<Clock>| async move {
        yield_now().await;
        let tx = tx.get_async().await?;
        if tx.0.audit.made.load(Relaxed).is_multiple_of(7) {
            return Err(Box::<dyn std::error::Error + Send + Sync>::from("flaky"));
        }
        Ok(from::<5>([hold(tx), hold(clock)]))
    };
    audited(services.async_scoped(right), false);
    audited(services.transient(|tx: Dep<Tx>| from::<6>([hold(tx)])), false);
    let handler =
        |a: Arc<Left>, b: Dep<Right>, c: Dep<Note>| from::<7>([hold(a), hold(b), hold(c)]);
    audited(services.scoped(handler), false);
}

/// SplitMix64.
struct Random(u64);

impl Random {
    fn below(&mut self, bound: u64) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ (mixed >> 31)) % bound) as usize
    }
}

/// A scope, and what it has been seen to answer. Zero stands for nothing yet.
#[derive(Clone)]
struct Watched {
    scope: Scope,
    tx: Arc<AtomicUsize>,
    /// Shared with its relatives.
    version: Arc<AtomicUsize>,
}

struct Round {
    container: Container,
    audit: Arc<Audit>,
    spawned: Spawned,
    scopes: [Mutex<Option<Watched>>; 4],
    strays: [Mutex<Option<Held>>; 4],
}

impl Round {
    fn require_stable(&self, seen: &AtomicUsize, serial: usize, violation: &str) {
        let earlier = seen.swap(serial + 1, Relaxed);
        self.audit.require(earlier == 0 || earlier == serial + 1, violation);
    }

    fn tolerate<T>(&self, result: Result<T, ResolveError>) -> Option<T> {
        let is_expected = |error: &ResolveError| {
            matches!(error.kind(), Kind::Closed | Kind::Constructor | Kind::NeedsAsync)
        };
        result.map_err(|error| self.audit.require(is_expected(&error), &error.to_string())).ok()
    }

    fn step(&self, random: &mut Random) {
        let place = &self.scopes[random.below(4)];
        let Some(watched) = place.lock().unwrap().clone() else {
            return self.open(place, self.container.scope(), Arc::default());
        };
        let scope = &watched.scope;
        let found = match random.below(16) {
            0..=2 => self.tolerate(block_on(scope.resolve_async::<Handler>())).map(hold),
            3 => self.tolerate(scope.resolve::<Handler>()).map(hold),
            4 => self.tolerate(scope.resolve::<Note>()).map(hold),
            5 => self.tolerate(scope.resolve::<dyn Audited>()).map(hold),
            6 | 7 => self.tolerate(scope.resolve::<Tx>()).map(|tx| {
                self.require_stable(&watched.tx, tx.0.serial, "one scope made two transactions");
                hold(tx)
            }),
            8 => {
                return drop(block_on(futures_lite::future::poll_once(
                    scope.get_async::<Handler>(),
                )));
            }
            9 => return self.open(&self.scopes[random.below(4)], scope.child(), watched.version),
            10 => return self.open(place, self.container.scope(), Arc::default()),
            11 | 12 => return self.close(place, random),
            13 => return self.swap(random),
            14 => return drop(self.tolerate(self.container.get::<Pool>())),
            _ => return self.spawned.nudge(),
        };
        let Some(found) = found else { return };
        let version = found.instance().version.unwrap();
        self.require_stable(&watched.version, version, "one scope saw two versions");
        let _displaced = self.strays[random.below(4)].lock().unwrap().replace(found);
    }

    fn open(&self, place: &Mutex<Option<Watched>>, scope: Scope, version: Arc<AtomicUsize>) {
        let _displaced =
            place.lock().unwrap().replace(Watched { scope, tx: Arc::default(), version });
    }

    fn close(&self, place: &Mutex<Option<Watched>>, random: &mut Random) {
        let Some(Watched { scope, .. }) = place.lock().unwrap().take() else { return };
        match random.below(2) {
            0 => scope.close().unwrap(),
            _ => drop(block_on(futures_lite::future::poll_once(scope.close_async()))),
        }
    }

    fn swap(&self, random: &mut Random) {
        let swap = self.container.swapping().value(config(&self.audit));
        let swapped = if random.below(2) == 0 { swap.publish() } else { swap.publish_checked() };
        if self.tolerate(swapped).is_none() {
            self.audit.refused.fetch_add(1, Relaxed);
        }
    }
}

fn run_round(number: u64) {
    let (mut services, audit) = (Container::builder(), Arc::<Audit>::default());
    wire(&mut services, &audit, number % 2 == 1);
    let spawned = Spawned::install(&mut services);
    let round = Round {
        container: services.build().unwrap(),
        audit: audit.clone(),
        spawned: spawned.clone(),
        scopes: Default::default(),
        strays: Default::default(),
    };
    let start = Barrier::new(THREADS as usize);
    thread::scope(|threads| {
        let workers = Vec::from_iter((0..THREADS).map(|thread| {
            let (round, start) = (&round, &start);
            threads.spawn(move || {
                let mut random = Random(number * THREADS + thread);
                start.wait();
                for step in 0..STEPS {
                    round.step(&mut random);
                    if (thread, step) == (0, STEPS * 3 / 4) {
                        round.container.clone().close_with(slotwire::Outcome::Success).unwrap();
                    }
                }
            })
        }));
        // Unlike the end of the scope, this also waits for thread-local destructors.
        workers.into_iter().for_each(|worker| worker.join().unwrap());
    });
    spawned.run();
    let finalized = audit.finalized.load(Relaxed);
    drop(round);
    assert_eq!(*audit.violations.lock().unwrap(), [""; 0], "in round {number}");
    assert_eq!(audit.finalized.load(Relaxed), finalized, "finalized late in round {number}");
    assert_eq!(audit.dropped.load(Relaxed), audit.made.load(Relaxed), "in round {number}");
    assert!(
        audit.unfinalized_configs.load(Relaxed) <= audit.refused.load(Relaxed),
        "in round {number}"
    );
}

#[test]
fn every_instance_is_finalized_once_and_in_order_whatever_threads_do() {
    let multiplier = std::env::var("SLOTWIRE_STRESS")
        .map_or(1, |text| text.parse::<u64>().expect("SLOTWIRE_STRESS must be a whole number"));
    (0..ROUNDS * multiplier).for_each(|number| watched(move || run_round(number)));
}

#[test]
fn concurrent_swaps_lose_no_change_and_joint_swaps_are_never_seen_apart() {
    const SWAPS: u16 = 2_000;
    watched(|| {
        let (mut services, _) = rig();
        services.value(0_u16).swappable();
        services.value(0_u32).swappable();
        services.value(0_u64).swappable();
        services.singleton(|a: Dep<u16>, b: Dep<u32>, c: Dep<u64>| (*a, *b, *c));
        let container = services.build();
        let current = || *container.get::<(u16, u32, u64)>().unwrap();
        thread::scope(|threads| {
            threads.spawn(|| {
                for number in 1..=SWAPS {
                    container.swapping().value(number).publish_checked().unwrap();
                    let (own, left, right) = current();
                    assert_eq!((own, u64::from(left)), (number, right));
                }
            });
            for number in 1..=u32::from(SWAPS) {
                container.swapping().value(number).value(u64::from(number)).publish().unwrap();
                assert_eq!(current().1, number);
            }
        });
        assert_eq!(current(), (SWAPS, SWAPS.into(), SWAPS.into()));
    });
}
