//! Taking and ending the right to make one instance. A close waits until every claim has ended.

use crate::arena::Lead;
use crate::key::SlotId;
use crate::state::{Claim, Job, ScopeCells, ScopeState, Site, Wakeups};

/// A claim on a scoped slot's cell, or for a transient. `None` if the scope is closed, or the cell
/// is filled or is someone else's.
#[inline]
pub(super) fn take_in(cells: ScopeCells<'_>, slot: SlotId) -> Option<Claim> {
    let claim = cells.claim(slot)?;
    if claim.has_cell() || !cells.table().step(slot).is_scoped() {
        return Some(claim);
    }
    end_in(cells, claim);
    None
}

#[inline(always)]
pub(super) fn end_in(cells: ScopeCells<'_>, claim: Claim) {
    if let Some(slot) = claim.end(cells) {
        tell(cells, slot);
    }
}

#[inline(always)]
pub(super) fn end_lead(lead: Lead<'_, ScopeState>) {
    let cells = lead.cells();
    if let Some(slot) = lead.end() {
        tell(cells, slot);
    }
}

#[cold]
#[inline(never)]
fn tell(cells: ScopeCells<'_>, slot: SlotId) {
    let site = Site::from(cells);
    let wakeups = Wakeups::after_obstacle(site.ledger(), || site.owner());
    site.notify(slot);
    wakeups.deliver(site.singletons.root());
}

/// Claims a singleton, or a transient outside any scope.
pub(super) fn take_at_root(site: Site<'_>, slot: SlotId, asked: SlotId) -> Result<Job, Refusal> {
    let (mut job, root) = (Job::new(slot, asked, None), site.singletons.root());
    let pin = site.singletons.pin_for(slot).filter(|_| root.enter()).ok_or(Refusal::Closed)?;
    if site.singletons.cell(slot).is_some_and(|cell| !cell.claim()) {
        root.leave().deliver(root);
        return Err(Refusal::Taken);
    }
    job.scratch.get().pin = Some(pin);
    Ok(job)
}

pub(super) enum Refusal {
    Closed,
    /// The instance is built, or someone else is building it.
    Taken,
}

/// Ends the claim of a job that has no constructor running.
pub(super) fn end(site: Site<'_>, mut job: Job) {
    if let Some(cells) = site.scope {
        return job.claim.take().into_iter().for_each(|claim| end_in(cells, claim));
    }
    let (root, cell) = (site.singletons.root(), site.singletons.cell(job.slot));
    cell.inspect(|cell| cell.unclaim());
    let wakeups = root.leave();
    if cell.is_some() {
        site.notify(job.slot);
    }
    wakeups.deliver(root);
}
