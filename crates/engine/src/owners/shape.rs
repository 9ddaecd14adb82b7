//! The catalogue's notation for key names, such as `<prefix>:<name>:wait`.
//!
//! A shape is a pattern with a few more wildcards:
//!
//! | Written | Stands for |
//! |---|---|
//! | `<prefix>` | What the library's prefix option is set to. It may be empty. |
//! | `<name>` | The name of a queue or the like. It has no `:`, unless it comes straight after the prefix. |
//! | `<n>` | Digits. |
//! | `<id>` | Twelve or more hexadecimal digits and hyphens: a digest or a UUID. |

use serde::Deserialize;

use crate::keys::{Pattern, Piece, Wildcard};

const SHORTEST_ID: usize = 12;

#[derive(Clone, Debug, PartialEq, Eq)]
enum Part {
    Text(Vec<u8>),
    Prefix,
    Wild(Hole),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Hole {
    Plain(Wildcard),
    Name(Wildcard),
    Number,
    Id,
}

impl Hole {
    fn wildcard(self) -> Wildcard {
        match self {
            Self::Plain(wildcard) | Self::Name(wildcard) => wildcard,
            Self::Number | Self::Id => Wildcard::Field,
        }
    }

    fn takes(self, value: &[u8]) -> bool {
        match self {
            Self::Plain(_) => true,
            Self::Name(_) => !value.is_empty(),
            Self::Number => value.iter().all(u8::is_ascii_digit),
            Self::Id => {
                value.len() >= SHORTEST_ID
                    && value.iter().all(|byte| byte.is_ascii_hexdigit() || *byte == b'-')
            }
        }
    }
}

/// Key names as the catalogue writes them.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct NameForm(Vec<Part>);

impl TryFrom<String> for NameForm {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let (mut parts, mut rest) = (Vec::new(), text.as_str());
        while !rest.is_empty() {
            let follows_prefix = parts.last() == Some(&Part::Prefix);
            let name = if follows_prefix { Wildcard::Any } else { Wildcard::Field };
            let marks = [
                ("<prefix>", Part::Prefix),
                ("<name>", Part::Wild(Hole::Name(name))),
                ("<n>", Part::Wild(Hole::Number)),
                ("<id>", Part::Wild(Hole::Id)),
                ("**", Part::Wild(Hole::Plain(Wildcard::Any))),
                ("*", Part::Wild(Hole::Plain(Wildcard::Field))),
            ];
            let (length, part) = match marks.into_iter().find(|(mark, _)| rest.starts_with(mark)) {
                Some((mark, part)) => (mark.len(), part),
                None if rest.starts_with('<') => {
                    return Err(format!("{text:?}: expected <prefix>, <name>, <n> or <id>"));
                }
                None => {
                    let length = rest.find(['<', '*']).unwrap_or(rest.len());
                    (length, Part::Text(rest.as_bytes()[..length].to_vec()))
                }
            };
            if matches!((parts.last(), &part), (Some(Part::Wild(_)), Part::Wild(_))) {
                return Err(format!("{text:?}: expected some text between two wildcards"));
            }
            parts.push(part);
            rest = &rest[length..];
        }
        Ok(Self(parts))
    }
}

impl NameForm {
    /// Whether it has `<prefix>`.
    pub fn has_prefix(&self) -> bool {
        self.0.contains(&Part::Prefix)
    }

    /// Whether it has `<name>`.
    pub fn has_name(&self) -> bool {
        self.0.iter().any(|part| matches!(part, Part::Wild(Hole::Name(_))))
    }

    /// The longest run of bytes that all its names have.
    pub fn longest_text(&self) -> &[u8] {
        let texts =
            self.0.iter().map(|part| if let Part::Text(text) = part { &text[..] } else { b"" });
        texts.max_by_key(|text| text.len()).unwrap_or_default()
    }

    /// Its names under `prefix`, for one `name` or for any.
    pub fn fill(&self, prefix: &[u8], name: Option<&[u8]>) -> Names {
        Names::of(self.0.iter().map(|part| match (part, name) {
            (Part::Text(text), _) => Ok(&text[..]),
            (Part::Prefix, _) => Ok(prefix),
            (Part::Wild(Hole::Name(_)), Some(name)) => Ok(name),
            (Part::Wild(hole), _) => Err(*hole),
        }))
    }

    /// Its names under any prefix, which [`Names::start_of`] then finds. There
    /// are none if nothing shows where the prefix ends.
    pub fn under_any_prefix(&self) -> Option<Names> {
        let [Part::Prefix, Part::Text(_), ..] = self.0[..] else { return None };
        Some(Names::of(self.0.iter().map(|part| match part {
            Part::Text(text) => Ok(&text[..]),
            Part::Prefix => Err(Hole::Plain(Wildcard::Any)),
            Part::Wild(hole) => Err(*hole),
        })))
    }
}

/// The names that a shape stands for.
#[derive(Clone, Debug)]
pub struct Names {
    /// Matches all of them, and also names whose numbers and ids are misspelled.
    pub pattern: Pattern,
    /// One for each wildcard.
    holes: Vec<Hole>,
}

impl Names {
    fn of<'a>(parts: impl Iterator<Item = Result<&'a [u8], Hole>> + Clone) -> Self {
        let piece = |part: Result<&'a [u8], Hole>| {
            part.map_or_else(|hole| Piece::Wild(hole.wildcard()), Piece::Literal)
        };
        let holes = parts.clone().filter_map(Result::err).collect();
        Self { pattern: Pattern::of(parts.map(piece)), holes }
    }

    /// Whether `key` is one of them.
    pub fn has(&self, key: &[u8]) -> bool {
        self.values(key).is_some()
    }

    /// What `<name>` stands for in `key`.
    pub fn name_in<'k>(&self, key: &'k [u8]) -> Option<&'k [u8]> {
        let place = self.holes.iter().position(|hole| matches!(hole, Hole::Name(_)))?;
        self.values(key)?.get(place).copied()
    }

    /// What the first wildcard stands for in `key`.
    pub fn start_of<'k>(&self, key: &'k [u8]) -> Option<&'k [u8]> {
        self.values(key)?.first().copied()
    }

    fn values<'k>(&self, key: &'k [u8]) -> Option<Vec<&'k [u8]>> {
        // Nearly every key fails, and this finds that out at less cost.
        if !self.pattern.matches(key) {
            return None;
        }
        let values: Vec<&[u8]> = self.pattern.captures(key)?.iter().collect();
        self.holes.iter().zip(&values).all(|(hole, value)| hole.takes(value)).then_some(values)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shape(text: &str) -> Result<NameForm, String> {
        text.to_owned().try_into()
    }

    #[test]
    fn numbers_and_ids_are_checked() {
        let names = shape("<prefix>q:<id>:<n>").unwrap().fill(b"a*", None);
        assert_eq!(names.pattern.text(), br"a\*q:*:*");
        assert!(names.has(b"a*q:0123456789ab:7"));
        for other in ["abq:0123456789ab:7", "a*q:notifications:7", "a*q:0123456789ab:x", "a*q:1:7"]
        {
            assert!(!names.has(other.as_bytes()), "{other}");
        }
    }

    #[test]
    fn finds_the_prefix_and_then_the_name() {
        let (shape, key) = (shape("<prefix>:<name>:wait").unwrap(), b"shop:bull:mail:wait");
        let prefix = shape.under_any_prefix().unwrap().start_of(key).unwrap();
        assert_eq!(prefix, b"shop:bull");
        assert_eq!(shape.fill(prefix, None).name_in(key).unwrap(), b"mail");
    }

    #[test]
    fn says_what_is_wrong() {
        assert!(shape("a:<queue>").unwrap_err().contains("expected <prefix>, <name>"));
        assert!(shape("a:<id>**").unwrap_err().contains("between two wildcards"));
    }
}
