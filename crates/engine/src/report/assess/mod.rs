//! Gathers the logs, the survey and the suggested scheme into an assessment.

mod client;
mod databases;
mod doubts;
mod load;
mod naming;
mod rankings;
mod sources;
mod spots;
mod stranded;
mod traffic;
mod verdict;

use super::input::ReportInput;
use super::model::Assessment;
use crate::scheme::{Budget, Goal, heavy_patterns};
use crate::survey::{Loads, Survey, Watch};
use crate::verdict::Cause;
use sources::Sources;

/// The assessment for a cluster of `nodes`: by default those that were surveyed, or else three.
/// `complete` and `budget` are for the choice of names.
pub fn assess(
    seen: &ReportInput,
    survey: &Survey,
    nodes: Option<usize>,
    complete: bool,
    budget: Budget,
) -> Assessment {
    let cluster = survey.coverage.cluster();
    let primaries = cluster.map(|cluster| (cluster.nodes.len() + cluster.missing.len()).max(1));
    let nodes = nodes.or(primaries).unwrap_or(Goal::default().nodes);
    let mut suggestion = seen.analysis.suggest(Goal { complete, nodes }, budget);
    let patterns = match cluster {
        Some(cluster) => heavy_patterns(Some(&survey.key_stats), &cluster.traffic.key_stats),
        None => std::mem::take(&mut suggestion.patterns),
    };
    let sources = Sources {
        seen,
        survey,
        cluster,
        counts: cluster.map_or(seen.counts, |cluster| cluster.traffic.counts),
        loads: Loads::new(Some(survey), &seen.operations),
        heat: survey.heat(&seen.heat),
        suggestion,
        patterns,
        nodes,
    };
    // The nodes of a cluster that do not watch are among its gaps.
    let watch = if cluster.is_some() { Watch::Always } else { seen.watch };
    let mut causes = Cause::in_traffic(sources.counts, watch);
    let (load, doubts) = (load::assess(&sources), doubts::list(&sources, &causes));
    let (misplaced, stranded) = (databases::list(&sources), stranded::find(&sources.patterns));
    let stranded_keys = stranded.iter().map(|family| family.keys).sum();
    let stranded: Vec<_> = stranded.iter().map(stranded::Stranded::note).collect();
    causes.extend(doubts.iter().chain(&misplaced).chain(&stranded).filter_map(|note| note.cause));
    causes.extend((!load.skews.is_empty()).then_some(Cause::Skew));
    causes.sort_unstable();
    causes.dedup();
    let (verdict, reason) = verdict::decide(&sources, &causes, &load, stranded_keys);
    Assessment {
        verdict,
        reason,
        causes,
        facts: verdict::facts(&sources),
        time: seen.time,
        traffic: traffic::assess(&sources),
        misplaced,
        stranded,
        spots: spots::list(&sources),
        load,
        rankings: rankings::tables(&sources),
        doubts,
    }
}
