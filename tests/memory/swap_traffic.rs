//! A hundred thousand swaps while requests are being served.

use crate::account::metered;
use slotwire::{Container, Dep};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::thread;

const SWAPS: usize = 100_000;
const READERS: usize = 2;
/// Every so many swaps, the writer waits for a request, however threads are scheduled.
const STRIDE: usize = 500;

#[derive(Default)]
struct Counts {
    made: AtomicUsize,
    finalized: AtomicUsize,
    requests: AtomicUsize,
    is_over: AtomicBool,
}

/// `N` is 0 for the swapped value, and 1 for the singleton that depends on it.
struct Versioned<const N: u8> {
    version: usize,
    is_finalized: AtomicBool,
    counts: Arc<Counts>,
}

type Prices = Versioned<0>;
type Catalogue = Versioned<1>;

impl<const N: u8> Versioned<N> {
    fn new(version: usize, counts: &Arc<Counts>) -> Self {
        counts.made.fetch_add(1, SeqCst);
        Self { version, is_finalized: false.into(), counts: counts.clone() }
    }

    fn version_in_use(&self) -> usize {
        assert!(!self.is_finalized.load(SeqCst), "a finalized instance is in use");
        self.version
    }

    fn finalize(&self) {
        self.is_finalized.store(true, SeqCst);
        self.counts.finalized.fetch_add(1, SeqCst);
    }
}

struct Basket(Dep<Prices>, Dep<Catalogue>);

impl Basket {
    fn versions(&self) -> [usize; 2] {
        [self.0.version_in_use(), self.1.version_in_use()]
    }
}

/// Returns the version that the request saw.
fn request(container: &Container) -> usize {
    let scope = container.scope();
    let version = scope.get::<Prices>().unwrap().version_in_use();
    assert_eq!(scope.get::<Basket>().unwrap().versions(), [version; 2]);
    assert_eq!(scope.child().get::<Basket>().unwrap().versions(), [version; 2]);
    scope.close().unwrap();
    version
}

/// Stops the other threads when one ends, even by a panic.
struct EndsTheRun<'a>(&'a Counts);

impl Drop for EndsTheRun<'_> {
    fn drop(&mut self) {
        self.0.is_over.store(true, SeqCst);
    }
}

#[test]
fn no_scope_sees_two_versions_or_a_finalized_instance_and_memory_stays_flat() {
    metered(|account| {
        let (mut services, counts) = (Container::builder(), Arc::<Counts>::default());
        services.value(Prices::new(0, &counts)).swappable().finalizer(Prices::finalize);
        services
            .singleton(|prices: Dep<Prices>| {
                Catalogue::new(prices.version_in_use(), &prices.counts)
            })
            .finalizer(Catalogue::finalize);
        services.scoped(Basket).finalizer(|basket| _ = basket.versions());
        let (container, start) = (services.build().unwrap(), Barrier::new(READERS + 1));
        let baseline = account.live_bytes();
        let mut peak = baseline;
        thread::scope(|threads| {
            for _ in 0..READERS {
                threads.spawn(|| {
                    account.charge_this_thread();
                    let (_ends, mut latest) = (EndsTheRun(&counts), 0);
                    start.wait();
                    while !counts.is_over.load(SeqCst) {
                        let version = request(&container);
                        assert!(version >= latest, "version {version} came after {latest}");
                        latest = version;
                        counts.requests.fetch_add(1, SeqCst);
                    }
                });
            }
            let (_ends, mut served) = (EndsTheRun(&counts), 0);
            start.wait();
            for version in 1..=SWAPS {
                container.swap(Prices::new(version, &counts)).unwrap();
                peak = peak.max(account.live_bytes());
                if version % STRIDE == 0 {
                    while counts.requests.load(SeqCst) == served && !counts.is_over.load(SeqCst) {
                        thread::yield_now();
                    }
                    served = counts.requests.load(SeqCst);
                }
            }
        });
        // A leak of two bytes a swap would exceed this.
        assert!(peak - baseline < 192 * 1024, "memory grew by {} bytes", peak - baseline);
        assert_eq!((request(&container), container.draining_versions()), (SWAPS, 0));
        assert_eq!(counts.made.load(SeqCst) - counts.finalized.load(SeqCst), 2);
        container.close().unwrap();
        assert_eq!(counts.made.load(SeqCst), counts.finalized.load(SeqCst));
    });
}
