//! The shapes and ids of one request's keys, in space that is used again for the next.

use std::ops::Range;

use crate::keys::{IdValue, Shape, Templates, combine, words};

/// How closely keys are told apart.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Grain {
    /// By their shapes.
    #[default]
    Shape,
    /// By their first word: `cache:**`.
    FirstWord,
    /// Not at all: `**`.
    Nothing,
}

impl Grain {
    /// Fills `shape` from `key`.
    pub fn read(self, templates: &Templates, key: &[u8], is_cut: bool, shape: &mut Shape) {
        templates.read(key, is_cut, shape);
        let first_word = words(shape.bytes()).next();
        match self {
            Self::Shape => {}
            Self::FirstWord => {
                let with_joint = first_word.map(|word| word.end + 1);
                shape.keep_start(with_joint.filter(|&end| end <= shape.bytes().len()).unwrap_or(0));
            }
            Self::Nothing => shape.keep_start(0),
        }
    }
}

/// The keys of a request, by shape.
#[derive(Default)]
pub struct Reading {
    /// Each key's shape, and where its ids are in `values`.
    keys: Vec<(u64, Range<usize>)>,
    values: Vec<IdValue>,
    /// The first key of each shape, with a bit for each id in which the other keys differ from it.
    firsts: Vec<(usize, u32)>,
    /// The keys that brought a new shape or a new difference.
    telling: Vec<usize>,
    shape: Shape,
}

impl Reading {
    /// Reads `keys`, each with whether it is cut.
    pub fn fill<'a>(
        &mut self,
        keys: impl Iterator<Item = (&'a [u8], bool)>,
        templates: &Templates,
        grain: Grain,
    ) {
        self.fill_by(keys, |key, is_cut, shape| {
            grain.read(templates, key, is_cut, shape);
            Some(shape.fingerprint())
        });
    }

    /// The same, where `read` fills a key's shape and gives its fingerprint, unless it cannot.
    pub fn fill_by<'a>(
        &mut self,
        keys: impl Iterator<Item = (&'a [u8], bool)>,
        mut read: impl FnMut(&[u8], bool, &mut Shape) -> Option<u64>,
    ) -> Option<()> {
        self.keys.clear();
        self.values.clear();
        self.firsts.clear();
        self.telling.clear();
        for (index, (key, is_cut)) in keys.enumerate() {
            let (print, start) = (read(key, is_cut, &mut self.shape)?, self.values.len());
            self.values.extend(self.shape.ids().map(|id| IdValue::of(&key[id])));
            self.keys.push((print, start..self.values.len()));
            let same = self.firsts.iter().position(|&(first, _)| self.keys[first].0 == print);
            let Some(same) = same else {
                self.firsts.push((index, 0));
                self.telling.push(index);
                continue;
            };
            let (first, known) = self.firsts[same];
            let pairs = self.values_of(first).iter().zip(self.values_of(index)).enumerate();
            let differing = pairs.fold(known, |bits, (id, (a, b))| bits | u32::from(a != b) << id);
            if differing != known {
                self.firsts[same].1 = differing;
                self.telling.push(index);
            }
        }
        Some(())
    }

    fn values_of(&self, key: usize) -> &[IdValue] {
        &self.values[self.keys[key].1.clone()]
    }

    /// Each key's shape and ids.
    pub fn keys(&self) -> impl Iterator<Item = (u64, &[IdValue])> {
        (0..self.keys.len()).map(|key| (self.keys[key].0, self.values_of(key)))
    }

    /// The first key of each shape.
    pub fn firsts(&self) -> impl ExactSizeIterator<Item = usize> {
        self.firsts.iter().map(|&(first, _)| first)
    }

    /// How many ids those have in all.
    pub fn ids_of_firsts(&self) -> usize {
        self.firsts().map(|first| self.keys[first].1.len()).sum()
    }

    /// The keys that are enough to show every shape, and every id that differs within a shape.
    pub fn telling(&self) -> &[usize] {
        &self.telling
    }

    /// A fingerprint of the set of shapes.
    pub fn shapes(&self) -> u64 {
        self.firsts().fold(0, |sum, first| sum.wrapping_add(self.keys[first].0))
    }

    /// A fingerprint of which ids all the keys share, whatever their values. It is 0 if none.
    pub fn sharing(&self) -> u64 {
        // The ids of a shape that have `value` in all its keys, as bits.
        let holders = |&(first, differing): &(usize, u32), value: IdValue| {
            let ids = self.values_of(first).iter().enumerate();
            ids.fold(0, |bits, (id, &other)| bits | u32::from(other == value) << id) & !differing
        };
        let Some(&(first, _)) = self.firsts.first() else { return 0 };
        let values = self.values_of(first);
        let distinct = (0..values.len()).filter(|&id| !values[..id].contains(&values[id]));
        let shared = distinct.filter_map(|id| {
            self.firsts.iter().try_fold(0_u64, |sum, shape| {
                let bits = holders(shape, values[id]);
                (bits != 0).then(|| sum.wrapping_add(combine(self.keys[shape.0].0, bits.into())))
            })
        });
        shared.fold(0, |sum, places| sum.wrapping_add(combine(places, 0)))
    }
}
