//! The fuzz targets' models on seeded random input.
//!
//! `SLOTWIRE_STRESS` multiplies the number of cases, and `SLOTWIRE_SEED` runs one case alone.

use slotwire::MistakeKind;
use slotwire_models::{graph, operations, perfect_hash};
use std::panic::{RefUnwindSafe, catch_unwind};

fn setting(name: &str) -> Option<u64> {
    let text = std::env::var(name).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number, not {text:?}")))
}

/// `None` if a single case was asked for, which says nothing about what the cases reach.
fn run<T>(cases: u64, length: usize, check: impl Fn(&[u8]) -> T + RefUnwindSafe) -> Option<Vec<T>> {
    let case = |seed: u64| {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut bytes = vec![0; random.usize(length / 4..length)];
        random.fill(&mut bytes);
        catch_unwind(|| check(&bytes)).unwrap_or_else(|_| panic!("rerun with SLOTWIRE_SEED={seed}"))
    };
    if let Some(seed) = setting("SLOTWIRE_SEED") {
        case(seed);
        return None;
    }
    Some((0..cases * setting("SLOTWIRE_STRESS").unwrap_or(1).max(1)).map(case).collect())
}

#[test]
fn build_agrees_with_the_rules_in_any_registration_order() {
    use MistakeKind::*;
    let Some(verdicts) = run(4000, 300, graph::check) else { return };

    let sound = verdicts.iter().filter(|mistakes| mistakes.is_empty()).count();
    assert!(sound > verdicts.len() / 5, "only {sound} graphs were sound");
    for kind in [Missing, Duplicate, Ambiguous, Cycle, Captive, TransientFinalizer, Unsupported] {
        let is_alone = verdicts.iter().any(|mistakes| mistakes.iter().eq([&kind]));
        assert!(is_alone, "no graph had {kind:?} as its only mistake");
    }
}

#[test]
fn any_sequence_of_operations_keeps_identity_order_and_memory() {
    let Some(tallies) = run(1000, 900, operations::check) else { return };

    let reached = |count: fn(&operations::Tally) -> usize| tallies.iter().any(|it| count(it) > 0);
    assert!(reached(|tally| tally.made_late), "no constructor ended during a close");
    assert!(reached(|tally| tally.cancelled), "no constructor was cancelled");
    assert!(reached(|tally| tally.deferred), "no finalizer waited for a spawner");
    assert!(reached(|tally| tally.skipped), "no finalizer was skipped");
    assert!(reached(|tally| tally.spoiled), "no failure stopped a commit");
    assert!(reached(|tally| tally.spoiled_by_child), "no child's failure stopped a commit");
    assert!(reached(|tally| tally.already_ended), "no second close was refused");
    assert!(reached(|tally| tally.swap_conflicts), "no swap met another");
}

#[test]
fn the_perfect_hash_never_gives_a_wrong_value() {
    run(150, 400, perfect_hash::check);
}
