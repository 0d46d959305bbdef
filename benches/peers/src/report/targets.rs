//! slotwire's speed targets, as ratios within one run.

use Against::{Allocations, FastestPeer, Row};

use super::Results;
use crate::harness::{Kind, names};

pub struct Target {
    pub id: &'static str,
    against: Against,
    pub limit: f64,
}

enum Against {
    Row(&'static str),
    /// The fastest run-time peer at this workload.
    FastestPeer(&'static str),
    /// Not a ratio: the row's own count of allocations.
    Allocations,
}

const fn target(id: &'static str, against: Against, limit: f64) -> Target {
    Target { id, against, limit }
}

pub const TARGETS: &[Target] = &[
    target("slotwire/busy", Allocations, 0.0),
    target("slotwire/async", Row("by-hand-arc/async"), 1.35),
    target("slotwire/async", Allocations, 0.0),
    // The one peer with async scoped constructors. The next row also admits wiring by hand into a peer.
    target("slotwire/async", Row("froodi/async"), 0.1),
    target("slotwire/async", FastestPeer(names::ASYNC), 0.1),
    target("slotwire/async_2t_shared", Row("slotwire/async_2t_own"), 1.1),
    target("slotwire/traits", Row("by-hand-arc/traits"), 1.0),
    target("slotwire/traits", Allocations, 0.0),
    target("slotwire/request", Row("by-hand-arc/request"), 0.75),
    target("slotwire/request", Allocations, 0.0),
];

impl Target {
    pub fn is_ratio(&self) -> bool {
        !matches!(self.against, Allocations)
    }

    /// What the row is compared with, and the figure to hold against the limit, if this run has it.
    pub fn measured(&self, results: &Results<'_>) -> Option<(String, f64)> {
        match self.against {
            Row(id) => Some((format!("`{id}`"), results.ratio(self.id, id)?)),
            Allocations => Some(("allocations".to_owned(), *results.allocations.get(self.id)?)),
            FastestPeer(name) => {
                let (id, ratio) = self.against_fastest(results, name)?;
                Some((format!("fastest run-time peer: `{id}`"), ratio))
            }
        }
    }

    /// `None` unless every candidate ran: a filter may have left out the fastest.
    fn against_fastest(&self, results: &Results<'_>, name: &str) -> Option<(String, f64)> {
        let ratios: Option<Vec<_>> = (results.contenders.iter())
            .filter(|peer| peer.kind == Kind::RunTime)
            .flat_map(|peer| peer.workloads.iter().filter(|workload| workload.name == name))
            .map(|workload| Some((workload.id.clone(), results.ratio(self.id, &workload.id)?)))
            .collect();
        ratios?.into_iter().max_by(|a, b| a.1.total_cmp(&b.1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{contenders, harness::measure, options::Options, support::paired::Comparison};

    /// Every pairing of a full run, with the ratio that `ratio_of` gives its subject.
    fn with_results(ratio_of: fn(&str) -> f64, test: impl FnOnce(Results<'_>)) {
        let contenders = contenders::all();
        let pairings = measure::selected(&contenders, &Options::parse([].into_iter()).unwrap());
        let comparisons = pairings.iter().map(|pairing| {
            let ratio = ratio_of(&pairing.subject.id);
            (pairing.ids(), Comparison { subject: ratio, baseline: 1.0, ratio })
        });
        let comparisons = comparisons.collect();
        test(Results { contenders: &contenders, comparisons, ..Results::default() });
    }

    #[test]
    fn the_two_sides_of_every_target_are_timed_in_turns() {
        with_results(
            |_| 1.0,
            |results| {
                for target in TARGETS.iter().filter(|target| target.is_ratio()) {
                    assert!(target.measured(&results).is_some(), "{}", target.id);
                }
            },
        );
    }

    #[test]
    fn a_ratio_needs_every_run_time_peer_and_uses_the_fastest() {
        let ratio_of = |id: &str| match id {
            "dill/request" => 4.0,
            "nject/request" => 0.02,
            _ => 8.0,
        };
        with_results(ratio_of, |mut results| {
            let target = target("slotwire/request", FastestPeer(names::REQUEST), 0.15);
            assert_eq!(target.measured(&results).unwrap().1, 0.25);
            results.comparisons.retain(|(subject, _), _| subject != "froodi/request");
            assert_eq!(target.measured(&results), None);
        });
    }
}
