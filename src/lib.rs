//! A Redis module that computes hash slots, and finds what Redis Cluster would refuse.
//!
//! Imports point down this list:
//!
//! - `commands`: the command table, and a handler for each row
//! - [`hashing`]: slots and tags (pure)
//! - `server`: a safe layer over the module API, and the only unsafe code
//! - [`text`]: escaping and number parsing (pure)

mod commands;
pub mod hashing;
mod server;
pub mod text;
mod unload;

use server::lifecycle::Module;
use server::{Arg, Context};

const MODULE: Module = Module {
    name: c"slot",
    version: env!("CARGO_PKG_VERSION"),
    load,
    may_unload: unload::check,
    release: || (),
};

fn load(context: &Context, _args: &[Arg]) -> Result<(), String> {
    server::command::register(context, commands::COMMANDS)
}
