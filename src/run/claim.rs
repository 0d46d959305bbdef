//! The right to make one instance. A close waits until every claim has ended.

use crate::arena::{Cells, Fresh, Guard, Node};
use crate::key::SlotId;
use crate::plan::Storage;
use crate::state::{Job, Ledger, ScopeHandle, ScopeState, Site, Wakeups};

pub(super) type Locked<'a> = Guard<Cells<'a, ScopeState>>;

pub(super) enum Claim<'a> {
    /// In a scope, its lock is still held.
    Taken(Option<Locked<'a>>),
    /// Or an override has come since the caller chose its steps. Either way it looks again.
    Built,
    /// Someone else is building it.
    Busy,
    Closed,
}

/// A transient that a close would neither finalize nor wait for needs no claim.
#[inline]
fn is_claimed(site: Site<'_>, slot: SlotId) -> bool {
    let slot = site.plan().slot(slot);
    slot.storage != Storage::Transient || slot.is_tracked || slot.is_async
}

/// Claims the job's slot at `site`, which is where that slot is built.
#[inline]
pub(super) fn take<'a>(site: Site<'a>, job: &mut Job) -> Claim<'a> {
    let slot = job.slot;
    if !is_claimed(site, slot) {
        return Claim::Taken(None);
    }
    let Some(cells) = site.scope.and_then(ScopeHandle::cells) else {
        return take_at_root(site, job);
    };
    let mut guard = Guard::new(cells);
    let has_cell = site.plan().slot(slot).storage == Storage::Scoped;
    if !guard.is_open() {
        Claim::Closed
    } else if guard.is_filled(slot) || (guard.has_overrides && !job.is_all_given) {
        Claim::Built
    } else if has_cell && guard.set_claimed(slot, true) {
        Claim::Busy
    } else {
        guard.ledger.claims += 1;
        Claim::Taken(Some(guard))
    }
}

fn take_at_root<'a>(site: Site<'a>, job: &mut Job) -> Claim<'a> {
    let singletons = site.singletons;
    job.pin = singletons.pin_for(job.slot);
    let mut books = singletons.root().books.lock();
    if job.pin.is_none() || !singletons.root().is_open() {
        return Claim::Closed;
    }
    match singletons.cell(job.slot) {
        Some(_) if singletons.peek(job.slot).is_some() => return Claim::Built,
        Some(cell) if cell.set_claimed(&mut books, true) => return Claim::Busy,
        _ => books.ledger.claims += 1,
    }
    Claim::Taken(None)
}

/// Looks at the ledger while someone holds the claim on `slot`. `None` if nobody does.
pub(super) fn while_busy<R>(
    site: Site<'_>,
    slot: SlotId,
    look: impl FnOnce(&mut Ledger) -> R,
) -> Option<R> {
    match site.scope.and_then(ScopeHandle::cells) {
        Some(cells) => {
            let mut guard = Guard::new(cells);
            guard.is_claimed(slot).then(|| look(&mut guard.ledger))
        }
        None => {
            let mut books = site.singletons.root().books.lock();
            site.singletons.cell(slot)?.is_claimed().then(|| look(&mut books.ledger))
        }
    }
}

/// Ends a claim, and hands what was made under it to its owner. Under the same lock, `settle` gets
/// the ledger, and a share of the instance if that is a transient.
#[inline]
pub(super) fn end<R>(
    site: Site<'_>,
    slot: SlotId,
    made: Option<Fresh>,
    settle: impl FnOnce(Option<&mut Ledger>, Option<Node>) -> R,
) -> R {
    let info = site.plan().slot(slot);
    let is_transient = info.storage == Storage::Transient;
    let (kept, loose) = match made {
        Some(fresh) if is_transient && info.entry.finalizers.is_empty() => {
            (None, Some(fresh.into_node(slot)))
        }
        kept => (kept, None),
    };
    if !is_claimed(site, slot) {
        return settle(None, loose);
    }
    let Some(cells) = site.scope.and_then(ScopeHandle::cells) else {
        let mut books = site.singletons.root().books.lock();
        kept.map(|fresh| site.singletons.keep(&mut books, fresh.into_node(slot)));
        site.singletons.cell(slot).inspect(|cell| _ = cell.set_claimed(&mut books, false));
        let settled = settle(Some(&mut books.ledger), loose);
        let wakeups = count_out(site, &mut books.ledger);
        drop(books);
        wakeups.deliver(site.singletons.root());
        return settled;
    };
    let mut guard = Guard::new(cells);
    let share = match kept {
        Some(fresh) => Some(guard.publish(fresh)).filter(|_| is_transient).map(|node| node.share()),
        None => {
            guard.set_claimed(slot, false);
            loose
        }
    };
    let settled = settle(Some(&mut guard.ledger), share);
    leave(site, guard);
    settled
}

#[inline(always)]
fn count_out(site: Site<'_>, ledger: &mut Ledger) -> Wakeups {
    ledger.claims -= 1;
    ledger.wakeups(|| site.owner())
}

/// Takes the caller off the scope's count of claims, and lets waiters and the close go on.
#[inline(always)]
pub(super) fn leave(site: Site<'_>, mut guard: Locked<'_>) {
    #[cold]
    fn leave_watched(site: Site<'_>, mut guard: Locked<'_>) {
        let wakeups = count_out(site, &mut guard.ledger);
        drop(guard);
        wakeups.deliver(site.singletons.root());
    }
    match guard.ledger.is_watched {
        true => leave_watched(site, guard),
        false => guard.ledger.claims -= 1,
    }
}
