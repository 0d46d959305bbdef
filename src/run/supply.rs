//! The operands that are in no cell: transients, optional inputs, and what the container itself makes.

use super::errors;
use super::inherit::{self, Borrowed};
use crate::arena::{Fresh, Node, Operand, Signature, Supply};
use crate::check::{Edge, Fetch, Wire};
use crate::error::BoxError;
use crate::key::SlotId;
use crate::param::ArgumentList;
use crate::register::Role;
use crate::state::{Deferred, ScopeFactory, Site, StopSignal};
use std::marker::PhantomData;
use std::slice;
use std::sync::Arc;

/// Serves the constructors of a program, which take no transient.
impl Supply for Site<'_> {
    fn supply(&mut self, holder: SlotId, position: usize) -> Result<Operand<'_>, BoxError> {
        Supplier::new(*self, &[], &mut []).operand(holder, position)
    }
}

/// Serves one call.
pub(super) struct Supplier<'a, 's> {
    site: Site<'s>,
    /// Those of a function given to `invoke`. A service's are in the plan.
    wires: &'a [Wire],
    /// Its transients, in the order of its parameters.
    made: slice::IterMut<'a, Option<Node>>,
    /// Each instance of a worker has a signal of its own, which all of its parameters share.
    stop: Option<StopSignal>,
}

impl Supply for Supplier<'_, '_> {
    fn supply(&mut self, holder: SlotId, position: usize) -> Result<Operand<'_>, BoxError> {
        self.operand(holder, position)
    }
}

impl<'a, 's> Supplier<'a, 's> {
    #[inline]
    pub(super) fn new(site: Site<'s>, wires: &'a [Wire], made: &'a mut [Option<Node>]) -> Self {
        Self { site, wires, made: made.iter_mut(), stop: None }
    }

    #[inline]
    fn operand(&mut self, holder: SlotId, position: usize) -> Result<Operand<'s>, BoxError> {
        let (site, holder) = (self.site, Some(holder).filter(|&it| it != Signature::HOLDER));
        let wires = holder.map_or(self.wires, |holder| site.plan().wires(holder));
        let (fresh, slot) = match wires[position] {
            Wire::Service(Edge { fetch: Fetch::Defer, slot, how, .. }) => {
                (Fresh::new(Deferred::new(site, holder, slot, how)), slot)
            }
            Wire::Service(edge) => return self.service(edge),
            Wire::Container => {
                (Fresh::new(ScopeFactory(Arc::downgrade(site.singletons.root()))), 0)
            }
            Wire::StopSignal => (Fresh::new(self.stop_signal(holder)), 0),
            Wire::Arguments(count) => {
                (Fresh::new(self.arguments(&wires[position - count as usize..position])?), 0)
            }
            Wire::Absent | Wire::List(_) | Wire::ByName(_) => unreachable!("the arena reads these"),
        };
        Ok(Operand::Owned(fresh.into_node(slot)))
    }

    #[inline]
    fn service(&mut self, edge: Edge) -> Result<Operand<'s>, BoxError> {
        if edge.fetch == Fetch::Make {
            return Ok(Operand::Owned(
                self.made.next().and_then(Option::take).expect("a transient that is made"),
            ));
        }
        if edge.fetch == Fetch::OptionalInput {
            match inherit::optional_input(self.site, edge) {
                Borrowed::Closed => return Err(errors::Hidden(edge.slot).into()),
                Borrowed::NotKept(node)
                    if self.site.plan().optional_input(edge) == Some(edge.slot) =>
                {
                    return Ok(Operand::Owned(node));
                }
                _ => {}
            }
        }
        Ok(self.site.peek(edge.slot).map_or(Operand::Absent, Operand::Borrowed))
    }

    #[inline(never)]
    fn arguments(&mut self, wires: &[Wire]) -> Result<ArgumentList, BoxError> {
        let mut list = Vec::with_capacity(wires.len());
        for edge in wires.iter().filter_map(Wire::edge) {
            let node = match self.service(edge)? {
                Operand::Borrowed(node) => node.share(),
                Operand::Owned(node) => node,
                Operand::Absent => unreachable!("an argument is required"),
            };
            list.push((self.site.plan().slot(edge.slot).key().clone(), node));
        }
        Ok(ArgumentList(list, PhantomData))
    }

    #[inline(never)]
    fn stop_signal(&mut self, holder: Option<SlotId>) -> StopSignal {
        let of_container = &self.site.singletons.root().stop;
        match holder.is_some_and(|holder| self.site.plan().slot(holder).entry.role == Role::Worker)
        {
            true => self.stop.get_or_insert_with(|| of_container.branch()).clone(),
            false => of_container.clone(),
        }
    }
}
