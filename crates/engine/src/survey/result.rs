//! What a survey has counted, in fixed space.

use std::time::Instant;

use super::biggest::Biggest;
use super::coverage::Coverage;
use super::key::{RememberedKey, Seen, SizeSource};
use super::samples::Samples;
use super::tags::Tags;
use super::totals::Totals;
use super::weight::Weight;
use crate::findings::Heat;
use crate::keys::KeyStats;
use crate::scheme::Trial;
use hashing::{SLOT_COUNT, Slot, hash_tag, slot_of};

/// What one survey has counted.
pub struct Survey {
    /// The sums.
    pub totals: Totals,
    /// Keys and bytes, by slot.
    pub slots: Vec<Weight>,
    /// The heaviest tags.
    pub tags: Tags,
    /// The biggest keys.
    pub biggest: Biggest,
    /// Keys and bytes, by pattern.
    pub key_stats: KeyStats,
    /// How the keys fare under the naming scheme that was set when the survey began. For a
    /// cluster, only if every primary had the same rules as this node.
    pub trial: Option<Trial>,
    /// Whether the trial could look for every new name. A cluster node sees only its own slots.
    pub knows_conflicts: bool,
    /// Whose keys these are.
    pub coverage: Coverage,
    /// When the survey ended.
    pub finished: Instant,
    /// What can show later that the survey is old.
    pub samples: Samples,
    /// Keys not yet in `slots`, where each misses the cache. Added together, their misses overlap.
    batch: Vec<(Slot, Weight)>,
}

impl Default for Survey {
    fn default() -> Self {
        Self {
            totals: Totals { shared_names: Some(0), ..Totals::default() },
            slots: vec![Weight::default(); SLOT_COUNT],
            tags: Tags::default(),
            biggest: Biggest::default(),
            key_stats: KeyStats::default(),
            trial: None,
            knows_conflicts: false,
            coverage: Coverage::Server,
            finished: Instant::now(),
            samples: Samples::default(),
            batch: Vec::new(),
        }
    }
}

impl AsRef<KeyStats> for Survey {
    fn as_ref(&self) -> &KeyStats {
        &self.key_stats
    }
}

impl Survey {
    /// The heat that goes with this survey: the cluster's if it covers one, else the `own`.
    pub fn heat<'a>(&'a self, own: &'a Heat) -> &'a Heat {
        self.coverage.cluster().map_or(own, |cluster| &cluster.traffic.heat)
    }

    /// The commands by pattern that go with this survey, chosen as the heat is.
    pub fn traffic_stats<'a>(&'a self, own: &'a KeyStats) -> &'a KeyStats {
        self.coverage.cluster().map_or(own, |cluster| &cluster.traffic.key_stats)
    }

    /// Counts one key. Its slot shows it after [`settle`](Self::settle).
    #[inline]
    pub fn add(&mut self, key: &Seen) {
        let (slot, memory, totals) = (slot_of(key.name), key.size.bytes, &mut self.totals);
        self.batch.push((slot, Weight { keys: 1, memory }));
        totals.keys += 1;
        totals.memory += memory;
        totals.keys_outside_db0 += u64::from(key.database != 0);
        totals.sampled_keys += u64::from(key.size.source == SizeSource::Sampled);
        totals.estimated_keys += u64::from(key.size.source == SizeSource::Estimated);
        if let Some(tag) = hash_tag(key.name) {
            totals.tagged_keys += 1;
            self.tags.add(tag, slot, memory, || RememberedKey::example(key));
        }
        self.biggest.add(key, slot);
        self.key_stats.add(key.name, memory);
        self.samples.sample(key);
    }

    /// Brings the slots up to date with the keys added.
    pub fn settle(&mut self) {
        let mut batch = std::mem::take(&mut self.batch);
        batch.drain(..).for_each(|(slot, weight)| self.add_to_slot(slot, weight));
        self.batch = batch;
    }

    /// Adds the `totals` of another node, and what its `slots` weigh.
    pub(crate) fn add_node(&mut self, totals: Totals, slots: &[(Slot, Weight)]) {
        slots.iter().for_each(|&(slot, weight)| self.add_to_slot(slot, weight));
        let sums = &mut self.totals;
        sums.keys += totals.keys;
        sums.memory += totals.memory;
        sums.tagged_keys += totals.tagged_keys;
        sums.keys_outside_db0 += totals.keys_outside_db0;
        sums.sampled_keys += totals.sampled_keys;
        sums.estimated_keys += totals.estimated_keys;
        sums.shared_names =
            sums.shared_names.zip(totals.shared_names).map(|(sum, more)| sum + more);
    }

    /// Ends the counting, and frees what only that needed.
    pub fn close(&mut self, coverage: Coverage) {
        self.settle();
        self.batch = Vec::new();
        self.biggest.trim();
        self.samples.choose(self.totals, &self.biggest, &mut self.tags);
        (self.coverage, self.finished) = (coverage, Instant::now());
    }

    #[inline]
    fn add_to_slot(&mut self, slot: Slot, weight: Weight) {
        let slot = &mut self.slots[usize::from(slot)];
        self.totals.slots_used += u64::from(slot.keys == 0 && weight.keys > 0);
        *slot += weight;
    }
}
