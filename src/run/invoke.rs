//! Injecting the parameters of a function that was never registered.

use super::{construct, errors, find, inherit};
use crate::arena::take::Take;
use crate::arena::{Marker, Node};
use crate::check::{Pointers, edges, link_needs};
use crate::error::ResolveError;
use crate::key::{How, SlotId};
use crate::param::Need;
use crate::plan::{Function, Plan, Storage};
use crate::state::{Scratch, Site, VersionPin};

/// Links and checks the function's parameters, before any constructor runs.
#[cold]
fn link<'a>(plan: &'a Plan, marker: &Marker) -> Result<&'a Function, ResolveError> {
    let (mut needs, mut wires, mut unmet) = (Need::all(marker.wants()), Vec::new(), None);
    if needs.iter().any(|need| need.how == How::Clone) {
        Pointers::new(plan.slots.iter().map(|slot| &slot.entry)).see_through(&mut needs);
    }
    link_needs(&needs, &plan.directory, &mut wires, |key, found| {
        unmet.get_or_insert_with(|| errors::not_one(plan, key, found));
    });
    unmet.map_or(Ok(()), Err)?;
    for (id, how) in edges(&wires) {
        match how {
            How::Arc if !plan.slot(id).entry.in_arc => return Err(errors::not_in_arc(plan, id)),
            How::Value => find::check_by_value(plan, id)?,
            How::Factory if plan.slot(id).storage != Storage::Transient => {
                let rest = "is not a transient, so a `Factory` cannot make it. Take it as `Dep<T>`";
                return Err(errors::unsupported(plan, id, rest));
            }
            _ => {}
        }
    }
    Ok(plan.add_function(marker, wires))
}

/// The nodes that have been found for a function so far.
pub(crate) struct Invocation<'a> {
    site: Site<'a>,
    /// Outside a scope, this makes all parameters come from one version.
    pin: Option<VersionPin>,
    function: &'a Function,
    next_wire: usize,
    scratch: Option<Box<Scratch>>,
}

impl<'a> Invocation<'a> {
    #[inline]
    fn new(site: Site<'a>, marker: &Marker) -> Result<Self, ResolveError> {
        let plan = site.plan();
        let function = plan.functions.get(marker.id()).map_or_else(|| link(plan, marker), Ok)?;
        let pin = match function.needs_scope.or(function.sees_swaps) {
            Some(slot) if site.scope.is_none() => find::admit(site, slot)?,
            _ => None,
        };
        Ok(Self { site, pin, function, next_wire: 0, scratch: Some(Scratch::take()) })
    }

    #[inline]
    fn site(&self) -> Site<'_> {
        self.pin.as_ref().map_or(self.site, VersionPin::site)
    }

    /// The next service that the caller must resolve and `give`.
    #[inline]
    fn next(&mut self) -> Option<SlotId> {
        let (site, wires) =
            (self.pin.as_ref().map_or(self.site, VersionPin::site), &self.function.wires);
        let given = &mut self.scratch.as_mut()?.given;
        loop {
            let wire = wires.get(self.next_wire)?;
            self.next_wire += 1;
            let Some(edge) = wire.edge().filter(|edge| edge.how.is_eager()) else {
                construct::supply(site, None, &wires[..self.next_wire], given);
                continue;
            };
            match (site.peek(edge.slot), site.plan().optional_input(edge)) {
                (Some(node), _) => given.push(Some(node.share())),
                (None, Some(input)) if !inherit::has_input(site, input) && site.is_open() => {
                    given.push(None)
                }
                (None, _) => return Some(edge.slot),
            }
        }
    }

    #[inline]
    fn give(&mut self, node: Node) {
        self.scratch.as_mut().map(|scratch| scratch.given.push(Some(node)));
    }

    #[inline]
    pub(crate) fn take<M: Take>(mut self) -> Result<M::Output, ResolveError> {
        let (signature, plan) = (&self.function.signature, self.site.plan());
        let (given, operands) =
            self.scratch.as_mut().expect("it stays until the drop").split(0, signature.len());
        signature.take::<M>(given, operands).map_err(|error| errors::parameter_failed(plan, error))
    }
}

impl Drop for Invocation<'_> {
    #[inline]
    fn drop(&mut self) {
        self.scratch.take().map(Scratch::give_back);
    }
}

/// Resolves the parameters of a function, from left to right.
pub(crate) fn arguments<'a>(
    site: Site<'a>,
    marker: &Marker,
) -> Result<Invocation<'a>, ResolveError> {
    let mut invocation = Invocation::new(site, marker)?;
    while let Some(slot) = invocation.next() {
        let node = find::share(invocation.site(), slot)?;
        invocation.give(node);
    }
    Ok(invocation)
}

pub(crate) async fn arguments_async<'a>(
    site: Site<'a>,
    marker: &Marker,
) -> Result<Invocation<'a>, ResolveError> {
    let mut invocation = Invocation::new(site, marker)?;
    while let Some(slot) = invocation.next() {
        let node = find::find_async(invocation.site(), slot).await.into_node()?;
        invocation.give(node);
    }
    Ok(invocation)
}
