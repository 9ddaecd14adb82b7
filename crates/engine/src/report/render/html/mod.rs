//! The assessment as one HTML file, with no script and no request to anywhere.
//!
//! maud escapes all that is interpolated. Only the style sheet goes in as it is.

mod load;
mod prose;
mod slot_map;

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::{time, titles};
use crate::report::model::{Assessment, Naming, Note, RankingTable, ReportedFinding};
use crate::text::grouped;
use crate::verdict::Verdict;
use prose::{pattern, prose};

/// Should a key name ever get through as markup, the browser still runs and fetches nothing.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:";

/// A part of the page, and its link at the top.
struct Section {
    id: &'static str,
    link: &'static str,
    count: Option<usize>,
    title: String,
    body: Markup,
}

/// The report.
pub fn html(assessment: &Assessment) -> String {
    let Assessment { verdict, reason, .. } = assessment;
    let (sections, (date, clock)) = (sections(assessment), time::utc(assessment.time));
    let tone = match verdict {
        Verdict::WouldBreak => "bad",
        Verdict::WouldDiffer | Verdict::Skewed => "warn",
        Verdict::Unknown => "unsure",
        Verdict::Ready => "good",
    };
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                title { (verdict.name()) " · Redis Cluster assessment" }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                header class=(tone) {
                    p.kicker { "Redis Cluster assessment · " (date) " " (clock[..5]) " UTC" }
                    h1 { strong { (verdict.name()) } (prose(reason)) }
                    dl.facts {
                        @for (label, value) in &assessment.facts { div { dt { (label) } dd { (value) } } }
                    }
                }
                @if sections.len() > 2 {
                    nav {
                        @for section in &sections {
                            a href={ "#" (section.id) } {
                                (section.link)
                                @if let Some(count) = section.count { " " b { (grouped(count as u64)) } }
                            }
                        }
                    }
                }
                main {
                    @for section in &sections {
                        section id=(section.id) { h2 { (section.title) } (section.body) }
                    }
                }
                footer {
                    "Made by redis-slot " (env!("CARGO_PKG_VERSION")) ". "
                    "It speaks only for the traffic and the data that were seen. "
                    "It holds key names, and no values."
                }
            }
        }
    };
    page.into_string() + "\n"
}

/// The sections that have something to show.
fn sections(assessment: &Assessment) -> Vec<Section> {
    let Assessment { traffic, misplaced, stranded, spots, doubts, load, rankings, .. } = assessment;
    let (manual, naming, warnings) = (&traffic.manual, &traffic.naming, &traffic.warnings);
    let (known, violations) = (&traffic.known, &traffic.violations);
    let counting = |id, link, title: &str, count, body| {
        (count > 0).then(|| Section { id, link, count: Some(count), title: title.to_owned(), body })
    };
    let plain = |id, link, title: &str, body: Option<Markup>| {
        body.map(|body| Section { id, link, count: None, title: title.to_owned(), body })
    };
    let rules = naming.groups.iter().map(|group| group.rules.len()).sum();
    let rehearsal = (!naming.rehearsal.is_empty())
        .then(|| html! { ul.notes { @for line in &naming.rehearsal { li { (prose(line)) } } } });
    let heaviest = (!rankings.is_empty())
        .then(|| html! { div.rankings { @for table in rankings { (ranking(table)) } } });
    // The assumptions stand under the last advice that they bear on.
    let assumed = (!traffic.assumptions.is_empty()).then(|| notes(&traffic.assumptions));
    let below = |is_last: bool| {
        html! {
            @if let Some(assumed) = assumed.as_ref().filter(|_| is_last) { h3 { (titles::ASSUMPTIONS) } (assumed) }
        }
    };
    let changes = html! {
        (cards(manual, "bad"))
        @for text in &traffic.on_clients { p.muted { (prose(text)) } }
        (below(rules == 0))
    };
    let names = html! { (scheme(naming)) (below(true)) };
    let alone = assumed.filter(|_| rules == 0 && manual.is_empty());
    let sections = [
        counting("code", "Code changes", titles::MANUAL, manual.len(), changes),
        counting("names", "Naming rules", titles::NAMING, rules, names),
        plain("assumed", "Assumptions", titles::ASSUMPTIONS, alone),
        plain("rehearsal", "Rehearsal", titles::REHEARSAL, rehearsal),
        counting("strays", "Other databases", titles::MISPLACED, misplaced.len(), notes(misplaced)),
        counting("stranded", "Stranded keys", titles::STRANDED, stranded.len(), notes(stranded)),
        counting("warnings", "Warnings", titles::WARNINGS, warnings.len(), cards(warnings, "warn")),
        counting("known", "Known", titles::KNOWN, known.len(), folded(known)),
        counting("spots", "Hot spots", titles::SPOTS, spots.len(), notes(spots)),
        counting("doubts", "Not known", titles::DOUBTS, doubts.len(), notes(doubts)),
        plain("load", "Load", "Load on each node", load::nodes(load)),
        plain("slots", "Slots", "The 16384 slots", slot_map::maps(load)),
        plain("heaviest", "Heaviest", "Heaviest patterns, tags and keys", heaviest),
        counting("log", "Violations", titles::VIOLATIONS, violations.len(), folded(violations)),
    ];
    sections.into_iter().flatten().collect()
}

fn headline(finding: &ReportedFinding) -> Markup {
    html! {
        span.count { (grouped(finding.count)) "×" }
        span.what {
            b { (finding.title) }
            @for text in &finding.patterns { " " (pattern(text)) }
        }
    }
}

fn particulars(finding: &ReportedFinding) -> Markup {
    html! { dl { @for (label, value) in finding.particulars(&finding.own_advice) { dt { (label) } dd { (prose(value)) } } } }
}

fn cards(findings: &[ReportedFinding], tone: &str) -> Markup {
    html! {
        @for finding in findings {
            article class={ "card " (tone) } { h3 { (headline(finding)) } (particulars(finding)) }
        }
    }
}

/// A line each, which opens if there is more to say.
fn folded(findings: &[ReportedFinding]) -> Markup {
    html! {
        div.list {
            @for finding in findings {
                @if finding.particulars(&finding.own_advice).next().is_some() {
                    details { summary { (headline(finding)) } (particulars(finding)) }
                } @else {
                    p { (headline(finding)) }
                }
            }
        }
    }
}

fn notes(notes: &[Note]) -> Markup {
    html! {
        ul.notes {
            @for alike in notes.chunk_by(|one, other| one.advice.is_some() && one.advice == other.advice) {
                li {
                    @for note in alike { p { (prose(&note.text)) } }
                    @if let Some(advice) = alike[0].advice { p.muted { (prose(advice)) } }
                }
            }
        }
    }
}

fn scheme(naming: &Naming) -> Markup {
    let rules = naming.groups.iter().flat_map(|group| &group.rules);
    let has_keys = rules.clone().any(|rule| rule.keys > 0);
    html! {
        p.lead {
            (naming.effect) ". In a pattern, " code { "*" } " is one part between colons, and "
            code { "**" } " is anything."
        }
        table.rules {
            thead { tr { th { "Today" } th { "New name" } @if has_keys { th.figure { "Stored keys" } } } }
            @for group in &naming.groups {
                tbody {
                    @for rule in &group.rules {
                        tr {
                            td { (pattern(&rule.from)) }
                            td.new { (pattern(&rule.to)) }
                            @if has_keys { td.figure { (grouped(rule.keys)) } }
                        }
                    }
                    tr { td.muted colspan=(2 + usize::from(has_keys)) { (prose(&group.reason)) } }
                    @if let Some(text) = &group.instructions {
                        tr { td colspan=(2 + usize::from(has_keys)) { b { "How: " } (prose(text)) } }
                    }
                }
            }
        }
        ol.steps { @for step in &naming.steps { li { (prose(step)) } } }
        details { summary { "The command that sets these rules on any server" } pre { (naming.command) } }
    }
}

fn ranking(table: &RankingTable) -> Markup {
    html! {
        table {
            caption { (table.title) }
            thead { tr { th { (table.columns[0]) } @for name in &table.columns[1..] { th.figure { (name) } } } }
            tbody {
                @for row in &table.rows {
                    tr { td { (pattern(&row[0])) } @for cell in &row[1..] { td.figure { (cell) } } }
                }
            }
        }
    }
}
