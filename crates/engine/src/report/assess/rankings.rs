//! The heaviest patterns, tags and keys. SLOT.TOP has more of each.

use super::sources::Sources;
use crate::findings::Hot;
use crate::report::model::RankingTable;
use crate::scheme::PatternLoad;
use crate::survey::{BigKey, Measure, Tag};
use crate::text::{SHOWN_CHARS, bytes, escape, grouped, percent, quote};
use hashing::Slot;

const MOST_ROWS: usize = 10;

/// The tables that have any rows.
pub(super) fn tables(sources: &Sources) -> Vec<RankingTable> {
    let Sources { survey, heat, .. } = sources;
    let (memory, commands) = (survey.totals.memory, sources.counts.operations);
    let place = if sources.cluster.is_some() { "Node" } else { "Slot" };
    let place_of = |slot: Slot| sources.node_of(slot).map_or(slot.to_string(), str::to_owned);
    let braced = |tag: &[u8]| format!("{{{}}}", escape(tag, SHOWN_CHARS));

    let mut patterns: Vec<&PatternLoad> = sources.patterns.iter().collect();
    let stored_pattern = |load: &PatternLoad| {
        let size = load.memory.filter(|&size| size > 0)?;
        Some(vec![
            load.pattern.to_string(),
            grouped(load.keys?),
            bytes(size),
            percent(size, memory),
        ])
    };
    let by_memory = sources.patterns.iter().filter_map(stored_pattern);
    let stored_patterns =
        table("Patterns, by memory", &["Pattern", "Keys", "Memory", "Share"], by_memory);
    patterns.sort_by_key(|load| std::cmp::Reverse(load.ops));
    let hot_patterns = patterns.iter().filter(|load| load.ops > 0);
    let hot_patterns = hot_patterns
        .map(|load| vec![load.pattern.to_string(), grouped(load.ops), percent(load.ops, commands)]);

    let stored_tag = |tag: &Tag| {
        let (keys, size) = (grouped(tag.weight.keys), tag.weight.memory);
        vec![braced(tag.name.bytes()), place_of(tag.slot), keys, bytes(size), percent(size, memory)]
    };
    let big_key = |key: &BigKey| {
        let elements = key.elements.map_or("-".to_owned(), grouped);
        vec![
            key.to_string(),
            place_of(key.slot),
            elements,
            bytes(key.memory),
            percent(key.memory, memory),
        ]
    };
    let hot = |name: String, hot: &Hot| {
        vec![name, place_of(hot.slot), grouped(hot.weight), percent(hot.weight, commands)]
    };
    let tables = [
        stored_patterns,
        table("Patterns, by commands", &["Pattern", "Commands", "Share"], hot_patterns),
        table(
            "Tags, by memory",
            &["Tag", place, "Keys", "Memory", "Share"],
            survey.tags.heaviest(Measure::Memory).into_iter().map(stored_tag),
        ),
        table(
            "Tags, by commands",
            &["Tag", place, "Commands", "Share"],
            heat.tags().into_iter().map(|tag| hot(braced(tag.name.bytes()), tag)),
        ),
        table(
            "Keys, by memory",
            &["Key", place, "Elements", "Memory", "Share"],
            survey.biggest.by_memory().iter().map(big_key),
        ),
        table(
            "Keys, by commands",
            &["Key", place, "Commands", "Share"],
            heat.keys().into_iter().map(|key| hot(quote(key.name.bytes()), key)),
        ),
    ];
    tables.into_iter().filter(|table| !table.rows.is_empty()).collect()
}

fn table(
    title: &'static str,
    columns: &[&'static str],
    rows: impl Iterator<Item = Vec<String>>,
) -> RankingTable {
    RankingTable { title, columns: columns.to_vec(), rows: rows.take(MOST_ROWS).collect() }
}
