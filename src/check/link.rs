//! Turning each need into slot numbers, so that constructors never hash.

use super::directory::Directory;
use super::mistakes::{self, Lookalikes};
use crate::error::Mistake;
use crate::key::SlotId;
use crate::param::{Count, How, Need};
use crate::register::{Entry, Role};
use std::cell::OnceCell;
use std::ops::Range;

/// One step of an injection.
#[derive(Clone, Copy)]
pub(crate) struct Wire {
    /// The service. Or, if there is no `how`, the number of wires that the next parameter takes.
    pub(crate) slot: SlotId,
    pub(crate) how: Option<How>,
}

pub(crate) fn edges(wires: &[Wire]) -> impl Iterator<Item = (SlotId, How)> {
    wires.iter().filter_map(|wire| Some((wire.slot, wire.how?)))
}

/// A list per slot, stored end to end.
pub(crate) struct PerSlot<T> {
    items: Vec<T>,
    starts: Vec<u32>,
}

impl<T> PerSlot<T> {
    #[inline]
    pub(crate) fn range(&self, slot: SlotId) -> Range<usize> {
        self.starts[slot as usize] as usize..self.starts[slot as usize + 1] as usize
    }

    #[inline]
    pub(crate) fn of(&self, slot: SlotId) -> &[T] {
        &self.items[self.range(slot)]
    }

    pub(crate) fn slots(&self) -> Range<SlotId> {
        0..self.starts.len() as SlotId - 1
    }
}

pub(crate) type Wiring = PerSlot<Wire>;
pub(crate) type Dependents = PerSlot<(SlotId, How)>;

impl Dependents {
    pub(super) fn new(wiring: &Wiring) -> Self {
        let mut starts = vec![0; wiring.starts.len()];
        for (target, _) in edges(&wiring.items) {
            starts[target as usize] += 1;
        }
        let mut total = 0;
        for start in &mut starts {
            total += *start;
            *start = total;
        }
        let mut items = vec![(0, How::Share); total as usize];
        for dependent in wiring.slots().rev() {
            for (target, how) in edges(wiring.of(dependent)) {
                starts[target as usize] -= 1;
                items[starts[target as usize] as usize] = (dependent, how);
            }
        }
        Self { items, starts }
    }
}

pub(super) fn link(
    entries: &[Entry],
    directory: &Directory,
    mistakes: &mut Vec<Mistake>,
) -> Wiring {
    let mut items = Vec::with_capacity(entries.iter().map(|entry| entry.needs.len()).sum());
    let mut starts = Vec::with_capacity(entries.len() + 1);
    let lookalikes = OnceCell::new();
    starts.push(0);
    for entry in entries {
        let mut needs = &entry.needs[..];
        if let Some(slot) = entry.inner {
            // Injection trusts this. Only a registration already reported can break it.
            assert!(
                needs[0].key.type_id == entries[slot as usize].key.type_id || !mistakes.is_empty()
            );
            let how = Some(needs[0].how);
            items.push(Wire { slot, how });
            needs = &needs[1..];
        }
        link_needs(needs, directory, &mut items, |need, found| {
            let is_list_member = |&slot: &SlotId| {
                let member = mistakes::innermost(entries, slot, Role::Decorator);
                member.listed || member.role == Role::Interface
            };
            if found.is_empty() {
                let lookalikes = lookalikes.get_or_init(|| Lookalikes::new(entries));
                mistakes.push(mistakes::missing(entry, &need.key, directory, lookalikes));
            } else if found.iter().all(is_list_member) {
                // Otherwise it is reported once, as a duplicate.
                mistakes.push(mistakes::ambiguous(entry, &need.key, entries, found));
            }
        });
        starts.push(items.len() as u32);
    }
    Wiring { items, starts }
}

/// Appends the wires of `needs`. Calls `unmet` for each that finds too few or too many slots.
pub(crate) fn link_needs(
    needs: &[Need],
    directory: &Directory,
    wires: &mut Vec<Wire>,
    mut unmet: impl FnMut(&Need, &[SlotId]),
) {
    let count = |count: usize| Wire { slot: count as SlotId, how: None };
    let mut link = |need: &Need, wires: &mut Vec<Wire>| {
        let found = directory.find_key(&need.key);
        let is_met = match need.count {
            Count::All => true,
            Count::Optional => found.len() <= 1,
            _ => found.len() == 1,
        };
        if !is_met {
            unmet(need, found);
        }
        if matches!(need.count, Count::Optional | Count::All) {
            wires.push(count(found.len()));
        }
        let how = Some(need.how);
        wires.extend(found.iter().map(|&slot| Wire { slot, how }));
    };

    let declared = needs.partition_point(|need| need.count != Count::Argument);
    let (parameters, arguments) = needs.split_at(declared);
    let mut arguments_are_taken = false;
    for need in parameters {
        if need.count == Count::ArgumentList {
            arguments_are_taken = true;
            wires.push(count(arguments.len()));
            arguments.iter().for_each(|need| link(need, wires));
        } else {
            link(need, wires);
        }
    }
    if !arguments_are_taken {
        // They are still checked, and built first.
        arguments.iter().for_each(|need| link(need, wires));
    }
}
