//! Packs this node's survey, and what its guard has seen, for the node that asked.

use std::sync::Arc;

use super::recent;
use crate::checker::{self, Checker};
use crate::server::cluster;
use crate::server::keyspace::Prober;
use engine::cluster::NodeReport;
use engine::findings::{Counters, Finding};
use engine::keys::Pattern;
use engine::scheme::{Budget, Goal, Scheme, Suggestion};
use engine::settings::Mode;
use engine::survey::{Absence, Counts, Coverage, NodeFinding, NodeTraffic, Share, Survey, Watch};

/// The naming scheme that is set, if it has any rules.
pub fn scheme_in_force() -> Option<Arc<Scheme>> {
    Some(checker::with(|checker| checker.analysis.scheme())).filter(|scheme| !scheme.is_empty())
}

/// Copies what the report needs, and gives the work of packing it, for the background thread.
pub fn prepare(survey: Arc<Survey>) -> impl FnOnce() -> Result<NodeReport, Absence> + Send {
    let (share, scheme) = (share(&survey), scheme_in_force());
    checker::with(|checker| {
        let snapshot = checker.analysis.snapshot(Some(survey.clone()));
        let (counts, watch) = (counts(checker), watch(checker));
        let (recent, recent_reach) = (recent::load(checker), recent::reach(checker));
        let (key_stats, heat) = (checker.analysis.traffic.results(), checker.heat.clone());
        let operations = Box::new(*checker.counters.operations.by_slot());
        move || {
            let (share, suggestion) = (share?, snapshot.suggest(Goal::default(), Budget::Full));
            let finding = |entry| finding(entry, &suggestion);
            let seen = NodeTraffic {
                counts,
                watch,
                key_stats,
                recent,
                recent_reach,
                operations: &operations,
                heat: &heat,
                violations: &mut suggestion.findings.iter().map(finding),
                warnings: &mut suggestion.warnings.iter().map(finding),
            };
            Ok(NodeReport::new(&survey, share, scheme.as_ref(), seen))
        }
    })
}

/// Adds what only the server's thread can find out.
pub fn complete(mut report: NodeReport) -> NodeReport {
    let prober = Prober::new();
    report.measure_hot_keys(|key| prober.memory_usage(0, key)?);
    report
}

fn share(survey: &Survey) -> Result<Share, Absence> {
    let (Coverage::Node(Some(share)), Some(myself)) = (&survey.coverage, cluster::myself()) else {
        return Err(Absence::NoLayout);
    };
    // A primary that has become a replica holds a copy of keys that another node reports.
    Ok(if myself.is_primary { share.clone().until(myself) } else { Share::default() })
}

/// What this server's guard has counted.
pub fn counts(checker: &Checker) -> Counts {
    let counters = &checker.counters;
    Counts {
        operations: counters.operations.total(),
        violations: counters.violations,
        warnings: counters.warnings,
        allowed: counters.allowed,
        known: counters.known,
        known_warnings: checker.baseline.known_warnings(),
        unchecked: counters.unchecked(),
        published: counters.published,
    }
}

/// How much of the traffic this server's guard watches. A replay counts as having watched.
pub fn watch(checker: &Checker) -> Watch {
    match (checker.settings.mode, &checker.counters) {
        (Mode::Off, Counters { replayed: 0, .. }) => Watch::Never,
        (_, Counters { sampled: true, .. }) => Watch::Sometimes,
        _ => Watch::Always,
    }
}

fn finding(entry: &Finding, suggestion: &Suggestion) -> NodeFinding {
    NodeFinding {
        rule: entry.kind.rule.name().to_owned(),
        command: entry.kind.command.clone(),
        title: entry.kind.title(),
        patterns: entry.patterns.iter().map(Pattern::text).collect(),
        example: entry.example().evidence.summary(),
        advice: suggestion.advice_text(entry),
        count: entry.count,
        node: String::new(),
        nodes: 1,
    }
}
