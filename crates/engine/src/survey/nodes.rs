//! The real nodes of a cluster and their loads, as a survey found them.

use std::fmt;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::traffic::{ClusterTraffic, Counts, Watch};
use super::weight::Weight;
use crate::load::RecentLoad;
use crate::text::counted;
use hashing::{SLOT_COUNT, Slot};

/// How many addresses one sentence lists.
const MOST_NAMED: usize = 8;

/// A primary that answered.
pub struct NodeLoad {
    /// `ip:port`.
    pub address: String,
    /// The slots that it serves, in order. A new node may have none.
    pub slots: Vec<Range<usize>>,
    /// What its keys weigh.
    pub weight: Weight,
    /// What its guard has counted.
    pub counts: Counts,
    /// How much its guard watches.
    pub watch: Watch,
    /// Whether it told its recent commands, as an older release does not.
    pub tells_recent: bool,
}

/// Why a primary's figures are missing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Absence {
    /// The cluster has no link to it, or holds it to have failed.
    Down,
    /// It did not answer.
    Silent,
    /// Its module speaks another version of the protocol.
    OtherVersion,
    /// SLOT.SURVEY STOP was run there.
    Stopped,
    /// Too many nodes are asking it at once.
    Busy,
    /// It forgot the survey, as it would in a restart.
    Interrupted,
    /// CLUSTER was renamed there, so it cannot tell which slots it serves.
    NoLayout,
    /// Its report could not be read.
    Garbled,
}

/// What follows `127.0.0.1:7000 is missing: `.
impl fmt::Display for Absence {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Down => "down or unreachable",
            Self::Silent => "no answer, so stopped, busy or without the module",
            Self::OtherVersion => "another version of the module runs there",
            Self::Stopped => "SLOT.SURVEY STOP was run there",
            Self::Busy => "too many surveys are under way there",
            Self::Interrupted => "the server or the module restarted there",
            Self::NoLayout => "CLUSTER was renamed or removed there",
            Self::Garbled => "what came from there could not be read",
        })
    }
}

/// A primary that sent no figures.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Missing {
    /// `ip:port`.
    pub address: String,
    /// Why.
    pub reason: Absence,
}

/// What only a survey of the whole cluster knows.
#[derive(Default)]
pub struct ClusterSurvey {
    /// The primaries that answered, by their first slot.
    pub nodes: Vec<NodeLoad>,
    /// Those that did not, by address.
    pub missing: Vec<Missing>,
    /// What the guards of all `nodes` have seen.
    pub traffic: ClusterTraffic,
    /// How many slots were between two nodes, so that their keys may count twice or not at all.
    pub moving_slots: u64,
    /// How many slots no node serves.
    pub unserved_slots: u64,
}

impl ClusterSurvey {
    /// The address of the node that serves `slot`, if that node answered.
    pub fn node_of(&self, slot: Slot) -> Option<&str> {
        let serves = |node: &&NodeLoad| node.slots.iter().any(|range| range.contains(&slot.into()));
        self.nodes.iter().find(serves).map(|node| &*node.address)
    }

    /// Whether no primary that had slots is missing.
    pub fn weighs_every_slot(&self) -> bool {
        let weighed: usize = self.nodes.iter().flat_map(|node| &node.slots).map(Range::len).sum();
        self.missing.is_empty() || weighed >= SLOT_COUNT
    }

    /// The recent commands of all the nodes, or why they are not known.
    pub fn recent(&self) -> Result<&RecentLoad, String> {
        let mut older = self.nodes.iter().filter(|node| !node.tells_recent).peekable();
        match older.peek() {
            None => Ok(&self.traffic.recent),
            Some(_) => Err(format!(
                "the module on {} is of an older release, which does not count the recent load",
                listed(older.map(|node| &*node.address))
            )),
        }
    }

    /// Sentences on the nodes and slots whose keys are not counted, or not exactly.
    pub(super) fn missing_data(&self) -> Vec<String> {
        const AGAIN: &str = "SLOT.SURVEY CLUSTER again";
        let mut missing: Vec<&Missing> = self.missing.iter().collect();
        missing.sort_by_key(|node| node.reason);
        let describe = |nodes: &[&Missing]| {
            let addresses = listed(nodes.iter().map(|node| &*node.address));
            format!(
                "The figures leave out {addresses}: {}. Mend that, and run {AGAIN}.",
                nodes[0].reason
            )
        };
        let mut gaps: Vec<String> =
            missing.chunk_by(|one, other| one.reason == other.reason).map(describe).collect();
        if self.moving_slots > 0 {
            gaps.push(format!(
                "The keys of {} were moving between nodes, and may count twice or not at all. Run {AGAIN} after the move.",
                counted(self.moving_slots, "slot")
            ));
        }
        if self.unserved_slots > 0 {
            let slots = counted(self.unserved_slots, "slot");
            gaps.push(format!("No node serves {slots}: see redis-cli --cluster check."));
        }
        gaps
    }

    /// Sentences on the nodes whose guards have not checked all their traffic.
    pub(super) fn blind_spots(&self) -> Vec<String> {
        let those = |applies: fn(&NodeLoad) -> bool| {
            let mut nodes = self.nodes.iter().filter(|node| applies(node)).peekable();
            nodes.peek().is_some().then(|| listed(nodes.map(|node| &*node.address)))
        };
        let off = those(|node| node.watch == Watch::Never).map(|nodes| {
            format!("The guard is off on {nodes}. Run SLOT.GUARD AUDIT there, then your workload.")
        });
        let sampled = those(|node| node.watch == Watch::Sometimes).map(|nodes| {
            format!("The guard sampled the traffic on {nodes} (guard-sample), and missed the rest.")
        });
        let unchecked = those(|node| node.counts.unchecked > 0).map(|nodes| {
            format!(
                "{} went unchecked, on {nodes}.",
                counted(self.traffic.counts.unchecked, "request")
            )
        });
        [off, sampled, unchecked].into_iter().flatten().collect()
    }
}

/// `a`, `a and b`, or `a, b, ... and 3 more nodes`.
pub fn listed<'a>(addresses: impl Iterator<Item = &'a str>) -> String {
    let mut names: Vec<String> = addresses.map(str::to_owned).collect();
    if names.len() > MOST_NAMED {
        let more = names.drain(MOST_NAMED..).len();
        names.push(counted(more as u64, "more node"));
    }
    let last = names.pop().unwrap_or_default();
    if names.is_empty() { last } else { format!("{} and {last}", names.join(", ")) }
}
