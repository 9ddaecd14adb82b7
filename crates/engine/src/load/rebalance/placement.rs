//! Where the slots are, at one point of the search.

use std::collections::BTreeSet;

use super::problem::BalanceProblem;

/// An assignment of slots to nodes, whose changes can be undone.
pub(super) struct Placement<'a> {
    pub problem: &'a BalanceProblem,
    /// Each slot's node.
    pub owners: Vec<usize>,
    /// Each node's slots, in order.
    pub held: Vec<Vec<usize>>,
    /// What each node weighs.
    pub loads: Vec<i64>,
    /// The slots that must stay where they are.
    pub pinned: Vec<bool>,
    /// The nodes that stay, from the one with most room below the top of its band.
    pub by_fullness: BTreeSet<(i64, usize)>,
    /// The sum of the squares of how far each node is outside its band. Squares, so that two nodes
    /// that are a little out count as better than one that is far out.
    pub miss: u128,
    /// Each transfer so far: the slots, and where they came from.
    history: Vec<(Vec<usize>, usize)>,
}

impl<'a> Placement<'a> {
    /// Every slot at home, but for the heavy ones, which are on their hosts.
    pub fn new(problem: &'a BalanceProblem) -> Self {
        let nodes = problem.bands.len();
        let mut placement = Self {
            problem,
            owners: problem.homes.clone(),
            held: vec![Vec::new(); nodes],
            loads: vec![0; nodes],
            pinned: vec![false; problem.homes.len()],
            by_fullness: BTreeSet::new(),
            miss: 0,
            history: Vec::new(),
        };
        for (&slot, &host) in problem.shares.heavy.iter().zip(&problem.hosts) {
            (placement.owners[slot], placement.pinned[slot]) = (host, true);
        }
        for (slot, &owner) in placement.owners.iter().enumerate() {
            placement.held[owner].push(slot);
            placement.loads[owner] += problem.weights[slot];
        }
        (0..nodes).for_each(|node| placement.enter(node));
        placement
    }

    /// How far `node` is above the top of its band. Negative if it has room.
    pub fn excess(&self, node: usize) -> i64 {
        self.loads[node] - self.problem.bands[node].high
    }

    /// How far `node` is below the bottom of its band. Negative if it has weight to spare.
    pub fn deficit(&self, node: usize) -> i64 {
        self.problem.bands[node].low - self.loads[node]
    }

    /// How far `node` is outside its band.
    pub fn miss_of(&self, node: usize) -> i64 {
        self.problem.bands[node].miss(self.loads[node])
    }

    /// Moves `slots`, which are in order and on one node, to the node `to`.
    pub fn transfer(&mut self, slots: Vec<usize>, to: usize) {
        let from = self.owners[slots[0]];
        self.shift(&slots, to);
        self.history.push((slots, from));
    }

    /// A point to [`undo`](Self::undo) to.
    pub fn mark(&self) -> usize {
        self.history.len()
    }

    /// Takes back the transfers since `mark`.
    pub fn undo(&mut self, mark: usize) {
        for (slots, from) in self.history.split_off(mark).into_iter().rev() {
            self.shift(&slots, from);
        }
    }

    /// The slots that are not at home, in runs of neighbours with the same home and owner.
    pub fn moved_runs(&self) -> Vec<Vec<usize>> {
        let route = |slot: usize| (self.problem.homes[slot], self.owners[slot]);
        let moved: Vec<usize> = self.moved().collect();
        moved.chunk_by(|&a, &b| a + 1 == b && route(a) == route(b)).map(Vec::from).collect()
    }

    /// The data in all the slots that are not at home.
    pub fn data_moved(&self) -> f64 {
        self.moved().map(|slot| self.problem.data[slot]).sum()
    }

    /// The most that any node is above its band.
    pub fn worst_excess(&self) -> i64 {
        self.by_fullness.last().map_or(0, |&(excess, _)| excess.max(0))
    }

    fn moved(&self) -> impl Iterator<Item = usize> {
        (0..self.owners.len()).filter(|&slot| self.owners[slot] != self.problem.homes[slot])
    }

    fn shift(&mut self, slots: &[usize], to: usize) {
        let from = self.owners[slots[0]];
        let weight: i64 = slots.iter().map(|&slot| self.problem.weights[slot]).sum();
        for (node, change) in [(from, -weight), (to, weight)] {
            self.leave(node);
            self.loads[node] += change;
            self.enter(node);
        }
        slots.iter().for_each(|&slot| self.owners[slot] = to);
        let mut rest = {
            let held = &mut self.held[from];
            held.split_off(held.partition_point(|&slot| slot < slots[0]))
        };
        rest.retain(|&slot| self.owners[slot] == from);
        self.held[from].append(&mut rest);
        self.held[to].extend(slots);
        self.held[to].sort();
    }

    fn enter(&mut self, node: usize) {
        self.miss += (self.miss_of(node) as u128).pow(2);
        if !self.problem.drained[node] {
            self.by_fullness.insert((self.excess(node), node));
        }
    }

    fn leave(&mut self, node: usize) {
        self.miss -= (self.miss_of(node) as u128).pow(2);
        self.by_fullness.remove(&(self.excess(node), node));
    }
}
