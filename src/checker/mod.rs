//! What live traffic, replays and dry runs share: the server's commands, the settings, and all
//! that has been found.
//!
//! A source finds a command's keys in the catalog, feeds it to a tracker of its own, and gives
//! that tracker a [`Recorder`], which files each whole request here.

mod catalog;
mod command_table;
mod dry_run;
mod functions;
mod name_cache;
mod recorder;
mod state;

pub use catalog::FoundKeys;
pub use dry_run::DryRun;
pub use name_cache::Shortcut;
pub use recorder::{Recorder, TrafficSource};
pub use state::{CHECKER, Checker, with};
