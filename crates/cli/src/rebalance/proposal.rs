//! The moves to make, whoever planned them.

use engine::load::Measure;
use hashing::Slot;
use migrate::connection::Node;

/// What the user asked for.
pub struct BalanceGoal {
    pub measure: Measure,
    /// In percent.
    pub tolerance: f64,
    /// Whether only the last minutes' commands count.
    pub is_recent: bool,
    /// The primaries that are to lose all their slots.
    pub drained: Vec<Node>,
}

/// The slots that go from one primary to another.
pub struct ProposedMove {
    /// In order.
    pub slots: Vec<Slot>,
    pub from: Node,
    pub to: Node,
    pub keys: Option<u64>,
    pub memory: Option<u64>,
    pub ops: Option<u64>,
}

/// The reply of SLOT.REBALANCE, or the same from the servers' own figures.
pub struct Proposal {
    pub moves: Vec<ProposedMove>,
    pub imbalance: f64,
    pub imbalance_after: f64,
    /// The name of what those two weigh.
    pub imbalance_of: String,
    pub warnings: Vec<String>,
}

/// The first and last slot of each run in `slots`, which are in order.
pub fn runs(slots: &[Slot]) -> impl Iterator<Item = [Slot; 2]> {
    slots.chunk_by(|one, next| one + 1 == *next).map(|run| [run[0], run[run.len() - 1]])
}
