//! Finds the libraries of the catalogue among the keys that were seen.
//!
//! A library's keys have a few shapes, all under one prefix that its user may have changed. Some
//! shapes are its own, and are *signs*. Others are *hints*: words that any program might use. So a
//! sign proposes a prefix, and the library is recognised if enough different signs and hints are
//! seen under it. Its default prefix is always tried, and needs fewer.
//!
//! Take a script on `shop:mail:marker`, `wait`, `meta`, `id` and `events`, and elsewhere the key
//! `shop:user:meta`. The first has BullMQ's sign `<prefix>:<name>:marker`, and proposes `shop`. Under
//! it the queue `mail` has five shapes, which is what the entry needs, so its keys are the library's.
//! `user` has one hint only, and stays the application's.

use std::collections::{BTreeMap, BTreeSet};

use memchr::memmem::Finder;

use super::catalogue::CatalogueEntry;
use super::sighting::Sighting;

/// Under how many prefixes each library is looked for.
const MOST_PREFIXES: usize = 128;

/// How many queues or the like are told apart under one prefix.
const MOST_NAMES: usize = 128;

/// How many hints weigh as much as a sign. A name with less is not taken for the library's.
const SIGN_WEIGHT: usize = 3;

/// One use of a library.
pub struct LibraryUse<'a> {
    /// The library.
    pub entry: &'a CatalogueEntry,
    /// What its prefix option is set to.
    pub prefix: &'a [u8],
    /// Its queues or the like, each with the weight of the evidence for it.
    pub names: BTreeMap<&'a [u8], usize>,
}

/// The libraries whose signs are in `seen`, which is sorted by key.
pub fn recognise<'a>(
    catalogue: &'a [CatalogueEntry],
    seen: &[Sighting<'a>],
) -> Vec<LibraryUse<'a>> {
    let uses = |entry| {
        let confirm = move |prefix| confirm(entry, prefix, starting_with(seen, prefix));
        proposed_prefixes(entry, seen).into_iter().filter_map(confirm)
    };
    let mut found: Vec<LibraryUse> = catalogue.iter().flat_map(uses).collect();

    // Related libraries, such as Bull and BullMQ, share shapes. Each name goes to the likelier.
    let mut best = BTreeMap::<(&[u8], &[u8]), (usize, usize)>::new();
    for (place, LibraryUse { prefix, names, .. }) in found.iter().enumerate() {
        for (&name, &weight) in names {
            let best = best.entry((prefix, name)).or_default();
            *best = (weight, place).max(*best);
        }
    }
    let mut places = 0..;
    found.retain_mut(|LibraryUse { prefix, names, .. }| {
        let (place, had_none) = (places.next(), names.is_empty());
        names.retain(|&name, _| Some(best[&(*prefix, name)].1) == place);
        had_none || !names.is_empty()
    });
    found
}

/// Those of `seen`, which is sorted by key, that start with `prefix`.
pub fn starting_with<'s, 'a>(seen: &'s [Sighting<'a>], prefix: &[u8]) -> &'s [Sighting<'a>] {
    let rest = &seen[seen.partition_point(|sighting| sighting.key < prefix)..];
    &rest[..rest.partition_point(|sighting| sighting.key.starts_with(prefix))]
}

fn proposed_prefixes<'a>(entry: &'a CatalogueEntry, seen: &[Sighting<'a>]) -> BTreeSet<&'a [u8]> {
    let mut prefixes = BTreeSet::new();
    let default = entry.default.as_ref().map(|default| default.prefix.as_bytes());
    prefixes.extend(default.filter(|prefix| !starting_with(seen, prefix).is_empty()));
    for sign in &entry.signs {
        let allowed = |sighting: &&Sighting| sign.allows(sighting.command);
        if !sign.shape.has_prefix() {
            let names = sign.shape.fill(b"", None);
            let mut keys = starting_with(seen, names.pattern.prefix()).iter().filter(allowed);
            prefixes.extend(keys.any(|sighting| names.has(sighting.key)).then_some(&b""[..]));
        } else if let Some(names) = sign.shape.under_any_prefix() {
            // Every key is tried here, and a search for some text rules most out sooner.
            let text = Finder::new(sign.shape.longest_text());
            let likely = seen.iter().filter(allowed).filter(|seen| text.find(seen.key).is_some());
            let starts = likely.filter_map(|seen| names.start_of(seen.key));
            for prefix in starts.filter(|prefix| !cuts_a_tag(prefix)) {
                if prefixes.len() < MOST_PREFIXES {
                    prefixes.insert(prefix);
                }
            }
        }
    }
    prefixes
}

/// Whether `prefix` ends inside braces, where no option's value does.
fn cuts_a_tag(prefix: &[u8]) -> bool {
    prefix.iter().rfind(|byte| b"{}".contains(byte)) == Some(&b'{')
}

/// How many shapes of an entry were seen with one name, and what they weigh.
#[derive(Clone, Copy, Default)]
struct Evidence {
    shapes: usize,
    weight: usize,
}

fn confirm<'a>(
    entry: &'a CatalogueEntry,
    prefix: &'a [u8],
    seen: &[Sighting<'a>],
) -> Option<LibraryUse<'a>> {
    let signs = entry.signs.iter().map(|sign| (sign, SIGN_WEIGHT));
    let mut by_name = BTreeMap::<Option<&[u8]>, Evidence>::new();
    let mut has_script = false;
    for (sign, weight) in signs.chain(entry.hints.iter().map(|hint| (hint, 1))) {
        let (names, mut counted) = (sign.shape.fill(prefix, None), BTreeSet::new());
        let bears = |seen: &&Sighting| sign.allows(seen.command) && names.has(seen.key);
        for bearer in starting_with(seen, names.pattern.prefix()).iter().filter(bears) {
            has_script |= bearer.script.is_some_and(|script| entry.has_script(script));
            let name = names.name_in(bearer.key);
            if counted.insert(name) {
                let evidence = by_name.entry(name).or_default();
                evidence.shapes += 1;
                evidence.weight += weight;
            }
        }
    }
    let common = by_name.remove(&None).unwrap_or_default().shapes + usize::from(has_script);
    let needs = entry.as_default(prefix).map_or(entry.needs, |default| default.needs);
    let is_enough = |shapes: usize| common + shapes >= needs;
    if !is_enough(by_name.values().map(|evidence| evidence.shapes).max().unwrap_or(0)) {
        return None;
    }
    let names = by_name.into_iter().filter_map(|(name, Evidence { shapes, weight })| {
        (weight >= SIGN_WEIGHT || is_enough(shapes)).then_some((name?, weight))
    });
    Some(LibraryUse { entry, prefix, names: names.take(MOST_NAMES).collect() })
}
