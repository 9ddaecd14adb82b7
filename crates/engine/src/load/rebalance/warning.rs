//! What a plan cannot mend, or makes worse.

use std::fmt;

use crate::load::Measure;
use crate::text::{counted, percent};
use hashing::Slot;

/// Something to know before a plan is applied.
#[derive(Clone, Debug, PartialEq)]
pub enum PlanWarning {
    /// No slot weighs anything by the measure that was asked for.
    NothingToWeigh(Measure),
    /// A slot is too heavy for any node.
    HeavySlot {
        /// Which.
        slot: Slot,
        /// By what.
        measure: Measure,
        /// Its weight.
        weight: u64,
        /// That of all slots.
        total: u64,
    },
    /// So many more slots are too heavy.
    MoreHeavySlots(usize),
    /// So many primaries stay outside the tolerance, because their slots are too big to share out.
    OutOfTolerance(usize),
    /// The moves make the cluster less even by another measure.
    Worsens {
        /// By which.
        measure: Measure,
        /// Its imbalance now.
        before: f64,
        /// Its imbalance after the moves.
        after: f64,
    },
    /// Only so many primaries would have slots.
    FewPrimaries(usize),
}

impl fmt::Display for PlanWarning {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::NothingToWeigh(measure) => write!(
                out,
                "There is nothing to weigh by {}, so the plan evens out the number of slots.",
                measure.name()
            ),
            Self::HeavySlot { slot, measure, weight, total } => write!(
                out,
                "Slot {slot} alone has {} of the {}, more than a node's share, and cannot be split.",
                percent(weight, total),
                measure.name()
            ),
            Self::MoreHeavySlots(count) => {
                write!(out, "The same holds for {}.", counted(count as u64, "more slot"))
            }
            Self::OutOfTolerance(count) => write!(
                out,
                "Slots move whole, and the best plan found leaves {} outside the tolerance.",
                counted(count as u64, "node")
            ),
            Self::Worsens { measure, before, after } => write!(
                out,
                "These moves make {} less even: the heaviest node goes from {before:.2} to {after:.2} times its share.",
                measure.name()
            ),
            Self::FewPrimaries(count) => write!(
                out,
                "Only {} would have slots, and fewer than 3 cannot outvote a failed one.",
                counted(count as u64, "node")
            ),
        }
    }
}
