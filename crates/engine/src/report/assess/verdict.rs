//! The verdict, and what it rests on.

use super::sources::Sources;
use super::{client, databases};
use crate::report::model::LoadReport;
use crate::rules::{Rule, Target};
use crate::text::{bytes, counted, grouped};
use crate::verdict::{Cause, Verdict};

/// The verdict, and the text that follows its name.
/// What the baseline excuses is no cause, but a cluster will not excuse it.
pub(super) fn decide(
    sources: &Sources,
    causes: &[Cause],
    load: &LoadReport,
    stranded_keys: u64,
) -> (Verdict, String) {
    let (counts, target) = (sources.counts, destination(sources));
    let known_violations = counts.known.saturating_sub(counts.known_warnings);
    let misplaced_keys = databases::keys_outside_db0(sources);
    let excused = [
        (known_violations, Cause::Violations),
        (misplaced_keys, Cause::MisplacedKeys),
        (counts.known_warnings, Cause::Warnings),
    ];
    let excused = excused.into_iter().filter(|&(count, _)| count > 0).map(|(_, cause)| cause);
    let verdict = Verdict::of(causes.iter().copied().chain(excused));
    let reason = match verdict {
        Verdict::WouldBreak => {
            let breakage = phrase([
                (counts.violations, "violation", ""),
                (known_violations, "known violation", ""),
                (misplaced_keys, "key", " outside database 0"),
            ]);
            format!(" on {target}: {breakage}.")
        }
        Verdict::WouldDiffer => {
            let differences = phrase([
                (counts.warnings, "warning", ""),
                (counts.known_warnings, "known warning", ""),
                (stranded_keys, "stranded key", ""),
            ]);
            let mut warnings = sources.suggestion.warnings.iter();
            let how = match warnings.any(|warning| warning.kind.rule == Rule::ClientWarning) {
                true => "or fail in its client",
                false => "with no error to show it",
            };
            format!(" on {target}, {how}: {differences}.")
        }
        Verdict::Skewed => format!(": {}.", load.skews[0]),
        Verdict::Unknown => ": nothing broke, but not everything was checked.".to_owned(),
        Verdict::Ready => ready(sources),
    };
    (verdict, reason + &client::remarks(sources))
}

/// `9 violations, and 1 key outside database 0`.
fn phrase<const N: usize>(parts: [(u64, &str, &str); N]) -> String {
    let parts = parts.into_iter().filter(|&(count, ..)| count > 0);
    let mut parts: Vec<_> = parts.map(|(count, noun, rest)| counted(count, noun) + rest).collect();
    let last = parts.pop().unwrap_or_default();
    if parts.is_empty() { last } else { format!("{}, and {last}", parts.join(", ")) }
}

fn ready(sources: &Sources) -> String {
    let commands = counted(sources.counts.operations, "command");
    let allowed = match sources.counts.allowed {
        0 => String::new(),
        allowed => format!(
            ", but for {} that {} let through",
            grouped(allowed),
            client::allowed_by(sources)
        ),
    };
    let client = client::assumption(sources);
    let big_keys = match sources.survey.biggest.stalling_count() {
        0 => String::new(),
        count => format!(" Mind the {} below.", counted(count, "big key")),
    };
    let target = destination(sources);
    format!(
        ", as far as seen: {target} would have taken all {commands}{allowed}. {client}{big_keys}"
    )
}

fn destination(sources: &Sources) -> &'static str {
    match sources.seen.settings.target {
        Target::Cluster => "a cluster",
        Target::Enterprise => "a cluster (target enterprise)",
        Target::EnterpriseActiveActive => "a cluster (target enterprise-active-active)",
        Target::ElastiCacheServerless => "a cluster (target elasticache-serverless)",
    }
}

/// What was looked at, as labels and values.
pub(super) fn facts(sources: &Sources) -> Vec<(&'static str, String)> {
    let Sources { seen, survey, counts, .. } = sources;
    let source = match (sources.cluster, seen.counters.replayed) {
        (Some(_), _) => ", on all nodes that answered",
        (None, 0) => "",
        (None, _) => ", replays included",
    };
    let (totals, age) = (survey.totals, survey.finished.elapsed().as_secs());
    let data = match totals.keys {
        0 => "no keys".to_owned(),
        keys => {
            format!("{} in {}, surveyed {age} s ago", bytes(totals.memory), counted(keys, "key"))
        }
    };
    let nodes = match sources.cluster {
        Some(cluster) => {
            format!("{} surveyed, {} missing", cluster.nodes.len(), cluster.missing.len())
        }
        None if sources.is_one_node() => "this one alone".to_owned(),
        None => format!("{} planned", sources.nodes),
    };
    let target = match seen.settings.target {
        Target::Cluster => "cluster".to_owned(),
        target => format!("{}, by the vendor's documents", target.name()),
    };
    let mut facts = vec![
        ("Traffic", format!("{} with keys{source}", counted(counts.operations, "command"))),
        ("Data", data),
        ("Nodes", nodes),
        ("Target", target),
    ];
    facts.extend(seen.settings.client.named().map(|client| ("Client", client.to_string())));
    if counts.allowed > 0 {
        let requests = counted(counts.allowed, "request");
        facts.push(("Allowed", format!("{requests} by {}", client::allowed_by(sources))));
    }
    facts
}
