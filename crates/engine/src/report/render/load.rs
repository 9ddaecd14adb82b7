//! The load section, for the doctor's screen and for the text report.

use super::page::{Page, padded};
use crate::report::model::{Amounts, LoadReport, Moves, ReportedMove, ReportedNode, Split};
use crate::text::{bytes, counted, grouped, percent, width};

/// How many nodes and moves the doctor shows.
const MOST_NODES: usize = 6;
const MOST_MOVES: usize = 3;

/// Some lines of the doctor's screen, which are shown together or not at all.
pub struct ScreenPart {
    /// What to call it if it is left out.
    pub class: &'static str,
    /// Whether it is among the first to go.
    pub is_minor: bool,
    pub lines: Vec<String>,
}

/// The doctor's section, in order. A plan's chart says less than its remarks, and so is minor.
pub fn doctor_parts(load: &LoadReport, columns: usize) -> Vec<ScreenPart> {
    let chart = |split: &Split| ScreenPart {
        class: "load per node",
        is_minor: !split.is_real,
        lines: bars(split, load.total, columns),
    };
    let remark = |text: &String| ScreenPart {
        class: "remarks on the load",
        is_minor: false,
        lines: paragraph(text, columns),
    };
    let moves = |moves: &Moves| ScreenPart {
        class: "moves",
        is_minor: true,
        lines: first_moves(moves, columns),
    };
    let remarks = load.remarks.iter().map(remark);
    load.splits.iter().map(chart).chain(remarks).chain(load.moves.first().map(moves)).collect()
}

fn paragraph(text: &str, columns: usize) -> Vec<String> {
    let mut page = Page::new(columns);
    page.paragraph("  ", text);
    page.lines
}

fn first_moves(Moves { command, moves }: &Moves, columns: usize) -> Vec<String> {
    let mut page = Page::new(columns);
    page.paragraph("  ", &format!("{command} would move:"));
    for ReportedMove { slots, from, to, memory, .. } in moves.iter().take(MOST_MOVES) {
        page.paragraph("    ", &format!("{from} -> {to}: {slots} ({})", bytes(*memory)));
    }
    if let more @ 1.. = moves.len().saturating_sub(MOST_MOVES) {
        page.paragraph("    ", &format!("and {}", counted(more as u64, "more move")));
    }
    page.lines
}

/// The text report's table of the nodes, headings first.
pub fn node_rows(split: &Split, total: Amounts) -> Vec<Vec<String>> {
    let row = |node: &ReportedNode| {
        let mut cells = vec![node.name.clone()];
        if total.memory > 0 {
            cells.extend([grouped(node.keys), bytes(node.now.memory)]);
            cells.push(percent(node.now.memory, total.memory));
            cells.extend(node.after.map(|after| percent(after.memory, total.memory)));
        }
        if total.commands > 0 {
            cells.extend([grouped(node.now.commands), percent(node.now.commands, total.commands)]);
            cells.extend(node.after.map(|after| percent(after.commands, total.commands)));
        }
        cells.extend((total.recent > 0).then(|| percent(node.now.recent, total.recent)));
        cells
    };
    let renamed = split.nodes.iter().any(|node| node.after.is_some()).then_some("Renamed");
    let mut headings = vec![&*split.title];
    if total.memory > 0 {
        headings.extend(["Keys", "Memory", "Share"].into_iter().chain(renamed));
    }
    if total.commands > 0 {
        headings.extend(["Commands", "Share"].into_iter().chain(renamed));
    }
    headings.extend((total.recent > 0).then_some("Recent"));
    let headings = headings.into_iter().map(str::to_owned).collect();
    [headings].into_iter().chain(split.nodes.iter().map(row)).collect()
}

/// A table of `moves`, headings first.
pub fn move_rows(moves: &[ReportedMove]) -> Vec<Vec<String>> {
    let row = |step: &ReportedMove| {
        vec![
            step.from.clone(),
            step.to.clone(),
            grouped(step.keys),
            bytes(step.memory),
            step.slots.clone(),
        ]
    };
    let headings = ["From", "To", "Keys", "Memory", "Slots"].map(str::to_owned).into();
    [headings].into_iter().chain(moves.iter().map(row)).collect()
}

/// Each node's share of the `total`, or that of the heaviest few, within `columns`.
fn bars(split: &Split, total: Amounts, columns: usize) -> Vec<String> {
    type Measure = (&'static str, fn(Amounts) -> u64);
    let measures: [Measure; 3] = [
        ("Memory", |load| load.memory),
        ("Commands", |load| load.commands),
        ("Recent", |load| load.recent),
    ];
    let measures: Vec<Measure> = measures.into_iter().filter(|(_, of)| of(total) > 0).collect();
    let share = |node: &ReportedNode, (_, of): &Measure| of(node.now) as f64 / of(total) as f64;
    let weight =
        |node: &ReportedNode| measures.iter().map(|it| share(node, it)).fold(0.0, f64::max);
    let mut nodes: Vec<&ReportedNode> = split.nodes.iter().collect();
    if nodes.len() > MOST_NODES {
        nodes.sort_by(|one, other| weight(other).total_cmp(&weight(one)));
        nodes.truncate(MOST_NODES);
    }
    let longest = nodes.iter().map(|node| weight(node)).fold(0.0, f64::max);

    // Even an IPv6 address with its port leaves room for the figures.
    let names = nodes.iter().map(|node| width(&node.name)).fold(width(&split.title), usize::max);
    let cell = columns.saturating_sub(names + 3) / measures.len().max(2);
    let row = |name: &str, cells: Vec<String>| {
        let cells: String = cells.iter().map(|text| padded(text, cell)).collect();
        format!("  {name:>names$} {cells}").trim_end().to_owned()
    };
    let bar = |node: &ReportedNode, measure: &Measure| {
        let length = share(node, measure) / longest * cell.saturating_sub(7) as f64;
        let figure = percent(measure.1(node.now), measure.1(total));
        format!("{figure:>4} {}", "#".repeat(length.round() as usize))
    };
    let mut rows =
        vec![row(&split.title, measures.iter().map(|(name, _)| format!(" {name}")).collect())];
    rows.extend(
        nodes.iter().map(|node| row(&node.name, measures.iter().map(|it| bar(node, it)).collect())),
    );
    if split.nodes.len() > MOST_NODES {
        let all = counted(split.nodes.len() as u64, "node");
        rows.push(format!("  These are the {MOST_NODES} heaviest of {all}."));
    }
    rows
}
