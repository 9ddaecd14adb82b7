//! What every section of an assessment reads.

use crate::findings::Heat;
use crate::report::input::ReportInput;
use crate::scheme::{PatternLoad, Suggestion};
use crate::survey::{ClusterSurvey, Counts, Coverage, Loads, Survey};
use hashing::Slot;

/// All that an assessment is made from. After SLOT.SURVEY CLUSTER, the figures are all the nodes'.
pub(super) struct Sources<'a> {
    pub seen: &'a ReportInput,
    pub survey: &'a Survey,
    pub cluster: Option<&'a ClusterSurvey>,
    pub counts: Counts,
    pub loads: Loads<'a>,
    pub heat: &'a Heat,
    pub suggestion: Suggestion,
    /// What the keys of each pattern weigh, and the commands that they got.
    pub patterns: Vec<PatternLoad>,
    /// How many nodes there are, or are planned.
    pub nodes: usize,
}

impl Sources<'_> {
    /// Whether the figures are those of one node of a cluster, which say nothing of the others.
    pub fn is_one_node(&self) -> bool {
        matches!(self.survey.coverage, Coverage::Node(_))
    }

    /// The address of the real node that serves `slot`.
    pub fn node_of(&self, slot: Slot) -> Option<&str> {
        self.cluster?.node_of(slot)
    }
}
