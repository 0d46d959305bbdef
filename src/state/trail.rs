//! The constructors and the closes that are under way on this thread.
//!
//! Stackful coroutines can end them in any order, or never. So an entry is plain numbers in a place
//! of its own: nothing here points to a stack, and nothing is restored from one.

use crate::key::SlotId;
use crate::sync::per_thread;
use std::cell::Cell;
use std::marker::PhantomData;

/// How many resolves may run inside each other's constructors. They fit a 2 MiB stack unoptimised.
pub(crate) const MAX_DEPTH: usize = u64::BITS as usize;
/// In place of a slot: the entry's caller is not in a constructor just now.
pub(crate) const NOTHING: SlotId = SlotId::MAX;

/// Where a constructor runs. These are addresses, and are only ever compared.
#[derive(Clone, Copy)]
pub(crate) struct Holder {
    pub(crate) plan: usize,
    /// The ledger whose close has to wait for the constructor, or zero.
    pub(crate) ledger: usize,
    /// With the slot, this tells its cell from all others. It is zero for a transient.
    pub(crate) cell: usize,
}

#[derive(Clone, Copy)]
pub(crate) struct Constructor {
    pub(crate) holder: Holder,
    pub(crate) asked: SlotId,
    pub(crate) building: SlotId,
}

struct Entries<T> {
    /// A bit for each entry that is in use.
    used: Cell<u64>,
    /// The last is for whoever finds the others in use. Nothing reads it.
    entries: [T; MAX_DEPTH + 1],
}

impl<T> Entries<T> {
    /// The bit of an entry that was free, or zero.
    #[inline(always)]
    fn take(&self) -> u64 {
        let used = self.used.get();
        let bit = used.wrapping_add(1) & !used;
        self.used.set(used | bit);
        bit
    }

    #[inline(always)]
    fn at(&self, bit: u64) -> &T {
        &self.entries[bit.trailing_zeros() as usize]
    }

    #[inline(always)]
    fn give_back(&self, bit: u64) {
        self.used.update(|used| used & !bit);
    }

    fn iter(&self) -> impl Iterator<Item = &T> {
        (0..MAX_DEPTH).filter(|place| self.used.get() >> place & 1 == 1).map(|it| &self.entries[it])
    }
}

struct Entry {
    holder: Cell<Holder>,
    asked: Cell<SlotId>,
    building: Cell<SlotId>,
}

per_thread! {
    static CONSTRUCTORS: Entries<Entry> = Entries {
        used: Cell::new(0),
        entries: [const {
            let holder = Cell::new(Holder { plan: 0, ledger: 0, cell: 0 });
            Entry { holder, asked: Cell::new(0), building: Cell::new(NOTHING) }
        }; _],
    };
}

per_thread! {
    static CLOSES: Entries<Cell<usize>> = Entries { used: Cell::new(0), entries: [const { Cell::new(0) }; _] };
}

/// One caller's entry among the constructors. It names one at a time.
pub(crate) struct Mark(u64, PhantomData<*const ()>);

impl Mark {
    #[inline(always)]
    pub(crate) fn new(holder: Holder, asked: SlotId, building: SlotId) -> Self {
        let enter = |all: &Entries<Entry>| {
            let bit = all.take();
            let entry = all.at(bit);
            entry.holder.set(holder);
            entry.asked.set(asked);
            entry.building.set(building);
            bit
        };
        Self(CONSTRUCTORS.try_with(enter).unwrap_or(0), PhantomData)
    }

    /// A way to name the slot that is being built, or [`NOTHING`].
    #[inline(always)]
    pub(crate) fn setter(&self) -> impl Fn(SlotId) + Copy {
        let bit = self.0;
        move |slot| _ = CONSTRUCTORS.try_with(|all| all.at(bit).building.set(slot))
    }
}

impl Drop for Mark {
    #[inline(always)]
    fn drop(&mut self) {
        let _ = CONSTRUCTORS.try_with(|all| all.give_back(self.0));
    }
}

/// Whether there is no entry left for a new [`Mark`].
#[inline(always)]
pub(crate) fn is_too_deep() -> bool {
    CONSTRUCTORS.try_with(|all| all.used.get() != u64::MAX) != Ok(true)
}

/// Whether a constructor or a close is under way on this thread.
#[inline(always)]
pub(crate) fn is_nested() -> bool {
    CONSTRUCTORS.try_with(|all| all.used.get() != 0) == Ok(true)
        || CLOSES.try_with(|all| all.used.get() != 0) == Ok(true)
}

/// Outermost first.
pub(crate) fn constructors() -> Vec<Constructor> {
    let read = |entry: &Entry| {
        let (holder, asked, building) =
            (entry.holder.get(), entry.asked.get(), entry.building.get());
        (building != NOTHING).then_some(Constructor { holder, asked, building })
    };
    CONSTRUCTORS.try_with(|all| all.iter().filter_map(read).collect()).unwrap_or_default()
}

/// While this lives, this thread is at work on the close of a ledger.
pub(crate) struct Closer(u64, PhantomData<*const ()>);

impl Closer {
    #[inline]
    pub(crate) fn of(ledger: usize) -> Self {
        let enter = |all: &Entries<Cell<usize>>| {
            let bit = all.take();
            all.at(bit).set(ledger);
            bit
        };
        Self(CLOSES.try_with(enter).unwrap_or(0), PhantomData)
    }
}

impl Drop for Closer {
    #[inline]
    fn drop(&mut self) {
        let _ = CLOSES.try_with(|all| all.give_back(self.0));
    }
}

/// The ledgers of this thread's closes. `None` if there are too many to know them all.
pub(crate) fn closes() -> Option<Vec<usize>> {
    let list = |all: &Entries<Cell<usize>>| {
        (all.used.get() != u64::MAX).then(|| all.iter().map(Cell::get).collect())
    };
    CLOSES.try_with(list).unwrap_or(Some(Vec::new()))
}
