//! Injecting the parameters of a function that was never registered.

use super::{construct, errors, find, inherit};
use crate::arena::take::Take;
use crate::arena::{Marker, Node};
use crate::check::{Fetch, Pointers, edges, link_needs};
use crate::error::ResolveError;
use crate::key::{How, SlotId};
use crate::param::Need;
use crate::plan::{Function, Plan, Storage};
use crate::state::{self, Scratch, Site, VersionPin};
use std::mem::ManuallyDrop;

/// Links and checks the function's parameters, before any constructor runs.
#[cold]
fn link<'a>(plan: &'a Plan, marker: &Marker) -> Result<&'a Function, ResolveError> {
    let (mut needs, mut wires, mut unmet) = (Need::all(marker.wants()), Vec::new(), None);
    state::recognize_supplied(&mut needs);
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
    pin: ManuallyDrop<Option<VersionPin>>,
    function: &'a Function,
    next_wire: usize,
    /// Both are dropped by `end`.
    scratch: ManuallyDrop<Option<Box<Scratch>>>,
}

impl<'a> Invocation<'a> {
    #[inline(always)]
    pub(crate) fn new(site: Site<'a>, marker: &Marker) -> Result<Self, ResolveError> {
        let plan = site.plan();
        let function = plan.functions.get(marker.id()).map_or_else(|| link(plan, marker), Ok)?;
        let pin = match function.needs_scope.or(function.sees_swaps) {
            Some(slot) if site.scope.is_none() => find::admit(site, slot)?,
            _ => None,
        };
        let (pin, scratch) = (ManuallyDrop::new(pin), ManuallyDrop::new(Some(Scratch::take())));
        Ok(Self { site, pin, function, next_wire: 0, scratch })
    }

    #[inline]
    fn site(&self) -> Site<'_> {
        self.pin.as_ref().map_or(self.site, VersionPin::site)
    }

    /// The next service that the caller must resolve and `give`.
    #[inline(always)]
    fn next(&mut self) -> Option<SlotId> {
        let (site, wires) =
            (self.pin.as_ref().map_or(self.site, VersionPin::site), &self.function.wires);
        let given = &mut self.scratch.as_mut()?.given;
        loop {
            let wire = wires.get(self.next_wire)?;
            self.next_wire += 1;
            let Some(edge) = wire.edge().filter(|edge| edge.fetch != Fetch::Defer) else {
                construct::supply(site, None, &wires[..self.next_wire], given);
                continue;
            };
            match site.peek(edge.slot) {
                Some(node) => given.push(Some(node.share())),
                None if edge.fetch == Fetch::OptionalInput
                    && !inherit::has_optional(site, edge)
                    && site.is_open() =>
                {
                    given.push(None)
                }
                None => return Some(edge.slot),
            }
        }
    }

    #[inline]
    fn give(&mut self, node: Node) {
        if let Some(scratch) = &mut *self.scratch {
            scratch.given.push(Some(node));
        }
    }

    #[inline(always)]
    pub(crate) fn take<M: Take>(&mut self) -> Result<M::Output, ResolveError> {
        let (signature, plan) = (&self.function.signature, self.site.plan());
        let scratch = self.scratch.as_mut().expect("it stays until the end");
        let (given, operands) = scratch.split(0, signature.len());
        let (count, taken) = (given.len(), signature.take::<M>(given, operands));
        scratch.forget_taken(count);
        self.end();
        taken.map_err(|error| errors::parameter_failed(plan, error))
    }

    #[inline(never)]
    fn end(&mut self) {
        if let Some(scratch) = self.scratch.take() {
            scratch.give_back();
        }
        *self.pin = None;
    }

    /// Resolves the parameters, from left to right.
    #[inline(never)]
    pub(crate) fn resolve(&mut self) -> Result<(), ResolveError> {
        while let Some(slot) = self.next() {
            let node = find::share(self.site(), slot)?;
            self.give(node);
        }
        Ok(())
    }

    pub(crate) async fn resolve_async(&mut self) -> Result<(), ResolveError> {
        while let Some(slot) = self.next() {
            let node = find::find_async(self.site(), slot).await.into_node()?;
            self.give(node);
        }
        Ok(())
    }
}

impl Drop for Invocation<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.scratch.is_some() {
            self.end();
        }
    }
}
