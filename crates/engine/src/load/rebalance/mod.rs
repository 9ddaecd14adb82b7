//! Few moves, of little data, that even out a cluster.
//!
//! Each primary has a *band*: its share of the load, give or take the tolerance. A drained one's
//! band is zero. A slot that is heavier than any band gets a node to itself, and the other nodes
//! share the rest. A cluster whose nodes are all in their bands is left alone.
//!
//! Moving a slot has a *price*: its data, a little for the slot, and more for each range that the
//! move starts. Finding the cheapest plan is a kind of bin packing, so the search is greedy. For the
//! node that is farthest out, it moves the run of slots that does most good at its price, without
//! putting the other node outside its band. Where no run fits, it forces a slot across and lets both
//! nodes settle again. If only a few slots weigh anything, an exact search follows.
//!
//! Say three nodes have 50, 30 and 10 GB, so that the band is 28.5 to 31.5 GB. The first has to lose
//! 18.5 GB, and the third to gain as much. A slot of 20 GB would do that in one move, and is taken
//! if there is one. Otherwise the third gets a range of about 19.5 GB from one end of the first's.

mod bands;
mod exact;
mod greedy;
mod placement;
mod problem;
mod runs;
mod search;
mod stalls;
#[cfg(test)]
mod tests;
mod text;
mod warning;
mod weightless;

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

use super::{Measure, SlotLoads};
use hashing::{SLOT_COUNT, Slot};
use problem::BalanceProblem;
pub use stalls::{STALLING_BYTES, STALLING_ELEMENTS, stall_warnings, stalls};
pub use text::ranges_text;
pub use warning::PlanWarning;

/// The tolerance, in percent, unless one is given.
pub const DEFAULT_TOLERANCE: f64 = 5.0;

const MOST_SLOTS_NAMED: usize = 3;

/// A primary, with slots or without.
#[derive(Clone, Debug, Default)]
pub struct Primary {
    /// The slots that it serves.
    pub slots: Vec<Range<usize>>,
    /// Whether it is to lose them all.
    pub is_drained: bool,
}

/// All the slots that go from one primary to another.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Move {
    /// The slots, in order.
    pub slots: Vec<Range<usize>>,
    /// The index of the primary that has them.
    pub from: usize,
    /// The index of the primary that gets them.
    pub to: usize,
    /// Their keys, if known.
    pub keys: Option<u64>,
    /// Their bytes, if known.
    pub memory: Option<u64>,
    /// Their commands, if known.
    pub ops: Option<u64>,
}

/// How to even out a cluster.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    /// The moves, by giver and then by receiver. No slot moves twice.
    pub moves: Vec<Move>,
    /// The heaviest primary's load over the mean of all, now.
    pub imbalance: f64,
    /// The same after the moves, among the primaries that are not drained.
    pub imbalance_after: f64,
    /// What those two weigh.
    pub measure: Measure,
    /// What to know first.
    pub warnings: Vec<PlanWarning>,
}

/// Why there can be no plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unplannable {
    /// No primary would be left.
    AllDrained,
    /// No primary serves this slot.
    Unserved(Slot),
    /// Two do.
    ServedTwice(Slot),
}

impl fmt::Display for Unplannable {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        const CHECK: &str = "see redis-cli --cluster check";
        match self {
            Self::AllDrained => write!(out, "every primary would be drained: leave at least one"),
            Self::Unserved(slot) => write!(out, "no node serves slot {slot}: {CHECK}"),
            Self::ServedTwice(slot) => write!(out, "two nodes claim slot {slot}: {CHECK}"),
        }
    }
}

/// The moves that bring each of `primaries` within `tolerance` percent of its share by `measure`, or
/// as near as the search can. The same input always gives the same plan.
pub fn plan(
    primaries: &[Primary],
    loads: &SlotLoads,
    measure: Measure,
    tolerance: f64,
) -> Result<Plan, Unplannable> {
    let homes = homes(primaries)?;
    let drained: Vec<bool> = primaries.iter().map(|primary| primary.is_drained).collect();
    if !drained.contains(&false) {
        return Err(Unplannable::AllDrained);
    }
    let (ones, mut warnings) = (vec![1; SLOT_COUNT], Vec::new());
    let (measure, weights) = match loads.by(measure) {
        Some(weights) => (measure, weights),
        None => {
            warnings.extend(
                (measure != Measure::Slots).then_some(PlanWarning::NothingToWeigh(measure)),
            );
            (Measure::Slots, &ones[..])
        }
    };
    let data = loads.by(Measure::Memory).or(loads.by(Measure::Keys)).unwrap_or(&ones);
    let problem = BalanceProblem::new(weights, data, homes, drained, tolerance / 100.0);
    let owners = search::place(&problem);

    let imbalances = |weights: &[u64]| {
        let before = imbalance(weights, &problem.homes, primaries.len());
        (before, imbalance(weights, &owners, problem.staying().count()))
    };
    warnings.extend(shortcomings(&problem, &owners, measure, weights));
    for other in Measure::LOADS.into_iter().filter(|&other| other != measure) {
        let Some((before, after)) = loads.by(other).map(imbalances) else { continue };
        // Keys matter only as a stand-in for memory.
        let matters = other != Measure::Keys || loads.by(Measure::Memory).is_none();
        if matters
            && after >= before + 0.01
            && after > 1.0 + DEFAULT_TOLERANCE.min(tolerance) / 100.0
        {
            warnings.push(PlanWarning::Worsens { measure: other, before, after });
        }
    }
    let (imbalance, imbalance_after) = imbalances(weights);
    let moves = moves(&problem.homes, &owners, loads);
    Ok(Plan { moves, imbalance, imbalance_after, measure, warnings })
}

/// Reads a tolerance: a percentage from 0 to 100, which may have decimals.
pub fn parse_tolerance(text: &[u8]) -> Option<f64> {
    let percent = str::from_utf8(text).ok()?.parse().ok()?;
    (0.0..=100.0).contains(&percent).then_some(percent)
}

fn homes(primaries: &[Primary]) -> Result<Vec<usize>, Unplannable> {
    let mut homes = vec![None; SLOT_COUNT];
    for (node, primary) in primaries.iter().enumerate() {
        for slot in primary.slots.iter().cloned().flatten() {
            if homes[slot].replace(node).is_some() {
                return Err(Unplannable::ServedTwice(slot as Slot));
            }
        }
    }
    (0..).zip(homes).map(|(slot, home)| home.ok_or(Unplannable::Unserved(slot))).collect()
}

fn node_loads(weights: &[u64], owners: &[usize]) -> Vec<u64> {
    let mut loads = vec![0; owners.iter().max().map_or(0, |last| last + 1)];
    owners.iter().zip(weights).for_each(|(&owner, weight)| loads[owner] += weight);
    loads
}

fn imbalance(weights: &[u64], owners: &[usize], nodes: usize) -> f64 {
    let heaviest = node_loads(weights, owners).into_iter().max().unwrap_or(0);
    heaviest as f64 * nodes as f64 / weights.iter().sum::<u64>() as f64
}

/// Where the slots' new `owners` fall short of what was asked.
fn shortcomings(
    problem: &BalanceProblem,
    owners: &[usize],
    measure: Measure,
    weights: &[u64],
) -> Vec<PlanWarning> {
    let (total, staying) = (weights.iter().sum::<u64>(), problem.staying().count());
    let mut heavy = problem.shares.heavy.clone();
    heavy.retain(|&slot| weights[slot] > total / staying as u64);
    let name = |&slot: &usize| PlanWarning::HeavySlot {
        slot: slot as Slot,
        measure,
        weight: weights[slot],
        total,
    };
    let mut warnings: Vec<PlanWarning> = heavy.iter().take(MOST_SLOTS_NAMED).map(name).collect();
    if let more @ 1.. = heavy.len().saturating_sub(MOST_SLOTS_NAMED) {
        warnings.push(PlanWarning::MoreHeavySlots(more));
    }
    let loads = node_loads(weights, owners);
    let load = |node: usize| loads.get(node).map_or(0, |&load| load as i64);
    let is_out = |&node: &usize| problem.bands[node].miss(load(node)) > 0;
    if let out @ 1.. = problem.staying().filter(is_out).count() {
        warnings.push(PlanWarning::OutOfTolerance(out));
    }
    if staying < 3 && problem.drained.contains(&true) {
        warnings.push(PlanWarning::FewPrimaries(staying));
    }
    warnings
}

fn moves(homes: &[usize], owners: &[usize], loads: &SlotLoads) -> Vec<Move> {
    let mut routes = BTreeMap::<_, Vec<Range<usize>>>::new();
    for slot in (0..SLOT_COUNT).filter(|&slot| homes[slot] != owners[slot]) {
        let ranges = routes.entry((homes[slot], owners[slot])).or_default();
        match ranges.last_mut().filter(|last| last.end == slot) {
            Some(last) => last.end += 1,
            None => ranges.push(slot..slot + 1),
        }
    }
    let weigh = |((from, to), slots): (_, Vec<Range<usize>>)| {
        let sum = |weights: &[u64]| slots.iter().flat_map(|range| &weights[range.clone()]).sum();
        let [keys, memory, ops] = Measure::LOADS.map(|measure| loads.known(measure).map(sum));
        Move { slots, from, to, keys, memory, ops }
    };
    routes.into_iter().map(weigh).collect()
}
