//! What a report is made from, beside the survey.

use crate::analysis::Snapshot;
use crate::findings::{Baseline, BaselineLine, Counters, Heat};
use crate::keys::Pattern;
use crate::load::RecentLoad;
use crate::rules::Rule;
use crate::settings::Settings;
use crate::survey::{Counts, Staleness, Watch};
use hashing::SLOT_COUNT;

/// How many lines of the baseline a report lists.
const MOST_KNOWN_LINES: usize = 2000;

/// A copy of what one server has seen and knows, which another thread can work on.
pub struct ReportInput {
    /// The time, in Unix seconds.
    pub time: u64,
    /// The module's settings.
    pub settings: Settings,
    /// The guard's counters.
    pub counters: Counters,
    /// Those of them that add up over a cluster's nodes.
    pub counts: Counts,
    /// How much of the traffic the guard watches.
    pub watch: Watch,
    /// The commands by slot.
    pub operations: Box<[u64; SLOT_COUNT]>,
    /// The busiest keys and tags.
    pub heat: Heat,
    /// The commands of the last minutes.
    pub recent: RecentLoad,
    /// The lines of the baseline that have covered most, in that order.
    pub known: Vec<KnownLine>,
    /// The logs, and what is learned from them.
    pub analysis: Snapshot,
    /// Whether the server is a replica.
    pub is_replica: bool,
    /// How many keys it has outside database 0 at this moment.
    pub keys_outside_db0: u64,
    /// Why the survey no longer describes the data, if it does not.
    pub staleness: Option<Staleness>,
    /// A sentence on why the server's cluster is down, if it is.
    pub outage: Option<String>,
}

/// A line of the baseline that has covered something.
pub struct KnownLine {
    /// Its rule, unless it is for any.
    pub rule: Option<Rule>,
    /// Its command, unless it is for any.
    pub command: Option<String>,
    /// Its patterns.
    pub patterns: Vec<Pattern>,
    /// How many findings it has covered.
    pub count: u64,
}

impl KnownLine {
    /// The lines of `baseline` that a report lists.
    pub fn busiest(baseline: &Baseline) -> Vec<Self> {
        let known = |(line, count): (BaselineLine, u64)| Self {
            rule: line.rule(),
            command: line.command().map(str::to_owned),
            patterns: line.patterns().to_vec(),
            count,
        };
        baseline.busiest(MOST_KNOWN_LINES).into_iter().map(known).collect()
    }
}
