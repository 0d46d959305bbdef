//! Cycles that show only at run time: constructors that resolve, and so wait for each other.

use super::errors;
use crate::arena::trail::{self, Entry};
use crate::error::ResolveError;
use crate::key::{Key, SlotId};
use crate::plan::Plan;
use crate::state::{Singletons, Site};
use crate::sync::{Mutex, per_process};
use std::ptr;
use std::sync::Arc;

/// How many resolves may run inside each other's constructors. They fit a 2 MiB stack unoptimised.
const MAX_DEPTH: u32 = 64;

/// As `Site::cell_owner` and a slot.
type CellId = (usize, SlotId);

/// A constructor that waits. Other callers hold no claim, so they cannot be part of a cycle.
struct Wait {
    holds: Vec<CellId>,
    wants: CellId,
    path: Vec<Key>,
}

per_process! {
    static WAITS: Mutex<Vec<Arc<Wait>>> = Mutex::default();
}

pub(super) struct Listed(Arc<Wait>);

impl Drop for Listed {
    fn drop(&mut self) {
        WAITS.lock().retain(|wait| !Arc::ptr_eq(wait, &self.0));
    }
}

fn plan_of<'a>(entry: &Entry<'a>) -> &'a Plan {
    entry.context.downcast_ref::<Singletons>().expect("an entry has singletons").plan()
}

/// The keys through `entries`, which are innermost first, and on from `asked` to `slot`.
fn path_through(entries: &[&Entry<'_>], plan: &Plan, asked: SlotId, slot: SlotId) -> Vec<Key> {
    let legs =
        entries.iter().rev().map(|entry| (plan_of(entry), entry.asked, entry.building.get()));
    (legs.chain([(plan, asked, slot)]))
        .flat_map(|(plan, from, to)| errors::path(plan, from, to))
        .collect()
}

/// Records that this thread's constructors wait for `slot`, unless that would close a cycle.
pub(super) fn list(
    site: Site<'_>,
    asked: SlotId,
    slot: SlotId,
) -> Result<Option<Listed>, ResolveError> {
    let wants = (site.cell_owner(slot), slot);
    if wants.0 == 0 || !trail::is_constructing() {
        return Ok(None);
    }
    let ours = trail::with_entries(|entries| {
        let entries: Vec<_> = entries.collect();
        let holds = entries.iter().map(|entry| (entry.owner, entry.building.get())).collect();
        Arc::new(Wait { holds, wants, path: path_through(&entries, site.plan(), asked, slot) })
    });
    let mut waits = WAITS.lock();
    let mut is_visited = vec![false; waits.len()];
    let mut chains = vec![(wants, ours.path.clone())];
    while let Some((wanted, path)) = chains.pop() {
        if ours.holds.contains(&wanted) {
            return Err(errors::cycle(path));
        }
        for (wait, is_visited) in waits.iter().zip(&mut is_visited) {
            if wait.holds.contains(&wanted) && !std::mem::replace(is_visited, true) {
                let onward = wait.path.iter().skip_while(|&key| Some(key) != path.last()).skip(1);
                chains.push((wait.wants, path.iter().chain(onward).cloned().collect()));
            }
        }
    }
    waits.push(ours.clone());
    Ok(Some(Listed(ours)))
}

/// Recursion through new scopes or new transients meets no claim, so only depth gives it away.
#[cold]
pub(super) fn check_depth(plan: &Plan, asked: SlotId) -> Result<(), ResolveError> {
    if trail::with_entries(|entries| entries.count()) < MAX_DEPTH as usize {
        return Ok(());
    }
    Err(trail::with_entries(|entries| {
        let entries: Vec<_> = entries.collect();
        match entries.iter().position(|it| ptr::eq(plan_of(it), plan) && it.asked == asked) {
            Some(start) => errors::cycle(path_through(&entries[..=start], plan, asked, asked)),
            None => errors::too_deep(path_through(&entries, plan, asked, asked), MAX_DEPTH),
        }
    }))
}
