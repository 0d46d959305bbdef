//! The dependencies of one scoped service, flattened into the order in which they are built.

use super::plan::{Plan, Store};
use crate::check::Wire;
use crate::key::SlotId;
use crate::register::{Repack, Role};
use crate::state::Direct;

/// Bounds a script's memory, and the recursion that writes it. Larger graphs are walked instead.
const MAX_SERVICES: usize = 128;

#[derive(Default)]
pub(crate) struct Script {
    /// The singletons that the steps take, directly or through transients.
    pub(crate) singletons: Vec<SlotId>,
    /// Scoped services, each after its dependencies. The last is the one asked for.
    pub(crate) steps: Vec<Step>,
    /// The first step that is not an input, and so the one most likely to be claimed first.
    pub(crate) first: SlotId,
}

/// What building one service takes, gathered in one place.
pub(crate) struct Step {
    pub(crate) slot: SlotId,
    pub(crate) has_finalizers: bool,
    /// Set only if every wire leads to a service that has a cell.
    pub(crate) direct: Option<Direct>,
    pub(crate) wires: Box<[Wire]>,
    pub(crate) repack: Option<Repack>,
}

impl Plan {
    /// Written on first use, so that `build` stays linear.
    #[inline]
    pub(crate) fn script(&self, slot: SlotId) -> Option<&Script> {
        let write = || {
            if self.slot(slot).store != Store::Scoped {
                return None;
            }
            let mut script = Box::<Script>::default();
            self.extend_script(&mut script, &mut Vec::new(), slot)?;
            let mut slots = script.steps.iter().map(|step| step.slot);
            script.first = slots.find(|&id| self.slot(id).entry.role != Role::Input)?;
            Some(script)
        };
        self.slot(slot).script.get_or_init(write).as_deref()
    }

    fn extend_script(&self, script: &mut Script, seen: &mut Vec<SlotId>, id: SlotId) -> Option<()> {
        if seen.contains(&id) {
            return Some(());
        }
        if seen.len() == MAX_SERVICES {
            return None;
        }
        seen.push(id);
        let slot = self.slot(id);
        if slot.is_singleton() {
            script.singletons.push(id);
            return Some(());
        }
        for target in self.eager_targets(id) {
            self.extend_script(script, seen, target)?;
        }
        if slot.store == Store::Scoped {
            let has_cell = |target: SlotId| self.slot(target).store != Store::Transient;
            script.steps.push(Step {
                slot: id,
                has_finalizers: !slot.entry.finalizers.is_empty(),
                direct: slot.entry.direct.clone().filter(|_| self.eager_targets(id).all(has_cell)),
                wires: self.wires(id).into(),
                repack: slot.entry.repack,
            });
        }
        Some(())
    }
}
