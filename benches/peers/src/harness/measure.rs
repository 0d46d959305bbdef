//! Times each workload in turns with its baseline, and counts allocations.

use std::{collections::BTreeMap, time::Duration};

use super::{Contender, Driver, Workload, names};
use crate::{
    options::Options,
    support::{
        allocator::usage_of,
        footprint::Footprint,
        paired::{Batch, Comparison, compare},
    },
};

/// Two workloads to time in turns.
pub struct Pairing<'a> {
    pub subject: &'a Workload,
    pub baseline: &'a Workload,
}

/// Every pairing in which the filter matches either side.
pub fn selected<'a>(contenders: &'a [Contender], options: &Options) -> Vec<Pairing<'a>> {
    let workloads = || contenders.iter().flat_map(|contender| &contender.workloads);
    let pairings = workloads().filter_map(|subject| {
        let id = subject.baseline.as_ref()?;
        let baseline = workloads().find(|other| other.id == *id);
        Some(Pairing { subject, baseline: baseline.unwrap_or_else(|| panic!("{id} is missing")) })
    });
    let is_wanted =
        |pairing: &Pairing| pairing.sides().iter().any(|side| options.selects(&side.id));
    pairings.filter(is_wanted).collect()
}

impl Pairing<'_> {
    fn sides(&self) -> [&Workload; 2] {
        [self.subject, self.baseline]
    }

    pub fn ids(&self) -> (String, String) {
        (self.subject.id.clone(), self.baseline.id.clone())
    }

    /// Times are per operation.
    pub fn time(&self, options: &Options) -> Comparison {
        let whole = with_batch(self.subject, options.time, |mut subject, subject_size| {
            with_batch(self.baseline, options.time, |mut baseline, baseline_size| {
                // Boxed anew, to give the two the same lifetime.
                let mut both: [Batch; 2] = [Box::new(&mut subject), Box::new(&mut baseline)];
                let [subject, baseline] = both.each_mut();
                compare(options.pairs, [(subject, subject_size), (baseline, baseline_size)])
            })
        });
        let [over, under] = self.sides().map(|side| f64::from(side.operations));
        Comparison {
            subject: whole.subject / over,
            baseline: whole.baseline / under,
            ratio: whole.ratio * under / over,
        }
    }
}

/// Allocations per warm operation, by id, of each single-thread workload in `pairings`.
pub fn allocations(pairings: &[Pairing]) -> BTreeMap<String, f64> {
    const WARM_UP: u64 = 8;
    let mut counts = BTreeMap::new();
    for workload in pairings.iter().flat_map(Pairing::sides).filter(|side| !side.two_threads) {
        counts.entry(workload.id.clone()).or_insert_with(|| {
            // Requests in flight are part of the way through, which only a long run evens out.
            let iterations: u32 = if workload.name == names::BUSY { 50_000 } else { 64 };
            let usage = with_batch(workload, Duration::ZERO, |mut batch, _| {
                batch(WARM_UP);
                usage_of(|| _ = batch(iterations.into()))
            });
            let each = usage.allocations as f64 / f64::from(iterations * workload.operations);
            (each * 100.0).round() / 100.0
        });
    }
    counts
}

/// By the id of each contender whose busy server is in `pairings`.
pub fn footprints(
    contenders: &[Contender],
    pairings: &[Pairing],
) -> BTreeMap<&'static str, Footprint> {
    let is_timed = |contender: &&Contender| {
        let id = contender.id_of(names::BUSY);
        pairings.iter().flat_map(Pairing::sides).any(|side| side.id == id)
    };
    let timed = contenders.iter().filter(is_timed);
    timed.filter_map(|contender| Some((contender.id, contender.footprint?()))).collect()
}

/// A batch borrows from its workload's set-up, so it can only be lent.
pub fn with_batch<R>(
    workload: &Workload,
    batch_time: Duration,
    mut borrower: impl FnMut(Batch<'_>, u64) -> R,
) -> R {
    let mut result = None;
    let measure = &mut |batch: Batch<'_>, size| result = Some(borrower(batch, size));
    (workload.run)(Driver { measure, batch_time });
    result.unwrap_or_else(|| panic!("{} never ran its driver", workload.id))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ratio_is_the_median_of_neighbours_and_not_a_ratio_of_medians() {
        let batches = |nanos: [u64; 4]| -> Batch {
            let mut nanos = nanos.into_iter();
            Box::new(move |count| Duration::from_nanos(count * nanos.next().unwrap()))
        };
        // The first pair only warms up.
        let (mut subject, mut baseline) = (batches([999, 20, 60, 90]), batches([1, 10, 30, 10]));
        let result = compare(3, [(&mut subject, 5), (&mut baseline, 7)]);
        assert_eq!((result.subject, result.baseline, result.ratio), (60.0, 10.0, 2.0));
    }
}
