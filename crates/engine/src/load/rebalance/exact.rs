//! Branch and bound, for a cluster whose load is all in a few slots, as when it holds a few queues.

use std::cmp::Reverse;

use super::bands::Band;
use super::placement::Placement;
use super::problem::BalanceProblem;

/// With more slots that weigh anything, the search would hardly get past its first branches.
const MOST_SLOTS: usize = 24;

/// How many nodes it may look at, over all branches.
const WORK: usize = 2_000_000;

struct Search<'a> {
    problem: &'a BalanceProblem,
    /// The slots to place, heaviest first.
    slots: Vec<usize>,
    /// The nodes of those that are placed.
    chosen: Vec<usize>,
    loads: Vec<i64>,
    /// The worst excess, the miss and the price to beat, in that order.
    record: (i64, u128, f64),
    best: Option<Vec<usize>>,
    work: usize,
}

/// Changes `placement` to one that misses the bands by less, or by as much at a lower price.
pub(super) fn improve(placement: &mut Placement) {
    let problem = placement.problem;
    let is_free = |&slot: &usize| problem.weights[slot] > 0 && !placement.pinned[slot];
    let mut slots: Vec<usize> = (0..problem.weights.len()).filter(is_free).collect();
    if slots.len() > MOST_SLOTS {
        return;
    }
    slots.sort_by_key(|&slot| Reverse(problem.weights[slot]));
    let (mut loads, mut price) = (placement.loads.clone(), 0.0);
    for &slot in &slots {
        loads[placement.owners[slot]] -= problem.weights[slot];
        price +=
            if placement.owners[slot] == problem.homes[slot] { 0.0 } else { problem.price(slot) };
    }
    let rest = slots.iter().map(|&slot| problem.weights[slot]).sum();
    let record = (placement.worst_excess(), placement.miss, price);
    let mut search =
        Search { problem, slots, chosen: Vec::new(), loads, record, best: None, work: 0 };
    search.place_next(rest, 0.0);
    let Some(best) = search.best else { return };
    placement.undo(0);
    for (slot, node) in search.slots.into_iter().zip(best) {
        if placement.owners[slot] != node {
            placement.transfer(vec![slot], node);
        }
    }
}

impl Search<'_> {
    /// `rest` is the weight that is still to place, and `price` that of the moves so far.
    fn place_next(&mut self, rest: i64, price: f64) {
        let problem = self.problem;
        self.work += self.loads.len();
        let least_miss = |(&load, band): (&i64, &Band)| {
            ((load - band.high).max(band.low - load - rest).max(0) as u128).pow(2)
        };
        let miss = self.loads.iter().zip(&problem.bands).map(least_miss).sum();
        let excesses = self.loads.iter().zip(&problem.bands).map(|(load, band)| load - band.high);
        let excess = excesses.fold(0, i64::max);
        // The margin keeps rounding from passing an equal plan off as a better one.
        if (excess, miss, price * (1.0 + 1e-9)) >= self.record || self.work > WORK {
            return;
        }
        let Some(&slot) = self.slots.get(self.chosen.len()) else {
            (self.record, self.best) = ((excess, miss, price), Some(self.chosen.clone()));
            return;
        };
        let (home, weight) = (problem.homes[slot], problem.weights[slot]);
        let mut nodes: Vec<usize> = problem.staying().collect();
        nodes.sort_by_key(|&node| (node != home, self.loads[node]));
        for node in nodes {
            self.chosen.push(node);
            self.loads[node] += weight;
            self.place_next(
                rest - weight,
                price + if node == home { 0.0 } else { problem.price(slot) },
            );
            self.loads[node] -= weight;
            self.chosen.pop();
        }
    }
}
