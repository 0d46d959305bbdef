//! The dependencies of one scoped service, flattened into the order in which they are built.

use super::plan::{Plan, Store};
use crate::key::SlotId;

/// Bounds a script's memory, and the recursion that writes it. Larger graphs are walked instead.
const MAX_SERVICES: usize = 128;

#[derive(Default)]
pub(crate) struct Script {
    /// The singletons that the steps take, directly or through transients.
    pub(crate) singletons: Vec<SlotId>,
    /// Scoped services, each after its dependencies. The last is the one asked for.
    pub(crate) steps: Vec<SlotId>,
}

impl Plan {
    /// Written on first use, so that `build` stays linear.
    #[inline]
    pub(crate) fn script(&self, slot: SlotId) -> Option<&Script> {
        let write = || {
            let mut script = Box::<Script>::default();
            self.extend_script(&mut script, &mut Vec::new(), slot)?;
            (self.slot(slot).store == Store::Scoped).then_some(script)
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
            script.steps.push(id);
        }
        Some(())
    }
}
