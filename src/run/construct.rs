//! Advancing a job: find or make what its constructor must be given, call it, and poll it.

use super::claim::Locked;
use super::{errors, steps};
use crate::arena::{Call, Fresh, Guard, Made, Node, Operand, Step};
use crate::check::{Edge, Wire};
use crate::error::{BoxError, ResolveError};
use crate::key::{How, SlotId};
use crate::param::ArgumentList;
use crate::plan::{Plan, Route, Storage};
use crate::state::{Deferred, Job, RootLink, ScopeHandle, Scratch, Site};
use crate::trace::Span;
use std::mem::MaybeUninit;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

#[inline(always)]
pub(super) fn span(plan: &Plan, slot: SlotId) -> Span {
    Span::construct(|| (plan.slot(slot).key(), plan.slot(slot).effective.lifetime))
}

/// Runs until the job's service is made. The dependencies that have cells are built already.
/// `guard` saves taking the scope's lock again, and `waker` is needed only if the slot is async.
#[inline]
pub(super) fn advance<'a>(
    site: Site<'a>,
    job: &mut Job,
    mut guard: Option<Locked<'a>>,
    waker: Option<&Waker>,
) -> Poll<Result<Fresh, ResolveError>> {
    loop {
        let made = match &mut job.started {
            Some((started, span)) => {
                let cx = &mut Context::from_waker(waker.expect("an async caller"));
                let made = ready!(span.in_scope(|| started.poll(cx)));
                job.started = None;
                made.map(Some)
            }
            None => call_next(site, job, guard.take()),
        };
        let pending = job.scratch.as_ref().and_then(|scratch| scratch.pending.last());
        let slot = pending.map_or(job.slot, |&(slot, ..)| slot);
        let failed = |error| errors::constructor_failed(site.plan(), job.asked, slot, error);
        let Some(fresh) = made.map_err(failed)? else { continue };
        let Some(scratch) = job.scratch.as_mut().filter(|scratch| scratch.pending.len() > 1) else {
            return Poll::Ready(Ok(fresh));
        };
        scratch.pending.pop();
        scratch.given.push(Some(match site.scope.and_then(ScopeHandle::cells) {
            Some(cells) if !site.plan().slot(slot).entry.finalizers.is_empty() => {
                Guard::new(cells).publish(fresh).share()
            }
            _ => fresh.into_node(slot),
        }));
    }
}

/// Calls the next constructor: the job's own, or that of a transient which it needs first.
/// `None` if it is async, and has been started.
#[inline]
fn call_next<'a>(
    site: Site<'a>,
    job: &mut Job,
    guard: Option<Locked<'a>>,
) -> Result<Option<Fresh>, BoxError> {
    let table = site.singletons.index().table();
    let made = if !job.is_all_given && table.step(job.slot).needs_only_cells() {
        let operands = &mut [MaybeUninit::uninit(); Step::FEW];
        run(site, job.slot, call(site, job.slot, guard, (&mut [], false), operands))
    } else {
        drop(guard);
        let scratch = job.scratch.get_or_insert_with(Scratch::take);
        if scratch.pending.is_empty() {
            scratch.pending.push((job.slot, 0, 0));
        }
        let (slot, start) = gather(site, scratch, job.is_all_given).ok_or(errors::Hidden)?;
        let (given, operands) = scratch.split(start, table.step(slot).operands());
        let made = run(site, slot, call(site, slot, None, (given, job.is_all_given), operands));
        scratch.given.truncate(start);
        made
    };
    Ok(match made {
        (Ok(Made::Ready(fresh)), _) => Some(fresh),
        (Ok(Made::Started(started)), span) => {
            job.started = Some((started, span));
            None
        }
        (Err(error), _) => return Err(error),
    })
}

#[inline(always)]
fn call<'a: 'b, 'b>(
    site: Site<'a>,
    slot: SlotId,
    guard: Option<Locked<'a>>,
    given: (&mut [Option<Node>], bool),
    operands: &'b mut [MaybeUninit<Operand>],
) -> Call<'b> {
    match guard.or_else(|| Some(Guard::new(site.scope?.cells()?))) {
        Some(guard) => guard.call(slot, given, operands),
        None => site.singletons.index().table().call(slot, given.0, operands),
    }
}

#[inline(always)]
fn run(site: Site<'_>, slot: SlotId, call: Call<'_>) -> (Result<Made, BoxError>, Span) {
    let span = span(site.plan(), slot);
    (span.in_scope(|| call.run()), span)
}

/// Goes through wires, and down into transients, until some constructor has all that it must be
/// given. Returns its slot, and where its nodes start. `None` if a close hides an optional input.
fn gather(site: Site<'_>, scratch: &mut Scratch, is_all_given: bool) -> Option<(SlotId, usize)> {
    let plan = site.plan();
    let Scratch { pending, given, .. } = scratch;
    'pending: loop {
        let (slot, next_wire, start) = pending.last_mut().expect("a pending service");
        let wires = plan.wires(*slot);
        while let Some(wire) = wires.get(*next_wire) {
            *next_wire += 1;
            match wire.edge().filter(|edge| edge.how.is_eager()) {
                None => supply(site, Some(*slot), &wires[..*next_wire], given),
                Some(Edge { how: How::Order, .. }) => {}
                Some(edge) if plan.slot(edge.slot).storage == Storage::Transient => {
                    pending.push((edge.slot, 0, given.len()));
                    continue 'pending;
                }
                Some(edge) if is_all_given || plan.route(edge) == Route::Given => {
                    if let Some(input) = plan.optional_input(edge)
                        && steps::has_input(site, input)
                    {
                        site.peek(input)?;
                    }
                    given.push(site.peek(edge.slot).map(|node| node.share()));
                }
                Some(_) => {}
            }
        }
        return Some((*slot, *start));
    }
}

/// Adds the node for the last of `wires`, if that is one which the container itself makes.
#[inline]
pub(super) fn supply(
    site: Site<'_>,
    holder: Option<SlotId>,
    wires: &[Wire],
    given: &mut Vec<Option<Node>>,
) {
    let (wire, earlier) = wires.split_last().expect("a wire");
    let (fresh, slot) = match *wire {
        Wire::Service(Edge { slot, how, .. }) => {
            (Fresh::brief(Deferred::new(site, holder, slot, how)), slot)
        }
        Wire::Container => (Fresh::brief(RootLink(Arc::downgrade(site.singletons.root()))), 0),
        Wire::Arguments(count) => {
            let edges = earlier[earlier.len() - count as usize..].iter().filter_map(Wire::edge);
            let keys = edges.map(|edge| site.plan().slot(edge.slot).key().clone());
            let nodes = given.drain(given.len() - count as usize..).flatten();
            (Fresh::brief(ArgumentList(keys.zip(nodes).collect())), 0)
        }
        Wire::Absent | Wire::List(_) | Wire::ByName(_) => return,
    };
    given.push(Some(fresh.into_node(slot)));
}
