//! A Redis module that computes hash slots, and finds what Redis Cluster would refuse.
//!
//! Imports point down this list:
//!
//! - `commands`: the command table, and a handler for each row
//! - `guard`: the command filter, per-client state, the log and the settings
//! - `rules`: a request in, a verdict and advice out (pure)
//! - [`hashing`]: slots, tags and key patterns (pure)
//! - `server`: a safe layer over the module API, and the only unsafe code
//! - `text`: escaping and number parsing (pure)

mod commands;
mod guard;
pub mod hashing;
mod rules;
mod server;
mod text;
mod unload;

use guard::{GUARD, Guard, Settings};
use server::events::Event;
use server::lifecycle::Module;
use server::{Arg, Context};

const MODULE: Module = Module {
    name: c"slot",
    version: env!("CARGO_PKG_VERSION"),
    load,
    may_unload: unload::check,
    release,
};

fn load(context: &Context, args: &[Arg]) -> Result<(), String> {
    GUARD.set(Guard::new(Settings::from_arguments(args, server::lookup::command_exists)?));
    server::command::register(context, commands::COMMANDS)?;
    server::refusal::register::<guard::Replier>(context)?;
    server::config::register::<Guard>(context)?;

    // Nothing below may fail: older servers keep the hooks of a module whose load failed.
    server::info::register::<Hooks>(context);
    server::events::subscribe::<Hooks>(context);
    GUARD.with(Guard::apply_settings);
    Ok(())
}

fn release() {
    GUARD.take();
}

/// Passes the server's callbacks on to the parts that want them.
struct Hooks;

impl server::events::Listener for Hooks {
    fn hear(event: Event) {
        GUARD.try_with(|guard| guard.hear(event));
    }
}

impl server::info::Section for Hooks {
    fn fields() -> Vec<(&'static str, String)> {
        GUARD.try_with(|guard| guard.info_fields()).unwrap_or_default()
    }
}
