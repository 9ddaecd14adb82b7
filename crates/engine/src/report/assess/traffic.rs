//! The violations, the warnings and the known findings.

use super::naming;
use super::sources::Sources;
use crate::findings;
use crate::keys::Pattern;
use crate::report::input::KnownLine;
use crate::report::model::{ReportedFinding, TrafficReport};
use crate::rules::Rule;
use crate::scheme::{Manual, Suggestion};
use crate::survey;
use crate::text::{SHOWN_CHARS, counted, escape, grouped, quote, quote_whole};
use crate::traffic::Identity;

/// All of them: every node's after a survey of the cluster, and else this server's.
pub(super) fn assess(sources: &Sources) -> TrafficReport {
    if let Some(cluster) = sources.cluster {
        // Only a node's own log is enough to choose names by, so each kind has its node's advice.
        let listed = |finding| ReportedFinding { own_advice: String::new(), ..of_node(finding) };
        return TrafficReport {
            manual: cluster.traffic.violations.iter().map(of_node).collect(),
            violations: cluster.traffic.violations.iter().map(listed).collect(),
            warnings: cluster.traffic.warnings.iter().map(of_node).collect(),
            ..TrafficReport::default()
        };
    }
    let suggestion = &sources.suggestion;
    let violation = |finding| ReportedFinding {
        own_advice: suggestion.new_names_of(finding).unwrap_or_default(),
        ..of_finding(finding, suggestion)
    };
    // What the baseline excuses must not hide what is new.
    let mut manual: Vec<&Manual> = suggestion.manual.iter().collect();
    manual.sort_by_key(|manual| manual.known == manual.count);
    let mut on_clients = Vec::new();
    for text in manual.iter().flat_map(|manual| &manual.on_clients) {
        on_clients.extend((!on_clients.contains(text)).then(|| text.clone()));
    }
    TrafficReport {
        manual: manual.into_iter().map(|manual| of_manual(manual, suggestion)).collect(),
        on_clients,
        naming: naming::assess(sources),
        assumptions: naming::assumptions(sources),
        hangs_on_an_owner: naming::hangs_on_an_owner(suggestion),
        violations: suggestion.findings.iter().map(violation).collect(),
        warnings: suggestion.warnings.iter().map(|it| of_finding(it, suggestion)).collect(),
        known: sources.seen.known.iter().map(of_line).collect(),
    }
}

fn quoted(patterns: &[Pattern]) -> Vec<String> {
    patterns.iter().map(Pattern::to_string).collect()
}

fn of_manual(manual: &Manual, suggestion: &Suggestion) -> ReportedFinding {
    let library = manual.library.and_then(|owner| suggestion.owners[owner].library.as_ref());
    let rule = manual.kind.rule.name();
    let title =
        library.map_or(manual.kind.title(), |it| format!("{rule}: the requests of {}", it.name));
    let how =
        manual.how.as_ref().filter(|&how| suggestion.rules.iter().all(|rule| rule.how != *how));
    let sentences = |clients: &[String]| {
        let parts = [&manual.change].into_iter().chain(how).chain(clients).chain(&manual.price);
        parts.filter(|part| !part.is_empty()).map(String::as_str).collect::<Vec<_>>().join(" ")
    };
    ReportedFinding {
        rule: rule.to_owned(),
        title: if manual.known == manual.count { format!("{title} (known)") } else { title },
        patterns: quoted(&manual.patterns),
        count: manual.count,
        advice: sentences(&manual.on_clients),
        own_advice: sentences(&[]),
        ..ReportedFinding::default()
    }
}

fn of_finding(finding: &findings::Finding, suggestion: &Suggestion) -> ReportedFinding {
    let example = finding.example();
    let sender = |(sender, count): (&Identity, u64)| {
        let library = sender.library_text().map(|library| format!(" with {library}"));
        format!("{}{} ({})", sender.label(), library.unwrap_or_default(), grouped(count))
    };
    let senders: Vec<String> = finding.senders.iter().map(sender).collect();
    let details = [
        ("Example", example.evidence.summary()),
        ("Script", example.script.as_ref().map(|script| quote(script.bytes()))),
        ("Client", example.client.as_ref().map(|client| client.replace(char::is_control, " "))),
        ("Senders", (!senders.is_empty()).then(|| senders.join(", "))),
    ];
    let advice = suggestion.advice_text(finding);
    ReportedFinding {
        rule: finding.kind.rule.name().to_owned(),
        title: finding.kind.title(),
        patterns: quoted(&finding.patterns),
        count: finding.count,
        own_advice: advice.clone(),
        advice,
        place: None,
        details: details.into_iter().filter_map(|(label, value)| Some((label, value?))).collect(),
    }
}

fn of_node(finding: &survey::NodeFinding) -> ReportedFinding {
    let others = match finding.nodes.saturating_sub(1) {
        0 => String::new(),
        count => format!(" and {}", counted(count, "more node")),
    };
    ReportedFinding {
        rule: finding.rule.clone(),
        title: finding.title.clone(),
        patterns: finding.patterns.iter().map(|pattern| quote_whole(pattern)).collect(),
        count: finding.count,
        advice: finding.advice.clone(),
        own_advice: finding.advice.clone(),
        place: Some(format!("{}{others}", finding.node)),
        details: finding.example.iter().map(|example| ("Example", example.clone())).collect(),
    }
}

fn of_line(line: &KnownLine) -> ReportedFinding {
    let rule = line.rule.map_or("any rule", Rule::name);
    let command =
        line.command.as_ref().map(|name| escape(name.to_uppercase().as_bytes(), SHOWN_CHARS));
    ReportedFinding {
        rule: rule.to_owned(),
        title: format!("{rule}: {}", command.as_deref().unwrap_or("any command")),
        patterns: quoted(&line.patterns),
        count: line.count,
        ..ReportedFinding::default()
    }
}
