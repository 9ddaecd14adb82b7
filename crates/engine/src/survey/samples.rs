//! Keys that a survey keeps by their whole names, to look for again later.
//!
//! A count of keys cannot tell that a survey is old: renaming every key leaves it as it was. So a
//! survey keeps some keys for each thing that a report may say: each heavy key, up to three keys of
//! each heavy tag, and an even sample that stands for the keyspace as a whole.

use super::biggest::Biggest;
use super::key::{RememberedKey, Seen};
use super::tags::{Tag, Tags};
use super::totals::Totals;
use crate::keys::Excerpt;
use crate::load::Measure;

const SAMPLES: usize = 64;

/// No report blames a key or a tag that has less than one part in this many.
const NEGLIGIBLE: u64 = 1000;

/// How many heavy keys are kept, and how many tags for each reason to name one.
const MOST_KEYS: usize = 64;
const MOST_TAGS: usize = 10;

/// How often the data has been changed wholesale since the module was loaded.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Era {
    /// By a flush, a swap or a load.
    pub replacements: u64,
    /// By the naming scheme.
    pub renamings: u64,
}

/// The keys that one survey has kept.
#[derive(Default)]
pub struct Samples {
    /// When the survey began.
    pub era: Era,
    /// The heavy keys.
    pub keys: Vec<RememberedKey>,
    /// The heavy tags, each with some of its keys.
    pub tags: Vec<(Excerpt, Vec<RememberedKey>)>,
    /// Keys from all over.
    pub all_over: Vec<RememberedKey>,
    gap: u64,
    until_next_sample: u64,
}

impl Samples {
    /// For a survey of about this many `keys` that begins in `era`.
    pub fn new(era: Era, keys: u64) -> Self {
        Self { era, gap: keys / SAMPLES as u64, ..Self::default() }
    }

    /// Keeps `key` if its turn has come.
    #[inline]
    pub fn sample(&mut self, key: &Seen) {
        if let Some(left) = self.until_next_sample.checked_sub(1) {
            self.until_next_sample = left;
        } else if self.all_over.len() < SAMPLES {
            self.until_next_sample = self.gap;
            self.all_over.extend(RememberedKey::example(key));
        }
    }

    /// Picks the keys and tags that a report may name, and drops the other tags' examples.
    pub fn choose(&mut self, totals: Totals, biggest: &Biggest, tags: &mut Tags) {
        let keys = biggest.by_memory().iter();
        let heavy = keys.filter(|key| key.stalls() || key.memory > totals.memory / NEGLIGIBLE);
        let samples = heavy.filter_map(|key| {
            let (database, memory, length) = (key.database, key.memory, key.length);
            Some(RememberedKey { name: key.whole_name()?.into(), database, memory, length })
        });
        self.keys = samples.take(MOST_KEYS).collect();

        type Test<'a> = &'a dyn Fn(&Tag) -> bool;
        let reasons: [(Measure, Test); 3] = [
            (Measure::Keys, &|tag| tag.weight.keys > totals.keys / NEGLIGIBLE),
            (Measure::Memory, &|tag| tag.weight.memory > totals.memory / NEGLIGIBLE),
            (Measure::Memory, &super::tags::looks_accidental),
        ];
        for (measure, applies) in reasons {
            let has_examples = tags.0.tallies().iter().filter(|tag| !tag.note.keys.is_empty());
            let mut named: Vec<&Tag> = has_examples.filter(|tag| applies(tag)).collect();
            named.sort_unstable_by_key(|tag| std::cmp::Reverse(tag.weight.by(measure)));
            for tag in named.into_iter().take(MOST_TAGS) {
                if !self.tags.iter().any(|(name, _)| *name == tag.name) {
                    self.tags.push((tag.name.clone(), tag.note.keys.clone()));
                }
            }
        }
        tags.0.notes_mut().for_each(|examples| examples.keys = Vec::new());
    }
}
