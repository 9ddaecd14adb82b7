//! What a cluster refuses or answers differently: a command in, a verdict out.
//!
//! A request passes only if it passes on every cluster, however the slots are laid out. Live
//! traffic, replays and dry runs are all decided by [`judge()`].

mod advice;
mod command;
mod database;
mod dialect;
mod evidence;
mod finder;
mod judge;
mod notifications;
mod policy;
mod role;
mod script;
mod sort;
mod spec;
mod target;
mod violation;
mod warnings;

pub use advice::*;
pub use command::{Command, Span};
pub use dialect::Dialect;
pub use evidence::*;
pub use finder::{Begin, Extent, Finder, KeyPositions, KeySpec, Keys, Unfound};
pub use judge::{Bound, Judgement, Scope, judge};
pub use policy::Policy;
pub use role::Role;
pub use script::is_flagged_no_cluster;
pub use sort::pattern_slot;
pub use spec::{Flags, Spec};
pub use target::Target;
pub use violation::{ERRORS, Nesting, Rule, Violation, WRONG_DATABASE};
pub use warnings::Warning;
