//! Commands with a sender in, whole requests out.
//!
//! A *request* is what a cluster must serve from one slot: a command, a whole WATCH ... EXEC, or a
//! script with its calls. The guard, replay and the dry runs each own a [`Tracker`], feed it
//! commands, and get requests back through a [`Sink`].

mod connections;
mod delivery;
mod identity;
mod key_list;
mod migration;
mod pipelines;
mod position;
mod request;
mod script_cache;
mod sink;
#[cfg(test)]
mod tests;
mod tracker;
mod transactions;

pub use connections::Connections;
pub use identity::{ClientLibrary, Identity, Particulars, Senders};
pub use key_list::{KeyOrigin, KeyUse};
pub use migration::is_migration;
pub use pipelines::{Arrival, PipelineDoubt, PipelineDoubts};
pub use position::{Position, Sender};
pub use request::{Breach, Completeness, Form, Request};
pub use sink::{Gap, Purpose, Sink};
pub use tracker::Tracker;
