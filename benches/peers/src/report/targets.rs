//! slotwire's speed targets, as ratios within one run. `TARGETS` lists every id it must supply.

use Against::{Allocations, FastestOf, FastestPeer, Row};

use super::Results;
use crate::harness::{Kind, names};

pub struct Target {
    pub what: &'static str,
    id: &'static str,
    against: Against,
    pub limit: f64,
}

enum Against {
    Row(&'static str),
    FastestOf(&'static [&'static str]),
    /// The fastest run-time peer at this workload.
    FastestPeer(&'static str),
    /// Not a ratio: the row's own count of allocations.
    Allocations,
}

const fn target(what: &'static str, id: &'static str, against: Against, limit: f64) -> Target {
    Target { what, id, against, limit }
}

#[rustfmt::skip]
pub const TARGETS: &[Target] = &[
    target("warm `get`", "slotwire/singleton", FastestPeer(names::SINGLETON), 0.15),
    target("warm `get`", "slotwire/singleton", Row("type-map/singleton"), 0.75),
    target("eight in turn", "slotwire/eight", FastestPeer(names::EIGHT), 0.15),
    target("eight in turn", "slotwire/eight", Row("type-map/eight"), 0.75),
    target("warm `get` among 10,000 services", "slotwire/singleton_10k", Row("slotwire/singleton"), 1.2),
    target("eight in turn among 10,000 services", "slotwire/eight_10k", Row("slotwire/eight"), 1.2),
    target("`Handle::get`", "slotwire/handle", Row("arc-swap/singleton"), 1.25),
    target("warm `get_async`", "slotwire/get_async", Row("slotwire/singleton"), 2.0),
    target("warm `get_async`", "slotwire/get_async", Allocations, 0.0),
    target("empty scope", "slotwire/empty_scope", FastestPeer(names::EMPTY_SCOPE), 0.4),
    target("request", "slotwire/request", Row("by-hand-arc/request"), 0.5),
    target("request", "slotwire/request", FastestPeer(names::REQUEST), 0.15),
    target("request", "slotwire/request", Allocations, 0.0),
    target("request with `Arc<T>` parameters", "slotwire/request_arc", Row("by-hand-arc/request"), 1.5),
    target("request among 10,000 scoped services", "slotwire/request_10k", Row("slotwire/request"), 1.2),
    target("singleton, two threads on one container", "slotwire/singleton_2t_shared", Row("slotwire/singleton_2t_own"), 1.1),
    target("request, two threads on one container", "slotwire/request_2t_shared", Row("slotwire/request_2t_own"), 1.1),
    target("transient, by value, in a scope", "slotwire/transient_in_scope", FastestPeer(names::TRANSIENT), 0.7),
    target("build of 20 services", "slotwire/build", FastestOf(&["froodi/build", "more-di/build"]), 1.0),
    target("build of 10,000 services", "slotwire/build_10k", Row("slotwire/build_1k"), 15.0),
];

impl Target {
    pub fn is_ratio(&self) -> bool {
        !matches!(self.against, Allocations)
    }

    /// What the row is compared with, naming the winner where there is a choice.
    pub fn reference(&self, results: &Results<'_>) -> String {
        let winner = self.fastest(results).map(|(id, _)| format!(": `{id}`")).unwrap_or_default();
        match self.against {
            Row(id) => format!("`{id}`"),
            FastestOf(_) => format!("fastest peer that checks{winner}"),
            FastestPeer(_) => format!("fastest run-time peer{winner}"),
            Allocations => "allocations".to_owned(),
        }
    }

    /// The figure to hold against the limit, if this run measured all that it needs.
    pub fn measured(&self, results: &Results<'_>) -> Option<f64> {
        let nanos = results.nanos.get(self.id)?;
        match self.against {
            Allocations => results.allocations.get(self.id).copied(),
            _ => Some(nanos / self.fastest(results)?.1),
        }
    }

    /// `None` unless every candidate ran: a filter may have left out the fastest.
    fn fastest(&self, results: &Results<'_>) -> Option<(String, f64)> {
        let candidates = match self.against {
            Row(id) => vec![id.to_owned()],
            FastestOf(ids) => ids.iter().map(|&id| id.to_owned()).collect(),
            FastestPeer(name) => results
                .contenders
                .iter()
                .filter(|peer| peer.kind == Kind::RunTime)
                .filter(|peer| peer.workloads.iter().any(|workload| workload.name == name))
                .map(|peer| peer.id_of(name))
                .collect(),
            Allocations => Vec::new(),
        };
        let timed: Option<Vec<_>> = candidates
            .into_iter()
            .map(|id| results.nanos.get(&id).map(|&nanos| (id, nanos)))
            .collect();
        timed?.into_iter().min_by(|a, b| a.1.total_cmp(&b.1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::contenders;

    #[test]
    fn a_ratio_needs_every_run_time_peer_and_uses_the_fastest() {
        let contenders = contenders::all();
        let nanos = contenders.iter().map(|peer| (peer.id_of(names::REQUEST), 800.0)).collect();
        let mut results = Results { contenders: &contenders, nanos, allocations: [].into() };
        for (id, nanos) in [("slotwire", 100.0), ("dill", 400.0), ("nject", 2.0)] {
            results.nanos.insert(format!("{id}/request"), nanos);
        }
        let target = target("", "slotwire/request", FastestPeer(names::REQUEST), 0.15);
        assert_eq!(target.measured(&results), Some(0.25));
        results.nanos.remove("froodi/request");
        assert_eq!(target.measured(&results), None);
    }
}
