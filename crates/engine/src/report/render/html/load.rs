//! Each node's share as bars, today and after the naming rules.

use maud::{Markup, html};

use super::prose::prose;
use crate::report::model::{Amounts, LoadReport, Moves, Split};
use crate::survey::UNEVEN;
use crate::text::{bytes, grouped, percent};

/// A measure's name, where to find it, and how to write an amount of it.
type Column = (&'static str, fn(Amounts) -> u64, fn(u64) -> String);

/// The column that is not known under the suggested names.
const RECENT: &str = "Recent commands";

const COLUMNS: [Column; 3] = [
    ("Memory", |amounts| amounts.memory, bytes),
    ("Commands", |amounts| amounts.commands, grouped),
    (RECENT, |amounts| amounts.recent, grouped),
];

/// The section's body, unless nothing is known of the nodes.
pub fn nodes(load: &LoadReport) -> Option<Markup> {
    let mut nodes = load.splits.iter().flat_map(|split| &split.nodes);
    let is_renamed = nodes.any(|node| node.after.is_some());
    (!load.splits.is_empty() || !load.remarks.is_empty()).then(|| {
        html! {
            p.lead { (load.summary) "." }
            @for split in &load.splits { (chart(split, load.total)) }
            @if !load.splits.is_empty() {
                p.legend {
                    span { i.now {} "Today's names" }
                    @if is_renamed { span { i.after {} "After the naming rules" } }
                    span { i.over {} "Well over its share" }
                    span { i.fair {} "A fair share" }
                }
            }
            @for remark in load.remarks.iter().chain(&load.after_renaming) { p { (prose(remark)) } }
            @for moves in &load.moves { (move_table(moves)) }
        }
    })
}

fn move_table(moves: &Moves) -> Markup {
    html! {
        table {
            caption { "The moves of " code { (moves.command) } }
            thead { tr { th { "From" } th { "To" } th { "Slots" } th.figure { "Keys" } th.figure { "Memory" } } }
            tbody {
                @for step in &moves.moves {
                    tr {
                        td { (step.from) } td { (step.to) } td { (step.slots) }
                        td.figure { (grouped(step.keys)) } td.figure { (bytes(step.memory)) }
                    }
                }
            }
        }
    }
}

fn chart(split: &Split, total: Amounts) -> Markup {
    let columns: Vec<&Column> = COLUMNS.iter().filter(|(_, of, _)| of(total) > 0).collect();
    let share = |amounts, of: fn(Amounts) -> u64| of(amounts) as f64 / of(total) as f64;
    let all = split.nodes.iter().flat_map(|node| [Some(node.now), node.after]).flatten();
    let shares = all.flat_map(|amounts| columns.iter().map(move |(_, of, _)| share(amounts, *of)));
    let fair = 1.0 / split.nodes.len().max(1) as f64;
    let scale = 100.0 / shares.fold(fair * UNEVEN, f64::max);
    let bar = |amounts, &(_, of, write): &Column, class: &str| {
        let share = share(amounts, of);
        html! {
            div.bar {
                span.track { i.(class).over[share >= fair * UNEVEN] style=(format!("width:{:.1}%", share * scale)) {} }
                b { (percent(of(amounts), of(total))) }
                small { (write(of(amounts))) }
            }
        }
    };
    html! {
        table.nodes style=(format!("--fair:{:.1}%", fair * scale)) {
            thead { tr { th { (split.title) } @for (name, ..) in &columns { th { (name) } } } }
            tbody {
                @for node in &split.nodes {
                    tr {
                        th scope="row" { (node.name) }
                        @for column in &columns {
                            td data-measure=(column.0) {
                                (bar(node.now, column, "now"))
                                @if let Some(after) = node.after.filter(|_| column.0 != RECENT) { (bar(after, column, "after")) }
                            }
                        }
                    }
                }
            }
        }
    }
}
