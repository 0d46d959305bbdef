//! Deciding which registrations answer each key: defaults, replacements, lists and decorators.

use super::directory::{Directory, Group};
use super::{mistakes, stand_ins};
use crate::error::Mistake;
use crate::key::{Key, SlotId};
use crate::register::{Entry, Role, Tier};
use crate::sync::Map;
use std::collections::HashSet;

pub(super) fn select(entries: &mut Vec<Entry>, mistakes: &mut Vec<Mistake>) -> Directory {
    let mut directory = Directory::with_capacity(entries.len());
    let (mut contested, mut has_stand_ins) = (false, false);
    let mut decorators = Vec::new();
    for slot in 0..entries.len() {
        if let Some(service) = entries[slot].inner {
            let service = &entries[service as usize];
            (entries[slot].key.name, entries[slot].tier) = (service.key.name.clone(), service.tier);
        }
        let entry = &entries[slot];
        has_stand_ins |= entry.in_place_of.is_some();
        if entry.role == Role::Decorator {
            decorators.push(slot);
        } else {
            let group = directory.group_mut(&entry.key);
            group.push(slot as SlotId);
            contested |= group.slots().len() > 1 || entry.tier == Tier::Replacement;
        }
    }
    if has_stand_ins {
        let placed = stand_ins::place(entries, &mut directory, mistakes);
        settle_contests(entries, &mut directory, mistakes);
        stand_ins::check_in_use(entries, &placed, mistakes);
        decorators.retain(|&slot| !entries[slot].displaced);
    } else if contested {
        settle_contests(entries, &mut directory, mistakes);
    }
    if !decorators.is_empty() {
        stack_decorators(entries, &decorators, &mut directory, mistakes);
    }
    directory
}

/// The registration that an entry was made by.
fn registration(entries: &[Entry], slot: SlotId) -> usize {
    entries[slot as usize].inner.unwrap_or(slot) as usize
}

fn settle_contests(entries: &mut [Entry], directory: &mut Directory, mistakes: &mut Vec<Mistake>) {
    let mut contest = Contest::new(entries, directory);
    for group in directory.groups_mut().filter(|group| group.slots().len() > 1) {
        *group = contest.settle(entries, group.slots(), mistakes);
    }
    for (slot, entry) in entries.iter_mut().enumerate() {
        let is_own = !matches!(entry.role, Role::Interface | Role::Decorator) && !entry.displaced;
        if entry.tier == Tier::Replacement && is_own && !contest.replaced_something[slot] {
            mistakes.push(mistakes::nothing_to_replace(entry));
        }
        if contest.lost[slot] {
            entry.displace();
        }
    }
    pass_on_interfaces(entries, directory, mistakes);
}

/// An interface that outlives its service shows the successor, which has the same type.
fn pass_on_interfaces(
    entries: &mut [Entry],
    directory: &mut Directory,
    mistakes: &mut Vec<Mistake>,
) {
    let mut shown = HashSet::new();
    let mut passed_on = Vec::new();
    for slot in 0..entries.len() {
        let entry = &entries[slot];
        let service = entry.inner.map(|service| &entries[service as usize]);
        let Some(service) = service.filter(|service| service.displaced) else { continue };
        let successors = directory.find_key(&service.key);
        if successors.len() > 1 {
            let advice = format!(
                "is provided by {}, which several services replace. Add `provides` to each of them",
                service.key
            );
            mistakes.push(entry.unsupported(&advice));
        }
        match successors.first() {
            Some(&successor) if shown.insert((entry.key.clone(), successor)) => {
                entries[slot].inner = Some(successor);
                passed_on.push(slot);
            }
            // Several services have one successor, which belongs in the list once.
            _ => {
                directory.group_mut(&entry.key).remove(slot as SlotId);
                entries[slot].displace();
            }
        }
    }
    for slot in passed_on {
        let service = mistakes::innermost(entries, slot as SlotId, Role::Interface);
        entries[slot].lifetime = service.lifetime;
    }
}

/// Each list is indexed by slot. The first two are fixed beforehand, so that keys can be settled
/// in any order.
struct Contest {
    /// Something under the same key has a higher tier.
    is_outranked: Vec<bool>,
    /// Something under the same key has a lower tier.
    outranks: Vec<bool>,
    lost: Vec<bool>,
    /// By its own key or through an interface.
    replaced_something: Vec<bool>,
}

impl Contest {
    fn new(entries: &[Entry], directory: &mut Directory) -> Self {
        let none = vec![false; entries.len()];
        let (mut is_outranked, mut outranks) = (none.clone(), none.clone());
        let tier = |&slot: &SlotId| entries[slot as usize].tier;
        for rivals in directory.groups_mut().map(|group| group.slots()) {
            let (bottom, top) = (rivals.iter().map(tier).min(), rivals.iter().map(tier).max());
            for slot in rivals {
                is_outranked[*slot as usize] = Some(tier(slot)) < top;
                outranks[*slot as usize] = Some(tier(slot)) > bottom;
            }
        }
        Self { is_outranked, outranks, lost: none.clone(), replaced_something: none }
    }

    fn settle(
        &mut self,
        entries: &[Entry],
        rivals: &[SlotId],
        mistakes: &mut Vec<Mistake>,
    ) -> Group {
        let entry = |slot: SlotId| &entries[slot as usize];
        let in_tier =
            |tier: Tier| rivals.iter().copied().filter(move |&slot| entry(slot).tier == tier);
        let top = rivals.iter().map(|&slot| entry(slot).tier).max().unwrap_or(Tier::Normal);

        for tier in [Tier::Normal, top] {
            let same: Vec<&Entry> = in_tier(tier).map(entry).collect();
            let stands_alone = |entry: &&Entry| !entry.listed && entry.role != Role::Interface;
            if same.len() > 1 && same.iter().any(stands_alone) {
                mistakes.push(mistakes::duplicate(&same));
            }
        }

        // Replacing one member of a list, by its own type, leaves the other members in it.
        let spares_other_members = in_tier(top)
            .all(|slot| entry(slot).inner.is_some_and(|service| self.outranks[service as usize]));
        let mut winners = Group::default();
        for &slot in rivals {
            let is_spared = spares_other_members
                && entry(slot).tier == Tier::Normal
                && entry(slot).inner.is_none_or(|service| !self.is_outranked[service as usize]);
            if entry(slot).tier == top || is_spared {
                winners.push(slot);
            } else {
                self.lost[slot as usize] = true;
            }
        }
        if winners.slots().len() < rivals.len() {
            // A replacement stands in the list where the service that it replaces stood.
            let service = |slot: SlotId| &entries[registration(entries, slot)].key;
            let positions: Map<SlotId, usize> = rivals.iter().copied().zip(0..).collect();
            let losers = rivals.iter().rev().filter(|&&slot| self.lost[slot as usize]);
            let vacated: Map<&Key, SlotId> = losers.map(|&slot| (service(slot), slot)).collect();
            (winners.slots_mut())
                .sort_by_key(|slot| positions[vacated.get(service(*slot)).unwrap_or(slot)]);
            in_tier(top)
                .for_each(|slot| self.replaced_something[registration(entries, slot)] = true);
        }
        winners
    }
}

fn stack_decorators(
    entries: &mut Vec<Entry>,
    decorators: &[usize],
    directory: &mut Directory,
    mistakes: &mut Vec<Mistake>,
) {
    let registered = entries.len();
    let mut wrapped_by: Vec<Option<SlotId>> = vec![None; registered];
    for &decorator in decorators {
        let entry = &entries[decorator];
        let has_interface =
            (entries.get(decorator + 1)).is_some_and(|next| next.role == Role::Interface);
        if entry.swappable || entry.listed || entry.tier != Tier::Normal || has_interface {
            let advice = "has an option that belongs on the service it wraps. \
                          Move `swappable`, `listed`, `as_default`, `replacing` or `provides` there";
            mistakes.push(entry.unsupported(advice));
        }
        let members = directory.group_mut(&entry.key).slots_mut();
        if members.is_empty() {
            mistakes.push(mistakes::nothing_to_decorate(entry));
            entries[decorator].displace();
        }
        for (position, member) in members.iter_mut().enumerate() {
            let mut layer = decorator;
            if position > 0 {
                layer = entries.len();
                let copy = entries[decorator].duplicate();
                entries.push(copy);
                wrapped_by.push(None);
            }
            entries[layer].inner = Some(*member);
            entries[layer].lifetime = entries[*member as usize].lifetime;
            wrapped_by[*member as usize] = Some(layer as SlotId);
            *member = layer as SlotId;
        }
    }
    // An interface shows its service as everyone else sees it: through the outermost decorator.
    for entry in entries.iter_mut().filter(|entry| entry.role == Role::Interface) {
        while let Some(outer) = entry.inner.and_then(|inner| wrapped_by[inner as usize]) {
            entry.inner = Some(outer);
        }
    }
}
