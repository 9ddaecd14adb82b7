//! What is unwise about a plan. Pure.

use super::{Loads, Measure, Weight};
use crate::hashing::Slot;
use crate::text::{bytes, counted, percent};

const MOST_SLOTS_NAMED: usize = 3;

/// A sentence or two for each problem with spreading `loads` over `nodes`.
pub fn warnings(loads: &Loads, nodes: usize, measure: Measure) -> Vec<String> {
    let mut warnings = Vec::new();
    if nodes < 3 {
        warnings.push(
            "Fewer than 3 nodes cannot outvote a failed one, and redis-cli --cluster create refuses them."
                .to_owned(),
        );
    }
    if nodes > 1000 {
        warnings.push(
            "Clusters stay below about 1,000 nodes: each heartbeat between them carries a 2 KB bitmap of the 16384 slots."
                .to_owned(),
        );
    }
    let total = loads.total(measure);
    let mut heavy = loads.heaviest_slots(measure);
    heavy.retain(|&(_, weight)| weight > total / nodes as u64);
    for &(slot, weight) in heavy.iter().take(MOST_SLOTS_NAMED) {
        warnings.push(format!(
            "Slot {slot} alone has {} of the {}, more than a node's share, and cannot be split.{}",
            percent(weight, total),
            measure.name(),
            blame(loads, slot, measure).unwrap_or_default()
        ));
    }
    if let more @ 1.. = heavy.len().saturating_sub(MOST_SLOTS_NAMED) {
        warnings.push(format!(
            "The same holds for {}: see SLOT.TOP SLOTS.",
            counted(more as u64, "more slot")
        ));
    }
    warnings
}

/// A space and a sentence on what makes `slot` heavy, if the survey shows a tag or one large key.
pub fn blame(loads: &Loads, slot: Slot, measure: Measure) -> Option<String> {
    let findings = loads.findings?;
    let tag = findings.tags.heaviest_in(slot, measure);
    let outweighs_tags =
        |size: u64| measure == Measure::Memory && tag.is_none_or(|tag| tag.weight.memory < size);
    match &findings.largest {
        Some((key, size)) if key.slot == slot && outweighs_tags(*size) => {
            Some(format!(" Its key {key} takes {}.", bytes(*size)))
        }
        _ => tag.map(|tag| {
            let Weight { keys, memory } = tag.weight;
            format!(" Its tag {tag} has {} and {}.", counted(keys, "key"), bytes(memory))
        }),
    }
}
