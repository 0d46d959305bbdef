//! Waiting for a claim that someone else holds, and polling its job meanwhile.

use super::pause::Assist;
use super::{claim, cycles};
use crate::error::ResolveError;
use crate::key::SlotId;
use crate::state::{self, Job, Ledger, Owner, ScopeHandle, Singletons, Site};
use crate::sync::{Condvar, Mutex};
use std::sync::Arc;
use std::task::{Poll, Wake, Waker};

/// Polls every paused job of a closing scope, or else of the container, since their callers may
/// have stopped. `waker` is woken when any of them is, or ends.
pub(crate) fn assist_all(owner: &Owner, scope: Option<&ScopeHandle>, waker: &Waker) {
    let Some(signal) = owner.with_ledger(Ledger::signal) else { return };
    let wakes = signal.enlist(waker);
    let list = |ledger: &mut Ledger| -> Vec<_> {
        ledger.await_job(None);
        ledger.paused.iter().map(|(ticket, _)| ticket).collect()
    };
    for ticket in owner.with_ledger(list).unwrap_or_default() {
        let take = |ledger: &mut Ledger| {
            ledger.paused.contains(ticket).then(|| Assist::new(ledger, ticket, wakes))
        };
        let Some(assist) = owner.with_ledger(take).flatten() else { continue };
        let singletons =
            assist.job.as_ref().and_then(|job| Some(job.pin()?.site().singletons.clone()));
        match scope.and_then(Site::even_if_closing).or(singletons.as_ref().map(Singletons::site)) {
            Some(site) => assist.poll(site, &signal),
            None => assist.first.wake(),
        }
    }
}

/// Waits for someone else's claim on `slot`, unless that would close a cycle of waits. With no
/// waker this blocks: the slot is then not async, so a running thread holds the claim.
#[cold]
pub(super) fn wait_for(
    site: Site<'_>,
    (asked, slot): (SlotId, SlotId),
    waker: Option<&Waker>,
    listed: &mut Option<cycles::Listed>,
) -> Poll<Result<(), ResolveError>> {
    let signal = site.with_ledger(Ledger::signal);
    let Some(waker) = waker else {
        let sleeper = Arc::new(Sleeper(Mutex::new(false), Condvar::new()));
        signal.enlist(&Waker::from(sleeper.clone()));
        if claim::is_busy(site, slot) {
            let _listed = cycles::list(site, asked, slot)?;
            state::wake_pending(true);
            sleeper.sleep();
        }
        return Poll::Ready(Ok(()));
    };
    let wakes = signal.enlist(waker);
    if !claim::is_busy(site, slot) {
        return Poll::Ready(Ok(()));
    }
    *listed = cycles::list(site, asked, slot)?;
    // Each version may have a cell of its own for the slot.
    let is_awaited = |job: &Job| {
        job.slot == slot
            && job.pin().is_none_or(|pin| pin.site().cell_owner(slot) == site.cell_owner(slot))
    };
    let assist = site.with_ledger(|ledger| {
        let found = ledger.paused.iter().find(|(_, it)| it.job().is_some_and(is_awaited));
        let Some((ticket, _)) = found else {
            ledger.await_job(Some(slot));
            return None;
        };
        Some(Assist::new(ledger, ticket, wakes))
    });
    if let Some(assist) = assist {
        // If this ends the job, the end of its claim wakes `waker`.
        assist.poll(site, &signal)
    }
    state::wake_pending(false);
    Poll::Pending
}

struct Sleeper(Mutex<bool>, Condvar);

impl Sleeper {
    fn sleep(&self) {
        let mut is_woken = self.0.lock();
        while !*is_woken {
            is_woken = self.1.wait(is_woken).unwrap_or_else(|poison| poison.into_inner());
        }
    }
}

impl Wake for Sleeper {
    fn wake(self: Arc<Self>) {
        *self.0.lock() = true;
        self.1.notify_one();
    }
}
