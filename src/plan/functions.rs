//! The linked parameters of functions given to `invoke`, kept by the type of their parameters.

use super::{Plan, Slot};
use crate::arena::{Marker, Signature, Table, hash};
use crate::check::{Edge, Fetch, Wire, edges};
use crate::key::SlotId;
use std::any::TypeId;
use std::sync::OnceLock;

const CHAINS: usize = 64;

pub(crate) struct Function {
    pub(crate) wires: Vec<Wire>,
    pub(crate) signature: Signature,
    /// The first parameter that only a scope can make, and the first that a swap can affect.
    pub(crate) needs_scope: Option<SlotId>,
    pub(crate) sees_swaps: Option<SlotId>,
    id: TypeId,
    next: OnceLock<Box<Function>>,
}

/// A hash table that only grows, so that reading it takes no lock.
#[derive(Default)]
pub(crate) struct Functions(OnceLock<Box<[OnceLock<Box<Function>>; CHAINS]>>);

impl Functions {
    #[inline]
    fn chain(&self, id: TypeId) -> &OnceLock<Box<Function>> {
        let chains = self.0.get_or_init(|| Box::new([const { OnceLock::new() }; _]));
        &chains[hash(id) as usize % CHAINS]
    }

    #[inline]
    pub(crate) fn get(&self, id: TypeId) -> Option<&Function> {
        let mut function = self.chain(id).get()?;
        while function.id != id {
            function = function.next.get()?;
        }
        Some(function)
    }
}

impl Plan {
    pub(crate) fn add_function(
        &self,
        table: &Table,
        marker: &Marker,
        mut wires: Vec<Wire>,
    ) -> &Function {
        for wire in &mut wires {
            self.note_fetch(wire);
            // A function is no dependent that an override could find, so it leaves a mark in the
            // trait object's own cell.
            if let Wire::Service(Edge { fetch: fetch @ Fetch::Cast, .. }) = wire {
                *fetch = Fetch::FromCell;
            }
        }
        let mut sources = Vec::new();
        self.add_sources(&wires, &mut sources);
        let first = |is_it: fn(&Slot) -> bool| {
            edges(&wires).map(|edge| edge.0).find(|&id| is_it(self.slot(id)))
        };
        let (needs_scope, sees_swaps) =
            (first(|it| it.effective.needs_scope), first(|it| it.sees_swaps));
        let mut new = Some(Box::new(Function {
            signature: Signature::new(table, marker, sources.into_iter()),
            needs_scope,
            sees_swaps,
            wires,
            id: marker.id(),
            next: OnceLock::new(),
        }));
        let mut link = self.functions.chain(marker.id());
        loop {
            let function = link.get_or_init(|| new.take().expect("it is added once"));
            if function.id == marker.id() {
                return function;
            }
            link = &function.next;
        }
    }
}
