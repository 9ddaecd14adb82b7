//! All that redis-slot works out without a server. It takes bytes and times, and gives verdicts,
//! naming schemes, plans and reports. Imports point down the table in `docs/architecture.md`.

#![forbid(unsafe_code)]

pub mod analysis;
pub mod capture;
pub mod clients;
pub mod cluster;
pub mod findings;
pub mod keys;
pub mod load;
pub mod node_line;
pub mod owners;
mod paged;
pub mod renaming;
pub mod report;
pub mod rules;
pub mod scheme;
pub mod settings;
pub mod survey;
pub mod text;
pub mod traffic;
pub mod verdict;
pub mod version;
