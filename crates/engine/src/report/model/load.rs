//! What an assessment says of the nodes.

use std::ops::Range;

/// How the data and the commands spread.
pub struct LoadReport {
    /// What there is in all, as in `1.7 MB in 5,000 keys, and 90 commands`.
    pub summary: String,
    /// What there is in all.
    pub total: Amounts,
    /// The real nodes if there are any, then the even split. None after a survey of one node.
    pub splits: Vec<Split>,
    /// Each way in which one node has well over its share, as a phrase.
    pub skews: Vec<String>,
    /// Sentences on each skew and its remedy.
    pub remarks: Vec<String>,
    /// A sentence on the load after the naming rules, if there are any.
    pub after_renaming: Option<String>,
    /// On a real cluster, what each remedy would move.
    pub moves: Vec<Moves>,
    /// The bytes in each slot.
    pub memory_by_slot: Vec<u64>,
    /// The commands for each slot.
    pub commands_by_slot: Vec<u64>,
}

/// One way to share the slots among nodes.
pub struct Split {
    /// What way that is.
    pub title: String,
    /// Whether its nodes exist.
    pub is_real: bool,
    /// The nodes.
    pub nodes: Vec<ReportedNode>,
}

/// A node, real or planned.
pub struct ReportedNode {
    /// Its address if it is real, and else its range of slots.
    pub name: String,
    /// Its slots.
    pub slots: Vec<Range<usize>>,
    /// How many keys it has.
    pub keys: u64,
    /// Its load under today's names.
    pub now: Amounts,
    /// Its load under the suggested names, if there are any.
    pub after: Option<Amounts>,
}

/// The measures by which a node can be overloaded.
#[derive(Clone, Copy, Default)]
pub struct Amounts {
    /// Bytes.
    pub memory: u64,
    /// Commands.
    pub commands: u64,
    /// Recent commands. Zero unless they fall otherwise than all commands do.
    pub recent: u64,
}

/// The moves that would even out a real cluster.
pub struct Moves {
    /// The command that gives them.
    pub command: String,
    /// The moves.
    pub moves: Vec<ReportedMove>,
}

/// The slots that would go from one node to another.
pub struct ReportedMove {
    /// Their ranges, or the first few.
    pub slots: String,
    /// The address of the node that has them.
    pub from: String,
    /// That of the node that would get them.
    pub to: String,
    /// How many keys they have.
    pub keys: u64,
    /// Their bytes.
    pub memory: u64,
}
