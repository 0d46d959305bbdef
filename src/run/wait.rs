//! Waiting for a claim that someone else holds, and polling its job meanwhile.

use super::cycles::{self, Doubted, Listed};
use super::pause::{Place, job_of};
use crate::arena::{Claimant, Counted, Wake};
use crate::error::ResolveError;
use crate::key::SlotId;
use crate::state::{self, Enlisted, Ledger, ScopeCells, Site};
use crate::sync::Sleeper;
use std::task::{Poll, Waker};

/// All that a caller leaves behind while it waits. It lasts until its next poll.
#[derive(Default)]
pub(super) struct Waiting {
    pub(super) enlisted: Option<Enlisted>,
    pub(super) listed: Listed,
    /// What became of the last wait.
    pub(super) doubted: Doubted,
}

impl Waiting {
    pub(super) fn lapse(&mut self) {
        (self.enlisted, self.doubted) = (None, self.listed.lapse());
    }
}

impl Wake for Sleeper {
    fn wake(&self) {
        self.rouse();
    }
}

/// Who has the claim on `slot`. Its end will wake whoever has enlisted before this call.
fn claimant(site: Site<'_>, slot: SlotId) -> Option<Claimant> {
    let Some(cells) = site.scope else {
        site.ledger().state.meet();
        return site
            .singletons
            .cell(slot)
            .filter(|cell| cell.is_claimed())
            .map(|_| Claimant::Guest);
    };
    cells.await_claim(slot)
}

/// Blocks until someone else's claim on `slot` has ended, unless that would close a cycle of waits.
/// The slot is not async, so it is a running thread that holds the claim.
#[cold]
pub(super) fn block_on(
    site: Site<'_>,
    (asked, slot): (SlotId, SlotId),
) -> Result<(), ResolveError> {
    let sleeper = Counted::new(Sleeper::new());
    let _enlisted = Enlisted::new(site.watch(slot), &sleeper.clone().into_waker());
    if claimant(site, slot).is_some() && site.peek(slot).is_none() {
        let _listed = cycles::wait_for_slot(site, (asked, slot), None, Doubted::default())?;
        state::wake_pending(true);
        sleeper.sleep();
    }
    Ok(())
}

/// Like [`block_on`], for a caller that can be woken. When it is ready, look at the slot again.
#[cold]
pub(super) fn wait_for(
    site: Site<'_>,
    (asked, slot): (SlotId, SlotId),
    waker: &Waker,
    waiting: &mut Waiting,
) -> Poll<Result<(), ResolveError>> {
    let enlisted = Enlisted::new(site.watch(slot), waker);
    let Some(claimant) = claimant(site, slot) else { return Poll::Ready(Ok(())) };
    let listed = cycles::wait_for_slot(site, (asked, slot), Some(waker), waiting.doubted)?;
    let watch = enlisted.watch();
    if site.plan().slot(slot).is_async {
        if claimant == Claimant::Lead {
            Place { site, of_guest: None }.assist(watch, false);
        }
        Place { site, of_guest: Some(watch) }.assist(watch, false);
    }
    if site.peek(slot).is_some() {
        return Poll::Ready(Ok(()));
    }
    (waiting.enlisted, waiting.listed) = (Some(enlisted), listed);
    state::wake_pending(false);
    Poll::Pending
}

/// Polls the paused jobs of a closing scope, or else of the container, since their callers may have
/// stopped. For as long as the result is kept, `waker` is woken when any of them is, or ends.
pub(crate) fn assist_all(
    ledger: Ledger<'_>,
    scope: Option<ScopeCells<'_>>,
    waker: &Waker,
) -> Vec<Enlisted> {
    let mut waits = vec![ledger.enlist(waker)];
    let scope = scope.map(Site::from);
    if let Some((site, slot)) = scope.zip(ledger.state.load().lead()) {
        let enlisted = Enlisted::new(site.watch(slot), waker);
        Place { site, of_guest: None }.assist(enlisted.watch(), false);
        waits.push(enlisted);
    }
    for watch in Vec::from_iter(ledger.books().jobs.iter()).iter().rev() {
        waits.push(Enlisted::new(Counted::clone(watch), waker));
        let Some(mut held) = watch.berth.take() else { continue };
        let singletons = job_of(&mut held).pin().map(|pin| pin.singletons().clone());
        let site = scope.or(singletons.as_ref().map(|it| it.site())).expect("a scope or a pin");
        Place { site, of_guest: Some(watch) }.poll_shared(held, watch, false);
    }
    waits
}
