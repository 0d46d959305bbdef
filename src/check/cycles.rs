//! Ordering the graph, and naming the cycles that prevent it. Nothing here recurses.

use super::link::{Dependents, Wiring, edges};
use super::mistakes;
use crate::error::Mistake;
use crate::key::SlotId;
use crate::register::Entry;
use std::collections::VecDeque;

/// Every slot, after those that it needs eagerly. Reports one cycle per knot of services.
pub(super) fn order(
    entries: &[Entry],
    wiring: &Wiring,
    dependents: &Dependents,
    mistakes: &mut Vec<Mistake>,
) -> Vec<SlotId> {
    let (order, has_cycle) = post_order(wiring);
    if !has_cycle {
        return order;
    }
    // Kosaraju: walking the edges backwards, latest finisher first, yields one component at a time.
    let mut knot_of: Vec<Option<SlotId>> = vec![None; order.len()];
    let mut came_from: Vec<Option<SlotId>> = vec![None; order.len()];
    for &leader in order.iter().rev() {
        if knot_of[leader as usize].is_some() {
            continue;
        }
        knot_of[leader as usize] = Some(leader);
        let (mut knot, mut visited) = (vec![leader], 0);
        while let Some(&member) = knot.get(visited) {
            visited += 1;
            for &(dependent, how) in dependents.of(member) {
                if how.is_eager() && knot_of[dependent as usize].is_none() {
                    knot_of[dependent as usize] = Some(leader);
                    knot.push(dependent);
                }
            }
        }
        // Starting by name makes the report independent of registration order.
        knot.sort_by_key(|&slot| {
            let key = &entries[slot as usize].key;
            (key.type_name(), key.name())
        });
        let in_knot = |slot: SlotId| knot_of[slot as usize] == Some(leader);
        if let Some(cycle) = shortest_cycle(wiring, knot[0], in_knot, &mut came_from) {
            mistakes.push(mistakes::cycle(entries, &cycle, &knot));
        }
    }
    order
}

fn post_order(wiring: &Wiring) -> (Vec<SlotId>, bool) {
    #[derive(Clone, Copy, PartialEq)]
    enum Visit {
        Never,
        Ongoing,
        Done,
    }
    let mut visits = vec![Visit::Never; wiring.slots().len()];
    let mut order = Vec::with_capacity(visits.len());
    let mut has_cycle = false;
    let mut path = Vec::new();
    for start in wiring.slots() {
        let mut next = Some(start);
        loop {
            if let Some(slot) = next {
                has_cycle |= visits[slot as usize] == Visit::Ongoing;
                if visits[slot as usize] == Visit::Never {
                    visits[slot as usize] = Visit::Ongoing;
                    path.push((slot, edges(wiring.of(slot))));
                }
            }
            let Some((slot, rest)) = path.last_mut() else { break };
            next = rest.find(|(_, how)| how.is_eager()).map(|(target, _)| target);
            if next.is_none() {
                visits[*slot as usize] = Visit::Done;
                order.push(*slot);
                path.pop();
            }
        }
    }
    (order, has_cycle)
}

fn shortest_cycle(
    wiring: &Wiring,
    start: SlotId,
    in_knot: impl Fn(SlotId) -> bool,
    came_from: &mut [Option<SlotId>],
) -> Option<Vec<SlotId>> {
    let mut queue = VecDeque::from([start]);
    while let Some(slot) = queue.pop_front() {
        for (target, _) in edges(wiring.of(slot)).filter(|&(to, how)| how.is_eager() && in_knot(to))
        {
            if target == start {
                let backwards = std::iter::successors(Some(slot), |&at| came_from[at as usize]);
                let mut cycle: Vec<SlotId> = backwards.collect();
                cycle.reverse();
                return Some(cycle);
            }
            if came_from[target as usize].is_none() {
                came_from[target as usize] = Some(slot);
                queue.push_back(target);
            }
        }
    }
    None
}
