//! A key's name, and where its ids are.

use std::ops::Range;

use crate::keys::{
    Cardinality, ID, IdValue, Pattern, Piece, Shape, Wildcard, combine, fingerprint, is_mark,
};

/// A part of a key that varies.
#[derive(Clone)]
pub struct Id {
    /// Where it is in the name.
    pub span: Range<usize>,
    /// What stands for it in a pattern.
    pub wildcard: Wildcard,
    /// The values that it took in all the keys that this one stands for.
    pub cardinality: Cardinality,
    /// Whether it is a word with so few values that only a comparison of requests showed it.
    pub is_word: bool,
}

impl Id {
    /// The ids of `shape`, which was read from `name`. Each inherits from the `earlier` ids of that
    /// name which it covers.
    pub fn all(name: &[u8], shape: &Shape, earlier: &[Self]) -> Vec<Self> {
        let marks = shape.bytes().iter().filter(|&&byte| is_mark(byte));
        let id = |(span, &mark): (Range<usize>, &u8)| {
            let mut cardinality = Cardinality::of(IdValue::of(&name[span.clone()]));
            let inside = |old: &&Self| span.start <= old.span.start && old.span.end <= span.end;
            let covered = earlier.iter().filter(inside).map(|old| old.cardinality);
            covered.filter(|old| old.only().is_none()).for_each(|old| cardinality.merge(old));
            let wildcard = if mark == ID { Wildcard::Field } else { Wildcard::Any };
            Self { span, wildcard, cardinality, is_word: false }
        };
        shape.ids().zip(marks).map(id).collect()
    }

    /// The pattern of `name` with these `ids`. A name that is cut ends in one.
    pub fn pattern<'a>(name: &[u8], ids: impl IntoIterator<Item = &'a Self>) -> Pattern {
        let (mut pieces, mut copied) = (Vec::new(), 0);
        for id in ids {
            pieces.extend([Piece::Literal(&name[copied..id.span.start]), Piece::Wild(id.wildcard)]);
            copied = id.span.end;
        }
        Pattern::of(pieces.into_iter().chain([Piece::Literal(&name[copied..])]))
    }
}

/// A name, as the model reads it.
pub struct Name<'a> {
    /// The name, or the start of it.
    pub bytes: &'a [u8],
    /// Whether it was longer.
    pub is_cut: bool,
    /// Its ids, in order.
    pub ids: Vec<Id>,
    /// Its numbers that never changed.
    pub(super) constants: Vec<Id>,
}

impl<'a> Name<'a> {
    pub(super) fn new(bytes: &'a [u8], is_cut: bool, ids: Vec<Id>) -> Self {
        Self { bytes, is_cut, ids, constants: Vec::new() }
    }

    /// Its pattern.
    pub fn pattern(&self) -> Pattern {
        Id::pattern(self.bytes, &self.ids)
    }

    /// The same with a wildcard for each constant too, since another run may have other numbers.
    pub fn cover(&self) -> Pattern {
        let mut all: Vec<&Id> = self.ids.iter().chain(&self.constants).collect();
        all.sort_unstable_by_key(|id| id.span.start);
        Id::pattern(self.bytes, all)
    }

    /// The values of its ids.
    pub fn values(&self) -> impl Iterator<Item = IdValue> {
        self.ids.iter().map(|id| IdValue::of(&self.bytes[id.span.clone()]))
    }

    /// The fingerprint of its pattern.
    pub fn print(&self) -> u64 {
        self.prints().last().unwrap_or(0)
    }

    /// What lies before each id, and after the last.
    pub(super) fn literals(&self) -> impl Iterator<Item = Range<usize>> + Clone {
        let starts = [0].into_iter().chain(self.ids.iter().map(|id| id.span.end));
        let ends = self.ids.iter().map(|id| id.span.start).chain([self.bytes.len()]);
        starts.zip(ends).map(|(start, end)| start..end)
    }

    /// A fingerprint of the pattern up to each id, and then of all of it.
    pub(super) fn prints(&self) -> impl Iterator<Item = u64> {
        let kinds = self.ids.iter().map(|id| id.wildcard as u64).chain([2]);
        self.literals().zip(kinds).scan(0, |print, (literal, kind)| {
            *print = combine(*print, fingerprint(&self.bytes[literal]).wrapping_add(kind));
            Some(*print)
        })
    }
}
