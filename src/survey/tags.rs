//! The heaviest hash tags, by keys and by memory, in fixed space. Pure.
//!
//! This is the Misra-Gries summary, kept for two weights at once. When the table is full, the tags
//! that are among the heaviest by neither weight are dropped, and the floor rises to the most that
//! a dropped tag can have had. A tag that comes later may have had that much already. Each rise is
//! matched by as much weight in each of 2,048 tags, so the floor stays below 1/2048 of the total.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::fmt;
use std::hash::{BuildHasher, RandomState};

use crate::hashing::Slot;
use crate::rules::Excerpt;
use crate::text::escape;

const CAPACITY: usize = 8192;
const KEPT_BY_EACH_WEIGHT: usize = CAPACITY / 4;

/// A tag, and what it has at least.
pub struct Tag {
    /// Its bytes, without the braces.
    pub name: Excerpt,
    /// Its slot.
    pub slot: Slot,
    /// Keys and bytes.
    pub weights: [u64; 2],
    /// How many more of each it may have.
    pub errors: [u64; 2],
    id: u64,
}

impl Tag {
    /// Whether it looks like a piece of JSON or code that happened to be in braces.
    pub fn looks_accidental(&self) -> bool {
        self.name.bytes().iter().any(|byte| b"\"'{(;\\ \n".contains(byte))
    }

    fn at_most(&self, weight: usize) -> u64 {
        self.weights[weight] + self.errors[weight]
    }
}

/// In braces, escaped and cut.
impl fmt::Display for Tag {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{{{}}}", escape(self.name.bytes(), 40))
    }
}

/// The summary.
#[derive(Default)]
pub struct Tags {
    tags: Vec<Tag>,
    /// By a keyed hash of the whole tag, which clients cannot make collide.
    index: HashMap<u64, usize>,
    hasher: RandomState,
    floors: [u64; 2],
}

impl Tags {
    /// Counts a key of `bytes` that has `tag`.
    pub fn add(&mut self, tag: &[u8], slot: Slot, bytes: u64) {
        let id = self.hasher.hash_one(tag);
        if let Some(&at) = self.index.get(&id) {
            let [keys, memory] = &mut self.tags[at].weights;
            (*keys, *memory) = (*keys + 1, *memory + bytes);
            return;
        }
        if self.tags.len() == CAPACITY {
            self.drop_light_tags();
        }
        self.index.insert(id, self.tags.len());
        self.tags.push(Tag {
            name: Excerpt::of(tag),
            slot,
            weights: [1, bytes],
            errors: self.floors,
            id,
        });
    }

    fn drop_light_tags(&mut self) {
        for (weight, floor) in self.floors.iter_mut().enumerate() {
            let mut bounds: Vec<_> =
                self.tags.iter().map(|tag| Reverse(tag.at_most(weight))).collect();
            *floor = bounds.select_nth_unstable(KEPT_BY_EACH_WEIGHT).1.0.max(*floor);
        }
        self.tags.retain(|tag| (0..2).any(|weight| tag.at_most(weight) > self.floors[weight]));
        self.index.clear();
        self.index.extend(self.tags.iter().enumerate().map(|(at, tag)| (tag.id, at)));
    }

    /// The tags, heaviest first by keys (`weight` 0) or bytes (1).
    pub fn heaviest(&self, weight: usize) -> Vec<&Tag> {
        let mut tags: Vec<&Tag> = self.tags.iter().collect();
        tags.sort_unstable_by_key(|tag| (Reverse(tag.weights[weight]), tag.name.bytes()));
        tags
    }

    /// The heaviest tag in `slot`.
    pub fn heaviest_in(&self, slot: Slot, weight: usize) -> Option<&Tag> {
        self.tags.iter().filter(|tag| tag.slot == slot).max_by_key(|tag| tag.weights[weight])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stays_within_its_bound_among_two_million_tags() {
        let mut rng = fastrand::Rng::with_seed(11);
        let (mut tags, mut truth) = (Tags::default(), HashMap::<u32, [u64; 2]>::new());
        for turn in 0..3_000_000 {
            // Some tags are hot only late, and some are heavy through a few large keys.
            let (tag, bytes) = match rng.u32(..1000) {
                0 => (rng.u32(100..150), 100_000),
                1..100 => (rng.u32(..1 + turn / 60_000), 10),
                _ => (1000 + turn, rng.u64(50..200)),
            };
            tags.add(&tag.to_le_bytes(), 0, bytes);
            let [keys, memory] = truth.entry(tag).or_default();
            (*keys, *memory) = (*keys + 1, *memory + bytes);
        }
        assert!(truth.len() > 2_000_000 && tags.tags.capacity() <= CAPACITY);
        for weight in 0..2 {
            let bound = truth.values().map(|weights| weights[weight]).sum::<u64>() / 2048;
            let number = |tag: &Tag| u32::from_le_bytes(tag.name.bytes().try_into().unwrap());
            let found: HashMap<u32, &Tag> =
                tags.tags.iter().map(|tag| (number(tag), tag)).collect();
            assert!(truth.values().filter(|weights| weights[weight] > bound).count() >= 30);
            for (tag, weights) in &truth {
                let (least, most) = found
                    .get(tag)
                    .map_or((0, bound), |tag| (tag.weights[weight], tag.at_most(weight)));
                assert!(
                    (least..=most).contains(&weights[weight]) && most - least <= bound,
                    "{tag}"
                );
            }
        }
    }
}
