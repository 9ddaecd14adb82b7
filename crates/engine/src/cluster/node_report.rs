//! All that one primary tells the asker.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::commands::{ByName, BySlot, RecentCommands};
use super::tried::Tried;
use crate::findings::{Parts, Tally};
use crate::keys::KeyStats;
use crate::scheme::Scheme;
use crate::survey::bounded::AtMost;
use crate::survey::traffic::KEPT_FINDINGS;
use crate::survey::{
    BigKey, Counts, KEPT_KEYS, KEPT_TAGS, NodeFinding, NodeTraffic, Share, Survey, Tag, Totals,
    Watch, Weight,
};
use hashing::{SLOT_COUNT, Slot};

/// The longest report. Every list in it is bounded, and together they stay below this.
pub const LONGEST_REPORT: usize = 12 << 20;

/// No node has this many keys, bytes or commands, and the sums of 16384 that had would still fit.
pub(super) const LARGEST_FIGURE: u64 = 1 << 48;

/// A primary's survey, and what its guard has seen. The order of the fields is the format.
#[derive(Serialize, Deserialize)]
pub struct NodeReport {
    pub(super) served: AtMost<Range<usize>, SLOT_COUNT>,
    pub(super) moving: AtMost<Slot, SLOT_COUNT>,
    pub(super) totals: Totals,
    pub(super) slots: AtMost<(Slot, Weight), SLOT_COUNT>,
    pub(super) tags: AtMost<Tag, KEPT_TAGS>,
    pub(super) tag_floor: Weight,
    pub(super) biggest: AtMost<BigKey, { 2 * KEPT_KEYS }>,
    pub(super) stalling_keys: u64,
    pub(super) key_stats: KeyStats,
    pub(super) tried: Option<Tried>,
    pub(super) counts: Counts,
    pub(super) watch: Watch,
    pub(super) operations: BySlot,
    pub(super) traffic_stats: KeyStats,
    pub(super) heat: ByName,
    pub(super) violations: AtMost<NodeFinding, KEPT_FINDINGS>,
    pub(super) warnings: AtMost<NodeFinding, KEPT_FINDINGS>,
    /// It follows the rest from version 2.
    #[serde(skip)]
    pub(super) recent: Option<RecentCommands>,
}

impl NodeReport {
    /// The report of a node that has this `share` of the cluster, and this naming `scheme` set.
    pub fn new(
        survey: &Survey,
        share: Share,
        scheme: Option<&Arc<Scheme>>,
        seen: NodeTraffic,
    ) -> Self {
        let slots = (0..).zip(survey.slots.iter().copied());

        Self {
            served: share.slots.into_iter().collect(),
            moving: share.moving.into_iter().collect(),
            totals: survey.totals,
            slots: slots.filter(|(_, weight)| weight.keys > 0).collect(),
            tags: survey.tags.0.tallies().iter().cloned().collect(),
            tag_floor: survey.tags.0.floor(),
            biggest: survey.biggest.by_memory().iter().cloned().collect(),
            stalling_keys: survey.biggest.stalling_count(),
            key_stats: survey.key_stats.clone(),
            tried: survey
                .trial
                .as_ref()
                .zip(scheme)
                .and_then(|(trial, scheme)| Tried::of(trial, scheme)),
            counts: seen.counts,
            watch: seen.watch,
            operations: BySlot::of(seen.operations),
            traffic_stats: seen.key_stats,
            heat: ByName::of(seen.heat),
            violations: seen.violations.map(NodeFinding::tidy).collect(),
            warnings: seen.warnings.map(NodeFinding::tidy).collect(),
            recent: Some(RecentCommands::of(&seen.recent, seen.recent_reach)),
        }
    }

    /// Whether its sender has keys but no part in any slot, as a primary that became a replica has.
    pub(super) fn is_of_a_replica(&self) -> bool {
        self.served.0.is_empty() && self.moving.0.is_empty() && self.totals.keys > 0
    }

    /// Notes the `memory` of the hottest keys.
    pub fn measure_hot_keys(&mut self, memory: impl Fn(&[u8]) -> Option<u64>) {
        self.heat.measure(&memory);
        self.recent.iter_mut().for_each(|recent| recent.by_name.measure(&memory));
    }

    /// The bytes to send in a `version` of the protocol.
    pub fn encode(&self, version: u8) -> Vec<u8> {
        let bytes = postcard::to_allocvec(self);
        match version {
            1 => bytes,
            _ => bytes.and_then(|bytes| postcard::to_extend(&self.recent, bytes)),
        }
        .expect("a report can be encoded")
    }

    /// Reads a report. `None` unless every slot and figure in it is one that a node can have.
    pub fn decode(bytes: &[u8], version: u8) -> Option<Self> {
        let (mut report, mut rest): (Self, _) = postcard::take_from_bytes(bytes).ok()?;
        if version > 1 {
            (report.recent, rest) = postcard::take_from_bytes(rest).ok()?;
        }
        (rest.is_empty() && report.has_real_slots() && report.has_real_figures()).then_some(report)
    }

    fn has_real_slots(&self) -> bool {
        let served = &self.served.0;
        let mut slots = (self.moving.0.iter().copied())
            .chain(self.slots.0.iter().map(|&(slot, _)| slot))
            .chain(self.operations.slots())
            .chain(self.tried.iter().flat_map(Tried::slots))
            .chain(self.tags.0.iter().map(|tag| tag.slot))
            .chain(self.biggest.0.iter().map(|key| key.slot))
            .chain(self.heat.slots())
            .chain(self.recent.iter().flat_map(RecentCommands::slots));
        slots.all(|slot| usize::from(slot) < SLOT_COUNT)
            && served.iter().all(|range| range.start < range.end && range.end <= SLOT_COUNT)
            && served.is_sorted_by(|one, next| one.end <= next.start)
    }

    fn has_real_figures(&self) -> bool {
        fn most<W: Parts, N>(tallies: &[Tally<W, N>], floor: W) -> u64 {
            let sum =
                tallies.iter().fold(floor, |sum, tally| sum.plus(tally.weight).plus(tally.error));
            (0..W::COUNT).map(|part| sum.part(part)).max().unwrap_or(0)
        }
        let sum = |figures: &mut dyn Iterator<Item = u64>| figures.fold(0, u64::saturating_add);
        let (totals, mut counts) = (self.totals, self.counts);
        let in_slots =
            self.slots.0.iter().fold(Weight::default(), |sum, &(_, more)| sum.plus(more));
        let findings = self.violations.0.iter().chain(&self.warnings.0);
        let figures = [
            totals.keys,
            totals.memory,
            totals.tagged_keys,
            totals.keys_outside_db0,
            totals.sampled_keys,
            totals.estimated_keys,
            totals.shared_names.unwrap_or(0),
            self.stalling_keys,
            self.heat.largest_figure(),
            self.recent.as_ref().map_or(0, RecentCommands::largest_figure),
            self.key_stats.keys().max(self.key_stats.weight()),
            self.traffic_stats.keys().max(self.traffic_stats.weight()),
            self.tried.as_ref().map_or(0, Tried::largest_figure),
            most(&self.tags.0, self.tag_floor),
            self.operations.total(),
            sum(&mut self.biggest.0.iter().map(|key| key.memory)),
            sum(&mut findings.map(|finding| finding.count)),
        ];
        in_slots == Weight { keys: totals.keys, memory: totals.memory }
            && figures
                .into_iter()
                .chain(counts.each().map(|count| *count))
                .all(|figure| figure <= LARGEST_FIGURE)
    }
}
