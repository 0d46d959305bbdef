//! The right to make one instance. A close waits until every claim has ended.

use crate::arena::{Fresh, Guard, Node};
use crate::key::SlotId;
use crate::plan::Storage;
use crate::register::Role;
use crate::state::{Job, Ledger, ScopeCells, Site, Wakeups};

pub(super) type Locked<'a> = Guard<ScopeCells<'a>>;

pub(super) enum Claim {
    Taken,
    Built,
    /// Someone else is building it.
    Busy,
    Closed,
}

/// Claims the job's slot at `site`, which is where that slot is built.
pub(super) fn take(site: Site<'_>, job: &mut Job) -> Claim {
    let Some(cells) = site.scope else { return take_at_root(site, job) };
    let mut guard = Guard::lock(cells);
    if !guard.is_open() {
        Claim::Closed
    } else if guard.is_filled(job.slot) {
        Claim::Built
    } else if guard.is_claimed(job.slot) {
        Claim::Busy
    } else {
        guard.set_claimed(job.slot, true);
        guard.ledger.claims += 1;
        Claim::Taken
    }
}

/// Claims an empty cell for a turn, which is counted already, if it is for that turn to fill.
#[inline(always)]
pub(super) fn take_in_turn(guard: &mut Locked<'_>, id: SlotId, can_wait: bool) -> bool {
    let slot = guard.cells().context().plan().slot(id);
    let is_foreign = slot.storage != Storage::Scoped
        || slot.entry.role == Role::Input
        || (slot.is_shared() && guard.parent.is_some());
    let is_taken = !is_foreign && (can_wait || !slot.is_async) && !guard.is_claimed(id);
    if is_taken {
        guard.set_claimed(id, true);
    }
    is_taken
}

fn take_at_root(site: Site<'_>, job: &mut Job) -> Claim {
    let singletons = site.singletons;
    let pin = &mut job.scratch.get().pin;
    *pin = singletons.pin_for(job.slot);
    let mut books = singletons.root().books.lock();
    if pin.is_none() || !singletons.root().is_open() {
        return Claim::Closed;
    }
    match singletons.cell(job.slot) {
        Some(_) if singletons.peek(job.slot).is_some() => return Claim::Built,
        Some(cell) if cell.set_claimed(&mut books, true) => return Claim::Busy,
        _ => books.ledger.claims += 1,
    }
    Claim::Taken
}

/// Whether someone holds the claim on `slot`.
pub(super) fn is_busy(site: Site<'_>, slot: SlotId) -> bool {
    match site.scope {
        Some(cells) => Guard::lock(cells).is_claimed(slot),
        None => {
            let _books = site.singletons.root().books.lock();
            site.singletons.cell(slot).is_some_and(|cell| cell.is_claimed())
        }
    }
}

/// Ends a claim, and hands what was made under it to its owner. Under the same lock, `settle` gets
/// the ledger, and a share of the instance if that is a transient.
pub(super) fn end<R>(
    site: Site<'_>,
    slot: SlotId,
    made: Option<Fresh>,
    settle: impl FnOnce(&mut Ledger, Option<Node>) -> R,
) -> R {
    let is_transient = site.plan().slot(slot).storage == Storage::Transient;
    let (kept, loose) = match made {
        Some(fresh) if is_transient && !fresh.has_finalizers() => {
            (None, Some(fresh.into_node(slot)))
        }
        kept => (kept, None),
    };
    let Some(cells) = site.scope else {
        let mut books = site.singletons.root().books.lock();
        if let Some(fresh) = kept {
            site.singletons.keep(&mut books, fresh.into_node(slot))
        }
        if let Some(cell) = site.singletons.cell(slot) {
            cell.set_claimed(&mut books, false);
        }
        let settled = settle(&mut books.ledger, loose);
        let wakeups = count_out(site, &mut books.ledger);
        drop(books);
        wakeups.deliver(site.singletons.root());
        return settled;
    };
    let mut guard = Guard::lock(cells);
    let share = match kept {
        Some(fresh) => Some(guard.publish(fresh)).filter(|_| is_transient).map(|node| node.share()),
        None => {
            guard.set_claimed(slot, false);
            loose
        }
    };
    let settled = settle(&mut guard.ledger, share);
    leave(guard);
    settled
}

#[inline(always)]
fn count_out(site: Site<'_>, ledger: &mut Ledger) -> Wakeups {
    ledger.claims -= 1;
    ledger.wakeups(|| site.owner())
}

/// Takes the caller off the scope's count of claims, and lets waiters and the close go on.
#[inline(always)]
pub(super) fn leave(mut guard: Locked<'_>) {
    #[cold]
    fn leave_watched(mut guard: Locked<'_>) {
        let site = Site::from(guard.cells());
        let wakeups = count_out(site, &mut guard.ledger);
        drop(guard);
        wakeups.deliver(site.singletons.root());
    }
    match guard.ledger.is_watched {
        true => leave_watched(guard),
        false => guard.ledger.claims -= 1,
    }
}
