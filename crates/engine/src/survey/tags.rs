//! The heaviest hash tags, by keys and by memory, in fixed space.

use serde::{Deserialize, Serialize};

use super::key::RememberedKey;
use super::weight::Weight;
use crate::findings::{Summary, Tally};
use crate::load::Measure;
use hashing::Slot;

/// How many tags are kept. A figure is short by at most 1/2048 of the total of all tagged keys.
pub const KEPT_TAGS: usize = 8192;

/// A few of a tag's keys. They mean nothing on another node, and are not sent.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Examples {
    #[serde(skip)]
    pub(crate) keys: Vec<RememberedKey>,
}

/// A hash tag, weighed by its keys.
pub type Tag = Tally<Weight, Examples>;

/// Whether `tag` looks like a piece of JSON or code that happened to be in braces.
pub fn looks_accidental(tag: &Tag) -> bool {
    tag.name.bytes().iter().any(|byte| b"\"'{(;\\ \n".contains(byte))
}

/// The tags.
#[derive(Default)]
pub struct Tags(pub Summary<Weight, Examples, KEPT_TAGS>);

impl Tags {
    /// Counts a key that has `tag`. Its 2nd, 4th and 8th keys become examples: most tags have one
    /// key, and so cost no allocation.
    #[inline]
    pub(crate) fn add(
        &mut self,
        tag: &[u8],
        slot: Slot,
        memory: u64,
        key: impl FnOnce() -> Option<RememberedKey>,
    ) {
        let tag = self.0.add(tag, slot, Weight { keys: 1, memory });
        if matches!(tag.weight.keys, 2 | 4 | 8) {
            tag.note.keys.extend(key());
        }
    }

    /// The tags, heaviest first.
    pub fn heaviest(&self, measure: Measure) -> Vec<&Tag> {
        self.0.ranked(Weight::part_for(measure))
    }

    /// The heaviest tag in `slot`.
    pub fn heaviest_in(&self, slot: Slot, measure: Measure) -> Option<&Tag> {
        self.0.heaviest_in(slot, Weight::part_for(measure))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn stays_within_its_bound_among_two_million_tags() {
        let mut rng = fastrand::Rng::with_seed(11);
        let (mut tags, mut truth) = (Tags::default(), HashMap::<u32, Weight>::new());
        for turn in 0..3_000_000 {
            // Some tags are hot only late, and some are heavy through a few large keys.
            let (tag, memory) = match rng.u32(..1000) {
                0 => (rng.u32(100..150), 100_000),
                1..100 => (rng.u32(..1 + turn / 60_000), 10),
                _ => (1000 + turn, rng.u64(50..200)),
            };
            tags.add(&tag.to_le_bytes(), 0, memory, || None);
            *truth.entry(tag).or_default() += Weight { keys: 1, memory };
        }
        assert!(truth.len() > 2_000_000 && tags.0.tallies().len() <= KEPT_TAGS);
        let number = |tag: &Tag| u32::from_le_bytes(tag.name.bytes().try_into().unwrap());
        let found: HashMap<u32, &Tag> =
            tags.0.tallies().iter().map(|tag| (number(tag), tag)).collect();
        for measure in [Measure::Keys, Measure::Memory] {
            let bound = truth.values().map(|weight| weight.by(measure)).sum::<u64>() / 2048;
            assert!(truth.values().filter(|weight| weight.by(measure) > bound).count() >= 30);
            for (tag, weight) in &truth {
                let range = |tag: &&Tag| {
                    (tag.weight.by(measure), (tag.weight.by(measure) + tag.error.by(measure)))
                };
                let (least, most) = found.get(tag).map_or((0, bound), range);
                assert!(
                    (least..=most).contains(&weight.by(measure)) && most - least <= bound,
                    "{tag}"
                );
            }
        }
    }
}
