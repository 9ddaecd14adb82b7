//! What the search is given: weights, prices and bands.

use super::bands::{Band, Shares};

/// Moving a slot is priced as its data, plus this part of the mean slot's. So one big slot is
/// preferred to many small ones that hold nearly as much.
const SLOT_PRICE: f64 = 0.5;

/// Starting a range is priced as this many slots that hold data, or as this part of a node's data
/// if that is less.
const RANGE_PRICE: (f64, f64) = (16.0, 0.02);

/// A cluster to even out. Nodes and slots are indexes.
pub(super) struct BalanceProblem {
    /// What each slot weighs.
    pub weights: Vec<i64>,
    /// What has to be copied if it moves.
    pub data: Vec<f64>,
    /// The node that it is on.
    pub homes: Vec<usize>,
    /// Whether each node is to lose all its slots.
    pub drained: Vec<bool>,
    pub shares: Shares,
    /// The node that each of the heavy slots gets.
    pub hosts: Vec<usize>,
    /// What each node should weigh.
    pub bands: Vec<Band>,
    pub slot_price: f64,
    pub range_price: f64,
}

impl BalanceProblem {
    /// At least one node must not be `drained`.
    pub fn new(
        weights: &[u64],
        data: &[u64],
        homes: Vec<usize>,
        drained: Vec<bool>,
        tolerance: f64,
    ) -> Self {
        let staying = drained.iter().filter(|&&is_drained| !is_drained).count();
        let shares = Shares::new(weights, staying, tolerance);
        let total = data.iter().map(|&data| data as f64).sum::<f64>().max(1.0);
        let filled = data.iter().filter(|&&data| data > 0).count().max(1);
        let even = Band::around(shares.level, shares.slack);
        let range_price =
            (RANGE_PRICE.0 / filled as f64).min(RANGE_PRICE.1 / staying as f64) * total;
        let mut problem = Self {
            weights: weights.iter().map(|&weight| weight as i64).collect(),
            data: data.iter().map(|&data| data as f64).collect(),
            homes,
            bands: drained
                .iter()
                .map(|&drained| if drained { Band::EMPTY } else { even })
                .collect(),
            drained,
            shares,
            hosts: Vec::new(),
            // Were a slot priced like a range, the search would pick big slots from all over.
            slot_price: (SLOT_PRICE * total / data.len() as f64).min(range_price / 8.0),
            range_price,
        };
        problem.choose_hosts();
        problem
    }

    /// What it costs to move `slot` from its home.
    pub fn price(&self, slot: usize) -> f64 {
        self.data[slot] + self.slot_price
    }

    /// The nodes that are not drained.
    pub fn staying(&self) -> impl Iterator<Item = usize> {
        (0..self.drained.len()).filter(|&node| !self.drained[node])
    }

    /// Gives each heavy slot the node that is cheapest to clear for it. That is its own, unless
    /// the slot is cheaper to move than its neighbours are.
    fn choose_hosts(&mut self) {
        let nodes = self.drained.len();
        let (mut load, mut price) = (vec![0.0; nodes], vec![0.0; nodes]);
        let mut is_heavy = vec![false; self.weights.len()];
        self.shares.heavy.iter().for_each(|&slot| is_heavy[slot] = true);
        for slot in
            (0..self.weights.len()).filter(|&slot| self.weights[slot] > 0 && !is_heavy[slot])
        {
            load[self.homes[slot]] += self.weights[slot] as f64;
            price[self.homes[slot]] += self.price(slot);
        }
        // What would be pushed out for a slot that came from elsewhere.
        let mut waiting = vec![0.0; nodes];
        self.shares.heavy.iter().for_each(|&slot| waiting[self.homes[slot]] += self.price(slot));
        let mut free: Vec<usize> = self.staying().collect();
        for slot in self.shares.heavy.clone() {
            let home = self.homes[slot];
            waiting[home] -= self.price(slot);
            let cost = |node: usize| {
                let clearing =
                    price[node] * (1.0 - self.shares.slack / load[node].max(1.0)).max(0.0);
                clearing + waiting[node] + if node == home { 0.0 } else { self.price(slot) }
            };
            let cheapest = (0..free.len()).min_by(|&a, &b| cost(free[a]).total_cmp(&cost(free[b])));
            let host = free.remove(cheapest.expect("there are fewer heavy slots than nodes"));
            let low = self.weights[slot];
            self.bands[host] = Band { low, high: low + self.shares.slack as i64 };
            self.hosts.push(host);
        }
    }
}
