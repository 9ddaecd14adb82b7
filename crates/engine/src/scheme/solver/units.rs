//! Sets of families that can only move together, and whether a constant tag for some does harm.

use foldhash::HashMap;

use super::choices::Tagged;
use super::layout::{CLOSE, Layout, LayoutPart};
use super::sets::Sets;
use super::workload::{Family, Freedom, LoadShare, Workload};

/// With fewer bytes stored, shares of the memory say little.
const TELLING_BYTES: u64 = 1 << 20;

/// Why some families get a constant tag. Where several hold, the last is the one to tell.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pin {
    /// Nothing that is spread today gets gathered: they are a few keys, or join a tag that is there.
    FewKeys,
    /// Their load is small.
    Small,
    /// The user asked for all that names can fix.
    Complete,
}

/// Which constant tags some families can have, given those among them that cannot be renamed.
#[derive(Clone, Default, PartialEq)]
enum Allowed {
    #[default]
    Any,
    Only(Layout),
    None,
}

impl Allowed {
    fn for_family(family: &Family) -> Self {
        let hashed = &family.layout[family.layout.hashed()];
        let is_tag = !hashed.is_empty() && !hashed.iter().any(|&it| it.is_id() || it == CLOSE);
        match family.freedom {
            Freedom::Free => Self::Any,
            Freedom::Frozen if is_tag => Self::Only(Layout(hashed.to_vec())),
            Freedom::Frozen | Freedom::Foreign => Self::None,
        }
    }

    fn and(self, other: &Self) -> Self {
        match (self, other) {
            (Self::Any, other) => other.clone(),
            (own, other) if *other == Self::Any || *other == own => own,
            _ => Self::None,
        }
    }
}

#[derive(Clone, Default)]
struct Unit {
    allowed: Allowed,
    load: LoadShare,
    /// Whether it has any number of keys.
    is_open: bool,
    /// Whether those are in many slots.
    is_spread: bool,
    /// Whether it has, or is to get, an id as its tag.
    has_id_tag: bool,
    /// Whether its tag has a number, which may be an id that was seen with one value.
    is_numbered: bool,
    /// Whether a rule for it would take keys of any kind, or it is the empty key.
    is_nameless: bool,
    pin: Option<Pin>,
}

/// The units, which grow as they are pinned.
pub struct Units {
    pub sets: Sets,
    /// By the name of the set.
    units: Vec<Unit>,
    has_telling_memory: bool,
}

impl Units {
    /// The `linked` families, and those that keep one constant tag.
    pub fn new(workload: &Workload, mut linked: Sets, tagged: &Tagged) -> Self {
        let constant = |index: usize| {
            workload.families[index].constant_tag().filter(|_| tagged[index].is_none())
        };
        let mut first_with = HashMap::default();
        for (index, tag) in (0..tagged.len()).filter_map(|index| Some((index, constant(index)?))) {
            linked.join([*first_with.entry(tag).or_insert(index), index]);
        }
        let mut units = vec![Unit::default(); tagged.len()];
        for (index, family) in workload.families.iter().enumerate() {
            let unit = &mut units[linked.find(index)];
            unit.allowed = Allowed::for_family(family).and(&unit.allowed);
            unit.load += family.load;
            unit.is_open |= family.is_open();
            unit.is_spread |= family.is_open() && constant(index).is_none();
            let tagged_id = tagged[index].map(|id| &family.ids[id]);
            unit.has_id_tag |= tagged_id.is_some_and(|id| !id.is_closed && !id.is_word);
            unit.is_numbered |= constant(index).is_some_and(has_number);
            unit.is_nameless |=
                !family.layout.has_word() && (family.is_open() || family.layout.is_empty());
        }
        let has_telling_memory = workload.memory.is_some_and(|bytes| bytes >= TELLING_BYTES);
        Self { sets: linked, units, has_telling_memory }
    }

    fn of(&mut self, families: &[usize]) -> Vec<usize> {
        let mut sets: Vec<usize> = families.iter().map(|&family| self.sets.find(family)).collect();
        sets.sort_unstable();
        sets.dedup();
        sets
    }

    /// Whether `families` and all that is linked to them can have one tag at all.
    pub fn can_pin(&mut self, families: &[usize]) -> bool {
        let allowed = self.of(families).into_iter().map(|set| &self.units[set].allowed);
        allowed.fold(Allowed::Any, Allowed::and) != Allowed::None
    }

    /// The only constant tag that `family` can have, if it is linked to keys that cannot be renamed.
    pub fn required_tag(&mut self, family: usize) -> Option<Layout> {
        let Allowed::Only(tag) = &self.units[self.sets.find(family)].allowed else { return None };
        Some(tag.clone())
    }

    /// Why one tag on `families` and all that is linked to them would do no harm, if it would not.
    /// A load of up to `small` may be put on one node, unless ids keep it spread: those are the
    /// application's users and orders, which grow with it, whatever share they had in this traffic.
    pub fn harmless_pin(&mut self, families: &[usize], small: f64) -> Option<Pin> {
        let sets = self.of(families);
        let units = || sets.iter().map(|&set| &self.units[set]);
        let load: LoadShare = units().map(|unit| unit.load).sum();
        let added_memory = load.memory - units().map(|unit| unit.load.memory).fold(0.0, f64::max);
        let gathers = units().any(|unit| unit.is_spread || (unit.is_numbered && unit.is_open))
            || units().filter(|unit| unit.is_open).count() > 1
            || (self.has_telling_memory && added_memory > small);
        let outgrows = load.peak() > small && units().any(|unit| unit.pin == Some(Pin::Small));
        match () {
            () if units().any(|unit| unit.is_nameless && unit.pin.is_none()) || outgrows => None,
            () if !gathers => Some(Pin::FewKeys),
            () if units().any(|unit| unit.has_id_tag) => None,
            () => (load.peak() <= small).then_some(Pin::Small),
        }
    }

    /// Gives one constant tag to `families`, and to all that is linked to them.
    pub fn pin(&mut self, families: &[usize], why: Pin) {
        let mut joined = Unit { pin: Some(why), ..Unit::default() };
        for set in self.of(families) {
            let unit = std::mem::take(&mut self.units[set]);
            joined.allowed = joined.allowed.and(&unit.allowed);
            joined.load += unit.load;
            joined.is_open |= unit.is_open;
            joined.pin = joined.pin.max(unit.pin);
        }
        if let Some(set) = self.sets.join(families.iter().copied()) {
            self.units[set] = joined;
        }
    }

    /// Why `family` gets a constant tag, if it does.
    pub fn pin_of(&mut self, family: usize) -> Option<Pin> {
        self.units[self.sets.find(family)].pin
    }
}

/// Whether `tag` has a digit.
pub fn has_number(tag: &[LayoutPart]) -> bool {
    tag.iter().any(|part| matches!(part, LayoutPart::Byte(b'0'..=b'9')))
}
