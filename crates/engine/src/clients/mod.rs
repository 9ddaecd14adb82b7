//! What the cluster clients do before a request reaches a node.
//!
//! A cluster client is not transparent. It may split a batch that a cluster would refuse, send a
//! command to every node, or refuse a request that a cluster would take. No server sees any of
//! that, so it is written down: `data/` has a file of claims for each client, and
//! `tests/libraries/clients` runs them against real nodes.
//!
//! This folder knows commands by their names only. `rules` turns the claims into verdicts.

mod choice;
mod client;
mod profile;

pub use choice::ClientChoice;
pub use client::{ClusterClient, PipelineFeature};
pub use profile::{Behaviour, Claim, Profile, is_listed};
