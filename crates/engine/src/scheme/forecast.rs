//! Predicts the load under a scheme, from a sample of the names.

use foldhash::HashMap;

use super::naming::Scheme;
use crate::keys::{IdValue, SampledKey};
use crate::load::ranges;
use hashing::{SLOT_COUNT, hash_tag, slot_of};

/// Where some keys would be under a scheme.
pub struct Forecast {
    /// The weight of each slot.
    pub slots: Vec<u64>,
    /// How many keys each rule renames.
    pub renamed: Vec<u64>,
}

impl Forecast {
    /// The forecast for the keys that `sample` stands for.
    pub fn of<'a>(sample: impl Iterator<Item = &'a SampledKey<'a>>, scheme: &Scheme) -> Self {
        let mut renamed = vec![0.0; scheme.rules().len()];
        let mut by_tag: HashMap<IdValue, u32> = HashMap::default();
        let place = |key: &'a SampledKey<'a>| {
            let new = scheme.rename_by(&key.name.bytes);
            let (name, slot) = match &new {
                Some((rule, name)) => {
                    renamed[*rule] += key.keys;
                    (&name[..], slot_of(name))
                }
                None => (&key.name.bytes[..], key.name.slot),
            };
            let tag = IdValue::of(hash_tag(name).unwrap_or(name));
            *by_tag.entry(tag).or_default() += 1;
            (key, tag, usize::from(slot) % SLOT_COUNT)
        };
        let places: Vec<_> = sample.map(place).collect();
        // A tag that the sample has just once or twice stands for many tags, all over the slots.
        let (mut slots, mut scattered) = (vec![0.0; SLOT_COUNT], 0.0);
        for (key, tag, slot) in places {
            let placed = if by_tag[&tag] > 2 { key.weight } else { key.own_weight };
            slots[slot] += placed;
            scattered += key.weight - placed;
        }
        let (mut sum, mut given) = (0.0, 0);
        let rounded = slots.into_iter().map(|weight| {
            sum += weight + scattered / SLOT_COUNT as f64;
            let before = std::mem::replace(&mut given, sum.round() as u64);
            given.saturating_sub(before)
        });
        let renamed = renamed.into_iter().map(|keys: f64| keys.round() as u64).collect();
        Self { slots: rounded.collect(), renamed }
    }
}

/// The heaviest of `nodes` over the mean, on an even split of slots with these `weights`.
pub fn imbalance(weights: &[u64], nodes: usize) -> f64 {
    let loads = ranges::even(nodes).into_iter().map(|slots| weights[slots].iter().sum::<u64>());
    match (loads.max(), weights.iter().sum::<u64>()) {
        (Some(heaviest), total @ 1..) => heaviest as f64 * nodes as f64 / total as f64,
        _ => 1.0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::keys::KeyStats;

    #[test]
    fn predicts_the_load_of_a_scheme_that_it_never_saw() {
        let rules = "job:** {job}:** t:*:doc:* t:{*}:doc:* cart:* cart:{*}".split(' ');
        let scheme = Scheme::parse(&rules.map(str::as_bytes).collect::<Vec<_>>()).unwrap();
        for (count, tolerance) in [(400, 0.0), (40_000, 0.02)] {
            let (mut stats, mut exact) = (KeyStats::default(), [0_u64; 4]);
            for n in 0..count {
                let keys = [
                    format!("job:{n}"),
                    format!("t:{}:doc:{n}", n % 5),
                    format!("cart:{n}"),
                    format!("seen:{n}"),
                ];
                for (key, bytes) in
                    keys.iter().zip([40, 60, if n == 7 { 90 * count } else { 50 }, 50 + n % 99])
                {
                    stats.add(key.as_bytes(), bytes);
                    exact[usize::from(slot_of(&scheme.name(key.as_bytes()))) / 4096] += bytes;
                }
            }
            let Forecast { slots, renamed } = Forecast::of(stats.sample().iter(), &scheme);
            assert_eq!(renamed, [count; 3]);
            for (node, exact) in slots.chunks(4096).zip(exact) {
                let error = node.iter().sum::<u64>().abs_diff(exact) as f64 / stats.weight() as f64;
                assert!(error <= tolerance, "{error} with {count} keys");
            }
        }
    }
}
