//! Copying the graph out of the frozen table. Slots become positions, which skip what is displaced.

use super::{Cardinality, Injection, ServiceKind, Warning, warnings};
use crate::key::{How, Key, Lifetime, SlotId};
use crate::param::Count;
use crate::plan::{Plan, Storage};
use crate::register::{Entry, Role};
use crate::state::Singletons;
use crate::sync::Map;
use std::panic::Location;
use std::sync::Arc;

#[derive(Clone)]
pub(super) struct Snapshot {
    pub(super) services: Vec<Service>,
    /// The positions that answer each key.
    pub(super) answers: Map<Key, Vec<usize>>,
    pub(super) warnings: Vec<Warning>,
}

#[derive(Clone)]
pub(super) struct Service {
    pub(super) key: Key,
    pub(super) kind: ServiceKind,
    pub(super) declared: Lifetime,
    pub(super) effective: Lifetime,
    pub(super) elevated_by: Option<usize>,
    pub(super) module: Option<Arc<str>>,
    pub(super) location: &'static Location<'static>,
    pub(super) dependencies: Vec<Dependency>,
    pub(super) is_swappable: bool,
    pub(super) is_shared: bool,
    pub(super) is_built: bool,
}

#[derive(Clone)]
pub(super) struct Dependency {
    pub(super) key: Key,
    pub(super) injection: Injection,
    pub(super) cardinality: Cardinality,
    pub(super) targets: Vec<usize>,
}

impl Snapshot {
    pub(super) fn of(singletons: &Singletons) -> Self {
        let plan = singletons.plan();
        let shown = Shown::of(plan);
        let mut answers = Map::default();
        let describe = |&id: &SlotId| {
            let slot = plan.slot(id);
            let entry = &slot.entry;
            (answers.entry(entry.key.clone()))
                .or_insert_with(|| shown.positions(plan.directory.find_key(&entry.key)));
            Service {
                key: entry.key.clone(),
                kind: kind(entry.role),
                declared: entry.lifetime,
                effective: slot.effective.lifetime,
                elevated_by: slot.effective.elevated_by.and_then(|cause| shown.position(cause)),
                module: entry.module.clone(),
                location: entry.location,
                dependencies: dependencies(plan, entry, &shown),
                is_swappable: entry.swappable,
                is_shared: slot.is_shared(),
                is_built: is_built(singletons, id),
            }
        };
        let services = shown.0.iter().map(describe).collect();
        Self { services, answers, warnings: warnings::find(plan) }
    }
}

/// The slots that are not displaced, in ascending order.
struct Shown(Vec<SlotId>);

impl Shown {
    fn of(plan: &Plan) -> Self {
        Self(plan.wiring.slots().filter(|&id| !plan.slot(id).entry.displaced).collect())
    }

    fn position(&self, slot: SlotId) -> Option<usize> {
        self.0.binary_search(&slot).ok()
    }

    fn positions(&self, slots: &[SlotId]) -> Vec<usize> {
        slots.iter().filter_map(|&slot| self.position(slot)).collect()
    }
}

/// Reads the needs and not the wires, which have lost the key of a need that nothing answers.
fn dependencies(plan: &Plan, entry: &Entry, shown: &Shown) -> Vec<Dependency> {
    let mut dependencies = Vec::with_capacity(entry.needs.len());
    for (index, need) in entry.needs.iter().enumerate() {
        let cardinality = match need.count {
            Count::One | Count::Argument => Cardinality::One,
            Count::Optional => Cardinality::Optional,
            Count::All => Cardinality::List,
            Count::ByName => Cardinality::ByName,
            Count::ArgumentList | Count::Container => continue,
        };
        let (key, targets) = match entry.inner.filter(|_| index == 0) {
            Some(inner) => (plan.slot(inner).key(), shown.positions(&[inner])),
            None if need.count == Count::ByName => {
                let keys = plan.directory.named(&need.key);
                let members = keys.iter().map(|key| shown.positions(plan.directory.find_key(key)));
                (&need.key, members.flatten().collect())
            }
            None => (&need.key, shown.positions(plan.directory.find_key(&need.key))),
        };
        let injection = injection(need.how);
        dependencies.push(Dependency { key: key.clone(), injection, cardinality, targets });
    }
    dependencies
}

fn is_built(singletons: &Singletons, slot: SlotId) -> bool {
    let root = singletons.root();
    root.is_open()
        && match root.plan.slot(slot).storage {
            Storage::Versioned(position) => root.share_current(position).is_some(),
            _ => singletons.peek(slot).is_some(),
        }
}

fn kind(role: Role) -> ServiceKind {
    match role {
        Role::Constructor => ServiceKind::Constructor,
        Role::Value => ServiceKind::Value,
        Role::Input => ServiceKind::Input,
        Role::Interface => ServiceKind::Interface,
        Role::Decorator => ServiceKind::Decorator,
    }
}

fn injection(how: How) -> Injection {
    match how {
        How::Share | How::Argument | How::Order => Injection::Dep,
        How::Clone => Injection::Clone,
        How::Arc => Injection::Arc,
        How::Value => Injection::Owned,
        How::Lazy => Injection::Lazy,
        How::Factory => Injection::Factory,
    }
}
