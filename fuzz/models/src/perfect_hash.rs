//! The perfect hash against a list: never a wrong value, and a place for well-spread keys.

use crate::choices::Choices;
use shipped::PerfectHash;
use std::collections::HashSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

#[allow(dead_code)]
#[path = "../../../src/arena/perfect_hash.rs"]
mod shipped;

const VACANT: usize = usize::MAX;
const MAX_KEYS: usize = 2048;

/// Builds one table from hashes that are chosen to clash, and one from well-spread hashes.
pub fn check(bytes: &[u8]) {
    let mut choices = Choices(bytes);
    let (count, seed) = (choices.below(256) << choices.below(4), choices.word());
    let spread: Vec<u64> = (0..count).map(|key| scatter(seed, key)).collect();
    // The search is bounded, so an unlucky group may be left out. None is as large as this.
    let left_out = count - keys_placed(&spread);
    assert!(left_out <= 8.min(count / 8), "{left_out} of {count} well-spread keys have no place");

    keys_placed(&clashing_hashes(&mut choices));
}

fn scatter(seed: u64, key: usize) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one((seed, key))
}

fn clashing_hashes(choices: &mut Choices<'_>) -> Vec<u64> {
    let mut hashes = Vec::new();
    while !choices.is_spent() && hashes.len() < MAX_KEYS {
        let earlier = choices.position(&hashes).map_or(0, |position| hashes[position]);
        match choices.below(5) {
            0 => hashes.push(earlier),
            1 => hashes.push(earlier ^ (1 << choices.below(64))),
            2 => hashes.push(choices.pick(&[0, 1, 1 << 63, u64::MAX])),
            3 => {
                // A long stride keeps the low bits, and so the pilot, the same.
                let stride = 1u64 << choices.below(64);
                let steps = 1..=choices.below(40) as u64;
                hashes.extend(steps.map(|step| earlier.wrapping_add(step.wrapping_mul(stride))));
            }
            _ => hashes.push(choices.word()),
        }
    }
    hashes
}

/// Each key is the position of its hash. Checks every answer, and counts the keys that have one.
fn keys_placed(hashes: &[u64]) -> usize {
    let value_of = |key: usize| Some(Box::new(key));
    let entries = hashes.iter().enumerate().map(|(key, &hash)| (hash, key, value_of(key)));
    let table = PerfectHash::new(entries.collect(), VACANT);

    let absent = hashes.len();
    let mut placed = HashSet::new();
    for (key, &hash) in hashes.iter().enumerate() {
        if let Some(value) = table.get(hash, key) {
            assert_eq!(*value, value_of(key), "the value of key {key}, with hash {hash:#x}");
            assert!(placed.insert(hash), "two keys share the bucket of hash {hash:#x}");
        }
        for probe in [hash, !hash] {
            assert_eq!(table.get(probe, absent), None, "an absent key with hash {probe:#x}");
        }
    }
    assert_eq!(table.get(0, absent), None, "an absent key with hash 0");
    placed.len()
}
