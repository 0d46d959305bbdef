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
const NOTHING: SlotId = SlotId::MAX;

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
    #[inline]
    fn take(&self) -> usize {
        let used = self.used.get();
        self.used.set(used | used.wrapping_add(1));
        used.trailing_ones() as usize
    }

    #[inline]
    fn give_back(&self, place: usize) {
        self.used.update(|used| used & !1_u64.unbounded_shl(place as u32));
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
pub(crate) struct Mark(usize, PhantomData<*const ()>);

impl Mark {
    #[inline]
    pub(crate) fn new() -> Self {
        Self(CONSTRUCTORS.try_with(Entries::take).unwrap_or(MAX_DEPTH), PhantomData)
    }

    #[inline]
    pub(crate) fn is_too_deep(&self) -> bool {
        self.0 >= MAX_DEPTH
    }

    #[inline]
    fn with(&self, work: impl FnOnce(&Entry)) {
        let _ = CONSTRUCTORS.try_with(|all| work(&all.entries[self.0.min(MAX_DEPTH)]));
    }

    #[inline]
    pub(crate) fn place(&self, holder: Holder, asked: SlotId) {
        self.with(|entry| _ = (entry.holder.set(holder), entry.asked.set(asked)));
    }

    #[inline]
    pub(crate) fn set(&self, building: SlotId) {
        self.with(|entry| entry.building.set(building));
    }

    #[inline]
    pub(crate) fn clear(&self) {
        self.set(NOTHING);
    }
}

impl Drop for Mark {
    #[inline]
    fn drop(&mut self) {
        self.clear();
        let _ = CONSTRUCTORS.try_with(|all| all.give_back(self.0));
    }
}

/// Whether there is more on the trail than the caller's own mark.
#[inline]
pub(crate) fn is_nested() -> bool {
    let has_others = CONSTRUCTORS.try_with(|all| !all.used.get().is_power_of_two());
    has_others == Ok(true) || CLOSES.try_with(|all| all.used.get() != 0) == Ok(true)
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
pub(crate) struct Closer(usize, PhantomData<*const ()>);

impl Closer {
    #[inline]
    pub(crate) fn of(ledger: usize) -> Self {
        let enter = |all: &Entries<Cell<usize>>| {
            let place = all.take();
            all.entries[place].set(ledger);
            place
        };
        Self(CLOSES.try_with(enter).unwrap_or(MAX_DEPTH), PhantomData)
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
