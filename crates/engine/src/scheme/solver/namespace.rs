//! One tag for all the keys under some prefixes: all that can be asked of a library that is not in
//! the catalogue, since a prefix is the only part of its names that it is likely to have an option for.

use std::collections::{BTreeMap, BTreeSet};

use super::layout::{COLON, Layout, LayoutPart, bytes_of, common_start};
use super::sets::Sets;
use super::tags::{last_name, with_constant_tag};
use super::workload::{Freedom, LoadShare, Workload};
use crate::findings::Observations;
use crate::keys::{Pattern, Wildcard};
use crate::owners::Owner;
use crate::scheme::naming::NamingRule;

/// Keys that one unknown owner seems to make, because they start alike or are used together.
pub struct Namespace {
    /// How they start. None starts with another.
    pub prefixes: Vec<Vec<u8>>,
    /// What all the keys under them weigh.
    pub load: LoadShare,
    /// The places of its violations among [`Observations::failing`].
    pub failing: Vec<usize>,
}

/// The rules that give all keys under `prefixes` one tag. If they start alike, it goes around a name
/// that they have, as `{jobs}:`. If not, it goes before them all.
pub fn namespace_rules(prefixes: &[Vec<u8>]) -> Vec<NamingRule> {
    let is_inner = |prefix: &&Vec<u8>| {
        prefixes.iter().any(|other| other.len() < prefix.len() && prefix.starts_with(other))
    };
    let outer = prefixes.iter().filter(|prefix| !is_inner(prefix));
    let starts: Vec<Layout> = outer.map(|prefix| Layout::of(&Pattern::exactly(prefix))).collect();
    let present = starts.iter().find_map(|start| Some(&start[start.tag()?]));
    let common = common_start(starts.iter());
    let shared = if starts.len() == 1 { starts[0].bare() } else { common.bare() };
    let own = last_name(&shared).filter(|_| present.is_none());
    let first = || starts.iter().find_map(|start| last_name(start).filter(|_| !start.has_braces()));
    let made_up = Layout::of(&Pattern::exactly(b"lib"));
    let tag = present.or(own).or_else(first).unwrap_or(&made_up);
    let rule = |old: &Layout| {
        let new = match () {
            () if old.tag().is_some_and(|span| old[span] == *tag) => return None,
            () if own.is_some() && !old.has_braces() => {
                with_constant_tag(old, tag).unwrap_or_else(|| old.with_tag(0..old.len(), tag))
            }
            () => old.with_tag(0..0, tag),
        };
        let [from, to] =
            [old, &new].map(|it| Layout::joining(&[it, &[LayoutPart::Id(Wildcard::Any)]]));
        Some(NamingRule { from: from.pattern(), to: to.pattern() })
    };
    starts.iter().filter_map(rule).collect()
}

/// The namespaces that have no known owner, and that have violations or `changed` families. Those
/// with the most violations come first.
pub fn unowned(
    seen: &Observations,
    workload: &Workload,
    known: &[Owner],
    changed: &[usize],
) -> Vec<Namespace> {
    let taken: BTreeSet<&[u8]> =
        known.iter().flat_map(|owner| &owner.prefixes).map(Vec::as_slice).collect();
    let families = &workload.families;
    let start_of = |family: usize| {
        let family = &families[family];
        let is_unowned = family.owner.is_none() && family.freedom != Freedom::Foreign;
        is_unowned.then(|| first_name(&family.layout, &taken))?
    };
    let starts: Vec<Option<Vec<u8>>> = (0..families.len()).map(start_of).collect();
    let failing =
        seen.failing().enumerate().filter(|(_, read)| read.entry.kind.rule.is_about_slots());
    let failing: Vec<_> =
        failing.map(|(place, read)| (place, read, workload.families_of(&read.cases[0]))).collect();

    let involved = failing.iter().flat_map(|(.., families)| families).chain(changed);
    let mut prefixes: Vec<&[u8]> = involved.filter_map(|&at| starts[at].as_deref()).collect();
    prefixes.sort_unstable();
    prefixes.dedup_by(|longer, shorter| longer.starts_with(shorter));
    let prefix_of = |&family: &usize| {
        let start = starts[family].as_deref()?;
        let at = prefixes.partition_point(|prefix| *prefix <= start).checked_sub(1)?;
        start.starts_with(prefixes[at]).then_some(at)
    };
    // A batch may fetch anybody's keys. Any other request is written by the maker of its keys.
    let mut sets = Sets::new(prefixes.len());
    for (_, _, families) in failing.iter().filter(|(_, read, _)| !read.entry.kind.is_batch()) {
        sets.join(families.iter().filter_map(prefix_of));
    }
    for bond in &workload.bonds {
        sets.join(bond.keys.iter().map(|key| &key.family).filter_map(prefix_of));
    }

    let mut found = BTreeMap::<usize, (u64, Namespace)>::new();
    for members in sets.all() {
        let prefixes = members.iter().map(|&at| prefixes[at].to_vec()).collect();
        found.insert(
            members[0],
            (0, Namespace { prefixes, load: LoadShare::default(), failing: Vec::new() }),
        );
    }
    for (index, family) in families.iter().enumerate() {
        if let Some((_, namespace)) = prefix_of(&index).and_then(|at| found.get_mut(&sets.find(at)))
        {
            namespace.load += family.load;
        }
    }
    for (place, read, families) in &failing {
        let own: BTreeSet<usize> =
            families.iter().filter_map(prefix_of).map(|at| sets.find(at)).collect();
        for set in own {
            let Some((count, namespace)) = found.get_mut(&set) else { continue };
            *count += read.entry.count;
            namespace.failing.push(*place);
        }
    }
    let mut found: Vec<(u64, Namespace)> = found.into_values().collect();
    found.sort_by_key(|&(count, _)| std::cmp::Reverse(count));
    found.into_iter().map(|(_, namespace)| namespace).collect()
}

/// The start of `layout` up to its first name and the joint after that: `jobs:` or `huey.`. It takes
/// in further names for as long as one of the `taken` prefixes starts so.
fn first_name(layout: &Layout, taken: &BTreeSet<&[u8]>) -> Option<Vec<u8>> {
    let literal = &layout[..layout.ids().next().unwrap_or(layout.len())];
    let word = layout.words().next().filter(|word| word.end <= literal.len())?;
    let has_fields = literal[word.end..].contains(&COLON);
    let is_end = |part: LayoutPart| if has_fields { part == COLON } else { part.is_joint() };
    let ends = (word.end..literal.len()).filter(|&at| is_end(literal[at])).map(|at| at + 1);
    let mut starts = ends.chain([literal.len()]).filter_map(|end| bytes_of(&literal[..end]));
    starts.find(|start| taken.range(&start[..]..).next().is_none_or(|it| !it.starts_with(start)))
}
