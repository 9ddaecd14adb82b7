//! Why a step of the move stopped short.

use std::fmt;

use crate::Error;
use crate::data::Key;
use crate::interrupt::Interrupted;

/// The result of a step.
pub type Step<T = ()> = Result<T, Halt>;

pub enum Halt {
    Failed(Error),
    Conflicts(Vec<Conflict>),
    /// The user pressed Ctrl-C, or sent SIGTERM.
    Interrupted,
    /// The cutover cannot be done within `--max-pause`, for this reason.
    Postponed(String),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl From<Interrupted> for Halt {
    fn from(_: Interrupted) -> Self {
        Self::Interrupted
    }
}

/// Keys that have no name of their own on the target.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Conflict {
    /// Several keys would get one name.
    Shared { copy: Key, keys: Vec<Key> },
    /// On the way back, one key could have had several names.
    Ambiguous { key: Key, old_names: Vec<Key> },
}

impl fmt::Display for Conflict {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list =
            |keys: &[Key], word| keys.iter().map(Key::to_string).collect::<Vec<_>>().join(word);
        match self {
            Self::Shared { copy, keys } => {
                write!(out, "{} would share the name {copy}", list(keys, " and "))
            }
            Self::Ambiguous { key, old_names } => {
                write!(out, "{key} could go back to {}", list(old_names, " or "))
            }
        }
    }
}

/// The error for a key that the target cannot hold as it is.
pub fn cannot_carry(key: &Key, reason: impl fmt::Display) -> Error {
    Error::fatal(format!("cannot carry {key}: {reason}"))
        .advise("Delete or convert such keys, or choose a target that supports them")
}
