//! The linked parameters of functions given to `invoke`, kept by the type of their parameters.

use super::{Plan, Slot};
use crate::arena::{Marker, Signature, Table, hash};
use crate::check::{Edge, Fetch, Wire, edges};
use crate::key::SlotId;
use once_cell::race::OnceBox;
use std::any::TypeId;

const CHAINS: usize = 64;

pub(crate) struct Function {
    pub(crate) wires: Vec<Wire>,
    pub(crate) signature: Signature,
    /// The first parameter that only a scope can make, and the first that a swap can affect.
    pub(crate) needs_scope: Option<SlotId>,
    pub(crate) sees_swaps: Option<SlotId>,
    id: TypeId,
    next: OnceBox<Function>,
}

/// A hash table that only grows, so that neither reading it nor adding to it takes a lock.
#[derive(Default)]
pub(crate) struct Functions(OnceBox<[OnceBox<Function>; CHAINS]>);

impl Functions {
    #[inline]
    fn chain(&self, id: TypeId) -> &OnceBox<Function> {
        let chains = self.0.get_or_init(|| Box::new([const { OnceBox::new() }; _]));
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
        let mut new = Box::new(Function {
            signature: Signature::new(table, marker, sources.into_iter()),
            needs_scope,
            sees_swaps,
            wires,
            id: marker.id(),
            next: OnceBox::new(),
        });
        let mut link = self.functions.chain(marker.id());
        loop {
            let refused = link.set(new).err();
            let function = link.get().expect("it has been set, by this call or another");
            match refused {
                Some(ours) if function.id != marker.id() => (new, link) = (ours, &function.next),
                _ => return function,
            }
        }
    }
}
