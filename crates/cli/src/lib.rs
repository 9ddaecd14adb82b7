//! The programs `redis-slot` and `redis-slot-check`. They are clients: all judging is the module's.
//!
//! - `command_line`: the subcommands, and the errors and manuals that come from their definitions
//! - `check`, `test`: two ways to put traffic before a throwaway server; `report` ends both
//! - `rebalance`: moves slots between the nodes of a cluster
//! - `input`: the files that users give
//! - `throwaway`: the servers, and the processes and folder that must not outlive this program

mod check;
mod command_line;
mod input;
mod options;
mod outcome;
mod rebalance;
mod report;
mod status_line;
mod summary;
mod test;
mod throwaway;

pub use command_line::{check_main, main};
