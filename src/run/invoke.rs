//! Injecting the parameters of a function that was never registered.

use super::{construct, errors, find, inherit};
use crate::arena::take::Take;
use crate::arena::{Marker, Node, Step};
use crate::check::{Edge, Fetch, Pointers, Wire, edges, link_needs};
use crate::error::ResolveError;
use crate::key::{How, SlotId};
use crate::param::Need;
use crate::plan::{Function, Storage};
use crate::state::{self, Scratch, Site, VersionPin};
use std::mem::MaybeUninit;

/// Links and checks the function's parameters, before any constructor runs.
#[cold]
fn link<'a>(site: Site<'a>, marker: &Marker) -> Result<&'a Function, ResolveError> {
    let plan = site.plan();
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
    Ok(plan.add_function(site.table(), marker, wires))
}

/// The nodes that have been found for a function so far.
pub(crate) struct Invocation<'a> {
    site: Site<'a>,
    /// Only for what is not read from a cell.
    scratch: Scratch,
    /// Outside a scope, this makes all parameters come from one version.
    pin: Option<VersionPin>,
    function: &'a Function,
    next_wire: usize,
}

impl<'a> Invocation<'a> {
    #[inline(always)]
    pub(crate) fn new(site: Site<'a>, marker: &Marker) -> Result<Self, ResolveError> {
        let plan = site.plan();
        let function = plan.functions.get(marker.id()).map_or_else(|| link(site, marker), Ok)?;
        let pin = match function.needs_scope.or(function.sees_swaps) {
            Some(slot) if site.scope.is_none() => find::admit(site, slot)?,
            _ => None,
        };
        Ok(Self { site, scratch: Scratch::default(), pin, function, next_wire: 0 })
    }

    #[inline]
    fn site(&self) -> Site<'_> {
        self.pin.as_ref().map_or(self.site, VersionPin::site)
    }

    /// The service of the first wire that is not at hand, which the caller must resolve.
    #[inline(always)]
    fn next(&mut self) -> Option<SlotId> {
        while let Some(wire) = self.function.wires.get(self.next_wire) {
            let missing = match (wire, self.site.scope) {
                (&Wire::Service(Edge { fetch: Fetch::FromCell, slot, .. }), Some(cells)) => {
                    let is_lent = || {
                        !cells.table().step(slot).is_scoped()
                            && inherit::is_at_hand(self.site, slot)
                    };
                    (cells.peek(slot).is_none() && !is_lent()).then_some(slot)
                }
                (
                    &Wire::Service(Edge {
                        fetch: Fetch::FromCell | Fetch::Singleton, slot, ..
                    }),
                    _,
                ) => self.site().singletons.peek(slot).is_none().then_some(slot),
                _ => self.give_if_at_hand(wire),
            };
            if missing.is_some() {
                return missing;
            }
            self.next_wire += 1;
        }
        None
    }

    /// Returns the wire's service if it is not.
    #[inline(never)]
    fn give_if_at_hand(&mut self, wire: &Wire) -> Option<SlotId> {
        let site = self.pin.as_ref().map_or(self.site, VersionPin::site);
        let given = &mut self.scratch.get().given;
        let Some(edge) = wire.edge().filter(|edge| edge.fetch != Fetch::Defer) else {
            construct::supply(site, None, &self.function.wires[..=self.next_wire], given);
            return None;
        };
        let node = site.peek(edge.slot).map(|node| node.share());
        let is_absent = || {
            edge.fetch == Fetch::OptionalInput
                && !inherit::has_optional(site, edge)
                && site.is_open()
        };
        if node.is_none() && !is_absent() {
            return Some(edge.slot);
        }
        given.push(node);
        None
    }

    /// With no share, the service is now at hand.
    #[inline(always)]
    fn give(&mut self, share: Option<Node>) {
        if share.is_some() {
            self.scratch.get().given.push(share);
            self.next_wire += 1;
        }
    }

    /// Resolves the parameters, from left to right.
    #[inline(never)]
    pub(crate) fn resolve(&mut self) -> Result<(), ResolveError> {
        while let Some(slot) = self.next() {
            let share = find::find(self.site(), slot, false).into_share()?;
            self.give(share);
        }
        Ok(())
    }

    pub(crate) async fn resolve_async(&mut self) -> Result<(), ResolveError> {
        while let Some(slot) = self.next() {
            let share = find::find_async(self.site(), slot, false).await.into_share()?;
            self.give(share);
        }
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn take<M: Take>(mut self) -> Result<M::Output, ResolveError> {
        let (signature, few) = (&self.function.signature, &mut [MaybeUninit::uninit(); Step::FEW]);
        let (given, operands) = match self.scratch.used() {
            None if signature.len() <= few.len() => (&mut [][..], &mut few[..]),
            _ => self.scratch.get().split(0, signature.len()),
        };
        let (site, pinned) = (self.site, self.pin.as_ref().map_or(self.site, VersionPin::site));
        let taken = signature.take::<M, _>(
            site.scope,
            construct::nodes(pinned.singletons, given),
            operands,
        );
        // Before the return, which would leak `taken` if this panicked.
        drop(self);
        taken.map_err(|error| errors::parameter_failed(site.plan(), error))
    }
}
