//! Measures rows, and prints them as Markdown.

use crate::rows::{Allocations, Row, Target};
use crate::support::allocator::{self, usage_of};
use crate::support::machine::processor;
use crate::support::paired::{Batch, Comparison, compare};

pub fn print(rows: &[Row], pairs: usize) {
    println!("On {}, with {}.\n", processor(), allocator::name());
    println!(
        "| shape | against | slotwire, ns | baseline, ns | ratio | allocations | baseline's | at most | result |"
    );
    println!("|---|---|--:|--:|--:|--:|--:|--:|---|");
    for row in rows {
        row.check.inspect(|check| check());
        let mut sides = row.sides.map(|set_up| set_up());
        let Comparison { subject, baseline, ratio } =
            compare(pairs, sides.each_mut().map(|side| (side, row.batch_size)));
        let [ours, theirs] = sides.each_mut().map(|side| allocations(side, row.batch_size));
        let verdict = match &row.target {
            Some(target) => verdict(target, ratio, [ours, theirs]),
            None => "– | –".into(),
        };
        println!(
            "| {} | {} | {subject:.1} | {baseline:.1} | {ratio:.2}× | {ours} | {theirs} | {verdict} |",
            row.name, row.against
        );
    }
}

/// Per operation, to two decimals. Taking a difference leaves out what a batch needs to start.
fn allocations(batch: &mut Batch, count: u64) -> f64 {
    let [once, twice] = [count, 2 * count].map(|count| usage_of(|| _ = batch(count)).allocations);
    ((twice - once).max(0) as f64 / count as f64 * 100.0).round() / 100.0
}

fn verdict(target: &Target, ratio: f64, [ours, theirs]: [f64; 2]) -> String {
    let allowed = match target.allocations {
        Allocations::AtMost(count) => count.into(),
        Allocations::AsBaseline => theirs,
    };
    let result = match (ratio <= target.ratio, ours <= allowed) {
        (true, true) => "met",
        (false, true) => "**missed**: time",
        (true, false) => "**missed**: allocations",
        (false, false) => "**missed**: both",
    };
    format!("{:.2}×, {allowed} | {result}", target.ratio)
}
