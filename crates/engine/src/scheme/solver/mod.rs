//! Chooses one naming scheme for a whole workload.
//!
//! This is partitioning by workload, with patterns as the tables and requests as the transactions.
//! The keys of one pattern and one owner are a *family*, and get one kind of tag: one of their ids,
//! which keeps them spread, or a constant, which puts them all on one node. A request is fixed when
//! all its keys get the same tag.
//!
//! Take a shop that updates `user:7` with `cart:7`, moves orders from `orders:new` to `orders:paid`,
//! and scores `user:7` on the `leaderboard`. The first request shares an id, so both families are
//! tagged by it. The second has no id, but is about just two keys, so they get a constant. The third
//! joins an id with a key that everyone shares. Only a constant on all users and carts would fix
//! it, which would fill one node, so it is left for the code to change.
//!
//! The solver chooses only for the user's own code, and takes any key with no known owner for that.
//! A library's keys get the rules of its catalogue entry, or else one tag for its whole namespace.
//!
//! The steps, each in a file:
//!
//! 1. `workload` sorts the names into families, and the requests into those to fix and to keep.
//! 2. `plan` has `search` pick among the `choices` of ids to tag, pins the `units` that need a
//!    constant and can have one, and refines the tags that are hot for no reason.
//! 3. `tags` and `rules` write that as few plain rules, and `namespace` writes a library's.
//! 4. `proof` tries those on the names and requests that were seen.
//!
//! Nothing here is worded: the [`Solution`] is figures and causes.

mod choices;
mod goal;
mod layout;
mod namespace;
mod plan;
mod proof;
mod rules;
mod search;
mod sets;
mod tags;
mod units;
mod workload;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::naming::{NamingRule, Scheme};
use super::outcome::{CaseOutcome, Effect, outcome};
use crate::findings::{Budget, Fidelity, Observations, ObservedCase, Passes};
use crate::keys::{Cardinality, Pattern};
use crate::owners::Owners;
pub use goal::Goal;
pub use namespace::{Namespace, namespace_rules};
use plan::TagPlan;
pub use plan::Why;
use proof::Proof;
pub use proof::{Fault, Withheld};
use rules::{Draft, Reach};
use sets::Sets;
pub use units::Pin;
pub use workload::LoadShare;
use workload::Workload;

/// What the solver goes by, besides the traffic.
pub struct SolverInput<'a> {
    pub goal: Goal,
    pub budget: Budget,
    pub owners: &'a Owners,
    /// The scheme that is set. Keys may have both their names under it.
    pub in_force: &'a Scheme,
    /// How many passing requests left no trace in the logs.
    pub unread: u64,
}

/// Rules that work only together.
pub struct Repair {
    pub why: Why,
    /// Each violation counts for one repair at most.
    pub effect: Effect,
    /// What its keys weigh.
    pub load: LoadShare,
    /// How many values its id tag took, if they are too few to spread the keys.
    pub few_values: Option<usize>,
    /// Whether it changes a tag that keys have today.
    pub changes_a_tag: bool,
    /// Whether a new name has an underscore, because other keys have the name without.
    pub avoids_a_name: bool,
}

/// What one rule of a solution is for.
pub struct RulePurpose {
    /// Its place among the repairs. The rules of one are adjacent.
    pub repair: usize,
    /// The owner of the keys that it matches, if that is known.
    pub owner: Option<usize>,
    /// Whether it only keeps names from another rule.
    pub is_exception: bool,
}

/// A scheme, and what it does.
pub struct Solution<'a> {
    pub scheme: Scheme,
    /// For each of its rules.
    pub purposes: Vec<RulePurpose>,
    /// Those with the most effect come first.
    pub repairs: Vec<Repair>,
    /// For each case of each of [`Observations::failing`].
    pub outcomes: Vec<Vec<CaseOutcome>>,
    /// What one tag would put on a node, by the place of the entry that it would fix.
    pub prices: HashMap<usize, LoadShare>,
    pub withheld: Vec<Withheld>,
    /// The namespaces that were taken for the user's own.
    pub assumed: Vec<Namespace>,
    /// The requests that work today, which no scheme may break.
    pub passing: Vec<(Passes, &'a ObservedCase<'a>)>,
    /// How many more such requests were not read, or not whole.
    pub unread: u64,
}

/// The best scheme for what was `seen`.
pub fn solve<'a>(seen: &'a Observations<'a>, task: &SolverInput) -> Solution<'a> {
    let (workload, owners) = (Workload::of(seen, task.owners), task.owners.list());
    let plan = TagPlan::of(seen, &workload, owners, task.goal, task.budget);
    let partial = workload.passing.iter().filter(|(_, it)| it.case.fidelity == Fidelity::Partial);
    let unread = task.unread + partial.map(|(_, case)| case.count).sum::<u64>();

    let mut proof = Proof::new(seen, &workload, &plan, owners, task.in_force);
    if unread > 0 || seen.is_cut_short {
        proof.withhold_finer();
    }
    proof.settle(&ranks(seen, &workload, &plan));
    let mut sets = Sets::new(plan.groups.len());
    proof.drafts.iter().for_each(|draft| _ = sets.join(proof.groups_of(draft)));
    let Proof { drafts, withheld, .. } = proof;

    let scheme = Scheme::unchecked(drafts.iter().map(|draft| draft.rule.clone()).collect());
    let mut effects = vec![Effect::default(); plan.groups.len()];
    let mut judge = |read, case: &ObservedCase| {
        let (outcome, rule) = outcome(&scheme, &seen.names, read, case);
        rule.into_iter()
            .for_each(|at| effects[sets.find(drafts[at].group)].add(outcome, case.count));
        outcome
    };
    let outcomes = seen.failing().map(|read| read.cases.iter().map(|it| judge(read, it)).collect());
    let outcomes = outcomes.collect();

    let changed = drafts.iter().filter(|draft| !draft.is_exception());
    let changed: Vec<usize> = changed.flat_map(|draft| draft.families.clone()).collect();
    let mut by_repair = BTreeMap::<usize, Vec<Draft>>::new();
    drafts.into_iter().for_each(|it| by_repair.entry(sets.find(it.group)).or_default().push(it));
    let mut by_repair: Vec<_> = by_repair.into_iter().collect();
    by_repair.sort_by_key(|&(set, _)| Reverse(effects[set].total()));
    let (mut rules, mut purposes, mut repairs) = (Vec::<NamingRule>::new(), Vec::new(), Vec::new());
    for (set, mut drafts) in by_repair {
        drafts.sort_by(|a, b| (a.is_exception(), &a.rule).cmp(&(b.is_exception(), &b.rule)));
        for draft in &drafts {
            let owner = match (draft.reach, &plan.groups[draft.group].why) {
                (Reach::Exception(owner), _) => owner,
                (_, &Why::Library(owner)) => Some(owner),
                _ => workload.families[draft.families[0]].owner,
            };
            purposes.push(RulePurpose {
                repair: repairs.len(),
                owner,
                is_exception: draft.is_exception(),
            });
        }
        repairs.push(repair(&workload, &plan, &drafts, effects[set], task.goal));
        rules.extend(drafts.into_iter().map(|draft| draft.rule));
    }
    Solution {
        scheme: Scheme::unchecked(rules),
        purposes,
        repairs,
        outcomes,
        prices: prices(&workload, &plan),
        withheld,
        assumed: namespace::unowned(seen, &workload, owners, &changed),
        passing: workload.passing,
        unread,
    }
}

/// Each group's place, if those with the most violations of their own come first.
fn ranks(seen: &Observations, workload: &Workload, plan: &TagPlan) -> Vec<usize> {
    let mut wanted = vec![0; plan.groups.len()];
    for read in seen.failing() {
        let mut groups = read.cases[0].keys.clone().map(|at| plan.group_of[workload.family_of[at]]);
        if let Some(first) = groups.next().filter(|&first| groups.all(|group| group == first)) {
            wanted[first] += read.entry.count;
        }
    }
    let mut order: Vec<usize> = (0..wanted.len()).collect();
    order.sort_by_key(|&group| Reverse(wanted[group]));
    let mut rank = vec![0; order.len()];
    order.iter().enumerate().for_each(|(place, &group)| rank[group] = place);
    rank
}

fn repair(
    workload: &Workload,
    plan: &TagPlan,
    drafts: &[Draft],
    effect: Effect,
    goal: Goal,
) -> Repair {
    let renaming = || drafts.iter().filter(|draft| !draft.is_exception());
    let families = || renaming().flat_map(|draft| &draft.families);
    let groups = families().map(|&family| plan.group_of[family]).chain([drafts[0].group]);
    let groups: BTreeSet<usize> = groups.collect();
    let first = &plan.groups[drafts[0].group];

    let ids = families().filter_map(|&at| workload.families[at].ids.get(plan.tagged[at]?));
    let (mut cardinality, mut values) = (Cardinality::default(), BTreeSet::new());
    for id in ids.filter(|_| first.tag.is_none()) {
        cardinality.merge(id.cardinality);
        values.extend(id.first_values.iter().copied());
    }
    let count = values.len().max(cardinality.distinct() as usize);
    let underscores = |pattern: &Pattern| pattern.text().iter().filter(|&&it| it == b'_').count();
    let gains_one = |draft: &Draft| underscores(&draft.rule.to) > underscores(&draft.rule.from);
    Repair {
        why: first.why.clone(),
        effect,
        load: groups.iter().map(|&group| plan.groups[group].load).sum(),
        few_values: (!values.is_empty() && count < goal.values_to_spread()).then_some(count),
        changes_a_tag: families().any(|&at| workload.families[at].layout.tag().is_some()),
        avoids_a_name: !values.is_empty()
            && renaming().any(|draft| {
                gains_one(draft) && draft.rule.to.text().windows(2).any(|it| it == b"_{")
            }),
    }
}

/// What one tag would cost, for each kind of violation that could still be given one.
fn prices(workload: &Workload, plan: &TagPlan) -> HashMap<usize, LoadShare> {
    let is_free = |&family: &usize| workload.families[family].is_free();
    let is_free: Vec<bool> = plan.groups.iter().map(|it| it.families.iter().all(is_free)).collect();
    let price = |demand: &workload::Demand| {
        let groups: BTreeSet<usize> = demand.families.iter().map(|&at| plan.group_of[at]).collect();
        let is_pinned = groups.len() == 1 && groups.iter().all(|&at| plan.groups[at].tag.is_some());
        let load = groups.iter().map(|&group| plan.groups[group].load).sum();
        (!is_pinned && groups.iter().all(|&group| is_free[group])).then_some((demand.place, load))
    };
    workload.demands.iter().filter_map(price).collect()
}
