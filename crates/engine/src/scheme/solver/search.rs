//! Chooses an id tag for each family, so as to grant the most wishes and break no bond.
//!
//! A wish is a kind of request to fix, with the choices that do it. A bond is a request that must stay in
//! one slot. A family has one tag, so wishes compete: if 10 requests want `like:*:*` tagged by its
//! user, and two kinds of 6 want it tagged by its post, then the post wins, which taking the biggest
//! wish first would miss.
//!
//! The search is branch and bound. It takes the wishes in order, biggest first, and tries each choice
//! and then doing without. A family that changes its tag pulls the others in its bonds along, and a
//! choice fails if one of them cannot follow. Wishes that cannot affect each other are searched apart.
//! That is exact for the workloads that people have. On a tangle, it stops after a fixed number of
//! steps with the best so far, which is no worse than taking the biggest first.

use std::collections::BTreeMap;

use super::choices::{Choice, Tagged, fineness, holders};
use super::sets::Sets;
use super::workload::{RequestSample, Workload};
use crate::findings::Budget;

/// How many steps are spent on doing better than the first answer: in all, and for one tangle.
const MOST_STEPS: usize = 200_000;
const MOST_STEPS_EACH: usize = 50_000;
const BRIEF_STEPS: usize = 10_000;

/// What is asked of a search.
pub struct TagProblem<'a> {
    pub workload: &'a Workload<'a>,
    pub budget: Budget,
    /// The tags to start from.
    pub current: &'a Tagged,
    /// The choices of each wish. Both are in order, best first.
    pub wishes: &'a [Vec<Choice>],
    pub bonds: &'a [&'a RequestSample],
    /// Whether a family may be given this id as its new tag.
    pub allows: &'a dyn Fn(usize, usize) -> bool,
}

struct Search<'a> {
    problem: &'a TagProblem<'a>,
    bonds_of: Vec<Vec<&'a RequestSample>>,
    chosen: Tagged,
    /// The families in `chosen`, in the order of choosing.
    trail: Vec<usize>,
    best: Option<(u64, Vec<(usize, usize)>)>,
    steps: usize,
    last_step: usize,
}

impl TagProblem<'_> {
    /// The best tags.
    pub fn solve(&self) -> Tagged {
        let count = self.current.len();
        let mut bonds_of = vec![Vec::<&RequestSample>::new(); count];
        for &bond in self.bonds {
            for key in &bond.keys {
                if bonds_of[key.family].last().is_none_or(|&last| !std::ptr::eq(last, bond)) {
                    bonds_of[key.family].push(bond);
                }
            }
        }
        let tangles = self.tangles(&bonds_of);
        let (chosen, trail) = (vec![None; count], Vec::new());
        let mut search =
            Search { problem: self, bonds_of, chosen, trail, best: None, steps: 0, last_step: 0 };
        let mut tagged = self.current.clone();
        let most = if self.budget == Budget::Brief { BRIEF_STEPS } else { MOST_STEPS };
        for wishes in tangles {
            search.last_step = most.min(search.steps + MOST_STEPS_EACH);
            search.descend(&wishes, 0, wishes.iter().map(|choices| choices[0].gain).sum());
            let tags = search.best.take().into_iter().flat_map(|(_, tags)| tags);
            tags.for_each(|(family, id)| tagged[family] = Some(id));
        }
        tagged
    }

    /// The wishes, in groups that do not affect each other. A family links wishes only if they want
    /// different things of it, or if it has bonds.
    fn tangles(&self, bonds_of: &[Vec<&RequestSample>]) -> Vec<Vec<&[Choice]>> {
        fn tags(choices: &[Choice]) -> impl Iterator<Item = (usize, usize)> {
            choices.iter().flat_map(|choice| choice.tags.iter().copied())
        }
        let mut is_contested: Vec<bool> = bonds_of.iter().map(|bonds| !bonds.is_empty()).collect();
        let mut wanted = vec![None; is_contested.len()];
        for (family, id) in self.wishes.iter().flat_map(|choices| tags(choices)) {
            is_contested[family] |= wanted[family].replace(id).is_some_and(|other| other != id);
        }
        let contested = |choices| {
            tags(choices).map(|(family, _)| family).filter(|&family| is_contested[family])
        };
        let mut sets = Sets::new(is_contested.len());
        self.bonds.iter().for_each(|bond| _ = sets.join(bond.keys.iter().map(|key| key.family)));
        self.wishes.iter().for_each(|choices| _ = sets.join(contested(choices)));
        let mut tangles: BTreeMap<usize, Vec<&[Choice]>> = BTreeMap::new();
        for (index, choices) in
            self.wishes.iter().enumerate().filter(|(_, choices)| !choices.is_empty())
        {
            let tangle = sets.join(contested(choices)).unwrap_or(is_contested.len() + index);
            tangles.entry(tangle).or_default().push(choices);
        }
        tangles.into_values().collect()
    }
}

impl Search<'_> {
    /// Tries the `wishes` that are left, which could add at most `possible` to what is `gained`.
    fn descend(&mut self, wishes: &[&[Choice]], gained: u64, possible: u64) {
        self.steps += 1;
        let is_hopeless = |search: &Self| {
            let best = search.best.as_ref();
            best.is_some_and(|(best, _)| {
                gained + possible <= *best || search.steps > search.last_step
            })
        };
        if is_hopeless(self) {
            return;
        }
        let [choices, rest @ ..] = wishes else {
            let tags = self.trail.iter().filter_map(|&family| Some((family, self.chosen[family]?)));
            self.steps += self.trail.len();
            return self.best = Some((gained, tags.collect()));
        };
        let possible = possible - choices[0].gain;
        for choice in *choices {
            let mark = self.trail.len();
            let is_taken = self.take(choice).is_some();
            let is_free = is_taken && self.trail.len() == mark && choice.gain == choices[0].gain;
            if is_taken {
                self.descend(rest, gained + choice.gain, possible);
            }
            self.trail.drain(mark..).for_each(|family| self.chosen[family] = None);
            if is_free || is_hopeless(self) {
                return;
            }
        }
        self.descend(rest, gained, possible);
    }

    /// Chooses the tags of `choice`, and those that follow from them.
    fn take(&mut self, choice: &Choice) -> Option<()> {
        let mut next = self.trail.len();
        choice.tags.iter().try_for_each(|&(family, id)| self.choose(family, id))?;
        while let Some(&family) = self.trail.get(next) {
            next += 1;
            if self.chosen[family] != self.problem.current[family] {
                for index in 0..self.bonds_of[family].len() {
                    self.keep(self.bonds_of[family][index], family)?;
                }
            }
        }
        Some(())
    }

    fn choose(&mut self, family: usize, id: usize) -> Option<()> {
        self.steps += 1;
        if let Some(chosen) = self.chosen[family] {
            return (chosen == id).then_some(());
        }
        self.may_have(family, id).then(|| {
            self.chosen[family] = Some(id);
            self.trail.push(family);
        })
    }

    fn may_have(&self, family: usize, id: usize) -> bool {
        self.problem.current[family] == Some(id) || (self.problem.allows)(family, id)
    }

    /// Has the other families of `bond` follow `leader`, which has a new tag.
    fn keep(&mut self, bond: &RequestSample, leader: usize) -> Option<()> {
        let TagProblem { workload, current, .. } = *self.problem;
        let key = bond.keys.iter().find(|key| key.family == leader)?;
        let value = *key.values.get(self.chosen[leader]?)?;
        for key in &bond.keys {
            let family = key.family;
            let id = self.chosen[family].or_else(|| {
                let ids = holders(bond, family, value).filter(|&id| self.may_have(family, id));
                ids.max_by_key(|&id| (current[family] == Some(id), fineness(workload, family, id)))
            })?;
            (key.values.get(id) == Some(&value)).then_some(())?;
            self.choose(family, id)?;
        }
        Some(())
    }
}
