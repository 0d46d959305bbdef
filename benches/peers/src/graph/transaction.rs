//! The work that every contender's `Tx` does when it is made and when it is finalized.

use std::cell::Cell;

// Thread-local, so that the two-thread workloads share no cache line of the benchmark's making.
thread_local! {
    static BEGUN: Cell<u64> = const { Cell::new(0) };
    static FINALIZED: Cell<u64> = const { Cell::new(0) };
}

pub struct Transaction(u64);

impl Transaction {
    #[inline]
    pub fn begin() -> Self {
        let serial = BEGUN.get();
        BEGUN.set(serial + 1);
        Self(serial)
    }

    #[inline]
    pub fn finalize(&self) {
        FINALIZED.set(FINALIZED.get() + 1);
    }

    pub fn serial(&self) -> u64 {
        self.0
    }

    /// How many this thread has begun, and how many it has finalized.
    pub fn counts() -> (u64, u64) {
        (BEGUN.get(), FINALIZED.get())
    }
}
