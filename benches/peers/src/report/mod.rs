//! Presents one run's figures.

pub mod chart;
pub mod files;
mod machine;
pub mod tables;
mod targets;

use std::collections::BTreeMap;

use crate::{
    harness::{Contender, Kind, SUBJECT},
    support::{
        footprint::Footprint,
        paired::{Comparison, median},
    },
};

/// One run's figures, per operation.
#[derive(Default)]
pub struct Results<'a> {
    pub contenders: &'a [Contender],
    /// By the ids of the subject and of its baseline.
    pub comparisons: BTreeMap<(String, String), Comparison>,
    pub allocations: BTreeMap<String, f64>,
    /// In the busy server, by the id of the contender.
    pub footprints: BTreeMap<&'static str, Footprint>,
}

impl Results<'_> {
    /// The time of one id over that of another, if the two were timed in turns.
    fn ratio(&self, over: &str, under: &str) -> Option<f64> {
        let find = |a: &str, b: &str| Some(self.comparisons.get(&(a.into(), b.into()))?.ratio);
        find(over, under).or_else(|| Some(find(under, over)?.recip()))
    }

    /// The median over all the comparisons that `id` took part in.
    fn nanos(&self, id: &str) -> Option<f64> {
        let sides = self.comparisons.iter().flat_map(|((subject, baseline), times)| {
            [(subject, times.subject), (baseline, times.baseline)]
        });
        let times: Vec<_> = sides.filter(|side| side.0 == id).map(|side| side.1).collect();
        (!times.is_empty()).then(|| median(times))
    }

    /// A time as a multiple of slotwire's, and its text. slotwire's own text is in nanoseconds.
    fn relative(&self, contender: &Contender, workload: &str) -> Option<(f64, String)> {
        let id = contender.id_of(workload);
        if contender.kind == Kind::Subject {
            return Some((1.0, format!("{} ns", rounded(self.nanos(&id)?))));
        }
        let ratio = self.ratio(&id, &format!("{SUBJECT}/{workload}"))?;
        Some((ratio, times(ratio)))
    }
}

/// Drops the decimals that the noise would drown.
fn rounded(figure: f64) -> String {
    let decimals = match figure {
        ..0.00995 => 4,
        0.00995..0.0995 => 3,
        0.0995..9.995 => 2,
        9.995..99.95 => 1,
        _ => 0,
    };
    format!("{figure:.decimals$}")
}

fn times(ratio: f64) -> String {
    format!("{}×", rounded(ratio))
}
