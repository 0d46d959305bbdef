//! An allocator that keeps one account per test, so that tests can run side by side.
//!
//! Each allocation ends in a tag that names the account it was charged to. Whichever thread frees
//! it credits that account.

use crate::watchdog::watched;
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub struct Account {
    allocations: AtomicUsize,
    live_bytes: AtomicUsize,
}

type Tag = Option<&'static Account>;

// Static, because memory may be freed after its test has ended.
static ACCOUNTS: [Account; 128] =
    [const { Account { allocations: AtomicUsize::new(0), live_bytes: AtomicUsize::new(0) } }; 128];
static OPENED: AtomicUsize = AtomicUsize::new(0);

thread_local!(static CURRENT: Cell<Tag> = const { Cell::new(None) });

/// Runs `test` under the watchdog, with a fresh account for its thread.
pub fn metered(test: impl FnOnce(&'static Account) + Send + 'static) {
    let account = &ACCOUNTS[OPENED.fetch_add(1, Relaxed)];
    watched(move || {
        account.charge_this_thread();
        test(account);
    });
}

impl Account {
    pub fn charge_this_thread(&'static self) {
        CURRENT.set(Some(self));
    }

    pub fn live_bytes(&self) -> usize {
        self.live_bytes.load(Relaxed)
    }

    pub fn allocations_in(&self, action: impl FnOnce()) -> usize {
        let before = self.allocations.load(Relaxed);
        action();
        self.allocations.load(Relaxed) - before
    }

    /// How many more bytes are live after `action` than before it.
    pub fn growth_in(&self, action: impl FnOnce()) -> usize {
        let before = self.live_bytes();
        action();
        self.live_bytes().saturating_sub(before)
    }
}

struct Metered;

#[global_allocator]
static ALLOCATOR: Metered = Metered;

fn with_room_for_tag(layout: Layout) -> Layout {
    Layout::from_size_align(layout.size() + size_of::<Tag>(), layout.align()).unwrap()
}

// SAFETY: every block comes from `System`, with the alignment asked for and room for a tag after it.
unsafe impl GlobalAlloc for Metered {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the size is not zero.
        let block = unsafe { System.alloc(with_room_for_tag(layout)) };
        if !block.is_null() {
            let tag = CURRENT.get();
            // SAFETY: the block has room for it.
            unsafe { block.add(layout.size()).cast::<Tag>().write_unaligned(tag) };
            if let Some(account) = tag {
                account.allocations.fetch_add(1, Relaxed);
                account.live_bytes.fetch_add(layout.size(), Relaxed);
            }
        }
        block
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: `alloc` wrote it.
        if let Some(account) = unsafe { block.add(layout.size()).cast::<Tag>().read_unaligned() } {
            account.live_bytes.fetch_sub(layout.size(), Relaxed);
        }
        // SAFETY: `alloc` made the block with this layout.
        unsafe { System.dealloc(block, with_room_for_tag(layout)) }
    }
}

#[test]
fn an_account_sees_its_own_memory_wherever_it_is_freed() {
    metered(|account| {
        let mut kept = Vec::<u8>::new();
        assert_eq!(account.allocations_in(|| kept.reserve_exact(1 << 20)), 1);
        assert_eq!(account.live_bytes(), 1 << 20);
        let foreign = std::thread::spawn(|| {
            drop(kept);
            vec![0_u8; 1 << 20]
        });
        let _foreign = foreign.join().unwrap();
        assert!(account.live_bytes() < 1024);
    });
}
