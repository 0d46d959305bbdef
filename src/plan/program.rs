//! The order in which a service's dependencies are built.
//!
//! A [`Walk`] finds it one slot at a time. A program is a whole walk written down, once, as if
//! nothing were built yet.

use super::{Plan, Storage};
use crate::check::Edge;
use crate::key::SlotId;
use std::collections::HashSet;
use std::sync::atomic::Ordering;

/// The steps that all programs together may have. Without a limit, asking for every service of a
/// long chain would take quadratic memory.
pub(super) fn budget(slots: usize) -> usize {
    64 * 1024 + 64 * slots
}

#[derive(Clone, Copy)]
pub(crate) enum Visit {
    Skip,
    /// The slot, but not its dependencies.
    Only(SlotId),
    Enter(SlotId),
}

/// A depth-first walk that keeps its own stack, so a chain may be any length.
pub(crate) struct Walk(Vec<(SlotId, usize)>);

impl Walk {
    pub(crate) fn new(start: Visit) -> Self {
        let mut walk = Self(Vec::new());
        walk.push(start);
        walk
    }

    fn push(&mut self, visit: Visit) {
        match visit {
            Visit::Skip => {}
            Visit::Only(slot) => self.0.push((slot, usize::MAX)),
            Visit::Enter(slot) => self.0.push((slot, 0)),
        }
    }

    /// The next slot whose dependencies have all had their turn. It stays next until `pop`.
    ///
    /// Transients are passed through, since each is made along with whatever takes it.
    pub(crate) fn next(
        &mut self,
        plan: &Plan,
        mut visit: impl FnMut(Edge) -> Visit,
    ) -> Option<SlotId> {
        loop {
            let is_first = self.0.len() == 1;
            let (slot, next_wire) = self.0.last_mut()?;
            match plan.wires(*slot).get(*next_wire) {
                Some(wire) => {
                    *next_wire += 1;
                    let edge = wire.edge().filter(|edge| edge.how.is_eager());
                    self.push(edge.map_or(Visit::Skip, &mut visit));
                }
                None if is_first || plan.slot(*slot).storage != Storage::Transient => {
                    return Some(*slot);
                }
                None => self.pop(),
            }
        }
    }

    pub(crate) fn pop(&mut self) {
        self.0.pop();
    }
}

impl Plan {
    /// The slots that `asked` needs, each after its own dependencies, and then `asked`.
    /// Empty if they can only be found by walking.
    #[cold]
    pub(crate) fn write_program(&self, asked: SlotId, in_child: bool) -> Vec<SlotId> {
        // A singleton is built once, so writing down how would be wasted.
        if self.slot(asked).is_singleton() || self.steps_left.load(Ordering::Relaxed) == 0 {
            return Vec::new();
        }
        let mut seen = HashSet::new();
        let mut visit = |id: SlotId| match self.slot(id) {
            _ if !seen.insert(id) => Visit::Skip,
            slot if slot.is_singleton() || (in_child && slot.is_shared()) => Visit::Only(id),
            _ => Visit::Enter(id),
        };
        let (mut walk, mut program, mut is_fixed) = (Walk::new(visit(asked)), Vec::new(), true);
        while let Some(slot) = walk.next(self, |edge| match self.optional_input(edge) {
            Some(input) => {
                // What wraps an optional input is built only if the scope has that input.
                is_fixed &= input == edge.slot;
                Visit::Skip
            }
            None => visit(self.built_for(edge)),
        }) {
            program.push(slot);
            walk.pop();
        }
        let spend = |left: usize| Some(left.saturating_sub(program.len()));
        let _ = self.steps_left.try_update(Ordering::Relaxed, Ordering::Relaxed, spend);
        if is_fixed { program } else { Vec::new() }
    }
}
