//! Patterns over key names, such as `user:*:cart` and `rq:**`.
//!
//! `*` is one or more bytes other than `:`. `**` is any bytes, or none. A backslash makes the next
//! byte literal. Where a key matches in several ways, earlier wildcards take as little as they can.
//!
//! Matching backtracks, but never tries the same thing twice. Whether the rest of a pattern
//! matches after a wildcard depends only on where that wildcard ends. So a wildcard that has failed
//! reports the first position from which it could do better, and the one before it jumps there.
//! Take `**:*!` and the key `a:bb:c!`. The `**` first takes `a`, and the `*` finds no `!` in `bb`.
//! It reports that nothing before `c` is worth trying, and the `**` takes `a:bb`. Each wildcard thus
//! passes over the key at most once.

use std::fmt;
use std::ops::Range;

use memchr::memchr;

use crate::text::quote_whole;

/// How many wildcards a pattern may have.
pub const MOST_WILDCARDS: usize = 32;

/// How long a pattern may be, as it is typed.
pub const MOST_PATTERN_BYTES: usize = 4096;

/// A literal byte of a pattern, [`FIELD`] or [`ANY`].
pub(super) type Token = u16;

/// The token of `*`.
pub(super) const FIELD: Token = 256;

/// The token of `**`.
pub(super) const ANY: Token = 257;

/// What stands for the varying part of a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Wildcard {
    /// `*`: one or more bytes other than `:`.
    Field,
    /// `**`: any bytes, or none.
    Any,
}

/// A part of a pattern.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Piece<'a> {
    /// Bytes that stand for themselves.
    Literal(&'a [u8]),
    /// A wildcard.
    Wild(Wildcard),
}

/// Why some text is not a pattern.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PatternError {
    /// It ends in a backslash that has no byte to make literal.
    TrailingBackslash,
    /// It has more than [`MOST_WILDCARDS`].
    TooManyWildcards,
    /// It has more than [`MOST_PATTERN_BYTES`].
    TooLong,
}

impl fmt::Display for PatternError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TrailingBackslash => out.write_str("expected a byte after the last backslash"),
            Self::TooManyWildcards => write!(out, "expected at most {MOST_WILDCARDS} wildcards"),
            Self::TooLong => write!(out, "expected at most {MOST_PATTERN_BYTES} bytes"),
        }
    }
}

/// A set of key names.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pattern {
    /// Every literal byte, unescaped.
    literals: Box<[u8]>,
    /// Each wildcard, with how many literal bytes come before it.
    wildcards: Box<[(u32, Wildcard)]>,
}

/// What each wildcard of a pattern took from a key.
pub struct Captures<'k> {
    key: &'k [u8],
    spans: [(u32, u32); MOST_WILDCARDS],
    count: usize,
}

impl<'k> Captures<'k> {
    /// The bytes of each wildcard, in order.
    pub fn iter(&self) -> impl Iterator<Item = &'k [u8]> + Clone {
        self.spans().map(|span| &self.key[span])
    }

    /// Where in the key each wildcard lies.
    pub fn spans(&self) -> impl Iterator<Item = Range<usize>> + Clone {
        self.spans[..self.count].iter().map(|&(start, end)| start as usize..end as usize)
    }
}

impl Pattern {
    /// Reads a pattern as it is typed. Three stars in a row are `**` and then `*`.
    pub fn parse(text: &[u8]) -> Result<Self, PatternError> {
        Self::check_length(text)?;
        let (mut literals, mut wildcards) = (Vec::new(), Vec::new());
        let mut bytes = text.iter().copied().peekable();
        while let Some(byte) = bytes.next() {
            match byte {
                b'\\' => literals.push(bytes.next().ok_or(PatternError::TrailingBackslash)?),
                b'*' => {
                    let kind = bytes.next_if_eq(&b'*').map_or(Wildcard::Field, |_| Wildcard::Any);
                    wildcards.push((literals.len() as u32, kind));
                }
                _ => literals.push(byte),
            }
        }
        if wildcards.len() > MOST_WILDCARDS {
            return Err(PatternError::TooManyWildcards);
        }
        Ok(Self { literals: literals.into(), wildcards: wildcards.into() })
    }

    /// Fails if `text` is too long for a pattern.
    pub fn check_length(text: &[u8]) -> Result<(), PatternError> {
        if text.len() > MOST_PATTERN_BYTES { Err(PatternError::TooLong) } else { Ok(()) }
    }

    /// The pattern made of `pieces`, widened where it could not be typed otherwise: wildcards that
    /// touch become one `**`, and so does whatever is past the limits.
    pub fn of<'a>(pieces: impl IntoIterator<Item = Piece<'a>>) -> Self {
        // Even if every literal byte needs a backslash, the text stays within its limit.
        const MOST_LITERALS: usize = MOST_PATTERN_BYTES / 2 - MOST_WILDCARDS;
        let (mut literals, mut wildcards) = (Vec::new(), Vec::<(u32, Wildcard)>::new());
        for piece in pieces {
            let kind = match piece {
                Piece::Literal(bytes) => {
                    let room = MOST_LITERALS - literals.len();
                    literals.extend_from_slice(&bytes[..bytes.len().min(room)]);
                    if bytes.len() <= room {
                        continue;
                    }
                    None
                }
                Piece::Wild(kind) => (wildcards.len() + 1 < MOST_WILDCARDS).then_some(kind),
            };
            match wildcards.last_mut() {
                Some((at, last)) if *at as usize == literals.len() => *last = Wildcard::Any,
                _ => wildcards.push((literals.len() as u32, kind.unwrap_or(Wildcard::Any))),
            }
            if kind.is_none() {
                break;
            }
        }
        Self { literals: literals.into(), wildcards: wildcards.into() }
    }

    /// The pattern that matches `key` alone, or its start if it is longer than a pattern can be.
    pub fn exactly(key: &[u8]) -> Self {
        Self::of([Piece::Literal(key)])
    }

    /// The pattern as it is typed: what [`Pattern::parse`] takes, and what replies hold.
    pub fn text(&self) -> Vec<u8> {
        let mut text = Vec::with_capacity(self.literals.len() + 2 * self.wildcards.len());
        for piece in self.pieces() {
            match piece {
                Piece::Wild(Wildcard::Field) => text.push(b'*'),
                Piece::Wild(Wildcard::Any) => text.extend(b"**"),
                Piece::Literal(bytes) => {
                    for &byte in bytes {
                        text.extend(matches!(byte, b'*' | b'\\').then_some(b'\\'));
                        text.push(byte);
                    }
                }
            }
        }
        text
    }

    /// Its literals and wildcards in order. No literal is empty.
    pub fn pieces(&self) -> impl Iterator<Item = Piece<'_>> + Clone {
        let rest = self.wildcards().enumerate().flat_map(|(index, kind)| {
            [Piece::Wild(kind), Piece::Literal(self.literal_after(index))]
        });
        let all = [Piece::Literal(self.prefix())].into_iter().chain(rest);
        all.filter(|piece| *piece != Piece::Literal(b""))
    }

    /// Its wildcards in order.
    pub fn wildcards(&self) -> impl ExactSizeIterator<Item = Wildcard> + Clone {
        self.wildcards.iter().map(|&(_, kind)| kind)
    }

    /// How many literal bytes it has. Of two patterns that match, the one with more is narrower.
    pub fn literal_len(&self) -> usize {
        self.literals.len()
    }

    /// The length of its shortest name.
    pub fn shortest_len(&self) -> usize {
        self.literals.len() + self.wildcards().filter(|&kind| kind == Wildcard::Field).count()
    }

    /// The bytes that every matching key starts with.
    pub fn prefix(&self) -> &[u8] {
        &self.literals[..self.literals_before(0)]
    }

    /// Whether `key` is one of its names.
    pub fn matches(&self, key: &[u8]) -> bool {
        self.run(key, &mut |_, _| {})
    }

    /// What each wildcard takes from `key`, if it matches.
    pub fn captures<'k>(&self, key: &'k [u8]) -> Option<Captures<'k>> {
        // The server's own limit on a key is an eighth of this.
        u32::try_from(key.len()).ok()?;
        let mut spans = [(0, 0); MOST_WILDCARDS];
        self.run(key, &mut |index, span| spans[index] = (span.start as u32, span.end as u32))
            .then_some(Captures { key, spans, count: self.wildcards.len() })
    }

    /// The name that has `values` in place of the wildcards.
    pub fn fill<'v>(&self, values: impl IntoIterator<Item = &'v [u8]>) -> Vec<u8> {
        let mut name = Vec::with_capacity(self.literals.len() + 48);
        name.extend_from_slice(self.prefix());
        for (index, value) in (0..self.wildcards.len()).zip(values) {
            name.extend_from_slice(value);
            name.extend_from_slice(self.literal_after(index));
        }
        name
    }

    /// What comes before, between and after its wildcards: one more than those, and maybe empty.
    pub fn literals(&self) -> impl Iterator<Item = &[u8]> + Clone {
        let rest = (0..self.wildcards.len()).map(|index| self.literal_after(index));
        [self.prefix()].into_iter().chain(rest)
    }

    /// One of its names, with an `x` for each wildcard.
    pub fn example(&self) -> Vec<u8> {
        self.fill(std::iter::repeat(&b"x"[..]))
    }

    pub(super) fn tokens(&self) -> Vec<Token> {
        let mut tokens = Vec::with_capacity(self.literals.len() + self.wildcards.len());
        for piece in self.pieces() {
            match piece {
                Piece::Literal(bytes) => tokens.extend(bytes.iter().map(|&byte| Token::from(byte))),
                Piece::Wild(Wildcard::Field) => tokens.push(FIELD),
                Piece::Wild(Wildcard::Any) => tokens.push(ANY),
            }
        }
        tokens
    }

    pub(super) fn from_tokens(tokens: &[Token]) -> Self {
        let (mut literals, mut wildcards) = (Vec::with_capacity(tokens.len()), Vec::new());
        for piece in tokens.split_inclusive(|&token| token >= FIELD) {
            let (bytes, kind) = match piece {
                [bytes @ .., FIELD] => (bytes, Some(Wildcard::Field)),
                [bytes @ .., ANY] => (bytes, Some(Wildcard::Any)),
                bytes => (bytes, None),
            };
            literals.extend(bytes.iter().map(|&byte| byte as u8));
            wildcards.extend(kind.map(|kind| (literals.len() as u32, kind)));
        }
        Self { literals: literals.into(), wildcards: wildcards.into() }
    }

    fn literals_before(&self, wildcard: usize) -> usize {
        self.wildcards.get(wildcard).map_or(self.literals.len(), |&(at, _)| at as usize)
    }

    fn literal_after(&self, wildcard: usize) -> &[u8] {
        &self.literals[self.literals_before(wildcard)..self.literals_before(wildcard + 1)]
    }

    fn run(&self, key: &[u8], capture: &mut impl FnMut(usize, Range<usize>)) -> bool {
        let Some(last) = self.wildcards.len().checked_sub(1) else { return *self.literals == *key };
        let (prefix, suffix) = (self.prefix(), self.literal_after(last));
        key.len() >= self.literals.len()
            && key.starts_with(prefix)
            && key.ends_with(suffix)
            && self.take(0, &key[..key.len() - suffix.len()], prefix.len(), capture).is_ok()
    }

    /// Matches from `wildcard` on, at `start` of a `key` that has lost the pattern's last literal.
    /// The error is the first later start that could do better.
    fn take(
        &self,
        wildcard: usize,
        key: &[u8],
        start: usize,
        capture: &mut impl FnMut(usize, Range<usize>),
    ) -> Result<(), usize> {
        let (mut end, last_end) = match self.wildcards[wildcard].1 {
            Wildcard::Any => (start, key.len()),
            Wildcard::Field => {
                (start + 1, memchr(b':', &key[start..]).map_or(key.len(), |colon| start + colon))
            }
        };
        if wildcard + 1 == self.wildcards.len() {
            if end > last_end || last_end < key.len() {
                return Err(last_end + 1);
            }
            capture(wildcard, start..last_end);
            return Ok(());
        }
        let literal = self.literal_after(wildcard);
        while end <= last_end && end + literal.len() <= key.len() {
            if let Some(&first) = literal.first() {
                let Some(skipped) = memchr(first, &key[end..key.len().min(last_end + 1)]) else {
                    break;
                };
                end += skipped;
                if !key[end..].starts_with(literal) {
                    end += 1;
                    continue;
                }
            }
            match self.take(wildcard + 1, key, end + literal.len(), capture) {
                Ok(()) => {
                    capture(wildcard, start..end);
                    return Ok(());
                }
                Err(next_start) => end = next_start - literal.len(),
            }
        }
        // A later start is no use unless it can reach an end that has not been ruled out.
        Err(if end + literal.len() > key.len() { key.len() + 1 } else { last_end + 1 })
    }
}

/// The whole pattern in quotes, as redis-cli takes it.
impl fmt::Display for Pattern {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&quote_whole(&self.text()))
    }
}

impl fmt::Debug for Pattern {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

/// Serialised as its text, so that reading one checks it.
impl serde::Serialize for Pattern {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        self.text().serialize(out)
    }
}

impl<'de> serde::Deserialize<'de> for Pattern {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Self::parse(&Vec::<u8>::deserialize(input)?).map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use support::Fuzzer;

    fn captured(pattern: &str, key: &str) -> Option<String> {
        let captures = Pattern::parse(pattern.as_bytes()).unwrap().captures(key.as_bytes())?;
        Some(String::from_utf8(captures.iter().collect::<Vec<_>>().join(&b'|')).unwrap())
    }

    /// Tries every length for every wildcard, shortest first.
    fn naive<'k>(pieces: &[Piece], key: &'k [u8]) -> Option<Vec<&'k [u8]>> {
        match pieces {
            [] => key.is_empty().then(Vec::new),
            [Piece::Literal(bytes), rest @ ..] => naive(rest, key.strip_prefix(*bytes)?),
            [Piece::Wild(kind), rest @ ..] => (0..=key.len()).find_map(|length| {
                let (taken, after) = key.split_at(length);
                let fits = *kind == Wildcard::Any || (length > 0 && !taken.contains(&b':'));
                Some([vec![taken], naive(rest, after).filter(|_| fits)?].concat())
            }),
        }
    }

    #[test]
    fn earlier_wildcards_take_as_little_as_they_can() {
        for (pattern, key, expected) in [
            ("cart:*", "cart:17", Some("17")),
            ("cart:*", "cart:", None),
            ("cart:*", "cart:17:items", None),
            ("rq:**", "rq:", Some("")),
            ("*-*", "a-b-c", Some("a|b-c")),
            ("**:*", "a:b:c", Some("a:b|c")),
            ("**:**", "a:b:c", Some("a|b:c")),
            ("**:*!", "a:bb:c!", Some("a:bb|c")),
            ("a*a", "aa", None),
            (r"a\*", "a*", Some("")),
            (r"a\*", "ab", None),
            ("", "", Some("")),
        ] {
            assert_eq!(captured(pattern, key).as_deref(), expected, "{pattern} on {key}");
        }
    }

    #[test]
    fn says_what_is_wrong() {
        assert_eq!(Pattern::parse(b"a\\"), Err(PatternError::TrailingBackslash));
        assert_eq!(Pattern::parse(&b"*:".repeat(33)), Err(PatternError::TooManyWildcards));
        assert_eq!(Pattern::parse(&[b'a'; 4097]), Err(PatternError::TooLong));
    }

    #[test]
    fn fuzz_agrees_with_plain_backtracking_and_can_be_typed_back() {
        let mut patterns = Fuzzer::new(r"* * ** : : a b ab \* \\");
        let mut keys = Fuzzer::new(r"a a b : : ab * \");
        for _ in 0..Fuzzer::rounds(100_000) {
            let Ok(pattern) = Pattern::parse(&patterns.words(0..7).concat()) else { continue };
            assert_eq!(Pattern::parse(&pattern.text()).as_ref(), Ok(&pattern));
            if pattern.wildcards().len() > 5 {
                continue;
            }
            let values: Vec<Vec<u8>> =
                pattern.wildcards().map(|_| keys.words(0..4).concat()).collect();
            let filled = pattern.fill(values.iter().map(Vec::as_slice));
            for key in [keys.words(0..9).concat(), filled].into_iter().filter(|key| key.len() < 24)
            {
                let found = pattern.captures(&key).map(|captures| captures.iter().collect());
                let pieces: Vec<Piece> = pattern.pieces().collect();
                assert_eq!(found, naive(&pieces, &key), "{pattern} on {}", key.escape_ascii());
            }
        }
    }

    /// Plain backtracking would not finish these in a lifetime.
    #[test]
    fn hostile_patterns_finish_on_long_keys() {
        for (unit, filler) in [("**a", "a"), ("*a", "a"), ("**a*:", "a:a"), ("*:", "a:")] {
            let pattern = Pattern::parse(format!("**{}b*", unit.repeat(15)).as_bytes()).unwrap();
            assert!(!pattern.matches(filler.repeat(300_000).as_bytes()));
        }
    }

    #[test]
    fn built_patterns_widen_to_stay_within_the_limits() {
        let field = Piece::Wild(Wildcard::Field);
        assert_eq!(Pattern::of([field, Piece::Literal(b""), field]).text(), b"**");
        let many = Pattern::of([field, Piece::Literal(b":")].repeat(50));
        let long = Pattern::exactly(&[b'*'; 9000]);
        assert!(many.matches(&b"a:".repeat(50)) && long.matches(&[b'*'; 9000]));
        for pattern in [many, long] {
            assert_eq!(Pattern::parse(&pattern.text()), Ok(pattern));
        }
    }
}
