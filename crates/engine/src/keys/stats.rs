//! What the keys weigh by pattern, and enough of their names to predict the load under any scheme.
//!
//! The survey adds each key with its bytes, and the traffic adds commands by their first key. Each
//! pattern's sums are exact. Where a scheme would move those keys is worked out from a sample of
//! their names, drawn by priority sampling (Duffield, Lund and Thorup): a key's chance is in
//! proportion to its weight, so the heavy keys, which decide the balance, are all in it. With few
//! enough keys the sample is all of them, and the prediction is exact.
//!
//! It has a learner of its own, because it sees single keys and travels between nodes with what it
//! has learned. The model of key patterns joins that with what the requests have taught.

use std::cmp::Reverse;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::{
    Cardinality, Id, IdValue, Learner, Pattern, Piece, PrefixIndex, Shape, Templates, Wildcard,
    combine,
};
use hashing::{Slot, slot_of};

/// How many patterns have a sum. With more, the lighter half are counted together as `**`.
const MOST_PATTERNS: usize = 1024;

/// How many names the sample has, between once and a quarter more.
const SAMPLE_SIZE: usize = 2048;

/// How much of a name is kept.
const NAME_BYTES: usize = 160;

/// Weights by pattern, in bounded memory.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(from = "Saved", into = "Saved")]
pub struct KeyStats {
    learner: Learner,
    sums: Vec<PatternSum>,
    /// Places in `sums`, by the fingerprint of the shape.
    places: HashMap<u64, usize>,
    sample: Vec<Drawn>,
    /// The highest priority that is not in the sample.
    threshold: f64,
    added: u64,
    shape: Shape,
}

#[derive(Serialize, Deserialize)]
struct Saved(Templates, Vec<PatternSum>, Vec<Drawn>, f64);

/// All the keys of one pattern.
#[derive(Clone, Serialize, Deserialize)]
pub struct PatternSum {
    /// The pattern.
    pub pattern: Pattern,
    cardinalities: Vec<Cardinality>,
    /// One of them.
    pub example: KeptName,
    /// How many times one was added.
    pub keys: u64,
    /// What they weigh together.
    pub weight: u64,
}

#[derive(Clone, Serialize, Deserialize)]
struct Drawn {
    name: KeptName,
    weight: u64,
    priority: f64,
}

/// The start of a key's name.
#[derive(Clone, Serialize, Deserialize)]
pub struct KeptName {
    /// The name, or the start of it.
    pub bytes: Box<[u8]>,
    /// Whether it was longer.
    pub is_cut: bool,
    /// The slot of the whole name.
    pub slot: Slot,
}

impl KeptName {
    fn of(key: &[u8]) -> Self {
        Self {
            bytes: key[..key.len().min(NAME_BYTES)].into(),
            is_cut: key.len() > NAME_BYTES,
            slot: slot_of(key),
        }
    }
}

/// A key that stands for itself, or for many like it.
pub struct SampledKey<'a> {
    /// Its name.
    pub name: &'a KeptName,
    /// How many keys it stands for.
    pub keys: f64,
    /// What those weigh.
    pub weight: f64,
    /// How much of that weight is known to be its own.
    pub own_weight: f64,
}

impl From<KeyStats> for Saved {
    fn from(stats: KeyStats) -> Self {
        Self(stats.learner.templates().clone(), stats.sums, stats.sample, stats.threshold)
    }
}

impl From<Saved> for KeyStats {
    fn from(Saved(templates, sums, sample, threshold): Saved) -> Self {
        let mut stats =
            Self { learner: templates.into(), sums, sample, threshold, ..Self::default() };
        stats.regroup();
        stats.thin_sample();
        stats
    }
}

impl KeyStats {
    /// Counts `key` once more, with its `weight` in bytes or in commands.
    #[inline]
    pub fn add(&mut self, key: &[u8], weight: u64) {
        let print =
            self.learner.read(key, false, &mut self.shape).unwrap_or_else(|| self.study(key));
        let place = self.places.get(&print).copied().unwrap_or_else(|| self.start_sum(print, key));
        let sum = &mut self.sums[place];
        sum.keys = sum.keys.saturating_add(1);
        sum.weight = sum.weight.saturating_add(weight);
        for (cardinality, id) in sum.cardinalities.iter_mut().zip(self.shape.ids()) {
            cardinality.add(IdValue::of(&key[id]));
        }
        self.added += 1;
        let chance = ((combine(self.added, 0) >> 11) + 1) as f64 / (1_u64 << 53) as f64;
        if weight as f64 > self.threshold * chance {
            self.sample.push(Drawn {
                name: KeptName::of(key),
                weight,
                priority: weight as f64 / chance,
            });
            self.thin_sample();
        }
    }

    /// A copy for reading, without the learner's open polls.
    pub fn results(&self) -> Self {
        Self {
            learner: self.templates().clone().into(),
            sums: self.sums.clone(),
            places: self.places.clone(),
            sample: self.sample.clone(),
            shape: Shape::default(),
            ..*self
        }
    }

    /// Adds what another node has counted.
    pub fn merge(&mut self, other: Self) {
        self.learner = self.learner.templates().with(other.learner.templates().clone()).into();
        self.sums.extend(other.sums);
        self.sample.extend(other.sample);
        self.threshold = self.threshold.max(other.threshold);
        self.sample.retain(|drawn| drawn.priority > self.threshold);
        self.regroup();
        self.thin_sample();
    }

    /// How many times a key was added.
    pub fn keys(&self) -> u64 {
        self.sums.iter().fold(0, |total, sum| total.saturating_add(sum.keys))
    }

    /// What they weigh together.
    pub fn weight(&self) -> u64 {
        self.sums.iter().fold(0, |total, sum| total.saturating_add(sum.weight))
    }

    /// The ids that it has learned.
    pub fn templates(&self) -> &Templates {
        self.learner.templates()
    }

    /// The sum of each pattern, with the ids of its example, unless it is a sum of many patterns.
    pub fn sums(&self) -> impl Iterator<Item = (&PatternSum, Option<Vec<Id>>)> {
        let mut shape = Shape::default();
        self.sums.iter().map(move |sum| {
            self.templates().read(&sum.example.bytes, sum.example.is_cut, &mut shape);
            let mut ids = Id::all(&sum.example.bytes, &shape, &[]);
            ids.iter_mut().zip(&sum.cardinalities).for_each(|(id, all)| id.cardinality.merge(*all));
            (sum, (shape.pattern() == sum.pattern).then_some(ids))
        })
    }

    /// Names that together stand for all that was added, each pattern with its exact sums.
    pub fn sample(&self) -> Vec<SampledKey<'_>> {
        let index = PrefixIndex::new(self.sums.iter().map(|sum| sum.pattern.prefix()));
        let (mut shape, mut drawn_from) = (Shape::default(), vec![Vec::new(); self.sums.len()]);
        for drawn in &self.sample {
            self.templates().read(&drawn.name.bytes, drawn.name.is_cut, &mut shape);
            let covering = || {
                index
                    .of(&drawn.name.bytes)
                    .take(64)
                    .find(|&place| self.sums[place].pattern.matches(&drawn.name.bytes))
            };
            if let Some(place) = self.places.get(&shape.fingerprint()).copied().or_else(covering) {
                drawn_from[place].push(drawn);
            }
        }
        let mut sampled = Vec::new();
        for (sum, drawn) in self.sums.iter().zip(drawn_from) {
            let (certain, lucky): (Vec<&Drawn>, _) =
                drawn.into_iter().partition(|drawn| drawn.weight as f64 >= self.threshold);
            let keys_left = (sum.keys as f64 - certain.len() as f64).max(0.0);
            let weight_left = (sum.weight as f64
                - certain.iter().map(|drawn| drawn.weight as f64).sum::<f64>())
            .max(0.0);
            sampled.extend(certain.iter().map(|drawn| SampledKey {
                name: &drawn.name,
                keys: 1.0,
                weight: drawn.weight as f64,
                own_weight: drawn.weight as f64,
            }));
            // Each lucky key stands for the same weight, so a light one stands for more keys.
            let odds = |drawn: &Drawn| 1.0 / drawn.weight.max(1) as f64;
            let all_odds: f64 = lucky.iter().map(|drawn| odds(drawn)).sum();
            let (each, is_one_key) =
                (weight_left / lucky.len() as f64, sum.cardinalities.is_empty());
            sampled.extend(lucky.iter().map(|drawn| SampledKey {
                name: &drawn.name,
                keys: keys_left * odds(drawn) / all_odds,
                weight: each,
                own_weight: if is_one_key { each } else { each.min(drawn.weight as f64) },
            }));
            if lucky.is_empty() && keys_left > 0.0 {
                sampled.push(SampledKey {
                    name: &sum.example,
                    keys: keys_left,
                    weight: weight_left,
                    own_weight: if is_one_key { weight_left } else { 0.0 },
                });
            }
        }
        sampled
    }

    #[cold]
    fn study(&mut self, key: &[u8]) -> u64 {
        if !self.learner.study(&[(key, false)]).is_empty() {
            self.regroup();
        }
        self.learner.templates().read(key, false, &mut self.shape);
        self.shape.fingerprint()
    }

    #[cold]
    fn start_sum(&mut self, print: u64, key: &[u8]) -> usize {
        if self.sums.len() >= MOST_PATTERNS {
            self.regroup();
        }
        *self.places.entry(print).or_insert_with(|| {
            let cardinalities = vec![Cardinality::default(); self.shape.ids().len()];
            self.sums.push(PatternSum {
                pattern: self.shape.pattern(),
                cardinalities,
                example: KeptName::of(key),
                keys: 0,
                weight: 0,
            });
            self.sums.len() - 1
        })
    }

    /// Joins the sums whose patterns have become one, and makes room for another.
    fn regroup(&mut self) {
        let templates = self.learner.templates();
        (self.sums, self.places) = join(self.sums.drain(..).map(|sum| sum.under(templates)));
        if self.sums.len() >= MOST_PATTERNS {
            self.sums.sort_by_key(|sum| Reverse(sum.weight));
            let anything = Pattern::of([Piece::Wild(Wildcard::Any)]);
            self.sums[MOST_PATTERNS / 2..].iter_mut().for_each(|sum| sum.widen(anything.clone()));
            (self.sums, self.places) = join(self.sums.drain(..));
        }
    }

    #[inline]
    fn thin_sample(&mut self) {
        if self.sample.len() > SAMPLE_SIZE + SAMPLE_SIZE / 4 {
            self.sample
                .select_nth_unstable_by(SAMPLE_SIZE, |a, b| b.priority.total_cmp(&a.priority));
            self.threshold = self.sample[SAMPLE_SIZE].priority;
            self.sample.truncate(SAMPLE_SIZE);
        }
    }
}

impl PatternSum {
    fn under(mut self, templates: &Templates) -> Self {
        if let Some(wider) = templates.widen(&self.pattern) {
            self.widen(wider);
        }
        self
    }

    fn widen(&mut self, wider: Pattern) {
        self.cardinalities = Cardinality::widen(&self.cardinalities, &self.pattern, &wider);
        self.pattern = wider;
    }
}

/// One sum for each pattern among `sums`, and their places.
fn join(sums: impl Iterator<Item = PatternSum>) -> (Vec<PatternSum>, HashMap<u64, usize>) {
    let (mut joined, mut places) = (Vec::<PatternSum>::new(), HashMap::default());
    for sum in sums {
        let place =
            *places.entry(Shape::of_pattern(&sum.pattern).fingerprint()).or_insert(joined.len());
        let Some(same) = joined.get_mut(place) else {
            joined.push(sum);
            continue;
        };
        same.keys = same.keys.saturating_add(sum.keys);
        same.weight = same.weight.saturating_add(sum.weight);
        same.cardinalities
            .iter_mut()
            .zip(sum.cardinalities)
            .for_each(|(cardinality, other)| cardinality.merge(other));
    }
    (joined, places)
}

#[cfg(test)]
mod tests {
    use super::*;
    use support::Fuzzer;

    #[test]
    fn fuzz_memory_is_bounded_and_no_key_is_lost() {
        let (mut fuzzer, mut stats) =
            (Fuzzer::new("a b user : : : _ / { } 7 x7k"), KeyStats::default());
        let rounds = Fuzzer::rounds(20_000);
        (0..rounds).for_each(|_| stats.add(&fuzzer.words(0..14).concat(), 2));
        assert_eq!((stats.keys(), stats.weight()), (rounds, 2 * rounds));
        assert!(
            stats.sums.len() <= MOST_PATTERNS
                && postcard::to_allocvec(&stats).unwrap().len() < 1 << 20
        );
    }
}
