//! `redis-slot rebalance`, on real clusters.

mod failovers;
mod fixture;
mod interruptions;
mod metrics;
mod plans;
mod refusals;
mod writer;
