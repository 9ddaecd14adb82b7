//! The commands: one table, and a file per family that parses, calls and replies.

#[cfg(debug_assertions)]
mod debug;
mod help;
mod parse;
mod slots;
mod table;

pub use table::COMMANDS;
