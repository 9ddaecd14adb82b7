//! A pattern as a row of bytes and ids, in which braces are easy to find and to move.

use std::ops::{Deref, Range};

use crate::keys::{Pattern, Piece, Wildcard, in_word};

/// One byte of a pattern, or one wildcard.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum LayoutPart {
    Byte(u8),
    Id(Wildcard),
}

pub const COLON: LayoutPart = LayoutPart::Byte(b':');
pub const OPEN: LayoutPart = LayoutPart::Byte(b'{');
pub const CLOSE: LayoutPart = LayoutPart::Byte(b'}');

impl LayoutPart {
    pub fn is_id(self) -> bool {
        matches!(self, Self::Id(_))
    }

    pub fn is_brace(self) -> bool {
        self == OPEN || self == CLOSE
    }

    /// Whether it is a letter, in any script.
    pub fn is_letter(self) -> bool {
        matches!(self, Self::Byte(byte) if in_word(byte) && !byte.is_ascii_digit())
    }

    /// Whether it is punctuation, which parts words and ids.
    pub fn is_joint(self) -> bool {
        matches!(self, Self::Byte(byte) if !in_word(byte))
    }
}

/// The parts of a pattern.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Layout(pub Vec<LayoutPart>);

impl Deref for Layout {
    type Target = [LayoutPart];

    fn deref(&self) -> &[LayoutPart] {
        &self.0
    }
}

impl Layout {
    pub fn of(pattern: &Pattern) -> Self {
        let mut parts = Vec::with_capacity(pattern.literal_len() + pattern.wildcards().len());
        for piece in pattern.pieces() {
            match piece {
                Piece::Literal(bytes) => parts.extend(bytes.iter().copied().map(LayoutPart::Byte)),
                Piece::Wild(kind) => parts.push(LayoutPart::Id(kind)),
            }
        }
        Self(parts)
    }

    pub fn joining(rows: &[&[LayoutPart]]) -> Self {
        Self(rows.concat())
    }

    pub fn pattern(&self) -> Pattern {
        Pattern::of(self.iter().map(|part| match part {
            LayoutPart::Byte(byte) => Piece::Literal(std::slice::from_ref(byte)),
            LayoutPart::Id(kind) => Piece::Wild(*kind),
        }))
    }

    /// Where its ids are.
    pub fn ids(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.len()).filter(|&at| self[at].is_id())
    }

    /// What lies between its colons. There is at least one, which may be empty.
    pub fn fields(&self) -> impl Iterator<Item = &[LayoutPart]> + Clone {
        self.split(|&part| part == COLON)
    }

    /// Where its runs of letters are.
    pub fn words(&self) -> impl Iterator<Item = Range<usize>> + Clone {
        let mut end = 0;
        std::iter::from_fn(move || {
            let start = end + self[end..].iter().position(|part| part.is_letter())?;
            end = start + self[start..].iter().take_while(|part| part.is_letter()).count();
            Some(start..end)
        })
    }

    /// Whether anything in it says what kind of key it is.
    pub fn has_word(&self) -> bool {
        self.iter().any(|part| part.is_letter())
    }

    pub fn has_braces(&self) -> bool {
        self.iter().any(|part| part.is_brace())
    }

    /// What lies between the braces that count.
    pub fn tag(&self) -> Option<Range<usize>> {
        let start = self.iter().position(|&part| part == OPEN)? + 1;
        let length = self[start..].iter().position(|&part| part == CLOSE)?;
        (length > 0).then_some(start..start + length)
    }

    /// What decides the slot: the tag, or else everything.
    pub fn hashed(&self) -> Range<usize> {
        self.tag().unwrap_or(0..self.len())
    }

    /// The same without braces. A colon stands in for one that was all that parted two words.
    pub fn bare(&self) -> Self {
        let (mut parts, mut was_brace) = (Vec::<LayoutPart>::with_capacity(self.len() + 2), false);
        for &part in self.iter() {
            if !part.is_brace() {
                if was_brace
                    && !part.is_joint()
                    && parts.last().is_some_and(|last| !last.is_joint())
                {
                    parts.push(COLON);
                }
                parts.push(part);
            }
            was_brace = part.is_brace();
        }
        Self(parts)
    }

    /// The same with `tag`, in braces, in place of `span`.
    pub fn with_tag(&self, span: Range<usize>, tag: &[LayoutPart]) -> Self {
        Self::joining(&[&self[..span.start], &[OPEN], tag, &[CLOSE], &self[span.end..]])
    }

    /// Where `text` first stands, as a whole field if it can, and never in the middle of a word.
    pub fn find(&self, text: &[LayoutPart]) -> Option<Range<usize>> {
        let splits = |at: usize| {
            at > 0 && at < self.len() && self[at - 1].is_letter() && self[at].is_letter()
        };
        let spans = (0..(self.len() + 1).checked_sub(text.len())?).map(|at| at..at + text.len());
        let is_field = |span: &Range<usize>| {
            [self[..span.start].last(), self.get(span.end)]
                .into_iter()
                .flatten()
                .all(|&it| it == COLON)
        };
        let found = spans.filter(|span| self[span.clone()] == *text);
        found.filter(|span| !splits(span.start) && !splits(span.end)).min_by_key(|it| !is_field(it))
    }
}

/// The bytes of `parts`, if none is an id.
pub fn bytes_of(parts: &[LayoutPart]) -> Option<Vec<u8>> {
    parts
        .iter()
        .map(|part| if let LayoutPart::Byte(byte) = part { Some(*byte) } else { None })
        .collect()
}

/// The whole words that all `layouts` start with, and the joint after them if they agree on that.
pub fn common_start<'a>(mut layouts: impl Iterator<Item = &'a Layout> + Clone) -> Layout {
    let all = layouts.clone();
    let Some(first) = layouts.next() else { return Layout::default() };
    let agreed = |other: &Layout| {
        first.iter().zip(other.iter()).take_while(|(a, b)| a == b && !a.is_id()).count()
    };
    let common = all.clone().map(agreed).min().unwrap_or(0);
    let ends_everywhere = |end: usize| {
        end <= common
            && all.clone().all(|other| other.get(end).is_none_or(|next| !next.is_letter()))
    };
    let end = first.words().map(|word| word.end).take_while(|&end| ends_everywhere(end)).last();
    let end = end.map_or(0, |end| end + usize::from(end < common && first[end].is_joint()));
    Layout(first[..end].to_vec())
}
