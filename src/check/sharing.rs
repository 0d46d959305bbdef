//! Services that are shared with children: what follows them, and what they may not hold.

use super::lifetimes::Effective;
use super::link::{Dependents, Wiring, edges};
use super::mistakes;
use crate::error::Mistake;
use crate::key::{How, Lifetime, Rules, SlotId};
use crate::register::{Entry, Role};

/// What ties an instance to the scope that asks for it, from loosest to tightest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Tie {
    None,
    /// An input, or a transient's finalizer. The outermost scope can serve for both.
    AnyScope,
    /// An ordinary scoped service, of which each child has its own.
    OwnScope,
}

/// Sets `is_shared` in `effective`, whose lifetimes are settled.
pub(super) fn settle(
    entries: &[Entry],
    (wiring, dependents): (&Wiring, &Dependents),
    effective: &mut [Effective],
    rules: Rules,
    mistakes: &mut Vec<Mistake>,
) {
    let mut marked = Vec::new();
    for (slot, entry) in (0..).zip(entries).filter(|(_, it)| it.is_shared && !it.displaced) {
        match misuse(entry) {
            Some(advice) => mistakes.push(entry.unsupported(&advice)),
            None => marked.push(slot),
        }
    }
    if marked.is_empty() {
        return;
    }
    let is_marked = with_layers(entries, dependents, marked);
    for ((state, entry), is_marked) in effective.iter_mut().zip(entries).zip(is_marked) {
        // An elevated singleton is shared too, unless something turns out to tie it.
        let is_elevated = entry.lifetime == Lifetime::Singleton;
        state.is_shared = state.lifetime == Lifetime::Scoped && (is_marked || is_elevated);
    }
    let ties = pass_on_ties(entries, dependents, effective, rules);

    for holder in wiring.slots().filter(|&slot| effective[slot as usize].is_shared) {
        for (target, how) in edges(wiring.of(holder)) {
            let (tie, cause) = ties[target as usize];
            let is_transient = effective[target as usize].lifetime == Lifetime::Transient;
            let is_reported = rules == Rules::Strict && is_transient && how != How::Factory;
            if tie == Tie::OwnScope && !is_reported {
                let [holder, target, cause] =
                    [holder, target, cause].map(|slot| &entries[slot as usize]);
                mistakes.push(mistakes::captive_of_shared(holder, target, cause));
            }
        }
    }
}

fn misuse(entry: &Entry) -> Option<String> {
    let advice = match (entry.role, entry.lifetime) {
        (Role::Constructor, Lifetime::Scoped) => return None,
        (Role::Decorator, _) => "Call it on the service that it wraps".into(),
        (Role::Input, _) => "Children inherit an input already, so remove the call".into(),
        (_, lifetime) => format!("This is a {lifetime}: make it scoped, or remove the call"),
    };
    Some(format!("cannot use `shared_with_children`, which is for scoped constructors. {advice}"))
}

/// By slot: whether it is one of `services`, or shows or decorates one.
fn with_layers(entries: &[Entry], dependents: &Dependents, mut services: Vec<SlotId>) -> Vec<bool> {
    let mut is_included = vec![false; entries.len()];
    while let Some(slot) = services.pop() {
        if !std::mem::replace(&mut is_included[slot as usize], true) {
            let above = dependents.of(slot).iter().map(|&(dependent, _)| dependent);
            services.extend(above.filter(|&it| entries[it as usize].inner == Some(slot)));
        }
    }
    is_included
}

/// Each slot's tie, and the service that causes it. Under `Elevate`, a tie can end the sharing.
fn pass_on_ties(
    entries: &[Entry],
    dependents: &Dependents,
    effective: &mut [Effective],
    rules: Rules,
) -> Vec<(Tie, SlotId)> {
    let inputs = dependents.slots().filter(|&slot| entries[slot as usize].role == Role::Input);
    let is_input = with_layers(entries, dependents, inputs.collect());
    let own_tie = |slot: SlotId| {
        let (entry, state) = (&entries[slot as usize], effective[slot as usize]);
        match state.lifetime {
            Lifetime::Scoped if is_input[slot as usize] => Tie::AnyScope,
            Lifetime::Scoped if !state.is_shared => Tie::OwnScope,
            Lifetime::Transient if !entry.finalizers.is_empty() => Tie::AnyScope,
            _ => Tie::None,
        }
    };
    let mut ties: Vec<_> = dependents.slots().map(|slot| (own_tie(slot), slot)).collect();
    let mut changed: Vec<SlotId> = dependents.slots().collect();
    while let Some(slot) = changed.pop() {
        let (tie, cause) = ties[slot as usize];
        for &(dependent, _) in dependents.of(slot) {
            let (index, state) = (dependent as usize, &mut effective[dependent as usize]);
            if state.is_shared {
                let is_elevated = entries[index].lifetime == Lifetime::Singleton;
                let tolerated = if is_elevated { Tie::None } else { Tie::AnyScope };
                if rules == Rules::Elevate && tie > tolerated {
                    (state.is_shared, state.elevated_by) = (false, Some(slot));
                    ties[index] = (Tie::OwnScope, dependent);
                    changed.push(dependent);
                }
            } else if state.lifetime != Lifetime::Singleton && tie > ties[index].0 {
                ties[index] = (tie, cause);
                changed.push(dependent);
            }
        }
    }
    ties
}
