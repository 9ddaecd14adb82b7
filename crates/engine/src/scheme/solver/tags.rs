//! Spells the tags: which word a constant is, and where in each name the braces go.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use foldhash::HashSet;

use super::choices::Tagged;
use super::layout::{COLON, Layout, LayoutPart, OPEN, common_start};
use super::units::has_number;
use super::workload::{Family, Workload};
use crate::keys::Wildcard;

/// Gives each group that needs one a constant tag of its own.
pub struct TagChooser<'a> {
    workload: &'a Workload<'a>,
    taken: HashSet<Vec<LayoutPart>>,
}

impl<'a> TagChooser<'a> {
    pub fn new(workload: &'a Workload<'a>) -> Self {
        let present = workload.families.iter().filter_map(Family::constant_tag);
        Self { workload, taken: present.map(<[LayoutPart]>::to_vec).collect() }
    }

    /// A tag that some of `families` have already, or else a name from their keys.
    pub fn choose(&mut self, families: &[usize]) -> Layout {
        let families: Vec<&Family> =
            families.iter().map(|&at| &self.workload.families[at]).collect();
        let tag = commonest_tag(&families).map(<[LayoutPart]>::to_vec).unwrap_or_else(|| {
            let is_own =
                |name: &[LayoutPart]| families.iter().any(|it| it.constant_tag() == Some(name));
            let free = names_for(&families).find(|name| !self.taken.contains(name) || is_own(name));
            free.unwrap_or_else(|| made_up(self.taken.len()))
        });
        self.taken.insert(tag.clone());
        Layout(tag)
    }
}

/// The well-formed constant tag that most of `families` have, unless it could be an id.
fn commonest_tag<'a>(families: &[&'a Family]) -> Option<&'a [LayoutPart]> {
    let mut counts = BTreeMap::<&[LayoutPart], usize>::new();
    let tags = families.iter().filter_map(|family| family.constant_tag());
    tags.filter(|tag| !tag.contains(&OPEN) && !has_number(tag))
        .for_each(|tag| *counts.entry(tag).or_default() += 1);
    counts.into_iter().min_by_key(|&(_, count)| Reverse(count)).map(|(tag, _)| tag)
}

/// The names that could be the tag, best first. A name is whole, as `mail-queue` is and `queue` is
/// not. None is a name that only some of the keys have after their first: that may be an id, and a
/// shared key must never be tagged with one.
fn names_for(families: &[&Family]) -> impl Iterator<Item = Vec<LayoutPart>> {
    let start = common_start(families.iter().map(|family| &family.bare));
    let is_whole =
        |name: &[LayoutPart]| families.iter().any(|it| it.bare.fields().any(|it| it == name));
    let (whole, cut): (Vec<_>, Vec<_>) =
        names(&start).map(<[LayoutPart]>::to_vec).partition(|name| is_whole(name));
    let is_shared = |name: &Vec<LayoutPart>| families.iter().all(|it| it.bare.find(name).is_some());
    let longest_first = |mut names: Vec<Vec<LayoutPart>>| {
        names.retain(is_shared);
        names.sort_by_key(|name| Reverse(name.len()));
        names
    };
    let first = &families[0].bare;
    let shared = longest_first(names(first).map(<[LayoutPart]>::to_vec).collect());
    let shared_words = longest_first(first.words().map(|word| first[word].to_vec()).collect());
    // A key that is one name is in that name's slot already, and need not be renamed.
    let mut firsts: Vec<_> = families
        .iter()
        .filter_map(|family| Some((family, names(&family.bare).next()?)))
        .map(|(family, name)| (name.len() < family.layout.len(), family.is_open(), name.to_vec()))
        .collect();
    firsts.sort();
    let firsts = firsts.into_iter().map(|(.., name)| name);
    whole.into_iter().rev().chain(cut).chain(shared).chain(shared_words).chain(firsts)
}

/// The names in `layout`: its text between colons, ids and odd bytes, less the joints at either end.
fn names(layout: &Layout) -> impl Iterator<Item = &[LayoutPart]> {
    let is_in_name = |part: &LayoutPart| match part {
        LayoutPart::Byte(byte) => !part.is_joint() || b"-_.".contains(byte),
        LayoutPart::Id(_) => false,
    };
    layout.split(move |part| !is_in_name(part)).filter_map(|text| {
        let start = text.iter().position(|part| !part.is_joint())?;
        let end = text.iter().rposition(|part| !part.is_joint())? + 1;
        text.iter().any(|part| part.is_letter()).then(|| &text[start..end])
    })
}

/// The last of the names in `layout`.
pub fn last_name(layout: &Layout) -> Option<&[LayoutPart]> {
    names(layout).last()
}

/// A tag for keys that have no word to spare.
fn made_up(number: usize) -> Vec<LayoutPart> {
    let letters = number.to_string().into_bytes().into_iter().map(|digit| digit - b'0' + b'a');
    b"tag".iter().copied().chain(letters).map(LayoutPart::Byte).collect()
}

/// What stands between the braces of an id tag on `families`. It is what their keys have that cannot
/// be renamed, or else what most have that are tagged already, as `{user:17}`. Failing that, it is the
/// id, with the rest of its name if all have the same, as `{queue2}`.
pub fn frame(
    workload: &Workload,
    families: &[usize],
    today: &Tagged,
    tagged: &Tagged,
) -> Vec<LayoutPart> {
    let mut counts = BTreeMap::<Vec<LayoutPart>, (bool, usize)>::new();
    for &at in families.iter().filter(|&&at| today[at].is_some() && today[at] == tagged[at]) {
        let family = &workload.families[at];
        let count = counts.entry(plain_ids(&family.layout[family.layout.hashed()])).or_default();
        *count = (count.0 || !family.is_free(), count.1 + 1);
    }
    let present = counts.into_iter().filter(|(frame, _)| !frame.contains(&OPEN));
    let present = present.min_by_key(|(frame, count)| (Reverse(*count), frame.len()));
    let field_of_id = |&family: &usize| {
        let bare = &workload.families[family].bare;
        let at = bare.ids().nth(tagged[family]?)?;
        let field = bare.fields().nth(bare[..at].iter().filter(|&&part| part == COLON).count())?;
        let is_one_name = field.iter().filter(|part| part.is_id()).count() == 1;
        (is_one_name && field.len() < bare.len()).then(|| plain_ids(field))
    };
    let whole_name = || {
        let mut fields = families.iter().map(field_of_id);
        fields.next()?.filter(|first| fields.all(|field| field.as_ref() == Some(first)))
    };
    let frame = present.map(|(frame, _)| frame).or_else(whole_name);
    frame.unwrap_or_else(|| vec![LayoutPart::Id(Wildcard::Field)])
}

fn plain_ids(parts: &[LayoutPart]) -> Vec<LayoutPart> {
    parts
        .iter()
        .map(|part| if part.is_id() { LayoutPart::Id(Wildcard::Field) } else { *part })
        .collect()
}

/// `layout` with its `id` as its tag, in `frame`. `None` if that is its tag already.
pub fn with_id_tag(layout: &Layout, id: usize, frame: &[LayoutPart]) -> Option<Layout> {
    let hashed = layout.hashed();
    if hashed.contains(&layout.ids().nth(id)?) && plain_ids(&layout[hashed]) == frame {
        return None;
    }
    let bare = layout.bare();
    let (at, inside) = (bare.ids().nth(id)?, frame.iter().position(|part| part.is_id())?);
    let (before, after) = (&frame[..inside], &frame[inside + 1..]);
    let start = if bare[..at].ends_with(before) { at - before.len() } else { at };
    let end = at + 1 + if bare[at + 1..].starts_with(after) { after.len() } else { 0 };
    Some(bare.with_tag(start..end, &[before, &bare[at..=at], after].concat()))
}

/// `layout` with the constant `tag`. `None` if that is its tag already.
pub fn with_constant_tag(layout: &Layout, tag: &[LayoutPart]) -> Option<Layout> {
    (layout[layout.hashed()] != *tag).then(|| {
        let bare = layout.bare();
        bare.with_tag(bare.find(tag).unwrap_or(0..0), tag)
    })
}
