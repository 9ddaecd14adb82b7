//! What is unwise about a plan.

use std::ops::Range;

use super::loads::{Loads, UNEVEN};
use super::weight::Weight;
use crate::findings::Heat;
use crate::load::Measure;
use crate::text::{bytes, counted, escape, percent, quote};
use hashing::Slot;

const MOST_SLOTS_NAMED: usize = 3;

/// A sentence or two for each problem with `plan`, which was made or judged by the measure `asked`.
pub fn warnings(loads: &Loads, heat: &Heat, plan: &[Range<usize>], asked: Measure) -> Vec<String> {
    let mut warnings = Vec::new();
    if plan.len() < 3 {
        warnings.push(
            "Fewer than 3 nodes cannot outvote a failed one, and redis-cli --cluster create refuses them."
                .to_owned(),
        );
    }
    if plan.len() > 1000 {
        warnings.push(
            "Clusters stay below about 1,000 nodes: each heartbeat between them carries a 2 KB bitmap of the 16384 slots."
                .to_owned(),
        );
    }
    let others = Measure::LOADS.into_iter().filter(|&measure| measure != asked);
    for measure in [asked].into_iter().chain(others) {
        let is_uneven =
            loads.is_telling(measure, plan.len()) && loads.imbalance(plan, measure) >= UNEVEN;
        if measure == asked || is_uneven {
            let heavy_slots = heavy_slots(loads, heat, plan.len(), measure);
            let is_explained = !heavy_slots.is_empty();
            warnings.extend(heavy_slots);
            if is_uneven {
                warnings.extend(unevenness(loads, plan, measure, is_explained));
            }
        }
    }
    warnings
}

/// How uneven `plan` is by `measure`, and whether another would do better. Nothing if none would,
/// and that `is_explained` already.
fn unevenness(
    loads: &Loads,
    plan: &[Range<usize>],
    measure: Measure,
    is_explained: bool,
) -> Option<String> {
    let (nodes, name) = (plan.len(), measure.name());
    let imbalance = loads.imbalance(plan, measure);
    let best = loads.imbalance(&loads.plan(nodes, measure), measure);
    let remedy = match best < UNEVEN || best < 0.9 * imbalance {
        true => format!("SLOT.PLAN {nodes} BY {} brings that to {best:.2}", name.to_uppercase()),
        false if is_explained => return None,
        false => format!("No ranges do much better: see SLOT.TOP SLOTS BY {}", name.to_uppercase()),
    };
    let heaviest = plan.iter().filter_map(|range| loads.of(measure, range.clone())).max()?;
    let share = percent(heaviest, loads.total(measure));
    Some(format!(
        "This split is uneven by {name}: one node would have {share}, {imbalance:.2} times its share. {remedy}."
    ))
}

/// The slots that outweigh a node's share.
fn heavy_slots(loads: &Loads, heat: &Heat, nodes: usize, measure: Measure) -> Vec<String> {
    let total = loads.total(measure);
    let mut heavy = loads.heaviest_slots(measure);
    heavy.retain(|&(_, weight)| weight > total / nodes as u64);
    let describe = |&(slot, weight): &(Slot, u64)| {
        format!(
            "Slot {slot} alone has {} of the {}, more than a node's share, and cannot be split.{}",
            percent(weight, total),
            measure.name(),
            cause(loads, heat, slot, measure).unwrap_or_default()
        )
    };
    let mut warnings: Vec<String> = heavy.iter().take(MOST_SLOTS_NAMED).map(describe).collect();
    if let more @ 1.. = heavy.len().saturating_sub(MOST_SLOTS_NAMED) {
        warnings.push(format!(
            "The same holds for {}: see SLOT.TOP SLOTS.",
            counted(more as u64, "more slot")
        ));
    }
    warnings
}

/// A space and a sentence on the key or tag that makes `slot` heavy, if one is known to.
pub fn cause(loads: &Loads, heat: &Heat, slot: Slot, measure: Measure) -> Option<String> {
    if measure != Measure::Ops {
        return blame(loads, slot, measure);
    }
    // A tag that is hot through one key is that key's doing.
    let (key, tag) = (heat.by_key.heaviest_in(slot, 0), heat.by_tag.heaviest_in(slot, 0));
    let (hot, subject) = match key.filter(|key| tag.is_none_or(|tag| key.weight > tag.weight / 2)) {
        Some(key) => (key, format!("key {}", quote(key.name.bytes()))),
        None => (tag?, format!("tag {{{}}}", escape(tag?.name.bytes(), 40))),
    };
    Some(format!(" Its {subject} gets {}.", counted(hot.weight, "command")))
}

/// As [`cause`], by the survey alone.
fn blame(loads: &Loads, slot: Slot, measure: Measure) -> Option<String> {
    let survey = loads.survey?;
    let tag = survey.tags.heaviest_in(slot, measure);
    let key = survey.biggest.by_memory().iter().find(|key| key.slot == slot);
    let outweighs_tags = |size: u64| tag.is_none_or(|tag| size > tag.weight.memory / 2);
    match key.filter(|key| measure == Measure::Memory && outweighs_tags(key.memory)) {
        Some(key) => Some(format!(" Its key {key} takes {}.", bytes(key.memory))),
        None => tag.map(|tag| {
            let Weight { keys, memory } = tag.weight;
            format!(
                " Its tag {} has {} and {}.",
                tag.in_braces(),
                counted(keys, "key"),
                bytes(memory)
            )
        }),
    }
}
