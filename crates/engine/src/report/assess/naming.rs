//! The suggested naming rules, what to do with them, and how the scheme that is set has fared.

use std::collections::BTreeSet;

use super::sources::Sources;
use crate::owners::{OwnerKind, Stored};
use crate::report::model::{Naming, Note, ReportedRule, RuleGroup};
use crate::scheme::{Goal, SuggestedRule, Suggestion};
use crate::text::{counted, grouped};

const ON_OWNERS: &str = "redis-slot check and test take --owner library=PREFIX,PREFIX.";

/// The section.
pub(super) fn assess(sources: &Sources) -> Naming {
    let suggestion = &sources.suggestion;
    let renaming = |suggested: &SuggestedRule| ReportedRule {
        from: suggested.rule.from.to_string(),
        to: suggested.rule.to.to_string(),
        keys: suggested.keys.unwrap_or(0),
    };
    let is_alike = |one: &SuggestedRule, other: &SuggestedRule| {
        (one.repair, &one.reason) == (other.repair, &other.reason)
    };
    let groups = suggestion.rules.chunk_by(is_alike).map(|alike| RuleGroup {
        rules: alike.iter().map(renaming).collect(),
        reason: alike[0].reason.clone(),
        instructions: alike[0].instructions(),
    });
    let pairs = suggestion.rules.iter().map(|it| format!(" {} {}", it.rule.from, it.rule.to));
    Naming {
        groups: groups.collect(),
        effect: suggestion.summary(),
        steps: steps(sources),
        command: format!("SLOT.SCHEME SET{}", pairs.collect::<String>()),
        rehearsal: rehearsal(sources),
    }
}

/// What the rules rest on: what was withheld or not read, and each assumed owner.
pub(super) fn assumptions(sources: &Sources) -> Vec<Note> {
    let Suggestion { notes, alternatives, .. } = &sources.suggestion;
    let limits = notes.iter().map(|text| Note::new("limit of the rules", text));
    let owners =
        alternatives.iter().map(|it| Note::new("assumed owner", &it.summary).advising(ON_OWNERS));
    match hangs_on_an_owner(&sources.suggestion) {
        true => owners.chain(limits).collect(),
        false => limits.chain(owners).collect(),
    }
}

/// Whether most violations are under one prefix, and fixed only if a library makes those keys.
pub(super) fn hangs_on_an_owner(suggestion: &Suggestion) -> bool {
    suggestion.alternatives.first().is_some_and(|it| {
        let gain = it.effect.total().saturating_sub(it.fixed_as_own);
        it.prefixes.len() == 1 && 2 * gain > suggestion.violations
    })
}

/// Whether the scheme that is set is the suggested one.
fn is_adopted(sources: &Sources) -> bool {
    let (scheme, suggested) = (&sources.seen.analysis.scheme, &sources.suggestion.rules);
    let set: BTreeSet<_> = scheme.rules().iter().collect();
    set == suggested.iter().map(|suggested| &suggested.rule).collect()
}

fn steps(sources: &Sources) -> Vec<String> {
    let nodes = match sources.nodes {
        nodes if nodes == Goal::default().nodes => String::new(),
        nodes => format!(" NODES {nodes}"),
    };
    let complete = if sources.suggestion.goal.complete { " COMPLETE" } else { "" };
    let adopt = format!(
        "Rehearse with SLOT.SCHEME ADOPT{complete}{nodes}, traffic and SLOT.SCHEME STATUS."
    );
    let rules = || sources.suggestion.rules.iter().filter(|it| it.rule.from != it.rule.to);
    let moved = || rules().filter(|rule| rule.stored == Stored::Rename);
    let change =
        match [OwnerKind::App, OwnerKind::Library].map(|kind| rules().any(|it| it.owner == kind)) {
            [true, true] => "Change the code and the libraries' options.",
            [false, true] => "Set the library's option.",
            _ => "Change the code.",
        };
    let has_others = moved().count() < rules().count();
    let which = if has_others { "After that, the other stored keys" } else { "Stored keys" };
    let keys = match moved().filter_map(|rule| rule.keys).sum() {
        0 => which.to_owned(),
        count => format!("{which} ({})", grouped(count)),
    };
    let how = match sources.is_one_node() {
        true => "on a cluster, copy each to its new name from a client",
        false => "SLOT.SCHEME APPLY renames them",
    };
    let steps = [
        (!is_adopted(sources)).then_some(adopt),
        Some(change.to_owned()),
        has_others.then(|| {
            "Drain or drop the library keys whose rules say so, and do not rename them.".to_owned()
        }),
        moved().next().map(|_| format!("{keys} must be moved too: {how}.")),
        Some("Then SLOT.LOG RESET, and check again.".to_owned()),
    ];
    steps.into_iter().flatten().collect()
}

fn rehearsal(sources: &Sources) -> Vec<String> {
    let analysis = &sources.seen.analysis;
    let Some(rehearsal) = &analysis.rehearsal else { return Vec::new() };
    let scheme = &analysis.scheme;
    let whose = match is_adopted(sources) {
        true => "It is the suggested one.".to_owned(),
        false => format!(
            "It has {}, which SLOT.SCHEME GET lists.",
            counted(scheme.rules().len() as u64, "rule")
        ),
    };
    let traffic = match rehearsal.requests {
        0 => "It has met no traffic yet.".to_owned(),
        requests => format!(
            "Of {} since it was set, it fixes {}, leaves {} broken and breaks {}.",
            counted(requests, "request"),
            grouped(rehearsal.fixed),
            grouped(rehearsal.remaining),
            grouped(rehearsal.broken),
        ),
    };
    let traffic = match rehearsal.unchecked {
        0 => traffic,
        unchecked => format!("{traffic} {} could not be checked.", grouped(unchecked)),
    };
    let trial = sources.survey.trial.as_ref().filter(|trial| trial.is_of(scheme));
    let data = trial.map_or(String::new(), |trial| {
        let (keys, conflicts) =
            (counted(trial.keys, "stored key"), counted(trial.conflicts, "conflict"));
        format!(" It would rename {keys}, with {conflicts}.")
    });
    [vec![format!("{whose} {traffic}{data}")], rehearsal.examples()].concat()
}
