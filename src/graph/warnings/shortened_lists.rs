//! A service that a tier has pushed out of one list, while the program still uses it.

use super::{Warning, WarningKind, layers, live, service};
use crate::key::{Key, SlotId};
use crate::param::Count;
use crate::plan::Plan;
use crate::register::{Role, Tier};
use crate::sync::Map;
use std::collections::HashSet;

pub(super) fn find(plan: &Plan, warnings: &mut Vec<Warning>) {
    let lost = lost_interfaces(plan);
    if lost.is_empty() {
        return;
    }
    let needs = live(plan).flat_map(|(_, entry)| &entry.needs);
    let asked_as_list: HashSet<&Key> =
        needs.filter(|need| need.count == Count::All).map(|need| &need.key).collect();
    for (key, losers) in lost {
        let members = plan.directory.find_key(key);
        let Some(&winner) = members.iter().max_by_key(|&&slot| service(plan, slot).tier) else {
            continue;
        };
        // A handler or `invoke` can take a list too, and the graph does not see those.
        let normal = losers.iter().filter(|&&slot| plan.slot(slot).entry.tier == Tier::Normal);
        if !asked_as_list.contains(key) && members.len() < 2 && normal.count() < 2 {
            continue;
        }
        let in_list: HashSet<SlotId> = members.iter().flat_map(|&it| layers(plan, it)).collect();
        let winner = service(plan, winner);
        for loser in losers.into_iter().filter(|loser| !in_list.contains(loser)) {
            let Some(usage) = usage(plan, loser, &in_list) else { continue };
            let loser = &plan.slot(loser).entry;
            let advice = match winner.tier {
                Tier::Replacement => {
                    "To replace one member, use `in_place_of::<T>()` instead of `replacing`"
                }
                _ => {
                    "A default yields under each trait separately, so remove `as_default`, or leave that trait off it"
                }
            };
            let message = format!(
                "{loser} is left out of the list of {key} in favour of {winner}, but is still {usage}. {advice}"
            );
            warnings.push(Warning::new(WarningKind::DroppedFromList, &[loser, winner], message));
        }
    }
}

/// Under each key, the services that are still registered and whose interface was displaced.
fn lost_interfaces(plan: &Plan) -> Map<&Key, Vec<SlotId>> {
    let mut lost: Map<&Key, Vec<SlotId>> = Map::default();
    // A displaced interface has forgotten its service, which is the registration just before it.
    let mut provider = 0;
    for (slot, entry) in (0..).zip(plan.slots.iter().map(|slot| &slot.entry)) {
        if entry.role != Role::Interface {
            provider = slot;
        } else if entry.displaced
            && let Some(service) = survivor(plan, provider)
        {
            lost.entry(&entry.key).or_default().push(service);
        }
    }
    lost.values_mut().for_each(Vec::dedup);
    lost
}

/// The service itself, or the one of its type that has replaced it.
fn survivor(plan: &Plan, slot: SlotId) -> Option<SlotId> {
    let entry = &plan.slot(slot).entry;
    match plan.directory.find_key(&entry.key) {
        _ if !entry.displaced => Some(slot),
        &[successor] => layers(plan, successor).last(),
        _ => None,
    }
}

/// Completes "is still". A member of the list that wraps the service is no use outside the list.
fn usage(plan: &Plan, service: SlotId, in_list: &HashSet<SlotId>) -> Option<String> {
    let mut layer = Some(service);
    while let Some(slot) = layer.take() {
        for &(id, _) in plan.dependents.of(slot).iter().filter(|(id, _)| !in_list.contains(id)) {
            let dependent = &plan.slot(id).entry;
            match dependent.role {
                Role::Decorator if dependent.inner == Some(slot) => layer = Some(id),
                Role::Interface => return Some(format!("in use as {}", dependent.key)),
                _ => return Some(format!("used by {dependent}")),
            }
        }
    }
    None
}
