//! Presents one run's figures.

pub mod chart;
pub mod files;
mod machine;
pub mod tables;
mod targets;

use std::collections::BTreeMap;

use crate::harness::Contender;

/// One run's figures, per operation and by measurement id.
pub struct Results<'a> {
    pub contenders: &'a [Contender],
    pub nanos: BTreeMap<String, f64>,
    pub allocations: BTreeMap<String, f64>,
}

impl Results<'_> {
    fn time(&self, contender: &Contender, workload: &str) -> Option<f64> {
        self.nanos.get(&contender.id_of(workload)).copied()
    }
}

/// Drops the decimals that the noise would drown.
fn format_nanos(nanos: f64) -> String {
    let decimals = match nanos {
        ..9.995 => 2,
        9.995..99.95 => 1,
        _ => 0,
    };
    format!("{nanos:.decimals$}")
}
