//! Two finalizers whose order is left to chance, because one service reaches the other late.

use super::{Warning, WarningKind, layers, live};
use crate::check::edges;
use crate::key::{How, SlotId};
use crate::plan::{Plan, Storage};
use std::collections::HashSet;

pub(super) fn find(plan: &Plan, warnings: &mut Vec<Warning>) {
    for (slot, holder) in live(plan).filter(|(_, entry)| !entry.finalizers.is_empty()) {
        for (target, how) in edges(plan.wires(slot)).filter(|(_, how)| !how.is_eager()) {
            let is_at_risk = |&layer: &SlotId| {
                !plan.slot(layer).entry.finalizers.is_empty() && !is_ordered(plan, slot, layer)
            };
            let Some(held) = layers(plan, target).find(is_at_risk) else { continue };
            let (parameter, advice) = match how {
                How::Factory => ("Factory", "Make it in a child scope and close that"),
                _ => ("Lazy", "Take it as `Dep<T>`"),
            };
            let held = &plan.slot(held).entry;
            let message = format!(
                "{holder} has a finalizer and holds a `{parameter}` of {held}, which has one too. \
                 Whichever is made later is finalized first, so the holder's finalizer cannot rely \
                 on the other. {advice}, or clean up one of them in `Drop`"
            );
            warnings.push(Warning::new(WarningKind::FinalizerOrder, &[holder, held], message));
        }
    }
}

/// Whether the two are finalized in the same order, whatever is resolved first.
fn is_ordered(plan: &Plan, holder: SlotId, held: SlotId) -> bool {
    // Each transient is an instance of its own, so needing one says nothing about another.
    let is_one_instance = |slot: SlotId| plan.slot(slot).storage != Storage::Transient;
    plan.slot(holder).is_singleton() != plan.slot(held).is_singleton()
        || (is_one_instance(held) && needs(plan, holder, held))
        || (is_one_instance(holder) && needs(plan, held, holder))
}

/// Whether `dependency` exists before the constructor of `dependent` has returned.
fn needs(plan: &Plan, dependent: SlotId, dependency: SlotId) -> bool {
    let (mut unvisited, mut seen) = (vec![dependent], HashSet::new());
    while let Some(slot) = unvisited.pop() {
        if slot == dependency {
            return true;
        }
        unvisited.extend(plan.eager_targets(slot).filter(|&target| seen.insert(target)));
    }
    false
}
