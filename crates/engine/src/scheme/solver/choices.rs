//! The choices of id tags that could fix a kind of request.

use std::cmp::Reverse;

use super::workload::{Demand, Freedom, RequestSample, Workload};
use crate::keys::IdValue;

/// How many choices of one sample are looked at. There are several only where ids coincide.
const MOST_CHOICES: usize = 8;

/// For each family, which of its ids is in its tag, if just one is.
pub type Tagged = Vec<Option<usize>>;

/// Tags for some families, and how many requests they fix.
#[derive(Clone, PartialEq, Eq)]
pub struct Choice {
    /// Each family, with the id to tag.
    pub tags: Vec<(usize, usize)>,
    pub gain: u64,
}

/// The ids that are tags today. A whole name counts as a tag where other keys rely on that, or
/// could, because it cannot change.
pub fn tagged_today(workload: &Workload) -> Tagged {
    let tagged = workload.families.iter().map(|family| {
        let is_relied_on = family.is_bound || family.freedom == Freedom::Frozen;
        let hashed = family.layout.tag().or(is_relied_on.then(|| family.layout.hashed()))?;
        let mut inside = family.layout.ids().enumerate().filter(|(_, at)| hashed.contains(at));
        inside.next().filter(|_| inside.next().is_none()).map(|(id, _)| id)
    });
    tagged.collect()
}

/// The ids that have `value` in all the keys that `sample` has of `family`.
pub fn holders(
    sample: &RequestSample,
    family: usize,
    value: IdValue,
) -> impl Iterator<Item = usize> {
    let keys = sample.keys.iter().filter(move |key| key.family == family);
    let count = keys.clone().next().map_or(0, |key| key.values.len());
    (0..count).filter(move |&id| keys.clone().all(|key| key.values[id] == value))
}

/// Whether all keys of `sample` have one value in the ids that `tag` gives for their families.
pub fn unites(sample: &RequestSample, tag: impl Fn(usize) -> Option<usize>) -> bool {
    let mut values = sample.keys.iter().map(|key| key.values.get(tag(key.family)?));
    values.next().flatten().is_some_and(|first| values.all(|value| value == Some(first)))
}

/// How many requests of `demand` the ids that `tag` gives would fix, or 0 if it may be by chance.
///
/// User 7 will now and then place order 7. Sharing is real if most requests show it, or if far more
/// do than ids with that many values would by luck.
pub fn gain(workload: &Workload, demand: &Demand, tag: impl Fn(usize) -> Option<usize>) -> u64 {
    let fixed = demand.samples.iter().filter(|sample| unites(sample, &tag));
    let fixed: u64 = fixed.map(|sample| sample.weight).sum();
    let values = |&family: &usize| {
        Some(workload.families[family].ids.get(tag(family)?)?.cardinality.distinct())
    };
    let values = demand.families.iter().filter_map(values).max().unwrap_or(1);
    let all = demand.entry.count;
    let is_real =
        2 * fixed > all || (fixed >= 5 && 5 * fixed >= all && fixed * u64::from(values) >= 4 * all);
    if is_real { fixed } else { 0 }
}

/// The choices that fix `demand`, best first: by gain, by the fewest changes, then by the finest ids.
pub fn choices_for(workload: &Workload, demand: &Demand, today: &Tagged) -> Vec<Choice> {
    let mut all: Vec<Vec<(usize, usize)>> = Vec::new();
    for sample in &demand.samples {
        for &value in &sample.keys[0].values {
            let mut choices = vec![Vec::new()];
            for &family in &demand.families {
                let longer = choices.iter().flat_map(|choice: &Vec<_>| {
                    holders(sample, family, value)
                        .map(move |id| [choice, &[(family, id)][..]].concat())
                });
                choices = longer.take(MOST_CHOICES).collect();
            }
            all.extend(choices);
        }
    }
    all.sort_unstable();
    all.dedup();
    let weigh = |tags: Vec<(usize, usize)>| {
        let tag = |family| {
            tags.binary_search_by_key(&family, |&(family, _)| family).ok().map(|at| tags[at].1)
        };
        Choice { gain: gain(workload, demand, tag), tags }
    };
    let mut choices: Vec<Choice> =
        all.into_iter().map(weigh).filter(|choice| choice.gain > 0).collect();
    choices.sort_by_cached_key(|choice| {
        let changes = choice.tags.iter().filter(|&&(family, id)| today[family] != Some(id)).count();
        let fineness = choice.tags.iter().map(|&(family, id)| fineness(workload, family, id)).min();
        (Reverse(choice.gain), changes, Reverse(fineness))
    });
    choices
}

/// How well an id would spread its family. Small differences in the number of values are chance, so
/// there the family's neighbours decide, and all choose alike. With no more to go by, an id that
/// stands apart is a better bet than the `2` of `oauth2`, and a later one than an earlier.
pub fn fineness(workload: &Workload, family: usize, id: usize) -> (u32, u32, bool, usize) {
    let family = &workload.families[family];
    let values = family.ids[id].cardinality.distinct();
    let most = family.ids.iter().map(|id| id.cardinality.distinct()).max().unwrap_or(0);
    let before = family.layout.ids().nth(id).and_then(|at| family.layout[..at].last());
    (
        if 2 * values < most { values } else { u32::MAX },
        family.ids[id].pooled.distinct(),
        before.is_none_or(|part| part.is_joint()),
        id,
    )
}
