//! What the guards of a cluster's nodes have seen, together.

use std::cmp::Reverse;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::bounded::at_most;
use crate::findings::Heat;
use crate::keys::KeyStats;
use crate::load::RecentLoad;
use hashing::SLOT_COUNT;

/// How many kinds of violation are kept, and how many of warning. A node sends as many.
pub const KEPT_FINDINGS: usize = 256;

/// The most that a finding holds of each text and each pattern, and how many patterns.
const LONGEST_TEXT: usize = 1500;
const LONGEST_PATTERN: usize = 300;
const MOST_PATTERNS: usize = 8;

/// A guard's counters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    /// Commands with keys that were let through.
    pub operations: u64,
    /// Violations recorded.
    pub violations: u64,
    /// Warnings recorded.
    pub warnings: u64,
    /// Survey that `guard-allow` let through.
    pub allowed: u64,
    /// Survey that the baseline covers.
    pub known: u64,
    /// How many of those are warnings.
    pub known_warnings: u64,
    /// Requests that could not be judged.
    pub unchecked: u64,
    /// Calls of PUBLISH, on this node alone.
    #[serde(skip)]
    pub published: u64,
}

impl Counts {
    pub(crate) fn each(&mut self) -> [&mut u64; 7] {
        let Self {
            operations,
            violations,
            warnings,
            allowed,
            known,
            known_warnings,
            unchecked,
            ..
        } = self;
        [operations, violations, warnings, allowed, known, known_warnings, unchecked]
    }

    pub(crate) fn add(&mut self, mut other: Self) {
        self.each().into_iter().zip(other.each()).for_each(|(sum, more)| *sum += *more);
    }
}

/// How much of its node's traffic a guard watches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Watch {
    /// It is off.
    Never,
    /// It samples.
    Sometimes,
    /// All of it.
    Always,
}

/// An entry of a node's log, as text.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NodeFinding {
    /// The rule's name.
    pub rule: String,
    /// The command's built-in name.
    pub command: String,
    /// The rule, the command and what it ran inside of.
    pub title: String,
    /// Its keys' patterns.
    #[serde(deserialize_with = "at_most::<_, _, MOST_PATTERNS>")]
    pub patterns: Vec<Vec<u8>>,
    /// The keys of one such request, escaped, on one line.
    pub example: Option<String>,
    /// How to repair it.
    pub advice: String,
    /// How many there were.
    pub count: u64,
    /// The address of the node that had the most, and that the example is from.
    #[serde(skip)]
    pub node: String,
    /// How many nodes had any.
    #[serde(skip)]
    pub nodes: u64,
}

impl NodeFinding {
    /// Cuts it to size, and keeps its texts to one line, whoever wrote them.
    pub(crate) fn tidy(mut self) -> Self {
        let texts = [&mut self.rule, &mut self.command, &mut self.title, &mut self.advice];
        for text in texts.into_iter().chain(&mut self.example) {
            let kept = text.char_indices().take_while(|&(at, _)| at < LONGEST_TEXT);
            *text =
                kept.map(|(_, letter)| if letter.is_control() { ' ' } else { letter }).collect();
        }
        self.patterns.truncate(MOST_PATTERNS);
        self.patterns.retain(|pattern| pattern.len() <= LONGEST_PATTERN);
        self
    }
}

/// What one node's guard has seen.
pub struct NodeTraffic<'a> {
    /// Its counters.
    pub counts: Counts,
    /// How much it watches.
    pub watch: Watch,
    /// Its commands by slot.
    pub operations: &'a [u64; SLOT_COUNT],
    /// Its hot keys and tags.
    pub heat: &'a Heat,
    /// Its recent commands.
    pub recent: RecentLoad,
    /// How far back those reach.
    pub recent_reach: Duration,
    /// Its commands by pattern.
    pub key_stats: KeyStats,
    /// Its log, most frequent first.
    pub violations: &'a mut dyn Iterator<Item = NodeFinding>,
    /// Its warnings, most frequent first.
    pub warnings: &'a mut dyn Iterator<Item = NodeFinding>,
}

/// What all nodes' guards have seen.
pub struct ClusterTraffic {
    /// The sums of their counters.
    pub counts: Counts,
    /// Their commands by slot.
    pub operations: Box<[u64; SLOT_COUNT]>,
    /// Their hot keys and tags.
    pub heat: Heat,
    /// The recent commands of those that tell them.
    pub recent: RecentLoad,
    /// Their commands by pattern.
    pub key_stats: KeyStats,
    /// The kinds of violation, most frequent first.
    pub violations: Vec<NodeFinding>,
    /// The kinds of warning, most frequent first.
    pub warnings: Vec<NodeFinding>,
}

impl Default for ClusterTraffic {
    fn default() -> Self {
        Self {
            counts: Counts::default(),
            operations: Box::new([0; SLOT_COUNT]),
            heat: Heat::default(),
            recent: RecentLoad::default(),
            key_stats: KeyStats::default(),
            violations: Vec::new(),
            warnings: Vec::new(),
        }
    }
}

/// One kind of violation, or of warning, over the nodes that have reported so far.
pub(crate) struct Pooled {
    pub finding: NodeFinding,
    /// The count on the node that the finding names.
    most: u64,
}

/// Adds the `findings` of the node at `address` to `pool`, which keeps the most frequent.
pub(crate) fn pool(pool: &mut Vec<Pooled>, address: &str, findings: Vec<NodeFinding>) {
    for finding in findings {
        let finding = NodeFinding { node: address.to_owned(), nodes: 1, ..finding.tidy() };
        let is_same = |pooled: &&mut Pooled| {
            pooled.finding.title == finding.title && pooled.finding.patterns == finding.patterns
        };
        let Some(pooled) = pool.iter_mut().find(is_same) else {
            pool.push(Pooled { most: finding.count, finding });
            continue;
        };
        let (count, nodes) = (pooled.finding.count + finding.count, pooled.finding.nodes + 1);
        if finding.count > pooled.most {
            *pooled = Pooled { most: finding.count, finding };
        }
        (pooled.finding.count, pooled.finding.nodes) = (count, nodes);
    }
    pool.sort_by_key(|pooled| Reverse(pooled.finding.count));
    pool.truncate(KEPT_FINDINGS);
}
