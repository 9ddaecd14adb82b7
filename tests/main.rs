//! Tests of the module in real servers: one module per capability.

// Replaces the built-in `#[test]`.
#[macro_use(test)]
extern crate test_macros;

mod advice;
mod background;
mod baseline;
mod client_library;
mod clients;
mod cluster_survey;
mod differential;
mod doctor;
mod explain;
mod fuzz;
mod harmless;
mod load;
mod loading;
mod log;
mod neighbours;
mod owners;
mod patterns;
mod permissions;
mod plan;
mod rebalance;
mod renaming;
mod replay;
mod reports;
mod sampling;
mod scheme;
mod scripts;
mod senders;
mod settings;
mod slots;
mod soak;
mod survey;
mod traces;
mod transactions;
mod verdict;
mod warnings;

fn main() {
    support::run_tests();
}
