//! A start-up job runs in a scope that nobody provides for, so it must need no input.

use super::link::{Edge, Wire, Wiring};
use super::mistakes;
use crate::error::Mistake;
use crate::key::SlotId;
use crate::register::{Entry, Role};

pub(super) fn check(
    entries: &[Entry],
    wiring: &Wiring,
    order: &[SlotId],
    mistakes: &mut Vec<Mistake>,
) {
    if !entries.iter().any(|entry| entry.role == Role::Job) {
        return;
    }
    // For each slot, an input that it cannot be made without, and whether it only wraps that one.
    let mut needed: Vec<Option<(&Entry, bool)>> = vec![None; entries.len()];
    for &slot in order {
        let entry = &entries[slot as usize];
        let through = |edge: Edge| {
            let (input, is_wrapped) = needed[edge.slot as usize]?;
            let is_needed = edge.how.is_eager() && !(edge.is_optional && is_wrapped);
            is_needed.then_some((input, is_wrapped && entry.inner == Some(edge.slot)))
        };
        let input = match entry.role {
            Role::Input => Some((entry, true)),
            _ => wiring.of(slot).iter().filter_map(Wire::edge).find_map(through),
        };
        if let (Role::Job, Some((input, _))) = (entry.role, input) {
            mistakes.push(mistakes::job_needs_input(entry, input));
        }
        needed[slot as usize] = input;
    }
}
