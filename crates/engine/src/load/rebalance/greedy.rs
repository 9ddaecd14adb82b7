//! Brings nodes into their bands, one run of slots at a time.

use std::cmp::Reverse;

use super::bands::Band;
use super::placement::Placement;
use super::problem::BalanceProblem;
use super::runs::{Run, Wish, best_run};

/// How many partners are compared for one transfer, and about how many of their slots.
const PARTNERS: usize = 16;
const SLOTS_COMPARED: usize = 2048;

/// How many partners are asked before a node counts as stuck.
const PARTNERS_ASKED: usize = 64;

/// How many slots, and how many partners, a stuck node tries to force a move with.
const FORCED_CHOICES: usize = 6;

/// The work that forced moves may take in all, in runs tried. It is counted and not timed, so that
/// the same cluster always gets the same plan.
const FORCING_WORK: usize = 2_000_000;

/// A forced move must do at least this much good for each unit of weight that it moves.
const LEAST_GAIN: f64 = 0.01;

struct Search<'a> {
    placement: Placement<'a>,
    /// Where in its band each node is steered to.
    aims: Vec<Band>,
    work: usize,
}

/// A placement that steers the nodes which are outside their bands to within `slack` of the level.
pub(super) fn search(problem: &BalanceProblem, slack: f64) -> Placement<'_> {
    let even = Band::around(problem.shares.level, slack);
    let mut aims = problem.bands.clone();
    problem.staying().for_each(|node| aims[node] = even);
    problem.hosts.iter().for_each(|&host| aims[host] = problem.bands[host]);
    let mut search = Search { placement: Placement::new(problem), aims, work: 0 };
    search.settle_all();
    search.clear_drained_nodes();
    search.settle_all();
    search.work = 0;
    while search.force_all() {
        search.settle_all();
    }
    search.take_back_needless_runs();
    search.placement
}

impl Search<'_> {
    /// The nodes that are outside their bands: those above first, and the farthest out first.
    fn outliers(&self) -> Vec<usize> {
        let placement = &self.placement;
        let mut nodes: Vec<usize> =
            (0..self.aims.len()).filter(|&node| placement.miss_of(node) > 0).collect();
        nodes.sort_by_key(|&node| (placement.excess(node) <= 0, Reverse(placement.miss_of(node))));
        nodes
    }

    fn settle_all(&mut self) {
        loop {
            let before = self.placement.miss;
            self.outliers().into_iter().for_each(|node| self.settle(node));
            if self.placement.miss == before {
                break;
            }
        }
    }

    /// Moves runs from or to `node` until it is in its band, or none fits.
    fn settle(&mut self, node: usize) {
        while self.placement.miss_of(node) > 0 {
            let Some((run, to)) = self.best_transfer(node) else { break };
            self.placement.transfer(run.slots, to);
        }
    }

    fn best_transfer(&mut self, node: usize) -> Option<(Run, usize)> {
        let mut best: Option<(Run, usize)> = None;
        let (mut partners, mut slots) = (0, 0);
        for (from, to) in self.pairs(node, PARTNERS_ASKED) {
            let Some(wish) = self.wish(from, to) else { continue };
            let Some(run) = best_run(&self.placement, wish, &mut self.work) else {
                // No later receiver has more room.
                if from == node {
                    break;
                }
                continue;
            };
            if best.as_ref().is_none_or(|(best, _)| run.rate < best.rate) {
                best = Some((run, to));
            }
            (partners, slots) = (partners + 1, slots + self.placement.held[from].len());
            if partners == PARTNERS || (partners > 1 && slots > SLOTS_COMPARED) {
                break;
            }
        }
        best
    }

    /// Givers and receivers of which `node` is one, from the most promising.
    fn pairs(&self, node: usize, count: usize) -> Vec<(usize, usize)> {
        let others = self.placement.by_fullness.iter().map(|&(_, other)| other);
        let others = others.filter(|&other| other != node);
        match self.placement.excess(node) > 0 {
            true => others.take(count).map(|to| (node, to)).collect(),
            false => others.rev().take(count).map(|from| (from, node)).collect(),
        }
    }

    fn wish(&self, from: usize, to: usize) -> Option<Wish> {
        let (loads, aims) = (&self.placement.loads, &self.aims);
        let most = (-self.placement.deficit(from)).min(-self.placement.excess(to));
        let excess = (loads[from] - aims[from].high).max(0);
        let deficit = (aims[to].low - loads[to]).max(0);
        let spare = (loads[from] - aims[from].low).min(aims[to].high - loads[to]);
        let limits = [excess, deficit, spare, most].into_iter().filter(|&limit| limit > 0);
        let enough = limits.min().filter(|_| most > 0)?;
        Some(Wish { from, to, excess, deficit, enough, most })
    }

    /// Puts what fitted nowhere on the nodes with most room, heaviest first.
    fn clear_drained_nodes(&mut self) {
        let problem = self.placement.problem;
        let is_left = |&slot: &usize| {
            problem.drained[self.placement.owners[slot]] && problem.weights[slot] > 0
        };
        let mut left: Vec<usize> = (0..problem.weights.len()).filter(is_left).collect();
        left.sort_by_key(|&slot| Reverse(problem.weights[slot]));
        for slot in left {
            let &(_, roomiest) = self.placement.by_fullness.first().expect("a node stays");
            self.placement.transfer(vec![slot], roomiest);
        }
    }

    /// Says whether any forced move helped.
    fn force_all(&mut self) -> bool {
        let before = self.placement.miss;
        for node in self.outliers() {
            if self.work < FORCING_WORK && self.placement.miss_of(node) > 0 {
                self.force(node);
            }
        }
        self.placement.miss < before
    }

    /// Moves a slot from or to `node` although it does not fit, and lets both ends settle. That
    /// finds swaps, and clears a node for a big slot. The try that does most good is kept.
    fn force(&mut self, node: usize) {
        let (mark, before) = (self.placement.mark(), self.placement.miss);
        let worst = self.placement.worst_excess();
        let mut best: Option<(u128, usize, usize)> = None;
        for (slot, to) in self.forced_moves(node) {
            self.force_slot(slot, to);
            let (miss, weight) = (self.placement.miss, self.placement.problem.weights[slot]);
            let gain = (before.saturating_sub(miss) as f64).sqrt();
            let helps = gain > LEAST_GAIN * weight as f64 && self.placement.worst_excess() <= worst;
            if helps && best.is_none_or(|(least, ..)| miss < least) {
                best = Some((miss, slot, to));
            }
            let is_solved = self.placement.miss_of(node) + self.placement.miss_of(to) == 0;
            self.placement.undo(mark);
            if (is_solved && best.is_some()) || self.work >= FORCING_WORK {
                break;
            }
        }
        if let Some((_, slot, to)) = best {
            self.force_slot(slot, to);
        }
    }

    fn force_slot(&mut self, slot: usize, to: usize) {
        let from = self.placement.owners[slot];
        self.placement.transfer(vec![slot], to);
        self.placement.pinned[slot] = true;
        self.settle(to);
        self.settle(from);
        self.placement.pinned[slot] = false;
    }

    /// Slots and their receivers, the lightest slots first.
    fn forced_moves(&mut self, node: usize) -> Vec<(usize, usize)> {
        let Placement { problem, held, pinned, .. } = &self.placement;
        let mut moves = Vec::new();
        for (from, to) in self.pairs(node, FORCED_CHOICES) {
            let mut slots = held[from].clone();
            self.work += slots.len();
            slots.retain(|&slot| problem.weights[slot] > 0 && !pinned[slot]);
            slots.sort_by_key(|&slot| problem.weights[slot]);
            slots.dedup_by_key(|slot| problem.weights[*slot]);
            moves.extend(slots.into_iter().take(FORCED_CHOICES).map(|slot| (slot, to)));
        }
        moves.sort_by_key(|&(slot, _)| problem.weights[slot]);
        moves
    }

    /// An early run may have been made needless by a later, bigger one.
    fn take_back_needless_runs(&mut self) {
        let problem = self.placement.problem;
        let price = |run: &Vec<usize>| run.iter().map(|&slot| problem.price(slot)).sum::<f64>();
        let mut runs = self.placement.moved_runs();
        runs.sort_by(|one, other| price(other).total_cmp(&price(one)));
        for run in runs {
            let home = problem.homes[run[0]];
            if problem.drained[home] || run.iter().any(|&slot| self.placement.pinned[slot]) {
                continue;
            }
            let (mark, before) = (self.placement.mark(), self.placement.miss);
            self.placement.transfer(run, home);
            if self.placement.miss > before {
                self.placement.undo(mark);
            }
        }
    }
}
