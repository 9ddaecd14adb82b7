//! What can be said about a violation from its rule and command. Advice on key names depends on the
//! whole workload, and comes with the naming scheme.

mod client;
mod commands;
mod fixed;

use super::{Nesting, Rule};
use crate::text::quote;
pub use client::client_advice;
pub use commands::without_one_slot;
pub use fixed::fixed_advice;

/// Commands that do the same to each key on its own, so that splitting them loses only atomicity.
const BATCHES: [&str; 11] = [
    "mget",
    "mset",
    "msetex",
    "del",
    "unlink",
    "exists",
    "touch",
    "ssubscribe",
    "sunsubscribe",
    "json.mget",
    "json.mset",
];

/// A repair.
pub struct Advice {
    /// All of it, for the example's own keys.
    pub text: String,
    /// The rules of the scheme that make the repair, if they do. Many entries share them.
    pub common_repair: Option<String>,
}

/// Whether the violation is of a batch that can simply be split. In a transaction or a script, the
/// parts would still clash.
pub fn is_batch(rule: Rule, command: &str, nesting: Nesting) -> bool {
    rule == Rule::CrossSlot && nesting == Nesting::TopLevel && BATCHES.contains(&command)
}

/// Whether `argument`, in a script's KEYS, is empty or a number, and so is hardly a key.
pub fn is_no_key(argument: &[u8]) -> bool {
    let is_number = |text: &str| text.parse::<f64>().is_ok();
    argument.is_empty()
        || (argument.iter().all(|byte| byte.is_ascii_digit() || b".-".contains(byte))
            && str::from_utf8(argument).is_ok_and(is_number))
}

/// `"old" -> "new"`.
pub fn arrow(old: &[u8], new: &[u8]) -> String {
    format!("{} -> {}", quote(old), quote(new))
}
