//! All of the assessment as plain text. Sentences wrap at 80 columns; tables and commands do not.

use super::load::{move_rows, node_rows};
use super::page::{Page, padded};
use super::{time, titles};
use crate::report::model::{Assessment, LoadReport, Naming, Note, RankingTable, ReportedFinding};
use crate::text::{counted, grouped, width};

const COLUMNS: usize = 80;

/// The report.
pub fn text(assessment: &Assessment) -> String {
    let Assessment { verdict, reason, traffic, .. } = assessment;
    let mut page = Page::new(COLUMNS);
    page.paragraph("Verdict: ", &format!("{}{reason}", verdict.name()));
    page.lines.push(String::new());
    let (date, clock) = time::utc(assessment.time);
    for (label, value) in assessment.facts.iter().chain([&("Made", format!("{date} {clock} UTC"))])
    {
        page.paragraph(&padded(&format!("{label}:"), 12), value);
    }
    let (first, later) = traffic.assumptions_by_place();
    notes(&mut page, titles::ASSUMPTIONS, first);
    findings(&mut page, titles::MANUAL, &traffic.manual);
    for text in &traffic.on_clients {
        page.heading(text);
    }
    naming(&mut page, &traffic.naming);
    notes(&mut page, titles::ASSUMPTIONS, later);
    notes(&mut page, titles::MISPLACED, &assessment.misplaced);
    notes(&mut page, titles::STRANDED, &assessment.stranded);
    findings(&mut page, titles::WARNINGS, &traffic.warnings);
    findings(&mut page, titles::KNOWN, &traffic.known);
    notes(&mut page, titles::SPOTS, &assessment.spots);
    notes(&mut page, titles::DOUBTS, &assessment.doubts);
    load(&mut page, &assessment.load);
    assessment.rankings.iter().for_each(|table| ranking(&mut page, table));
    findings(&mut page, titles::VIOLATIONS, &traffic.violations);
    page.lines.join("\n") + "\n"
}

fn section(page: &mut Page, title: &str) {
    page.heading(title);
    page.lines.push("-".repeat(width(title).min(COLUMNS)));
}

fn findings(page: &mut Page, title: &str, findings: &[ReportedFinding]) {
    for (at, finding) in findings.iter().enumerate() {
        match at {
            0 => section(page, title),
            _ if finding.advice.is_empty() => {}
            _ => page.lines.push(String::new()),
        }
        page.paragraph("- ", &format!("{}x {}", grouped(finding.count), finding.name()));
        for (label, value) in finding.particulars(&finding.own_advice) {
            page.paragraph(&padded(&format!("  {label}:"), 11), value);
        }
    }
}

fn naming(page: &mut Page, naming: &Naming) {
    if !naming.groups.is_empty() {
        section(page, &format!("{}: {}", titles::NAMING, naming.effect));
        for group in &naming.groups {
            for rule in &group.rules {
                let keys =
                    (rule.keys > 0).then(|| format!("  ({})", counted(rule.keys, "stored key")));
                page.lines.push(format!(
                    "- {} -> {}{}",
                    rule.from,
                    rule.to,
                    keys.unwrap_or_default()
                ));
            }
            page.paragraph("  ", &group.reason);
            group.instructions.iter().for_each(|text| page.paragraph("  How: ", text));
            page.lines.push(String::new());
        }
        for (number, step) in (1..).zip(&naming.steps) {
            page.paragraph(&format!("{number}. "), step);
        }
        page.heading("This sets the same rules on any server:");
        page.lines.push(format!("  {}", naming.command));
    }
    if !naming.rehearsal.is_empty() {
        section(page, titles::REHEARSAL);
        naming.rehearsal.iter().for_each(|line| page.paragraph("- ", line));
    }
}

fn notes(page: &mut Page, title: &str, notes: &[Note]) {
    if !notes.is_empty() {
        section(page, title);
    }
    for alike in notes.chunk_by(|one, other| one.advice == other.advice) {
        alike.iter().for_each(|note| page.paragraph("- ", &note.text));
        alike[0].advice.iter().for_each(|advice| page.paragraph("  ", advice));
    }
}

fn load(page: &mut Page, load: &LoadReport) {
    if load.splits.is_empty() && load.remarks.is_empty() {
        return;
    }
    section(page, &format!("Load: {}", load.summary));
    for (at, split) in load.splits.iter().enumerate() {
        page.lines.extend((at > 0).then(String::new));
        table(page, node_rows(split, load.total), false);
    }
    let mut remarks = load.remarks.iter().chain(&load.after_renaming).peekable();
    if !load.splits.is_empty() && remarks.peek().is_some() {
        page.lines.push(String::new());
    }
    remarks.for_each(|remark| page.paragraph("", remark));
    for moves in &load.moves {
        section(page, &format!("The moves of {}", moves.command));
        table(page, move_rows(&moves.moves), true);
    }
}

/// Names come last, where a long one disturbs no other row.
fn ranking(page: &mut Page, ranking: &RankingTable) {
    section(page, ranking.title);
    let headings = ranking.columns.iter().map(|&column| column.to_owned()).collect();
    let mut rows: Vec<Vec<String>> = [headings].into_iter().chain(ranking.rows.clone()).collect();
    rows.iter_mut().for_each(|row| row.rotate_left(1));
    table(page, rows, true);
}

/// Aligns every column to the right, but for the last if that `has_names`.
fn table(page: &mut Page, rows: Vec<Vec<String>>, has_names: bool) {
    let widest = |column: usize| rows.iter().map(|row| width(&row[column])).max().unwrap_or(0);
    let mut widths: Vec<usize> = (0..rows[0].len()).map(widest).collect();
    if let Some(last) = widths.last_mut().filter(|_| has_names) {
        *last = 0;
    }
    page.lines.extend(rows.iter().map(|row| {
        let cells = row.iter().zip(&widths);
        let cells = cells.map(|(cell, most)| " ".repeat(most.saturating_sub(width(cell))) + cell);
        cells.collect::<Vec<_>>().join("  ")
    }));
}
