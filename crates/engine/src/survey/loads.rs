//! What each slot weighs, and what each node would.

use std::cmp::Reverse;
use std::ops::Range;

use super::result::Survey;
use crate::load::{Measure, SlotLoads, ranges};
use hashing::{SLOT_COUNT, Slot};

/// The imbalance from which a split is called uneven.
pub const UNEVEN: f64 = 1.25;

/// With fewer keys or commands than this, in all or for each node, unevenness is chance.
const TELLING_COUNT: u64 = 1000;
const TELLING_COUNT_PER_NODE: u64 = 200;

/// From this much memory a few large keys matter, however few keys there are.
const TELLING_BYTES: u64 = 1 << 20;

/// All that is known about the slots.
#[derive(Clone, Copy)]
pub struct Loads<'a> {
    /// The last survey, if there was one.
    pub survey: Option<&'a Survey>,
    /// The guard's count of commands.
    pub operations: &'a [u64; SLOT_COUNT],
}

impl<'a> Loads<'a> {
    /// The loads by `survey` and by this server's `own_operations`. If the survey covers a
    /// cluster, all its nodes' commands take the place of those.
    pub fn new(survey: Option<&'a Survey>, own_operations: &'a [u64; SLOT_COUNT]) -> Self {
        let cluster = survey.and_then(|survey| survey.coverage.cluster());
        let operations = cluster.map_or(own_operations, |cluster| &cluster.traffic.operations);
        Self { survey, operations }
    }

    /// Whether there is enough by `measure` for an uneven spread over `nodes` to be more than chance.
    pub fn is_telling(&self, measure: Measure, nodes: usize) -> bool {
        let enough = TELLING_COUNT.max(TELLING_COUNT_PER_NODE * nodes as u64);
        match measure {
            Measure::Slots => false,
            Measure::Keys | Measure::Ops => self.total(measure) >= enough,
            Measure::Memory => {
                self.total(measure) >= TELLING_BYTES || self.is_telling(Measure::Keys, nodes)
            }
        }
    }

    /// The weight of some slots. `None` if that needs a survey.
    pub fn of(&self, measure: Measure, slots: Range<usize>) -> Option<u64> {
        Some(match measure {
            Measure::Slots => slots.len() as u64,
            Measure::Ops => self.operations[slots].iter().sum(),
            _ => self.survey?.slots[slots].iter().map(|slot| slot.by(measure)).sum(),
        })
    }

    /// The weight of all slots.
    pub fn total(&self, measure: Measure) -> u64 {
        self.of(measure, 0..SLOT_COUNT).unwrap_or(0)
    }

    fn weights(&self, measure: Measure) -> impl Iterator<Item = u64> {
        (0..SLOT_COUNT).map(move |slot| self.of(measure, slot..slot + 1).unwrap_or(0))
    }

    /// What each slot weighs, by every measure that is known.
    pub fn by_slot(&self) -> SlotLoads {
        let known = |measure| self.of(measure, 0..0).map(|_| self.weights(measure).collect());
        let [keys, memory, ops] = Measure::LOADS.map(known);
        SlotLoads { keys, memory, ops }
    }

    /// The slots that weigh anything, heaviest first.
    pub fn heaviest_slots(&self, measure: Measure) -> Vec<(Slot, u64)> {
        let mut slots: Vec<_> =
            (0..).zip(self.weights(measure)).filter(|&(_, weight)| weight > 0).collect();
        slots.sort_unstable_by_key(|&(slot, weight)| (Reverse(weight), slot));
        slots
    }

    /// The slots of each of 1 to 16384 `nodes`: contiguous, in order, and none empty.
    pub fn plan(&self, nodes: usize, measure: Measure) -> Vec<Range<usize>> {
        match measure {
            Measure::Slots => ranges::even(nodes),
            _ => ranges::balanced(&self.weights(measure).collect::<Vec<_>>(), nodes),
        }
    }

    /// The heaviest node over the mean; 1 if nothing weighs anything.
    pub fn imbalance(&self, plan: &[Range<usize>], measure: Measure) -> f64 {
        let heaviest = plan.iter().filter_map(|range| self.of(measure, range.clone())).max();
        match (heaviest, self.total(measure)) {
            (Some(heaviest), total @ 1..) => heaviest as f64 * plan.len() as f64 / total as f64,
            _ => 1.0,
        }
    }
}
