//! Who may depend on whom: effective lifetimes and captive dependencies.

use super::link::{Dependents, Wiring, edges};
use super::mistakes;
use crate::error::Mistake;
use crate::key::{How, Lifetime, Rules, SlotId};
use crate::register::{Entry, Role};

#[derive(Clone, Copy)]
pub(crate) struct Effective {
    pub(crate) lifetime: Lifetime,
    /// The dependency that shortened the declared lifetime.
    pub(crate) elevated_by: Option<SlotId>,
    pub(crate) needs_scope: bool,
    /// Scoped, and built in the outermost scope for all of its descendants.
    pub(crate) is_shared: bool,
}

impl Effective {
    /// The longest that something can live while it holds this service in that way.
    fn allows(self, how: How) -> Lifetime {
        match (how, self.needs_scope) {
            (How::Factory, true) => Lifetime::Scoped,
            (How::Factory, false) => Lifetime::Singleton,
            _ => self.lifetime,
        }
    }
}

fn needs_scope_itself(entry: &Entry, lifetime: Lifetime) -> bool {
    match lifetime {
        Lifetime::Singleton => false,
        Lifetime::Scoped => true,
        Lifetime::Transient => !entry.finalizers.is_empty(),
    }
}

/// Passes short lifetimes, and the need for a scope, on to dependents.
pub(super) fn settle(entries: &[Entry], dependents: &Dependents, rules: Rules) -> Vec<Effective> {
    let declared = |entry: &Entry| Effective {
        lifetime: entry.lifetime,
        elevated_by: None,
        needs_scope: false,
        is_shared: false,
    };
    let mut effective: Vec<Effective> = entries.iter().map(declared).collect();

    // Transients are settled first: a scoped service that becomes one may need no scope after all.
    let mut changed: Vec<SlotId> = dependents.slots().collect();
    changed.retain(|&slot| effective[slot as usize].lifetime == Lifetime::Transient);
    while let Some(slot) = changed.pop().filter(|_| rules == Rules::Elevate) {
        for &(dependent, how) in dependents.of(slot) {
            let state = &mut effective[dependent as usize];
            if how != How::Factory && state.lifetime != Lifetime::Transient {
                (state.lifetime, state.elevated_by) = (Lifetime::Transient, Some(slot));
                changed.push(dependent);
            }
        }
    }

    changed.clear();
    for (slot, (entry, state)) in (0..).zip(entries.iter().zip(&mut effective)) {
        state.needs_scope = needs_scope_itself(entry, state.lifetime);
        changed.extend(state.needs_scope.then_some(slot));
    }
    while let Some(slot) = changed.pop() {
        for &(dependent, _) in dependents.of(slot) {
            let state = &mut effective[dependent as usize];
            if state.lifetime == Lifetime::Singleton && rules == Rules::Elevate {
                (state.lifetime, state.elevated_by) = (Lifetime::Scoped, Some(slot));
            }
            if state.lifetime != Lifetime::Singleton && !state.needs_scope {
                state.needs_scope = true;
                changed.push(dependent);
            }
        }
    }
    effective
}

pub(super) fn check(
    entries: &[Entry],
    wiring: &Wiring,
    effective: &[Effective],
    rules: Rules,
    mistakes: &mut Vec<Mistake>,
) {
    for slot in wiring.slots() {
        let (entry, lifetime) = (&entries[slot as usize], effective[slot as usize].lifetime);
        if rules == Rules::Strict && lifetime == Lifetime::Transient && !entry.finalizers.is_empty()
        {
            mistakes.push(mistakes::transient_finalizer(entry));
        }
        if matches!(entry.role, Role::Value | Role::Input) && !entry.needs.is_empty() {
            let advice = "has no constructor, so it can have no dependencies. Remove `depends_on`";
            mistakes.push(entry.unsupported(advice));
        }
        if entry.swappable && lifetime != Lifetime::Singleton {
            let advice = format!(
                "is swappable but {lifetime}, and only a singleton can be swapped. \
                 Remove `swappable`, or swap a singleton that it depends on"
            );
            mistakes.push(entry.unsupported(&advice));
        }
        for (target, how) in edges(wiring.of(slot)) {
            let (held, state) = (&entries[target as usize], effective[target as usize]);
            let is_tolerated = rules == Rules::Standard && lifetime == Lifetime::Scoped;
            if matches!(how, How::Factory | How::Value) && state.lifetime != Lifetime::Transient {
                mistakes.push(mistakes::not_transient(entry, held, state.lifetime, how));
            } else if how == How::Value && !held.finalizers.is_empty() {
                mistakes.push(mistakes::owned_with_finalizer(entry, held));
            } else if lifetime.outlives(state.allows(how)) && !is_tolerated {
                mistakes.push(mistakes::captive((entry, lifetime), (held, state.lifetime), how));
            }
        }
    }
}
