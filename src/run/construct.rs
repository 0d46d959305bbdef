//! Advancing a job: find or make what its constructor must be given, call it, and poll it.

use super::{errors, inherit};
use crate::arena::{Fresh, Guard, Made, Node, Started, Step, trail};
use crate::check::{Edge, Fetch, Wire};
use crate::error::{BoxError, ResolveError};
use crate::key::SlotId;
use crate::param::ArgumentList;
use crate::plan::Plan;
use crate::register::Role;
use crate::state::{Deferred, Job, Lists, ScopeFactory, Singletons, Site, StopSignal};
use crate::trace::Span;
use std::cell::Cell;
use std::mem::MaybeUninit;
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
    let error = loop {
        let mut made = None;
        if let Some(waker) = waker.filter(|_| job.started.is_some()) {
            let cx = &mut Context::from_waker(waker);
            let ended = ready!(job.span.in_scope(|| Started::poll(&mut job.started, cx)));
            job.span = Span::default();
            match ended {
                Ok(fresh) if job.scratch.used().is_none() => return Poll::Ready(Ok(fresh)),
                Ok(fresh) => made = Some(fresh),
                Err(error) => break error,
            }
        }
        let called =
            match job.scratch.used().is_none() && site.table().step(job.slot).is_given_nothing() {
                true => call(site, job.slot, None),
                false => call_with_transients(site, job.slot, job.scratch.get(), made),
            };
        match called {
            Ok((Made::Ready(fresh), _)) => return Poll::Ready(Ok(fresh)),
            Ok((Made::Started(started), span)) => {
                assert!(waker.is_some(), "an async constructor needs an async caller");
                (*job.started, job.span) = (Some(started), span);
            }
            Err(error) => break error,
        }
    };
    Poll::Ready(Err(errors::constructor_failed(site.plan(), (job.asked, job.making()), error)))
}

/// The whole job for a slot that is not async.
#[inline(never)]
pub(super) fn complete(site: Site<'_>, slot: SlotId, asked: SlotId) -> Result<Fresh, ResolveError> {
    match advance(site, &mut Job::new(slot, asked), None) {
        Poll::Ready(made) => made,
        Poll::Pending => unreachable!("with no waker, nothing is polled"),
    }
}

/// Makes a transient that needs no claim.
#[inline(always)]
pub(super) fn make(site: Site<'_>, slot: SlotId, asked: SlotId) -> Result<Node, ResolveError> {
    let entry = (0, asked, &Cell::new(slot));
    Ok(trail::enter(site.singletons, entry, || complete(site, slot, asked))?.into_node(slot))
}

/// Answers the arena's question for an operand that is in no cell.
#[inline(always)]
pub(super) fn nodes(
    singletons: &Singletons,
    given: &mut [Option<Node>],
) -> impl FnMut(Option<SlotId>) -> Option<Node> {
    let mut given = given.iter_mut();
    move |slot| match slot {
        Some(slot) => Some(singletons.peek(slot)?.share()),
        None => given.next().expect("a given node").take(),
    }
}

/// Calls the constructors of the transients that a service needs and then its own, as far as the
/// first that is async. `made` is what the last such one has come to.
#[inline(never)]
fn call_with_transients(
    site: Site<'_>,
    service: SlotId,
    lists: &mut Lists,
    mut made: Option<Fresh>,
) -> Result<(Made, Span), BoxError> {
    let (mut slot, mut next_wire, mut start) = (service, 0, 0);
    loop {
        if let Some(fresh) = made.take() {
            let Some((transient, place)) = lists.transients.pop() else {
                return Ok((Made::Ready(fresh), Span::default()));
            };
            lists.given.push(Some(match site.scope {
                Some(cells) if fresh.has_finalizers() => Guard::lock(cells).publish(fresh).share(),
                _ => fresh.into_node(transient),
            }));
            (slot, (next_wire, start)) =
                (lists.transients.last().map_or(service, |it| it.0), place);
        }
        let is_given_any = !site.table().step(slot).is_given_nothing();
        if is_given_any && let Some(transient) = give(site, slot, &mut next_wire, &mut lists.given)?
        {
            lists.transients.push((transient, (next_wire, start)));
            (slot, next_wire, start) = (transient, 0, lists.given.len());
            continue;
        }
        match call(site, slot, is_given_any.then_some((lists, start)))? {
            (Made::Ready(fresh), _) => made = Some(fresh),
            started => return Ok(started),
        }
    }
}

/// Calls one constructor, which takes the nodes in `given` from that position on.
#[inline(never)]
fn call(
    site: Site<'_>,
    slot: SlotId,
    mut given: Option<(&mut Lists, usize)>,
) -> Result<(Made, Span), BoxError> {
    let few = &mut [MaybeUninit::uninit(); Step::FEW];
    let (taken, operands) = match &mut given {
        Some((lists, start)) => lists.split(*start, site.table().step(slot).operands()),
        None => (&mut [][..], &mut few[..]),
    };
    let nodes = nodes(site.singletons, taken);
    let call = match site.scope {
        Some(cells) => Guard::lock(cells).call(slot, nodes, operands),
        None => site.table().call(slot, nodes, operands),
    };
    let span = span(site.plan(), slot);
    let made = span.in_scope(|| call.run())?;
    given.into_iter().for_each(|(lists, start)| lists.forget_taken(start));
    Ok((made, span))
}

/// Adds what the slot's constructor must be given, as far as a transient, which it returns.
#[inline(always)]
fn give(
    site: Site<'_>,
    slot: SlotId,
    next_wire: &mut usize,
    given: &mut Vec<Option<Node>>,
) -> Result<Option<SlotId>, BoxError> {
    let wires = site.plan().wires(slot);
    while let Some(wire) = wires.get(*next_wire) {
        *next_wire += 1;
        match *wire {
            Wire::Service(Edge {
                fetch: Fetch::Nothing | Fetch::FromCell | Fetch::Cast | Fetch::Singleton,
                ..
            }) => {}
            Wire::Service(Edge { fetch: Fetch::Make, slot, .. }) => return Ok(Some(slot)),
            Wire::Service(edge) if edge.fetch != Fetch::Defer => {
                if edge.fetch == Fetch::OptionalInput && inherit::has_optional(site, edge) {
                    let input = site.plan().optional_input(edge).and_then(|input| site.peek(input));
                    input.ok_or(errors::Hidden)?;
                }
                given.push(site.peek(edge.slot).map(|node| node.share()));
            }
            _ => supply(site, Some(slot), &wires[..*next_wire], given),
        }
    }
    Ok(None)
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
