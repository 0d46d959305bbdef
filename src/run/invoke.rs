//! Injecting the parameters of a function that was never registered.

use super::supply::Supplier;
use super::{errors, find, inherit};
use crate::arena::take::Take;
use crate::arena::{Marker, Node};
use crate::check::{Fetch, Pointers, Wire, edges, link_needs};
use crate::error::ResolveError;
use crate::key::{How, SlotId};
use crate::param::Need;
use crate::plan::{Function, Storage};
use crate::state::{self, Scratch, Site, VersionPin};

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

/// A function whose parameters are being resolved.
pub(crate) struct Invocation<'a> {
    site: Site<'a>,
    /// Only for its transients.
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

    /// The service of the next wire that is not at hand, which the caller must resolve.
    #[inline(always)]
    fn next(&mut self) -> Option<SlotId> {
        let site = self.pin.as_ref().map_or(self.site, VersionPin::site);
        while let Some(wire) = self.function.wires.get(self.next_wire) {
            self.next_wire += 1;
            let Wire::Service(edge) = *wire else { continue };
            let is_at_hand = match edge.fetch {
                Fetch::Make => false,
                Fetch::Defer | Fetch::Nothing => true,
                _ if site.scope.is_some_and(|cells| cells.peek(edge.slot).is_some()) => true,
                Fetch::OptionalInput => !inherit::has_optional(site, edge),
                _ => site.singletons.peek(edge.slot).is_some(),
            };
            if !is_at_hand {
                return Some(edge.slot);
            }
        }
        None
    }

    #[inline]
    fn keep(&mut self, transient: Option<Node>) {
        if transient.is_some() {
            self.scratch.get().made.push(transient);
        }
    }

    /// Resolves the parameters, from left to right.
    #[inline(never)]
    pub(crate) fn resolve(&mut self) -> Result<(), ResolveError> {
        while let Some(slot) = self.next() {
            let transient = find::find(self.site(), slot).into_share()?;
            self.keep(transient);
        }
        Ok(())
    }

    pub(crate) async fn resolve_async(&mut self) -> Result<(), ResolveError> {
        while let Some(slot) = self.next() {
            let transient = find::find_async(self.site(), slot).await.into_share()?;
            self.keep(transient);
        }
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn take<M: Take>(mut self) -> Result<M::Output, ResolveError> {
        let (plan, site) =
            (self.site.plan(), self.pin.as_ref().map_or(self.site, VersionPin::site));
        let made = self.scratch.used_mut().map_or(&mut [][..], |lists| &mut lists.made);
        let taken = site.within().take::<M>(
            &self.function.signature,
            &mut Supplier::new(site, &self.function.wires, made),
        );
        // Before the return, which would leak `taken` if this panicked.
        drop(self);
        taken.map_err(|error| errors::parameter_failed(plan, error))
    }
}
