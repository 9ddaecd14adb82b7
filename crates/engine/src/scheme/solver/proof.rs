//! Tries the drafted rules on the names that were seen, and mends them until they do no harm.
//!
//! A plan is about families, but rules match names. `cart:*` also matches `cart:7_{eu}`, which it
//! would give a second tag, and the `**` of a merged rule matches more still. So every family's names
//! must come out as planned, no two may become one, and the requests that pass must still pass. A
//! merged rule that is at fault is split, and a family that a rule takes by mistake gets a rule that
//! keeps it. If that does not help, the whole group is withheld, and the user is told why. Rules that
//! turn out to fix nothing are left out.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::plan::{TagPlan, Why};
use super::rules::{Change, Draft, Reach, changes, draft, drafts, example, narrowed};
use super::workload::Workload;
use crate::findings::{Observations, Passes};
use crate::keys::Serialiser;
use crate::owners::{Owner, OwnerKind, OwnerSource};
use crate::scheme::naming::{MOST_RULES, NamingRule, Scheme};
use crate::scheme::outcome::{breaks, outcome};

/// For how many rounds rules are mended. After that, a group with a fault is withheld at once.
const MENDING_ROUNDS: usize = 8;

/// Each later round withholds a group, which can uncover another's fault. This ends even that.
const MOST_ROUNDS: usize = 32;

/// Why some rules are not suggested, though they would help.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    /// A request that passes today would fail.
    BreaksRequest,
    /// The client would no longer split a batch.
    BreaksBatch,
    /// They only spread a tag, and a request that was not read may need it.
    Unproven,
    /// They would cut into a serialised name.
    CutsSerialised(Serialiser),
    /// They would take other keys too, or give two keys one name.
    Collides,
    /// A scheme has no room for them.
    TooMany,
}

/// Rules that work together, and are not suggested.
pub struct Withheld {
    pub rules: Vec<NamingRule>,
    pub fault: Fault,
}

/// What to do about the rules that were at fault in one round.
#[derive(Default)]
struct Mends {
    is_final: bool,
    split: BTreeSet<usize>,
    /// Families to keep, each with the group whose rule took it.
    kept: BTreeMap<usize, usize>,
    /// Groups to leave out. One that has no fault is of no use.
    dropped: BTreeMap<usize, Option<Fault>>,
}

impl Mends {
    fn is_empty(&self) -> bool {
        self.split.is_empty() && self.kept.is_empty() && self.dropped.is_empty()
    }
}

/// The rules for a plan, while they are being tried.
pub struct Proof<'a> {
    seen: &'a Observations<'a>,
    workload: &'a Workload<'a>,
    plan: &'a TagPlan,
    owners: &'a [Owner],
    in_force: &'a Scheme,
    changes: Vec<Option<Change>>,
    /// The rules of each library that has some, by its group.
    libraries: BTreeMap<usize, Scheme>,
    pub drafts: Vec<Draft>,
    pub withheld: Vec<Withheld>,
}

impl<'a> Proof<'a> {
    /// The first drafts for `plan`.
    pub fn new(
        seen: &'a Observations<'a>,
        workload: &'a Workload<'a>,
        plan: &'a TagPlan,
        owners: &'a [Owner],
        in_force: &'a Scheme,
    ) -> Self {
        let changes = changes(workload, plan, in_force);
        let (mut drafts, mut libraries) = (drafts(plan, &changes), BTreeMap::new());
        for (group, rules) in plan.groups.iter().map(|group| &group.library_rules).enumerate() {
            let draft = |rule| Draft { rule, group, families: Vec::new(), reach: Reach::Library };
            drafts.extend(rules.iter().cloned().map(draft));
            libraries
                .extend((!rules.is_empty()).then(|| (group, Scheme::unchecked(rules.clone()))));
        }
        let withheld = Vec::new();
        Self { seen, workload, plan, owners, in_force, changes, libraries, drafts, withheld }
    }

    /// Withholds the groups that only spread a tag.
    pub fn withhold_finer(&mut self) {
        let mut mends = Mends::default();
        let groups = self.plan.groups.iter().enumerate();
        let finer = groups.filter(|(_, group)| group.why == Why::Finer);
        mends.dropped.extend(finer.map(|(group, _)| (group, Some(Fault::Unproven))));
        self.mend(mends);
    }

    /// Mends the drafts until all that are left hold. Those of groups with a low `rank` come first.
    pub fn settle(&mut self, rank: &[usize]) {
        for round in 0..=MOST_ROUNDS {
            self.shield_told_owners();
            let order = |draft: &Draft| (draft.is_exception(), rank[draft.group]);
            self.drafts.sort_by(|a, b| (&a.rule, order(a)).cmp(&(&b.rule, order(b))));
            self.drafts.dedup_by(|later, first| {
                let is_same = later.rule == first.rule;
                first.families.extend(later.families.iter().filter(|_| is_same));
                is_same
            });
            self.drafts.sort_by_key(|draft| rank[draft.group]);
            let mut mends = Mends { is_final: round >= MENDING_ROUNDS, ..Mends::default() };
            let room = if round < MOST_ROUNDS { MOST_RULES } else { 0 };
            let fault = if room == 0 { Fault::Collides } else { Fault::TooMany };
            (room..self.drafts.len()).for_each(|rule| self.drop(rule, Some(fault), &mut mends));
            let rules = self.drafts.iter().take(room).map(|draft| draft.rule.clone());
            let scheme = Scheme::unchecked(rules.collect());
            for trial in [Self::try_names, Self::try_requests, Self::try_violations] {
                if mends.is_empty() {
                    trial(self, &scheme, &mut mends);
                }
            }
            if mends.is_empty() {
                return;
            }
            self.mend(mends);
        }
    }

    /// The groups that `draft` works for.
    pub fn groups_of(&self, draft: &Draft) -> BTreeSet<usize> {
        let own = draft.families.iter().filter(|_| !draft.is_exception());
        own.map(|&family| self.plan.group_of[family]).chain([draft.group]).collect()
    }

    /// Keeps every rule from the prefixes that were told to be another's, even from keys not yet seen.
    fn shield_told_owners(&mut self) {
        let mut shields = Vec::new();
        for (place, owner) in self.owners.iter().enumerate() {
            let is_own = |draft: &Draft| match self.plan.groups[draft.group].why {
                Why::Library(library) => library == place,
                _ => owner.kind == OwnerKind::App,
            };
            let rules = self.drafts.iter().filter(|draft| !draft.is_exception());
            let (own, others): (Vec<&Draft>, _) = rules.partition(|draft| is_own(draft));
            for prefix in owner.prefixes.iter().filter(|_| owner.source == OwnerSource::Told) {
                for draft in &others {
                    // A shield would win a tie with the owner's own rule.
                    let same = narrowed(&draft.rule.from, prefix).filter(|same| {
                        !own.iter().map(|draft| &draft.rule.from).any(|from| {
                            from.prefix().starts_with(prefix)
                                && from.literal_len() <= same.literal_len()
                        })
                    });
                    shields.extend(same.map(|it| Draft::exception(it, draft.group, Some(place))));
                }
            }
        }
        self.drafts.extend(shields);
    }

    fn blame(&self, rule: usize, fault: Fault, mends: &mut Mends) {
        match self.drafts[rule].reach {
            Reach::Merged if !mends.is_final => _ = mends.split.insert(rule),
            _ => self.drop(rule, Some(fault), mends),
        }
    }

    fn drop(&self, rule: usize, fault: Option<Fault>, mends: &mut Mends) {
        mends.dropped.extend(self.groups_of(&self.drafts[rule]).into_iter().map(|it| (it, fault)));
    }

    /// What the plan has for `name`, which is of `family`.
    fn planned(&self, family: usize, name: &[u8]) -> Option<Vec<u8>> {
        let Some((old, new)) = &self.changes[family] else {
            return self.libraries.get(&self.plan.group_of[family])?.rename(name);
        };
        Some(new.pattern().fill(old.pattern().captures(name)?.iter()))
    }

    fn try_names(&self, scheme: &Scheme, mends: &mut Mends) {
        scheme.faults().for_each(|(rule, _)| self.blame(rule, Fault::Collides, mends));
        let mut rule_of = vec![None; self.changes.len()];
        for (rule, draft) in self.drafts.iter().enumerate() {
            draft.families.iter().for_each(|&family| rule_of[family] = Some(rule));
        }
        // Each name afterwards, with the name before and the rule that changed it.
        let mut sources: HashMap<Vec<u8>, (&[u8], Option<usize>)> = HashMap::default();
        let families = &self.workload.families;
        let made_up: Vec<Vec<u8>> = families.iter().map(|family| example(&family.layout)).collect();
        for (index, family) in families.iter().enumerate() {
            // Whether a name that was never seen has this owner too, only the owner could say.
            let made_up = family.is_free().then_some(&made_up[index][..]);
            for name in family.examples.iter().copied().chain(made_up) {
                let (rule, new) = scheme.rename_by(name).unzip();
                let (new, planned) =
                    (new.unwrap_or_else(|| name.to_vec()), self.planned(index, name));
                let is_spared =
                    planned.is_none() && rule.is_none_or(|rule| self.may_take(rule, index));
                if new != planned.as_deref().unwrap_or(name) && !is_spared {
                    self.mend_name(index, rule, rule_of[index], mends);
                } else if let Some(rule) = rule
                    && let Some(serialiser) = Serialiser::broken_by(name, &new)
                {
                    self.blame(rule, Fault::CutsSerialised(serialiser), mends);
                } else if let Some((other, others_rule)) = sources.insert(new, (name, rule))
                    && self.in_force.name(other) != self.in_force.name(name)
                {
                    // A library that has been given its new prefix still has keys under the old.
                    let suspects = [rule, others_rule].into_iter().flatten();
                    let suspects =
                        suspects.filter(|&rule| self.drafts[rule].reach != Reach::Library);
                    let suspect =
                        suspects.max_by_key(|&rule| self.drafts[rule].reach == Reach::Merged);
                    suspect.into_iter().for_each(|rule| self.blame(rule, Fault::Collides, mends));
                }
            }
        }
    }

    /// Whether `rule` does no harm by renaming a `family` that it was not made for.
    fn may_take(&self, rule: usize, family: usize) -> bool {
        let (draft, family) = (&self.drafts[rule], &self.workload.families[family]);
        let spreads_as_before = match (draft.reach, self.plan.groups[draft.group].tag.is_some()) {
            (Reach::Family, true) => !family.is_open(),
            (Reach::Family, false) => family.ids.len() <= draft.rule.from.wildcards().len(),
            (Reach::Merged, is_constant) => !is_constant,
            (Reach::Library | Reach::Exception(_), _) => false,
        };
        family.is_free() && !family.layout.has_braces() && !family.is_bound && spreads_as_before
    }

    /// A name of `family` came out wrong, by `actual`. Its `own` rule is the one meant for it.
    fn mend_name(
        &self,
        family: usize,
        actual: Option<usize>,
        own: Option<usize>,
        mends: &mut Mends,
    ) {
        let mut suspects = [actual, own].into_iter().flatten();
        let merged = suspects.clone().find(|&rule| self.drafts[rule].reach == Reach::Merged);
        let stays = own.is_none() && !self.libraries.contains_key(&self.plan.group_of[family]);
        // One exception is less to read than the many rules of a split. But a constant tag that
        // reaches too far would gather unseen keys as well.
        let is_wide = merged.is_none_or(|rule| {
            let draft = &self.drafts[rule];
            draft.families.len() > 8 && self.plan.groups[draft.group].tag.is_none()
        });
        match (actual, merged.or(suspects.next())) {
            (Some(rule), _) if stays && is_wide && !mends.is_final => {
                mends.kept.entry(family).or_insert(self.drafts[rule].group);
            }
            (_, Some(rule)) => self.blame(rule, Fault::Collides, mends),
            (_, None) => {
                _ = mends.dropped.insert(self.plan.group_of[family], Some(Fault::Collides))
            }
        }
    }

    fn try_requests(&self, scheme: &Scheme, mends: &mut Mends) {
        let names = &self.seen.names;
        for &(passes, case) in &self.workload.passing {
            if breaks(scheme, names, passes, case) {
                let is_batch = passes == Passes::SplitWhileUntagged;
                let fault = if is_batch { Fault::BreaksBatch } else { Fault::BreaksRequest };
                let own = names[case.keys.start..case.arguments.end].iter();
                let rules = own.filter_map(|name| scheme.rename_by(name.bytes));
                rules.for_each(|(rule, _)| self.blame(rule, fault, mends));
            }
        }
    }

    /// Drops the groups that have no part in any repair, unless they are there to spread a tag.
    fn try_violations(&self, scheme: &Scheme, mends: &mut Mends) {
        let names = &self.seen.names;
        let mut is_used = vec![false; self.drafts.len()];
        for read in self.seen.failing() {
            for case in
                read.cases.iter().filter(|case| outcome(scheme, names, read, case).1.is_some())
            {
                let own = names[case.keys.start..case.arguments.end].iter();
                own.filter_map(|name| scheme.rename_by(name.bytes))
                    .for_each(|(at, _)| is_used[at] = true);
            }
        }
        let used = self.drafts.iter().zip(is_used).filter(|&(_, is_used)| is_used);
        let useful: BTreeSet<usize> = used.flat_map(|(draft, _)| self.groups_of(draft)).collect();
        for draft in &self.drafts {
            let groups = self.groups_of(draft);
            let is_useful = |group: &usize| {
                useful.contains(group) || self.plan.groups[*group].why == Why::Finer
            };
            if !groups.iter().any(is_useful) && !draft.is_exception() {
                mends.dropped.extend(groups.into_iter().map(|group| (group, None)));
            }
        }
    }

    fn mend(&mut self, mends: Mends) {
        let plan = self.plan;
        for (&group, &fault) in &mends.dropped {
            let own = plan.groups[group].families.iter();
            let own = own.filter_map(|&at| Some(draft(plan, at, &self.changes[at].take()?).rule));
            let mut rules: Vec<NamingRule> = own.collect();
            rules.extend(self.libraries.remove(&group).iter().flat_map(Scheme::rules).cloned());
            self.withheld
                .extend(fault.filter(|_| !rules.is_empty()).map(|fault| Withheld { rules, fault }));
        }
        let (changes, mut mended) = (&self.changes, Vec::new());
        for (rule, old) in self.drafts.drain(..).enumerate() {
            let lost_family = old.families.iter().any(|&family| changes[family].is_none());
            if mends.split.contains(&rule) || (lost_family && !old.is_exception()) {
                let own = |&family: &usize| Some(draft(plan, family, changes[family].as_ref()?));
                mended.extend(old.families.iter().filter_map(own));
            } else {
                mended.push(old);
            }
        }
        for (family, group) in mends.kept {
            let kept = &self.workload.families[family];
            let exception = Draft::exception(kept.layout.pattern(), group, kept.owner);
            mended.push(Draft { families: vec![family], ..exception });
        }
        mended.retain(|draft| !mends.dropped.contains_key(&draft.group));
        self.drafts = mended;
    }
}
