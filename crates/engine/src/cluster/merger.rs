//! Adds reports up. All that it keeps of a node apart from the sums is one short row.

use std::ops::Range;
use std::sync::Arc;

use super::node_report::{LARGEST_FIGURE, NodeReport};
use super::tried::Trials;
use crate::scheme::Scheme;
use crate::survey::traffic::{Pooled, pool};
use crate::survey::{ClusterSurvey, Coverage, Missing, NodeLoad, Survey, Totals, Weight};
use hashing::SLOT_COUNT;

/// What the reports so far say of a slot.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Claim {
    /// No node has claimed it.
    None,
    /// One node serves it.
    Settled,
    /// It was on the move, or two nodes claim it.
    Moving,
}

/// The sum of the reports so far.
pub struct Merger {
    survey: Survey,
    cluster: ClusterSurvey,
    violations: Vec<Pooled>,
    warnings: Vec<Pooled>,
    claims: Vec<Claim>,
    trials: Option<Trials>,
    /// How far back the recent load reaches, in milliseconds.
    recent_reach: Option<u64>,
}

impl Merger {
    /// For an asker that has this naming `scheme` set.
    pub fn new(scheme: Option<Arc<Scheme>>) -> Self {
        Self {
            survey: Survey::default(),
            cluster: ClusterSurvey::default(),
            violations: Vec::new(),
            warnings: Vec::new(),
            claims: vec![Claim::None; SLOT_COUNT],
            trials: scheme.map(Trials::new),
            recent_reach: None,
        }
    }

    /// The sums so far.
    pub fn totals(&self) -> Totals {
        self.survey.totals
    }

    /// Adds the report of the node at `address`.
    pub fn add(&mut self, address: String, report: NodeReport) {
        for slot in report.served.0.iter().cloned().flatten() {
            let is_first = self.claims[slot] == Claim::None;
            self.claims[slot] = if is_first { Claim::Settled } else { Claim::Moving };
        }
        report.moving.0.iter().for_each(|&slot| self.claims[usize::from(slot)] = Claim::Moving);

        self.survey.add_node(report.totals, &report.slots.0);
        self.survey.tags.0.merge(report.tags.0, report.tag_floor, |_, _| ());
        self.survey.biggest.merge(report.biggest.0, report.stalling_keys);
        self.survey.key_stats.merge(report.key_stats);
        self.trials = self.trials.take().and_then(|trials| trials.with(report.tried));

        let traffic = &mut self.cluster.traffic;
        traffic.counts.add(report.counts);
        report.operations.add_to(&mut traffic.operations);
        traffic.key_stats.merge(report.traffic_stats);
        report.heat.add_to(&mut traffic.heat);
        let tells_recent = report.recent.is_some();
        if let Some(recent) = report.recent {
            recent.add_to(&mut traffic.recent, &mut self.recent_reach, LARGEST_FIGURE);
        }
        pool(&mut self.violations, &address, report.violations.0);
        pool(&mut self.warnings, &address, report.warnings.0);

        let weight = Weight { keys: report.totals.keys, memory: report.totals.memory };
        let (slots, counts, watch) = (report.served.0, report.counts, report.watch);
        self.cluster.nodes.push(NodeLoad { address, slots, weight, counts, watch, tells_recent });
    }

    /// The survey. `asked` has the slots that each primary had when it was asked, and why it is
    /// missing if it is.
    pub fn finish(mut self, asked: &[(&[Range<usize>], Option<Missing>)]) -> Survey {
        for (slots, missing) in asked {
            for slot in slots.iter().cloned().flatten() {
                // A node that answered without a slot that it had has passed it on meanwhile.
                if self.claims[slot] == Claim::None {
                    self.claims[slot] =
                        if missing.is_some() { Claim::Settled } else { Claim::Moving };
                }
            }
        }
        let count = |wanted| self.claims.iter().filter(|&&claim| claim == wanted).count() as u64;
        let mut cluster = self.cluster;
        (cluster.moving_slots, cluster.unserved_slots) = (count(Claim::Moving), count(Claim::None));
        cluster.missing = asked.iter().filter_map(|(_, missing)| missing.clone()).collect();
        cluster.missing.sort_by(|one, other| one.address.cmp(&other.address));
        cluster
            .nodes
            .sort_by_key(|node| node.slots.first().map_or(SLOT_COUNT, |range| range.start));
        [cluster.traffic.violations, cluster.traffic.warnings] = [self.violations, self.warnings]
            .map(|pool| pool.into_iter().map(|pooled| pooled.finding).collect());
        self.survey.trial = self.trials.map(|trials| trials.sum);
        self.survey.close(Coverage::Cluster(Box::new(cluster)));
        self.survey
    }
}
