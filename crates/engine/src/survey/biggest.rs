//! The biggest keys, and those that would stall a slot's move.
//!
//! A survey meets each key once, with its whole size, so this list is exact and needs no summary.

use std::cmp::Reverse;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::key::Seen;
use super::key::ValueKind;
use crate::keys::Excerpt;
use crate::load::rebalance::stalls;
use crate::text::quote;
use hashing::Slot;

/// How many keys are kept for their memory, and how many for stalling.
pub const KEPT_KEYS: usize = 1000;

/// A longer name is not kept whole, so such a key cannot be looked for again.
const LONGEST_NAME: usize = 1024;

/// One of the biggest keys.
#[derive(Clone, Serialize, Deserialize)]
pub struct BigKey {
    /// Its name.
    pub name: Excerpt,
    /// Its slot.
    pub slot: Slot,
    /// Its database.
    pub database: i32,
    /// Its bytes.
    pub memory: u64,
    /// How many elements it has, unless it is a string or of a module's type.
    pub elements: Option<u64>,
    /// The type of its value.
    pub kind: ValueKind,
    /// Its elements, or a string's bytes.
    pub(crate) length: u64,
    /// The whole name, if `name` is cut.
    #[serde(skip)]
    long_name: Option<Box<[u8]>>,
}

impl BigKey {
    /// Whether moving it to another node would keep clients waiting.
    pub fn stalls(&self) -> bool {
        stalls(self.memory, self.elements)
    }

    pub(crate) fn whole_name(&self) -> Option<&[u8]> {
        self.name.whole().or(self.long_name.as_deref())
    }
}

/// The name, escaped and quoted.
impl fmt::Display for BigKey {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&quote(self.name.bytes()))
    }
}

/// The list.
#[derive(Default)]
pub struct Biggest {
    keys: Vec<BigKey>,
    /// How many were added since the last trim.
    added: usize,
    /// The least memory with which a key can still get in.
    threshold: u64,
    stalling_count: u64,
}

impl Biggest {
    /// The keys, biggest first.
    pub fn by_memory(&self) -> &[BigKey] {
        &self.keys
    }

    /// The keys that would stall a slot's move, biggest first.
    pub fn stalling(&self) -> impl Iterator<Item = &BigKey> {
        self.keys.iter().filter(|key| key.stalls())
    }

    /// How many keys would stall a slot's move, even if there are too many to keep.
    pub fn stalling_count(&self) -> u64 {
        self.stalling_count
    }

    /// Considers one key.
    #[inline]
    pub(crate) fn add(&mut self, key: &Seen, slot: Slot) {
        let (memory, elements) = (key.size.bytes, key.kind.has_elements().then_some(key.length));
        let stalls = stalls(memory, elements);
        if memory >= self.threshold || stalls {
            self.stalling_count += u64::from(stalls);
            let name = Excerpt::of(key.name);
            let is_long = name.whole().is_none() && key.name.len() <= LONGEST_NAME;
            let (database, kind, length) = (key.database, key.kind, key.length);
            let long_name = is_long.then(|| key.name.into());
            self.push(BigKey { name, slot, database, memory, elements, kind, length, long_name });
        }
    }

    /// Adds another node's `keys` and its count of stalling ones.
    pub(crate) fn merge(&mut self, keys: Vec<BigKey>, stalling_count: u64) {
        self.stalling_count += stalling_count;
        for key in keys {
            if key.memory >= self.threshold || key.stalls() {
                self.push(key);
            }
        }
    }

    fn push(&mut self, key: BigKey) {
        self.keys.push(key);
        self.added += 1;
        if self.added == KEPT_KEYS {
            self.trim();
        }
    }

    /// Sorts the keys, and drops those that are not among the biggest.
    pub(crate) fn trim(&mut self) {
        fn order(key: &BigKey) -> impl Ord + '_ {
            (Reverse(key.memory), key.name.bytes(), key.database)
        }
        self.keys.sort_unstable_by(|one, other| order(one).cmp(&order(other)));
        // A scan meets a key twice if the server's table shrinks, and so do two nodes if it moves.
        self.keys.dedup_by(|one, other| {
            let is_repeat = order(one) == order(other) && one.name.whole().is_some();
            self.stalling_count =
                self.stalling_count.saturating_sub(u64::from(is_repeat && one.stalls()));
            is_repeat
        });
        let (mut all, mut stalling) = (0, 0);
        self.keys.retain(|key| {
            all += 1;
            stalling += usize::from(key.stalls());
            all <= KEPT_KEYS || key.stalls() && stalling <= KEPT_KEYS
        });
        self.threshold = self.keys.get(KEPT_KEYS - 1).map_or(0, |last| last.memory + 1);
        self.added = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::load::rebalance::{STALLING_BYTES, STALLING_ELEMENTS};
    use crate::survey::key::{Size, SizeSource};

    #[test]
    fn keeps_exactly_the_biggest_and_the_biggest_that_stall() {
        let mut rng = fastrand::Rng::with_seed(21);
        let (mut biggest, mut truth) = (Biggest::default(), Vec::new());
        for number in 0..30_000 {
            // The keys that stall, by their elements, are the smallest by memory.
            let (bytes, length) = match number % 20 {
                0 => (rng.u64(..1 << 20), STALLING_ELEMENTS),
                _ => (rng.u64(1 << 20..STALLING_BYTES), STALLING_ELEMENTS - 1),
            };
            let (name, size) = (number.to_string(), Size { bytes, source: SizeSource::Measured });
            let key =
                Seen { name: name.as_bytes(), database: 0, kind: ValueKind::Set, length, size };
            biggest.add(&key, 0);
            truth.push(bytes);
            assert!(biggest.keys.len() <= 3 * KEPT_KEYS);
        }
        biggest.trim();
        truth.sort_unstable_by_key(|&bytes| Reverse(bytes));
        let memory = |key: &BigKey| key.memory;
        assert!(biggest.by_memory()[..1000].iter().map(memory).eq(truth[..1000].iter().copied()));
        assert!(biggest.stalling().map(memory).eq(truth[28_500..29_500].iter().copied()));
        assert_eq!(biggest.stalling_count(), 1500);
    }
}
