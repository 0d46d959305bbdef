//! Advancing a job: find or make what its constructor must be given, call it, and poll it.

use super::{errors, inherit};
use crate::arena::{Fresh, Guard, Made, Node, Started, Step};
use crate::check::{Edge, Fetch, Wire};
use crate::error::{BoxError, ResolveError};
use crate::key::SlotId;
use crate::param::ArgumentList;
use crate::plan::Plan;
use crate::register::Role;
use crate::state::{Deferred, Job, ScopeFactory, Scratch, Site, StopSignal};
use crate::trace::Span;
use std::mem::{self, MaybeUninit};
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

#[inline(always)]
pub(super) fn span(plan: &Plan, slot: SlotId) -> Span {
    Span::construct(|| (plan.slot(slot).key(), plan.slot(slot).effective.lifetime))
}

/// Runs until the job's service is made. The dependencies that have cells are built already.
/// `waker` is needed only if the slot is async.
#[inline(always)]
pub(super) fn advance(
    site: Site<'_>,
    job: &mut Job,
    waker: Option<&Waker>,
) -> Poll<Result<Fresh, ResolveError>> {
    loop {
        let mut made = None;
        if job.started.is_some() {
            let cx = &mut Context::from_waker(waker.expect("an async caller"));
            let ended = ready!(job.span.in_scope(|| Started::poll(&mut job.started, cx)));
            job.span = Span::default();
            let (slots, scratch) = ((job.asked, job.slot), job.scratch.as_deref());
            made = Some(ended.map_err(|error| failed(site, slots, scratch, error))?);
        }
        let Some(scratch) = &mut job.scratch else {
            return Poll::Ready(Ok(made.expect("a job has a future or scratch")));
        };
        match call_pending(site, scratch, made, &mut job.span) {
            Ok(Made::Ready(fresh)) => return Poll::Ready(Ok(fresh)),
            // There is none to drop.
            Ok(Made::Started(started)) => mem::forget(job.started.replace(started)),
            Err(error) => {
                return Poll::Ready(Err(failed(site, (job.asked, job.slot), Some(scratch), error)));
            }
        }
    }
}

#[cold]
fn failed(
    site: Site<'_>,
    (asked, slot): (SlotId, SlotId),
    scratch: Option<&Scratch>,
    error: BoxError,
) -> ResolveError {
    let pending = scratch.and_then(|scratch| scratch.pending.last());
    errors::constructor_failed(site.plan(), asked, pending.map_or(slot, |it| it.0), error)
}

/// Calls the constructors of the transients that a service needs and then its own, as far as the
/// first that is async. `made` is what the last one has come to.
#[inline(never)]
fn call_pending(
    site: Site<'_>,
    scratch: &mut Scratch,
    mut made: Option<Fresh>,
    kept: &mut Span,
) -> Result<Made, BoxError> {
    let table = site.scope.map_or_else(|| site.singletons.index().table(), |cells| cells.table());
    let is_all_given = scratch.is_all_given;
    loop {
        match made {
            Some(fresh) if scratch.pending.len() == 1 => return Ok(Made::Ready(fresh)),
            Some(fresh) => hand_up(site, scratch, fresh),
            None => {}
        }
        let (slot, start) = gather(site, scratch, is_all_given)?;
        let (given, operands) = scratch.split(start, table.step(slot).operands());
        let count = given.len();
        let call = match site.scope {
            Some(cells) => Guard::lock(cells).call(slot, (given, is_all_given), operands),
            None => table.call(slot, given, operands),
        };
        let span = span(site.plan(), slot);
        let result = span.in_scope(|| call.run());
        scratch.forget_taken(count);
        made = match result? {
            Made::Ready(fresh) => Some(fresh),
            started => {
                *kept = span;
                return Ok(started);
            }
        };
    }
}

/// Makes a [leaf](crate::plan::Slot::is_leaf) with no job, if all that it takes is built.
#[inline(never)]
pub(super) fn make_at_once(site: Site<'_>, id: SlotId) -> Option<Result<Node, BoxError>> {
    let plan = site.plan();
    let find = |wire: &Wire| site.peek(wire.edge()?.slot);
    let operands = &mut [MaybeUninit::uninit(); Step::FEW];
    let table = site.scope.map_or_else(|| site.singletons.index().table(), |cells| cells.table());
    let call = table.call_transient(id, plan.wires(id).iter().map(find), operands)?;
    Some(span(plan, id).in_scope(|| call.run()).map(|made| match made {
        Made::Ready(fresh) => fresh.into_node(id),
        Made::Started(_) => unreachable!("an async constructor needs a claim"),
    }))
}

/// Gives a new transient to the service that it was made for.
#[inline]
fn hand_up(site: Site<'_>, scratch: &mut Scratch, fresh: Fresh) {
    let (slot, ..) = scratch.pending.pop().expect("a pending transient");
    scratch.given.push(Some(match site.scope {
        Some(cells) if fresh.has_finalizers() => Guard::lock(cells).publish(fresh).share(),
        _ => fresh.into_node(slot),
    }));
}

/// Goes through wires, and down into transients, until some constructor has all that it must be
/// given. Returns its slot, and where its nodes start. An error is that of the last pending slot.
#[cfg_attr(not(debug_assertions), inline(always))]
fn gather(
    site: Site<'_>,
    scratch: &mut Scratch,
    is_all_given: bool,
) -> Result<(SlotId, usize), BoxError> {
    let plan = site.plan();
    let Scratch { pending, given, .. } = scratch;
    'pending: loop {
        let (slot, next_wire, start) = pending.last_mut().expect("a pending service");
        let wires = plan.wires(*slot);
        while let Some(wire) = wires.get(*next_wire) {
            *next_wire += 1;
            match *wire {
                Wire::Service(Edge { fetch: Fetch::Nothing, .. }) => {}
                Wire::Service(Edge { fetch: Fetch::FromCell, .. }) if !is_all_given => {}
                Wire::Service(Edge { fetch: Fetch::Make, slot, .. }) => {
                    let is_leaf = plan.slot(slot).is_leaf;
                    let failure = match is_leaf.then(|| make_at_once(site, slot)).flatten() {
                        Some(Ok(node)) => {
                            given.push(Some(node));
                            continue;
                        }
                        other => other.and_then(Result::err),
                    };
                    pending.push((slot, 0, given.len()));
                    failure.map_or(Ok(()), Err)?;
                    continue 'pending;
                }
                Wire::Service(edge) if edge.fetch != Fetch::Defer => {
                    if edge.fetch == Fetch::OptionalInput && inherit::has_optional(site, edge) {
                        let input = plan.optional_input(edge).and_then(|input| site.peek(input));
                        input.ok_or(errors::Hidden)?;
                    }
                    given.push(site.peek(edge.slot).map(|node| node.share()));
                }
                _ => supply(site, Some(*slot), &wires[..*next_wire], given),
            }
        }
        return Ok((*slot, *start));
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
        Wire::Container => (Fresh::brief(ScopeFactory(Arc::downgrade(site.singletons.root()))), 0),
        Wire::StopSignal => (Fresh::brief(stop_signal(site, holder, given)), 0),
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

/// Each instance of a worker has a signal of its own. That is its first operand, and any that the
/// user's function takes is a clone of it.
#[inline(never)]
fn stop_signal(site: Site<'_>, holder: Option<SlotId>, given: &[Option<Node>]) -> StopSignal {
    let of_container = &site.singletons.root().stop;
    match (holder.map(|holder| site.plan().slot(holder).entry.role), given.first()) {
        (Some(Role::Worker), Some(Some(own))) => own.as_ref().value::<StopSignal>().clone(),
        (Some(Role::Worker), _) => of_container.branch(),
        _ => of_container.clone(),
    }
}
