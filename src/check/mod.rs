//! Stage two: turning registrations into a checked graph, in linear time and all in safe code.

mod cycles;
mod directory;
mod lifetimes;
mod link;
pub(crate) mod lookalikes;
pub(crate) mod mistakes;
mod select;
mod sharing;
mod stand_ins;

pub(crate) use directory::Directory;
pub(crate) use lifetimes::Effective;
pub(crate) use link::{Dependents, Edge, Pointers, Wire, Wiring, edges, link_needs};

use crate::error::{BuildError, Mistake};
use crate::key::{Rules, SlotId};
use crate::register::Entry;

/// A graph with no mistakes. Every list is indexed by slot.
pub(crate) struct Checked {
    pub(crate) entries: Vec<Entry>,
    pub(crate) directory: Directory,
    pub(crate) wiring: Wiring,
    pub(crate) dependents: Dependents,
    pub(crate) lifetimes: Vec<Effective>,
    /// Every slot, after those that it needs eagerly.
    pub(crate) order: Vec<SlotId>,
}

/// Far below what a `SlotId` can count, so that no sum of slots overflows.
pub(crate) const MAX_SLOTS: usize = (1 << 24) - 2;

pub(crate) fn check(
    mut entries: Vec<Entry>,
    rules: Rules,
    mut mistakes: Vec<Mistake>,
) -> Result<Checked, BuildError> {
    let directory = select::select(&mut entries, &mut mistakes);
    if let Some(excess) = entries.get(MAX_SLOTS) {
        let advice =
            format!("exceeds the limit of {MAX_SLOTS} registrations. Use several containers");
        return Err(BuildError::new(vec![excess.unsupported(&advice)]));
    }
    link::see_through_pointers(&mut entries);
    let wiring = link::link(&entries, &directory, &mut mistakes);
    let dependents = Dependents::new(&wiring);
    let order = cycles::order(&entries, &wiring, &dependents, &mut mistakes);
    let mut lifetimes = lifetimes::settle(&entries, &dependents, rules);
    sharing::settle(&entries, (&wiring, &dependents), &mut lifetimes, rules, &mut mistakes);
    lifetimes::check(&entries, &wiring, &lifetimes, rules, &mut mistakes);
    if !mistakes.is_empty() {
        return Err(BuildError::new(mistakes));
    }
    Ok(Checked { entries, directory, wiring, dependents, lifetimes, order })
}
