//! The rules, and the errors that go with them.

use crate::hashing::CROSSSLOT;

/// Something that a cluster does not allow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Rule {
    /// One command's keys span slots.
    CrossSlot,
    /// The keys of a WATCH ... MULTI ... EXEC span slots.
    Transaction,
    /// A script touches a key outside the slot of its declared keys.
    ScriptKeys,
    /// A SORT pattern may reach other slots.
    SortPattern,
    /// A database other than 0 is used.
    Database,
    /// A script or function is flagged `no-cluster`.
    NoCluster,
}

impl Rule {
    /// Every rule.
    pub const ALL: [Self; 6] = [
        Self::CrossSlot,
        Self::Transaction,
        Self::ScriptKeys,
        Self::SortPattern,
        Self::Database,
        Self::NoCluster,
    ];

    /// The name in replies and settings.
    pub fn name(self) -> &'static str {
        match self {
            Self::CrossSlot => "crossslot",
            Self::Transaction => "transaction",
            Self::ScriptKeys => "script-keys",
            Self::SortPattern => "sort-pattern",
            Self::Database => "database",
            Self::NoCluster => "no-cluster",
        }
    }
}

/// What a command runs inside of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Nesting {
    /// Nothing.
    TopLevel,
    /// A transaction.
    Multi,
    /// A script or function.
    Script,
}

impl Nesting {
    /// The name in the log.
    pub fn name(self) -> &'static str {
        match self {
            Self::TopLevel => "toplevel",
            Self::Multi => "multi",
            Self::Script => "script",
        }
    }
}

/// One broken rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Violation {
    /// Which.
    pub rule: Rule,
    /// The reply: one of [`ERRORS`].
    pub error: &'static str,
    /// The position of the key or SORT pattern at fault, where one is.
    pub culprit: Option<usize>,
}

pub const SCRIPT_KEYS: &str =
    "CROSSSLOT Script accessed a key outside the slot of its declared keys";
pub const SORT_BY: &str = "ERR BY option of SORT denied in Cluster mode.";
pub const SORT_GET: &str = "ERR GET option of SORT denied in Cluster mode.";
pub const SORT_BY_UNTAGGED: &str = "ERR BY option of SORT denied in Cluster mode when keys formed by the pattern may be in different slots.";
pub const SORT_GET_UNTAGGED: &str = "ERR GET option of SORT denied in Cluster mode when keys formed by the pattern may be in different slots.";
pub const SELECT: &str = "ERR SELECT is not allowed in cluster mode";
pub const SWAPDB: &str = "ERR SWAPDB is not allowed in cluster mode";
pub const MOVE: &str = "ERR MOVE is not allowed in cluster mode";
pub const COPY: &str = "ERR Copying to another database is not allowed in cluster mode";
pub const NO_SUCH_DATABASE: &str = "ERR DB index is out of range";
pub const SAME_DATABASE: &str = "ERR source and destination objects are the same";
pub const NO_CLUSTER: &str = "ERR Can not run script on cluster, 'no-cluster' flag is set.";

/// Every error that a violation can have.
pub const ERRORS: &[&str] = &[
    CROSSSLOT,
    SCRIPT_KEYS,
    SORT_BY,
    SORT_GET,
    SORT_BY_UNTAGGED,
    SORT_GET_UNTAGGED,
    SELECT,
    SWAPDB,
    MOVE,
    COPY,
    NO_SUCH_DATABASE,
    SAME_DATABASE,
    NO_CLUSTER,
];
