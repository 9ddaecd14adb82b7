//! The slots as a square of 128 rows, shaded by their share.
//!
//! An element for each slot would make a megabyte of markup. Instead each shade is one path, with a
//! stroke for each run of slots.

use std::cmp::Reverse;
use std::fmt::Write;

use maud::{Markup, html};

use crate::report::model::{LoadReport, Split};
use crate::text::{bytes, grouped, percent};

const SIDE: usize = 128;

/// Each shade, from the lightest. A slot of an even load has 0.006%.
const SHADES: [&str; 4] = ["under 0.02%", "to 0.1%", "to 1%", "1% or more"];

/// With more nodes than this, their borders would hide the slots.
const MOST_BORDERS: usize = 32;

/// How many of the heaviest slots have their number beside them.
const MOST_LABELS: usize = 4;

/// The section's body, unless no slot has anything.
pub fn maps(load: &LoadReport) -> Option<Markup> {
    let split = load.splits.first();
    let borders = split.and_then(borders);
    (load.total.memory + load.total.commands > 0).then(|| {
        html! {
            p.lead {
                "Each cell is a slot, under today's names, from 0 at the top left to 16383 at the bottom right. "
                "A slot cannot be split, so all of it goes to one node."
            }
            div.maps {
                (map("Memory", &load.memory_by_slot, bytes, borders.as_deref()))
                (map("Commands", &load.commands_by_slot, grouped, borders.as_deref()))
            }
            p.legend {
                span { i.empty {} "empty" }
                @for (shade, label) in SHADES.iter().enumerate() { span { i class={ "shade" (shade) } {} (label) } }
                @if borders.is_some() { span { i.border {} "between nodes" } }
            }
        }
    })
}

fn shade(weight: u64, total: u64) -> Option<usize> {
    let limits = [0.0002, 0.001, 0.01].into_iter();
    (weight > 0).then(|| limits.filter(|limit| weight as f64 >= limit * total as f64).count())
}

fn map(title: &str, weights: &[u64], write: fn(u64) -> String, borders: Option<&str>) -> Markup {
    let total = weights.iter().sum();
    let slots = || weights.iter().copied().enumerate();
    let mut heavy: Vec<_> =
        slots().filter(|&(_, weight)| shade(weight, total) == Some(SHADES.len() - 1)).collect();
    heavy.sort_by_key(|&(_, weight)| Reverse(weight));
    let Some((heaviest, most)) = slots().filter(|_| total > 0).max_by_key(|&(_, weight)| weight)
    else {
        return html! {};
    };
    let used = slots().filter(|&(_, weight)| weight > 0).count() as u64;
    let caption = format!(
        "Slots in use: {}. The heaviest, {heaviest}, has {}.",
        grouped(used),
        percent(most, total)
    );
    html! {
        figure {
            figcaption { b { (title) } " " span.muted { (caption) } }
            svg viewBox="0 0 128 128" role="img" aria-label={ (title) " by slot. " (caption) } {
                g transform="translate(0 .5)" {
                    @for (shade, path) in paths(weights, total).iter().enumerate() {
                        path class={ "shade" (shade) } d=(path) {}
                    }
                }
                @if let Some(borders) = borders { path.border d=(borders) {} }
                @for (rank, (slot, weight)) in heavy.into_iter().enumerate() {
                    @let radius = 0.6 + 6.0 * (weight as f64 / total as f64).sqrt();
                    circle cx={ (slot % SIDE) ".5" } cy={ (slot / SIDE) ".5" } r=(format!("{radius:.1}")) {
                        title { "Slot " (slot) ": " (write(weight)) ", " (percent(weight, total)) }
                    }
                    @if rank < MOST_LABELS { (label(slot, radius, &percent(weight, total))) }
                }
            }
        }
    }
}

/// A slot's number and `share`, beside its circle and towards the middle of the map.
fn label(slot: usize, radius: f64, share: &str) -> Markup {
    let (side, anchor) = if slot % SIDE < SIDE / 2 { (1.0, "start") } else { (-1.0, "end") };
    let x = (slot % SIDE) as f64 + 0.5 + side * (radius + 1.0);
    let y = (slot / SIDE + 2).clamp(4, SIDE - 1);
    html! { text x=(format!("{x:.1}")) y=(y) text-anchor=(anchor) { "slot " (slot) ": " (share) } }
}

/// The strokes of each shade.
fn paths(weights: &[u64], total: u64) -> [String; SHADES.len()] {
    let mut paths: [String; SHADES.len()] = Default::default();
    let mut pens = [(0, 0); SHADES.len()];
    for (y, row) in (0..).zip(weights.chunks(SIDE)) {
        let mut x = 0;
        for run in row.chunk_by(|&one, &other| shade(one, total) == shade(other, total)) {
            let length = run.len() as i32;
            if let Some(shade) = shade(run[0], total) {
                let (last_x, last_y) = std::mem::replace(&mut pens[shade], (x + length, y));
                _ = write!(paths[shade], "m{} {}h{length}", x - last_x, y - last_y);
            }
            x += length;
        }
    }
    paths
}

/// A line before each range of slots but the first. It steps up a row where the range starts.
fn borders(split: &Split) -> Option<String> {
    let starts = split.nodes.iter().flat_map(|node| &node.slots).map(|range| range.start);
    let line = |start| format!("M0 {}h{}v-1H{SIDE}", start / SIDE + 1, start % SIDE);
    let lines: Vec<String> = starts.filter(|&start| start > 0).map(line).collect();
    (1..=MOST_BORDERS).contains(&lines.len()).then(|| lines.concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn draws_each_run_of_slots_where_it_lies() {
        let mut weights = vec![0; SIDE * SIDE];
        weights[126..130].fill(1);
        weights[16383] = 99_996;
        let expected = ["m126 0h2m-128 1h2", "", "", "m127 127h1"];
        assert_eq!(paths(&weights, 100_000), expected);
    }
}
