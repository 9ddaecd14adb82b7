//! Writes a plan as rules: one for each family, then fewer where they are alike.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashSet;

use super::layout::{COLON, Layout, LayoutPart, OPEN, common_start};
use super::plan::TagPlan;
use super::tags::{frame, with_constant_tag, with_id_tag};
use super::workload::Workload;
use crate::keys::{Pattern, Wildcard};
use crate::scheme::naming::{NamingRule, Scheme};

/// How many families must have an id tag in the same field, for one rule with wildcards in the other
/// fields. Fewer are clearer, and safer, with their words spelled out.
const MANY_ALIKE: usize = 24;

const ANY: &[LayoutPart] = &[LayoutPart::Id(Wildcard::Any)];

/// A rule, with where it came from.
#[derive(Clone)]
pub struct Draft {
    pub rule: NamingRule,
    pub group: usize,
    /// The families that it is for.
    pub families: Vec<usize>,
    pub reach: Reach,
}

/// Which keys a rule is meant for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    /// One family.
    Family,
    /// Several that are alike. It can be split into theirs.
    Merged,
    /// A library's.
    Library,
    /// Those of this owner, whose names it keeps from another rule.
    Exception(Option<usize>),
}

impl Draft {
    /// The rule that keeps the names of `same`, which a rule of `group` would take from `owner`.
    pub fn exception(same: Pattern, group: usize, owner: Option<usize>) -> Self {
        let rule = NamingRule { from: same.clone(), to: same };
        Self { rule, group, families: Vec::new(), reach: Reach::Exception(owner) }
    }

    pub fn is_exception(&self) -> bool {
        matches!(self.reach, Reach::Exception(_))
    }
}

/// A family's old and new layout.
pub type Change = (Layout, Layout);

/// What the plan does to each free family. Where a new name is that of other keys, it gets an
/// underscore, unless the scheme `in_force` has been renaming to it: those are the same keys.
pub fn changes(workload: &Workload, plan: &TagPlan, in_force: &Scheme) -> Vec<Option<Change>> {
    let mut changes = vec![None; workload.families.len()];
    for group in &plan.groups {
        let frame = frame(workload, &group.families, &plan.today, &plan.tagged);
        for &family in group.families.iter().filter(|&&at| workload.families[at].is_free()) {
            let old = &workload.families[family].layout;
            let new = match (&group.tag, plan.tagged[family]) {
                (Some(tag), _) => with_constant_tag(old, tag),
                (None, Some(id)) if group.families.len() > 1 || plan.today[family] != Some(id) => {
                    with_id_tag(old, id, &frame)
                }
                (None, _) => None,
            };
            changes[family] = new.map(|new| (old.clone(), new));
        }
    }
    let kept = workload.families.iter().zip(&changes).filter(|(_, change)| change.is_none());
    let mut taken: HashSet<Layout> = kept.map(|(family, _)| family.layout.clone()).collect();
    let mut seen = BTreeMap::new();
    for (old, new) in changes.iter_mut().flatten() {
        *new = Layout::clone(seen.entry(old.clone()).or_insert_with(|| {
            let mut new = new.clone();
            while taken.contains(&new) && in_force.name(&example(old)) != example(&new) {
                new.0.insert(
                    new.iter().position(|&part| part == OPEN).unwrap_or(0),
                    LayoutPart::Byte(b'_'),
                );
            }
            taken.insert(new.clone());
            new
        }));
    }
    changes
}

/// A name with this `layout`.
pub fn example(layout: &Layout) -> Vec<u8> {
    layout.iter().map(|part| if let LayoutPart::Byte(byte) = part { *byte } else { b'7' }).collect()
}

/// The rule for one family.
pub fn draft(plan: &TagPlan, family: usize, (old, new): &Change) -> Draft {
    let rule = NamingRule { from: old.pattern(), to: new.pattern() };
    Draft { rule, group: plan.group_of[family], families: vec![family], reach: Reach::Family }
}

type Changed<'a> = (usize, &'a Change);

/// As few rules as make these `changes`.
pub fn drafts(plan: &TagPlan, changes: &[Option<Change>]) -> Vec<Draft> {
    let is_constant = |family: usize| plan.groups[plan.group_of[family]].tag.is_some();
    let merged = |alike: &[Changed], change: Change| Draft {
        families: alike.iter().map(|&(family, _)| family).collect(),
        reach: Reach::Merged,
        ..draft(plan, alike[0].0, &change)
    };
    let all = changes.iter().enumerate().filter_map(|(family, it)| Some((family, it.as_ref()?)));
    let (mut drafts, mut rest) = (Vec::new(), Vec::new());
    let place =
        |(family, change): Changed<'_>| changed_field(change).filter(|_| !is_constant(family));
    for (place, alike) in grouped(all, place) {
        let starts = || alike.iter().map(|(_, change)| start_of(change)).collect::<BTreeSet<_>>();
        match place.filter(|_| alike.len() >= MANY_ALIKE) {
            Some(_) if starts().len() > 1 || starts().contains(&None) => {
                drafts.push(merged(&alike, field_by_field(&alike)));
            }
            _ => rest.extend(alike),
        }
    }
    rest.sort_unstable_by_key(|&(family, _)| family);
    for (start, alike) in grouped(rest.into_iter(), |(_, change)| start_of(change)) {
        // A constant tag should not reach keys that were never seen, just to save one rule.
        // Those that have a tag today are another matter: they must stay with the rest.
        let is_constant = is_constant(alike[0].0);
        let least = |old: &Layout| if is_constant && old.tag().is_none() { 3 } else { 2 };
        let Some((old, new)) = start.filter(|(old, _)| alike.len() >= least(old)) else {
            drafts.extend(alike.iter().map(|&(family, change)| draft(plan, family, change)));
            continue;
        };
        let longer = common_start(alike.iter().map(|(_, (old, _))| old));
        let more = longer.get(old.len()..).filter(|_| is_constant).unwrap_or_default();
        let [old, new] = [old, new].map(|start| Layout::joining(&[&start, more, ANY]));
        drafts.push(merged(&alike, (old, new)));
    }
    drafts
}

fn grouped<'a, K: Ord>(
    changes: impl Iterator<Item = Changed<'a>>,
    key: impl Fn(Changed<'a>) -> K,
) -> BTreeMap<K, Vec<Changed<'a>>> {
    let mut groups = BTreeMap::<K, Vec<Changed>>::new();
    changes.for_each(|change| groups.entry(key(change)).or_default().push(change));
    groups
}

/// The start of both layouts that has all of the change, a word, and the joint that follows.
fn start_of((old, new): &Change) -> Option<Change> {
    let unchanged =
        old.iter().rev().zip(new.iter().rev()).take_while(|(a, b)| a == b && !a.is_brace()).count();
    let (changed, first_word) = (old.len() - unchanged, old.words().next()?);
    (first_word.start < changed || !old[..first_word.start].iter().any(|part| part.is_id()))
        .then_some(())?;
    let end = changed.max(first_word.end);
    let end = old.get(end).filter(|part| part.is_joint()).map(|_| end + 1)?;
    let rest = old.len() - end;
    Some((Layout(old[..end].to_vec()), Layout(new[..new.len() - rest].to_vec())))
}

/// If one field changes, and a `*` could stand for any other but the first: both layouts with those
/// other fields left empty.
fn changed_field((old, new): &Change) -> Option<Change> {
    let (old, new): (Vec<_>, Vec<_>) = (old.fields().collect(), new.fields().collect());
    let changed = (0..old.len()).find(|&at| new.get(at) != Some(&old[at]))?;
    let is_plain = |at: usize| {
        let is_wide = |part: &LayoutPart| part.is_brace() || *part == ANY[0];
        at == changed || (old[at] == new[at] && !old[at].is_empty() && !old[at].iter().any(is_wide))
    };
    let is_named = changed > 0 && old[0].iter().any(|part| part.is_letter());
    (is_named && old.len() == new.len() && (0..old.len()).all(is_plain)).then(|| {
        let outline = |fields: &[&[LayoutPart]]| {
            let kept = |at: usize| if at == 0 || at == changed { fields[at] } else { &[] };
            Layout((0..fields.len()).map(kept).collect::<Vec<_>>().join(&COLON))
        };
        (outline(&old), outline(&new))
    })
}

/// The change that has a `*` for each field in which those that are `alike` differ.
fn field_by_field(alike: &[Changed]) -> Change {
    let merge = |side: fn(&Change) -> &Layout| {
        let mut fields: Vec<&[LayoutPart]> = side(alike[0].1).fields().collect();
        for (_, change) in alike {
            let pairs = fields.iter_mut().zip(side(change).fields());
            let differing = pairs.filter(|(field, other)| *field != other);
            differing.for_each(|(field, _)| *field = &[LayoutPart::Id(Wildcard::Field)]);
        }
        Layout(fields.join(&COLON))
    };
    (merge(|change| &change.0), merge(|change| &change.1))
}

/// If `from` matches some of the keys under `prefix` with a wildcard: a pattern for those keys that
/// has at least as many literal bytes, and so decides before it.
pub fn narrowed(from: &Pattern, prefix: &[u8]) -> Option<Pattern> {
    (prefix.len() > from.prefix().len() && prefix.starts_with(from.prefix())).then_some(())?;
    let layout = Layout::of(from);
    // The parts that could take the next byte. A wildcard may take more, or let the next one.
    let with_next = |at: usize| match layout.get(at) {
        Some(LayoutPart::Id(Wildcard::Any)) => at..at + 2,
        _ => at..at + 1,
    };
    let mut places: BTreeSet<usize> = with_next(0).collect();
    for &byte in prefix {
        let step = |&at: &usize| match layout.get(at) {
            Some(LayoutPart::Byte(own)) if *own == byte => with_next(at + 1),
            Some(LayoutPart::Id(kind)) if *kind == Wildcard::Any || byte != b':' => at..at + 2,
            _ => 0..0,
        };
        places = places.iter().flat_map(step).collect();
    }
    let rest = layout.get(*places.last()?..).filter(|_| prefix.len() < from.literal_len());
    let start = Layout::of(&Pattern::exactly(prefix));
    Some(Layout::joining(&[&start, ANY, rest.unwrap_or_default()]).pattern())
}

#[cfg(test)]
mod tests {
    use super::*;
    use support::Fuzzer;

    #[test]
    fn fuzz_a_narrowed_pattern_takes_every_key_of_its_prefix_from_the_wider_one() {
        let (mut patterns, mut keys) = (Fuzzer::new("* ** a b : :"), Fuzzer::new("a b :"));
        let mut taken = 0;
        for _ in 0..Fuzzer::rounds(40_000) {
            let Ok(from) = Pattern::parse(&patterns.words(1..5).concat()) else { continue };
            let prefix = keys.words(1..4).concat();
            let key = [prefix.clone(), keys.words(0..4).concat()].concat();
            let is_typed_apart = Layout::of(&from).pattern() == from;
            if is_typed_apart && from.matches(&key) && prefix.len() > from.prefix().len() {
                let narrow = narrowed(&from, &prefix).unwrap();
                assert!(narrow.matches(&key) && narrow.prefix() == prefix, "{from} {narrow}");
                assert!(narrow.literal_len() >= from.literal_len(), "{from} {narrow}");
                taken += 1;
            }
        }
        assert!(taken > 1000, "{taken}");
    }
}
