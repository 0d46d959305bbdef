//! Counts the steps of checked requests. It allocates nothing, and any thread may report to it.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

#[derive(Default)]
pub struct Audit {
    begun: AtomicU64,
    handled: AtomicU64,
    committed: AtomicU64,
}

impl Audit {
    #[cold]
    pub fn begin(&self) {
        self.begun.fetch_add(1, SeqCst);
    }

    pub fn handle(&self) {
        self.handled.fetch_add(1, SeqCst);
    }

    #[cold]
    pub fn commit(&self) {
        let earlier = self.committed.fetch_add(1, SeqCst);
        assert!(earlier < self.handled.load(SeqCst), "a transaction ended before its handler");
    }

    pub fn committed(&self) -> u64 {
        self.committed.load(SeqCst)
    }

    /// For when no request is in flight.
    pub fn assert_served(&self, requests: u64) {
        let counts = [&self.begun, &self.handled, &self.committed].map(|count| count.load(SeqCst));
        assert_eq!(counts, [requests; 3], "requests that began, were handled, and committed");
    }
}
