//! The scheme for a workload, with what it leaves to do and the load that it gives.

use foldhash::HashMap;

use super::advice::{requests, rules};
use super::forecast::{Forecast, imbalance};
use super::manual::{Manual, by_hand, library_of};
use super::naming::{NamingRule, Scheme};
use super::outcome::{CaseOutcome, Effect, breaks, outcome};
use super::premises::Premises;
use super::solver::{Goal, Namespace, Solution, namespace_rules};
use crate::clients::ClientChoice;
use crate::findings::{
    Budget, Finding, Findings, Observations, ObservedEntry, ObservedStats, PatternLoad,
};
use crate::owners::{MOST_PREFIXES, Owner, OwnerKind, OwnerSource, Owners, Stored};
use crate::rules::Advice;

/// How many assumed owners get an alternative, on each budget. Those with the most violations do.
const MOST_ALTERNATIVES: usize = 64;
const BRIEF_ALTERNATIVES: usize = 4;

/// A rule, why it is there, and who carries it out.
pub struct SuggestedRule {
    /// The rule.
    pub rule: NamingRule,
    /// Rules that work only together are adjacent, and have the same number here.
    pub repair: usize,
    /// About how many stored keys it renames, if there was a survey.
    pub keys: Option<u64>,
    /// A sentence or two. The rules of one repair have the same, but for those that rename nothing.
    pub reason: String,
    /// Who makes its keys.
    pub owner: OwnerKind,
    /// How that is known.
    pub source: OwnerSource,
    /// The name of that library, if it is in the catalogue.
    pub library: Option<String>,
    /// Where to make the change.
    pub how: String,
    /// What to do with the keys that exist.
    pub stored: Stored,
}

impl SuggestedRule {
    /// How to carry it out, where that takes more than editing one's own code.
    pub fn instructions(&self) -> Option<String> {
        let parts = [Some(&*self.how), rules::stored(self.stored)].into_iter().flatten();
        (self.owner == OwnerKind::Library && self.rule.from != self.rule.to)
            .then(|| parts.collect::<Vec<_>>().join(" "))
    }

    fn new(rule: &NamingRule, repair: usize, reason: String, owner: &Owner) -> Self {
        // Nobody knows whether the values of an unknown library hold names.
        let unknown = if owner.kind == OwnerKind::Library { Stored::Drain } else { Stored::Rename };
        let stored = owner.library.as_ref().map_or(unknown, |library| library.stored);
        Self {
            rule: rule.clone(),
            repair,
            keys: None,
            reason,
            owner: owner.kind,
            source: owner.source,
            library: owner.library.as_ref().map(|library| library.name.clone()),
            how: rules::how(rule, owner),
            stored: if rule.from == rule.to { Stored::Rename } else { stored },
        }
    }
}

/// The answer if a library makes some keys that were taken for the user's own.
pub struct Alternative {
    /// How those keys start.
    pub prefixes: Vec<Vec<u8>>,
    /// The rules that they would get in place of those suggested.
    pub rules: Vec<SuggestedRule>,
    /// What these rules fix.
    pub effect: Effect,
    /// How many violations on those keys the suggested rules fix.
    pub fixed_as_own: u64,
    /// The heaviest node's memory over the mean, with these rules and those for all other keys.
    pub imbalance: Option<f64>,
    /// The same for the commands.
    pub ops_imbalance: Option<f64>,
    /// The command that settles it.
    pub command: String,
    /// All of it in a few sentences, which end in that command.
    pub summary: String,
}

/// One scheme for all the traffic seen.
pub struct Suggestion {
    /// What it was wanted for.
    pub goal: Goal,
    /// The rules, ready to be set.
    pub scheme: Scheme,
    /// The same, with their reasons. Those that fix the most come first.
    pub rules: Vec<SuggestedRule>,
    /// All that they do not fix by themselves, most frequent first.
    pub manual: Vec<Manual>,
    /// One for each owner that was only assumed, most violations first.
    pub alternatives: Vec<Alternative>,
    /// How many violations there were, with those that the baseline covers. That is what the rules
    /// fix, and all that is manual.
    pub violations: u64,
    /// How many of those the rules have a part in repairing.
    pub effect: Effect,
    /// The bytes in each slot afterwards, if there was a survey.
    pub memory: Option<Vec<u64>>,
    /// The commands in each slot afterwards.
    pub ops: Vec<u64>,
    /// The violations that the baseline does not cover, most frequent first.
    pub findings: Vec<Finding>,
    /// The warnings, most frequent first.
    pub warnings: Vec<Finding>,
    /// The patterns of the stored keys and of the commands, by memory, then by commands.
    pub patterns: Vec<PatternLoad>,
    /// The owners that were told, then those recognised, then those assumed.
    pub owners: Vec<Owner>,
    /// What it cannot promise, and which rules were withheld. Each is a sentence or two.
    pub notes: Vec<String>,
    /// Whether the budget left some of the traffic unread.
    pub is_cut_short: bool,
    /// Places in `manual`, by the place of the entry among the violations.
    left: HashMap<usize, usize>,
    known_owners: Owners,
    client: ClientChoice,
}

impl Suggestion {
    /// The suggestion for what was `seen`.
    pub fn new(seen: &Observations, premises: &Premises) -> Self {
        let owners = premises.owners(seen);
        let solution = premises.solve(seen, &owners);
        let (manual, left) = by_hand(seen, &solution, &owners, premises);
        let [memory, ops] = forecasts(seen, &solution.scheme);
        let Findings { violations: findings, warnings, is_cut_short } = Findings::of(seen);

        let most =
            if premises.budget == Budget::Brief { BRIEF_ALTERNATIVES } else { MOST_ALTERNATIVES };
        let failing: Vec<&ObservedEntry> = seen.failing().collect();
        let alternative = |it| Alternative::new(it, seen, &failing, &solution, premises.goal.nodes);
        // No command could settle more prefixes than can be told.
        let tellable = solution.assumed.iter().filter(|it| it.prefixes.len() <= MOST_PREFIXES);
        let alternatives: Vec<Alternative> = tellable.take(most).map(alternative).collect();
        let assumed =
            solution.assumed.iter().map(|it| assumed(OwnerKind::App, it.prefixes.clone()));
        let unread = if solution.scheme.is_empty() { 0 } else { solution.unread };
        let notes =
            rules::notes(&solution.withheld, unread, solution.assumed.len() - alternatives.len());
        let mut effect = Effect::default();
        for (read, outcomes) in failing.iter().zip(&solution.outcomes) {
            read.cases.iter().zip(outcomes).for_each(|(case, &it)| effect.add(it, case.count));
        }
        Self {
            goal: premises.goal,
            rules: suggested_rules(seen, &solution, owners.list(), memory.as_ref()),
            manual,
            alternatives,
            violations: failing.iter().map(|read| read.entry.count).sum(),
            effect,
            memory: memory.map(|forecast| forecast.slots),
            ops: ops.map(|forecast| forecast.slots).unwrap_or_default(),
            findings,
            warnings,
            patterns: seen.pattern_loads(),
            owners: owners.list().iter().cloned().chain(assumed).collect(),
            notes,
            is_cut_short,
            scheme: solution.scheme,
            left,
            known_owners: owners,
            client: premises.client,
        }
    }

    /// The [`notes`](Self::notes), after one that says so if it was cut short.
    pub fn all_notes(&self) -> impl Iterator<Item = &str> {
        let cut_short = self.is_cut_short.then_some(rules::CUT_SHORT);
        cut_short.into_iter().chain(self.notes.iter().map(String::as_str))
    }

    /// What the rules do, as in `2 rules fix 40 of 52 violations`.
    pub fn summary(&self) -> String {
        rules::summary(self.rules.len(), self.effect, self.violations)
    }

    /// What to do about `finding`, which is one of its violations or warnings.
    pub fn advice_on(&self, finding: &Finding) -> Advice {
        let is_renamed = !finding.kind.rule.is_warning() && self.fixes(finding);
        let common_repair =
            is_renamed.then(|| requests::common_repair(&finding.first, &self.scheme));
        Advice { text: self.advice_text(finding), common_repair }
    }

    fn fixes(&self, finding: &Finding) -> bool {
        !finding.entries.iter().any(|place| self.left.contains_key(place))
    }

    /// The text of that advice.
    pub fn advice_text(&self, finding: &Finding) -> String {
        let entry = &finding.first;
        let manual = finding.entries.iter().find_map(|place| self.left.get(place));
        let mut on_clients = requests::on_clients(finding, self.client);
        let text = match manual {
            _ if finding.kind.rule.is_warning() => requests::for_command(entry),
            Some(&place) => {
                on_clients.clear();
                self.manual[place].advice()
            }
            None => {
                let how = self.library_change(finding);
                on_clients.retain(|_| how.is_none());
                requests::rename(entry, &self.scheme, how)
            }
        };
        let cut_short = self.is_cut_short.then(|| rules::CUT_SHORT.to_owned());
        let parts = [text].into_iter().chain(on_clients).chain(cut_short);
        parts.filter(|part| !part.is_empty()).collect::<Vec<_>>().join(" ")
    }

    /// The part of that advice which neither the rules nor the manual changes have: the new names
    /// of the example of a violation that the rules fix.
    pub fn new_names_of(&self, finding: &Finding) -> Option<String> {
        let how = self.library_change(finding).map(|_| "");
        self.fixes(finding)
            .then(|| requests::rename(&finding.first, &self.scheme, how).trim_end().to_owned())
    }

    /// Where to make the change, if the rules that fix `finding` are a library's.
    fn library_change(&self, finding: &Finding) -> Option<&str> {
        let (case, _) = finding.first.cases().next()?;
        let keys = || case.keys.iter().filter(|key| !key.is_argument()).map(|key| &*key.name);
        library_of(keys(), case.manner.form, &self.known_owners)?;
        let (rule, _) = keys().find_map(|key| self.scheme.rename_by(key))?;
        Some(&self.rules[rule].how)
    }
}

fn assumed(kind: OwnerKind, prefixes: Vec<Vec<u8>>) -> Owner {
    Owner { prefixes, kind, source: OwnerSource::Assumed, library: None }
}

/// Where the stored keys and the commands would be under `scheme`.
fn forecasts(seen: &Observations, scheme: &Scheme) -> [Option<Forecast>; 2] {
    let of = |stats: &ObservedStats| Forecast::of(stats.sample.iter().map(|(key, _)| key), scheme);
    [&seen.stored, &seen.traffic].map(|stats| stats.as_ref().map(of))
}

fn suggested_rules(
    seen: &Observations,
    solution: &Solution,
    owners: &[Owner],
    stored: Option<&Forecast>,
) -> Vec<SuggestedRule> {
    let reason = |it| rules::reason(it, owners, seen.has_stored_keys(), solution.unread);
    let reasons: Vec<String> = solution.repairs.iter().map(reason).collect();
    let own_code = assumed(OwnerKind::App, Vec::new());
    let purposes = solution.scheme.rules().iter().zip(&solution.purposes).enumerate();
    let suggested = purposes.map(|(index, (rule, purpose))| {
        let reason = if purpose.is_exception { rules::EXCEPTION } else { &reasons[purpose.repair] };
        let owner = purpose.owner.map_or(&own_code, |owner| &owners[owner]);
        let keys = stored.map(|stored| stored.renamed[index]);
        SuggestedRule { keys, ..SuggestedRule::new(rule, purpose.repair, reason.to_owned(), owner) }
    });
    suggested.collect()
}

impl Alternative {
    /// The rules of `solution`, but with those of a library for `namespace`.
    fn new(
        namespace: &Namespace,
        seen: &Observations,
        failing: &[&ObservedEntry],
        solution: &Solution,
        nodes: usize,
    ) -> Self {
        let prefixes = &namespace.prefixes;
        let is_inside =
            |rule: &&NamingRule| prefixes.iter().any(|it| rule.from.prefix().starts_with(it));
        let others = solution.scheme.rules().iter().filter(|rule| !is_inside(rule));
        let with = |own: &[NamingRule]| {
            Scheme::unchecked(own.iter().cloned().chain(others.clone().cloned()).collect())
        };
        let mut own = namespace_rules(prefixes);
        let mut scheme = with(&own);
        let (mut effect, mut violations, mut fixed_as_own) = (Effect::default(), 0, 0);
        for &place in &namespace.failing {
            for case in &failing[place].cases {
                let (after, rule) = outcome(&scheme, &seen.names, failing[place], case);
                let is_own = rule.is_some_and(|rule| rule < own.len());
                effect.add(after, if is_own { case.count } else { 0 });
            }
            violations += failing[place].entry.count;
            let cases = failing[place].cases.iter().zip(&solution.outcomes[place]);
            let fixed = cases.filter(|(_, outcome)| **outcome == CaseOutcome::Fixed);
            fixed_as_own += fixed.map(|(case, _)| case.count).sum::<u64>();
        }
        // Once the owner is told, rules that fix nothing or do harm are not suggested either.
        let mut passing = solution.passing.iter();
        if effect.total() == 0
            || passing.any(|&(how, case)| breaks(&scheme, &seen.names, how, case))
        {
            (own, effect, scheme) = (Vec::new(), Effect::default(), with(&[]));
        }
        let [memory, ops] = forecasts(seen, &scheme);
        let (owner, command) =
            (assumed(OwnerKind::Library, prefixes.clone()), rules::owner_command(prefixes));
        let reason = rules::library_reason(None, effect, namespace.load, seen.has_stored_keys());
        let suggested = own.iter().enumerate().map(|(index, rule)| SuggestedRule {
            keys: memory.as_ref().map(|stored| stored.renamed[index]),
            ..SuggestedRule::new(rule, 0, reason.clone(), &owner)
        });
        let ops = ops.filter(|ops| ops.slots.iter().any(|&count| count > 0));
        Self {
            prefixes: prefixes.clone(),
            rules: suggested.collect(),
            effect,
            fixed_as_own,
            summary: rules::alternative(prefixes, &own, &reason, violations),
            imbalance: memory.as_ref().map(|memory| imbalance(&memory.slots, nodes)),
            ops_imbalance: ops.map(|ops| imbalance(&ops.slots, nodes)),
            command,
        }
    }
}
