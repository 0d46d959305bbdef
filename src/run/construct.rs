//! Advancing a job: make the transients that its service takes, call its constructor, and poll that.

use super::errors;
use super::supply::Supplier;
use crate::arena::{Made, Node};
use crate::check::{Fetch, Wire};
use crate::error::{BoxError, ResolveError};
use crate::key::SlotId;
use crate::plan::{Plan, Storage};
use crate::state::trail::{Holder, Mark};
use crate::state::{Job, JobOutcome, Making, Site};
use crate::trace::Span;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::{Context, Poll, Waker, ready};

#[inline]
pub(super) fn span(plan: &Plan, slot: SlotId) -> Span {
    Span::construct(|| (plan.slot(slot).key(), plan.slot(slot).effective.lifetime))
}

/// Runs a job that has its claim, until it ends or has to wait. `site` is where its slot is built.
/// `waker` is needed only if the slot is async.
pub(super) fn advance(site: Site<'_>, job: &mut Job, waker: Option<&Waker>) -> Poll<JobOutcome> {
    let _mark = enter(site, job);
    let outcome = match catch_unwind(AssertUnwindSafe(|| run(site, job, waker))) {
        Ok(polled) => polled.map(Ok),
        Err(panic) => Poll::Ready(Err(panic)),
    };
    if outcome.is_ready() {
        discard(site, job);
    }
    outcome
}

/// Stops a job that has not ended.
#[cold]
pub(super) fn cancel(site: Site<'_>, job: &mut Job) {
    let _mark = enter(site, job);
    discard(site, job);
}

#[inline(always)]
fn enter(site: Site<'_>, job: &Job) -> Mark {
    let is_scoped = job.claim.as_ref().is_some_and(|claim| claim.has_cell());
    let cell = if is_scoped { site.ledger().address() } else { site.cell_owner(job.slot) };
    Mark::new(site.holder(cell), job.asked, job.slot)
}

/// This is on the trail, so that a `Drop` which asks for the job's service does not wait for itself.
#[inline(always)]
fn discard(site: Site<'_>, job: &mut Job) {
    if let (Some(claim), Some(cells)) = (&mut job.claim, site.scope) {
        claim.cancel(cells);
    }
    job.span = Span::default();
    if let Some(lists) = job.scratch.used_mut() {
        lists.discard();
    }
}

/// Makes a transient that needs no claim.
#[inline]
pub(super) fn make(site: Site<'_>, slot: SlotId, asked: SlotId) -> Result<Node, ResolveError> {
    let _mark = Mark::new(Holder { ledger: 0, ..site.holder(0) }, asked, slot);
    let plan = site.plan();
    if plan.slot(slot).takes_transients {
        let Poll::Ready(made) = run(site, &mut Job::new(slot, asked, None), None) else {
            unreachable!("it is sync")
        };
        made.map(|node| node.expect("a transient"))
    } else {
        match span(plan, slot).in_scope(|| site.within().construct(slot, &mut { site })) {
            Ok(Made::Ready(node)) => Ok(node),
            Ok(Made::Started(_)) => unreachable!("it is sync"),
            Err(error) => Err(errors::constructor_failed(plan, (asked, slot), error)),
        }
    }
}

/// The dependencies that have cells are built already. Gives a share if the service is a transient.
#[inline(always)]
fn run(
    site: Site<'_>,
    job: &mut Job,
    waker: Option<&Waker>,
) -> Poll<Result<Option<Node>, ResolveError>> {
    let is_running = job.claim.as_ref().is_some_and(|claim| claim.is_running());
    let made = if is_running { Poll::Ready(Ok(None)) } else { call_all(site, job, waker) };
    let made = match (ready!(made), job.claim.as_mut().filter(|it| it.is_running()), site.scope) {
        (Ok(None), Some(claim), Some(cells)) => {
            let cx = &mut Context::from_waker(waker.expect("an async caller"));
            ready!(job.span.in_scope(|| claim.poll(cells, cx))).map(|()| None)
        }
        (made, ..) => made,
    };
    Poll::Ready(
        made.map_err(|error| {
            errors::constructor_failed(site.plan(), (job.asked, job.making()), error)
        }),
    )
}

/// Goes as far as calling the constructor of a scoped service, and to the end for any other.
#[inline(always)]
fn call_all(
    site: Site<'_>,
    job: &mut Job,
    waker: Option<&Waker>,
) -> Poll<Result<Option<Node>, BoxError>> {
    let has_cell = job.claim.as_ref().is_some_and(|claim| claim.has_cell());
    match has_cell && !site.plan().slot(job.slot).takes_transients {
        true => Poll::Ready(call_scoped(site, job)),
        false => call_with_transients(site, job, waker),
    }
}

#[inline(always)]
fn call_scoped(site: Site<'_>, job: &mut Job) -> Result<Option<Node>, BoxError> {
    let (Some(claim), Some(cells)) = (&mut job.claim, site.scope) else {
        unreachable!("a scoped job")
    };
    job.span = span(site.plan(), job.slot);
    let made = job.scratch.used_mut().map_or(&mut [][..], |lists| &mut lists.made);
    job.span.in_scope(|| claim.construct(cells, &mut Supplier::new(site, &[], made))).map(|()| None)
}

/// Depth first, on a stack of its own, since a chain of transients may be any length.
#[inline(never)]
fn call_with_transients(
    site: Site<'_>,
    job: &mut Job,
    waker: Option<&Waker>,
) -> Poll<Result<Option<Node>, BoxError>> {
    let plan = site.plan();
    if job.scratch.get().transients.is_empty() {
        job.scratch.get().transients.push(Making { slot: job.slot, next_wire: 0, start: 0 });
    }
    loop {
        let lists = job.scratch.get();
        let making = lists.transients.last_mut().expect("the job's own slot");
        let (slot, start) = (making.slot, making.start);
        let node = if let Some(started) = &mut lists.started {
            let cx = &mut Context::from_waker(waker.expect("an async caller"));
            let node = ready!(job.span.in_scope(|| started.poll(cx)))?;
            (lists.started, job.span) = (None, Span::default());
            node
        } else if let Some(transient) = next_transient(plan, making) {
            lists.transients.push(Making {
                slot: transient,
                next_wire: 0,
                start: lists.made.len(),
            });
            continue;
        } else if plan.slot(slot).storage == Storage::Scoped {
            return Poll::Ready(call_scoped(site, job));
        } else {
            let (span, supplier) =
                (span(plan, slot), &mut Supplier::new(site, &[], &mut lists.made[start..]));
            match span.in_scope(|| site.within().construct(slot, supplier))? {
                Made::Ready(node) => node,
                Made::Started(started) => {
                    (lists.started, job.span) = (Some(started), span);
                    continue;
                }
            }
        };
        lists.transients.pop();
        lists.made.truncate(start);
        let node = match (&mut job.claim, site.scope) {
            (Some(claim), Some(cells)) if node.as_ref().has_finalizers() => {
                claim.adopt(cells, node)
            }
            _ => node,
        };
        if !lists.transients.is_empty() {
            lists.made.push(Some(node));
        } else if plan.slot(slot).is_singleton() {
            site.singletons.keep(node);
            return Poll::Ready(Ok(None));
        } else {
            return Poll::Ready(Ok(Some(node)));
        }
    }
}

#[inline]
fn next_transient(plan: &Plan, making: &mut Making) -> Option<SlotId> {
    let wires = plan.slot(making.slot).takes_transients.then(|| plan.wires(making.slot))?;
    let mut rest = wires[making.next_wire..].iter();
    let next = rest.by_ref().filter_map(Wire::edge).find(|edge| edge.fetch == Fetch::Make);
    making.next_wire = wires.len() - rest.len();
    Some(next?.slot)
}
