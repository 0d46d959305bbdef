//! Turning each need into slot numbers, so that constructors never hash.

use super::directory::Directory;
use super::lookalikes::Lookalikes;
use super::mistakes;
use crate::error::Mistake;
use crate::key::{How, Key, SlotId};
use crate::param::{Count, Need};
use crate::register::{Entry, Role};
use crate::sync::Map;
use std::any::TypeId;
use std::cell::OnceCell;
use std::ops::Range;

/// A dependency on one service.
#[derive(Clone, Copy)]
pub(crate) struct Edge {
    pub(crate) slot: SlotId,
    pub(crate) how: How,
    pub(crate) is_optional: bool,
    pub(crate) is_wide: bool,
    /// Left for the plan to fill in.
    pub(crate) fetch: Fetch,
}

/// What a constructor's caller in a scope does about one of its dependencies.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Fetch {
    /// It only fixes an order.
    Nothing,
    /// Nothing either, since the arena reads it from a cell.
    FromCell,
    /// Likewise for a trait object, which the arena casts from the cell of its service.
    Cast,
    /// Looks it up, since it is a singleton that has no cell.
    Singleton,
    /// Shares it, for an `Arguments`.
    Argument,
    /// Shares it, if the scope has the input that it is or wraps.
    OptionalInput,
    /// It is a transient.
    Make,
    /// Makes a `Lazy` or a `Factory`.
    Defer,
}

/// One step of an injection.
#[derive(Clone, Copy)]
pub(crate) enum Wire {
    Service(Edge),
    /// An optional service that is not registered.
    Absent,
    /// That many of the following services are a list.
    List(u32),
    /// That many of the following services are a map by name.
    ByName(u32),
    /// That many of the preceding services are an `Arguments`.
    Arguments(u32),
    Container,
    StopSignal,
}

impl Wire {
    fn to(slot: SlotId, need: &Need, how: How) -> Self {
        let is_optional = need.count == Count::Optional;
        Self::Service(Edge { slot, how, is_optional, is_wide: need.is_wide, fetch: Fetch::Nothing })
    }

    #[inline]
    pub(crate) fn edge(&self) -> Option<Edge> {
        match *self {
            Self::Service(edge) => Some(edge),
            _ => None,
        }
    }
}

pub(crate) fn edges(wires: &[Wire]) -> impl Iterator<Item = (SlotId, How)> {
    wires.iter().filter_map(Wire::edge).map(|edge| (edge.slot, edge.how))
}

/// A list per slot, stored end to end.
pub(crate) struct PerSlot<T> {
    items: Vec<T>,
    starts: Vec<u32>,
}

impl<T> PerSlot<T> {
    pub(crate) fn items_mut(&mut self) -> &mut [T] {
        &mut self.items
    }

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
            items.push(Wire::to(slot, &needs[0], needs[0].how));
            needs = &needs[1..];
        }
        link_needs(needs, directory, &mut items, |key, found| {
            let is_list_member = |&slot: &SlotId| {
                let member = mistakes::innermost(entries, slot, Role::Decorator);
                member.listed || member.role == Role::Interface
            };
            if found.is_empty() {
                let lookalikes = lookalikes.get_or_init(|| Lookalikes::new(entries));
                mistakes.push(mistakes::missing(entry, key, directory, lookalikes));
            } else if found.iter().all(is_list_member) {
                // Otherwise it is reported once, as a duplicate.
                mistakes.push(mistakes::ambiguous(entry, key, entries, found));
            }
        });
        starts.push(items.len() as u32);
    }
    Wiring { items, starts }
}

/// A parameter of a `cloning` constructor asks for a type `P`. Where that is the `Arc` or the `Dep`
/// of a service, this makes it an ordinary dependency on that service.
pub(super) fn see_through_pointers(entries: &mut [Entry]) {
    if entries.iter().flat_map(|entry| &entry.needs).any(|need| need.how == How::Clone) {
        let pointers = Pointers::new(entries.iter());
        entries.iter_mut().for_each(|entry| pointers.see_through(&mut entry.needs));
    }
}

/// The service behind each `Arc<T>` and `Dep<T>`.
pub(crate) struct Pointers(Map<TypeId, (Key, How)>);

impl Pointers {
    pub(crate) fn new<'a>(entries: impl Iterator<Item = &'a Entry>) -> Self {
        let pointers = |entry: &Entry| {
            let (shape, (arc, dep)) = (entry.shape(), entry.shape().pointer_ids());
            [(arc, (shape.key(None), How::Arc)), (dep, (shape.key(None), How::Share))]
        };
        Self(entries.flat_map(pointers).collect())
    }

    pub(crate) fn see_through(&self, needs: &mut [Need]) {
        for need in needs.iter_mut().filter(|need| need.how == How::Clone) {
            if let Some((service, how)) = self.0.get(&need.key.type_id) {
                (need.key, need.how) = (Key { name: need.key.name.take(), ..*service }, *how);
            }
        }
    }
}

/// Appends the wires of `needs`. Calls `unmet` for each key that finds too few or too many slots.
pub(crate) fn link_needs(
    needs: &[Need],
    directory: &Directory,
    wires: &mut Vec<Wire>,
    mut unmet: impl FnMut(&Key, &[SlotId]),
) {
    let declared = needs.partition_point(|need| need.count != Count::Argument);
    let (parameters, arguments) = needs.split_at(declared);
    let mut link = |need: &Need, key: &Key, how: How, wires: &mut Vec<Wire>| {
        let found = directory.find_key(key);
        match (need.count, found.len()) {
            (Count::All, count) => wires.push(Wire::List(count as u32)),
            (Count::Optional, 0) => wires.push(Wire::Absent),
            (_, 1) => {}
            _ => unmet(key, found),
        }
        wires.extend(found.iter().map(|&slot| Wire::to(slot, need, how)));
    };
    let mut arguments_are_taken = false;
    for need in parameters {
        match need.count {
            Count::ArgumentList => {
                arguments_are_taken = true;
                arguments.iter().for_each(|it| link(it, &it.key, How::Argument, wires));
                wires.push(Wire::Arguments(arguments.len() as u32));
            }
            Count::Container => wires.push(Wire::Container),
            Count::StopSignal => wires.push(Wire::StopSignal),
            Count::ByName => {
                let keys = directory.named(&need.key);
                wires.push(Wire::ByName(keys.len() as u32));
                keys.iter().for_each(|key| link(need, key, need.how, wires));
            }
            _ => link(need, &need.key, need.how, wires),
        }
    }
    if !arguments_are_taken {
        arguments.iter().for_each(|it| link(it, &it.key, How::Order, wires));
    }
}
