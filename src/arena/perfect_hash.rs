//! A perfect hash: one probe, no loop, whatever the number of keys.
//!
//! A hash's low bits choose a pilot, and the high bits of `hash * pilot` choose the bucket. The
//! search for each pilot is bounded. A key that finds no place is left out, and the caller falls
//! back on a map. This file depends on nothing else in the crate, so it is fuzzed on its own.
//!
//! 1. `pilots.len()` is `pilot_mask + 1`.
//! 2. `buckets.len()` is `1 << (64 - shift)`, with `0 < shift < 64`.

use std::sync::Arc;

/// At most half of the buckets fill, so a few tries nearly always suffice.
const TRIES_PER_PILOT: u64 = 256;
/// Random hashes almost never put this many keys under one pilot. Bounds the work per try.
const MAX_KEYS_PER_PILOT: usize = 16;

/// Clones share the buckets. An owner keeps a clone beside it, to have them one pointer closer.
pub(crate) struct PerfectHash<K, V> {
    pilots: Arc<[u64]>,
    buckets: Arc<[(K, V)]>,
    pilot_mask: u32,
    shift: u32,
}

impl<K: Copy + Eq, V: Default> PerfectHash<K, V> {
    /// `vacant` marks the unused buckets, and must never be looked up.
    pub(crate) fn new(mut entries: Vec<(u64, K, V)>, vacant: K) -> Self {
        let pilot_count = entries.len().next_power_of_two();
        let mut table = Self {
            pilots: std::iter::repeat_n(1, pilot_count).collect(),
            buckets: (0..pilot_count * 2).map(|_| (vacant, V::default())).collect(),
            pilot_mask: u32::try_from(pilot_count - 1).expect("fewer than 4 billion keys"),
            shift: 64 - (pilot_count * 2).trailing_zeros(),
        };
        let pilots = Arc::get_mut(&mut table.pilots).expect("a new table");
        let buckets = Arc::get_mut(&mut table.buckets).expect("a new table");
        let pilot_of = |hash: u64| hash as usize & (pilot_count - 1);
        // By pilot, and then by the rest of the hash.
        let mut hashes: Vec<_> = entries.iter().map(|entry| entry.0).zip(0..).collect();
        hashes.sort_unstable_by_key(|&(hash, _)| hash.rotate_right(pilot_count.trailing_zeros()));
        // No pilot can separate equal hashes.
        hashes.dedup_by_key(|&mut (hash, _)| hash);
        let mut groups = Vec::with_capacity(hashes.len());
        groups.extend(hashes.chunk_by(|a, b| pilot_of(a.0) == pilot_of(b.0)));
        // Large groups are the hardest to place, so they go while the table is empty.
        groups.sort_unstable_by_key(|group| std::cmp::Reverse(group.len()));
        for group in groups {
            let group = &group[..group.len().min(MAX_KEYS_PER_PILOT)];
            let fits = |&pilot: &u64| {
                let place = |&(hash, _): &(u64, usize)| position(hash, pilot, table.shift);
                group.iter().enumerate().all(|(placed, entry)| {
                    buckets[place(entry)].0 == vacant
                        && group[..placed].iter().all(|earlier| place(earlier) != place(entry))
                })
            };
            if let Some(pilot) = (0..TRIES_PER_PILOT).map(candidate).find(fits) {
                pilots[pilot_of(group[0].0)] = pilot;
                for &(hash, entry) in group {
                    let (_, key, value) = &mut entries[entry];
                    buckets[position(hash, pilot, table.shift)] = (*key, std::mem::take(value));
                }
            }
        }
        table
    }

    /// The value of `key`, unless it is absent or was left out.
    #[inline(always)]
    pub(crate) fn get(&self, hash: u64, key: K) -> Option<&V> {
        // SAFETY: the table is borrowed.
        unsafe { self.probe().get(hash, key) }
    }

    #[inline(always)]
    pub(crate) fn probe(&self) -> Probe<K, V> {
        let (pilots, buckets) = (self.pilots.as_ptr(), self.buckets.as_ptr());
        Probe { pilots, buckets, pilot_mask: self.pilot_mask, shift: self.shift }
    }
}

/// All that a lookup needs, for an owner that has no space for a clone.
pub(crate) struct Probe<K, V> {
    pilots: *const u64,
    buckets: *const (K, V),
    pilot_mask: u32,
    shift: u32,
}

impl<K: Eq, V> Probe<K, V> {
    /// # Safety
    /// A clone of the table lives for `'a`.
    #[inline(always)]
    pub(crate) unsafe fn get<'a>(&self, hash: u64, key: K) -> Option<&'a V>
    where
        K: 'a,
    {
        // SAFETY: (1) and (2) keep both positions in bounds.
        let (found, value) = unsafe {
            let pilot = *self.pilots.add((hash as u32 & self.pilot_mask) as usize);
            &*self.buckets.add(position(hash, pilot, self.shift))
        };
        (*found == key).then_some(value)
    }
}

impl<K, V> Clone for PerfectHash<K, V> {
    fn clone(&self) -> Self {
        Self { pilots: self.pilots.clone(), buckets: self.buckets.clone(), ..*self }
    }
}

#[inline]
fn position(hash: u64, pilot: u64, shift: u32) -> usize {
    (hash.wrapping_mul(pilot) >> shift) as usize
}

/// An odd, well-mixed multiplier. The constant is 2^64 divided by the golden ratio.
fn candidate(attempt: u64) -> u64 {
    const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;
    let spread = (attempt + 1).wrapping_mul(GOLDEN);
    (spread ^ (spread >> 29)).wrapping_mul(GOLDEN) | 1
}
