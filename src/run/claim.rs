//! The right to make one instance. A close waits until every claim has ended.

use crate::arena::{Fresh, Guard, Node};
use crate::key::SlotId;
use crate::plan::Storage;
use crate::state::{Job, Ledger, ScopeCells, Site, Wakeups};

pub(super) type Locked<'a> = Guard<ScopeCells<'a>>;

pub(super) enum Claim {
    Taken,
    /// Or an override has come since the caller chose its steps. Either way it looks again.
    Built,
    /// Someone else is building it.
    Busy,
    Closed,
}

fn is_all_given(job: &Job) -> bool {
    job.scratch.as_ref().is_some_and(|scratch| scratch.is_all_given)
}

/// Claims the job's slot at `site`, which is where that slot is built.
#[inline]
pub(super) fn take(site: Site<'_>, job: &mut Job) -> Claim {
    let slot = job.slot;
    if !site.plan().slot(slot).needs_claim() {
        return Claim::Taken;
    }
    let Some(cells) = site.scope else {
        return take_at_root(site, job);
    };
    let mut guard = Guard::lock(cells);
    if !guard.is_open() {
        Claim::Closed
    } else if guard.is_filled(slot) || (guard.has_overrides && !is_all_given(job)) {
        Claim::Built
    } else if guard.is_claimed(slot) {
        Claim::Busy
    } else {
        guard.set_claimed(slot, true);
        guard.ledger.claims += 1;
        Claim::Taken
    }
}

fn take_at_root(site: Site<'_>, job: &mut Job) -> Claim {
    let singletons = site.singletons;
    let pin = &mut job.scratch.as_mut().expect("a new job has scratch").pin;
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
    if !site.plan().slot(slot).needs_claim() {
        return settle(None, loose);
    }
    let Some(cells) = site.scope else {
        let mut books = site.singletons.root().books.lock();
        if let Some(fresh) = kept {
            site.singletons.keep(&mut books, fresh.into_node(slot))
        }
        if let Some(cell) = site.singletons.cell(slot) {
            cell.set_claimed(&mut books, false);
        }
        let settled = settle(Some(&mut books.ledger), loose);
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
    let settled = settle(Some(&mut guard.ledger), share);
    leave(guard);
    settled
}

/// A share of a new transient. The scope keeps it too if it has finalizers.
#[inline]
pub(super) fn keep_transient(guard: &mut Locked<'_>, slot: SlotId, fresh: Fresh) -> Node {
    match fresh.has_finalizers() {
        true => guard.publish(fresh).share(),
        false => fresh.into_node(slot),
    }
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
