//! The depth-first walk that builds a service's dependencies. It keeps its own stack, so a chain
//! may be any length, and it can stop and go on, so sync and async callers share it.

use super::construct;
use crate::error::ResolveError;
use crate::key::SlotId;
use crate::state::Site;
use crate::table::Store;

/// Ordinary graphs fit, and so cost no allocation.
const INLINE_DEPTH: usize = 16;

pub(super) enum Step {
    Done,
    /// Someone else is building this slot.
    Busy(SlotId),
    /// This slot is next, and needs awaiting.
    Async(SlotId),
}

#[derive(Clone, Copy, Default)]
struct Visit {
    slot: SlotId,
    next_wire: u32,
}

pub(super) struct Walk {
    asked: SlotId,
    depth: usize,
    near: [Visit; INLINE_DEPTH],
    far: Vec<Visit>,
}

impl Walk {
    pub(super) fn new(asked: SlotId) -> Self {
        let mut walk = Self { asked, depth: 0, near: Default::default(), far: Vec::new() };
        walk.push(asked);
        walk
    }

    fn push(&mut self, slot: SlotId) {
        let visit = Visit { slot, next_wire: 0 };
        match self.near.get_mut(self.depth) {
            Some(place) => *place = visit,
            None => self.far.push(visit),
        }
        self.depth += 1;
    }

    fn top(&mut self) -> Option<&mut Visit> {
        self.near.get_mut(self.depth.checked_sub(1)?).or(self.far.last_mut())
    }

    /// Transients are passed through: each is made along with whatever takes it.
    pub(super) fn advance(&mut self, site: Site<'_>) -> Result<Step, ResolveError> {
        let (plan, asked) = (site.plan(), self.asked);
        while let Some(visit) = self.top() {
            if let Some(wire) = plan.wires(visit.slot).get(visit.next_wire as usize) {
                visit.next_wire += 1;
                if wire.how.is_some_and(|how| how.is_eager()) && site.peek(wire.slot).is_none() {
                    self.push(wire.slot);
                }
                continue;
            }
            let (id, slot) = (visit.slot, plan.slot(visit.slot));
            if slot.store != Store::Transient && site.peek(id).is_none() {
                if slot.is_async {
                    return Ok(Step::Async(id));
                }
                if !construct::in_cell(site.builder_of(id), asked, id)? {
                    return Ok(Step::Busy(id));
                }
            }
            self.depth -= 1;
            self.far.pop();
        }
        Ok(Step::Done)
    }
}
