//! One line of the baseline, and how it is written.

use std::fmt;

use crate::keys::{Pattern, fingerprint};
use crate::rules::Rule;
use crate::text::quote_whole;

/// A rule, a command and patterns.
#[derive(Clone, PartialEq, Eq)]
pub struct BaselineLine {
    rule: Option<Rule>,
    command: Option<Box<str>>,
    /// Sorted by their text, and without repeats.
    patterns: Box<[Pattern]>,
}

impl BaselineLine {
    /// The line for `rule` and `command`, where `None` is any.
    pub fn new(rule: Option<Rule>, command: Option<&str>, mut patterns: Vec<Pattern>) -> Self {
        patterns.sort_by_cached_key(Pattern::text);
        patterns.dedup();
        let (rule, command) = (rule.map(Rule::as_named), command.map(Into::into));
        Self { rule, command, patterns: patterns.into() }
    }

    /// Its rule, unless it is for any.
    pub fn rule(&self) -> Option<Rule> {
        self.rule
    }

    /// Its command, unless it is for any.
    pub fn command(&self) -> Option<&str> {
        self.command.as_deref()
    }

    /// Its patterns.
    pub fn patterns(&self) -> &[Pattern] {
        &self.patterns
    }

    /// Whether it has the rule, the command and all the patterns of `other`.
    pub fn includes(&self, other: &Self) -> bool {
        (self.rule, &self.command) == (other.rule, &other.command)
            && other.patterns.iter().all(|pattern| self.patterns.contains(pattern))
    }
}

/// The command that adds it, quoted for redis-cli.
impl fmt::Display for BaselineLine {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "SLOT.BASELINE ADD {} ", self.rule.map_or("*", Rule::name))?;
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"._-|*".contains(&byte);
        match self.command().unwrap_or("*") {
            name if name.bytes().all(is_plain) => out.write_str(name)?,
            name => out.write_str(&quote_whole(name.as_bytes()))?,
        }
        self.patterns.iter().try_for_each(|pattern| write!(out, " {pattern}"))
    }
}

/// A line, with what a baseline needs to know of its text. Writing out a megabyte takes long, so
/// this can be made on another thread.
pub struct MeasuredLine {
    pub(super) line: BaselineLine,
    pub(super) text_bytes: usize,
    pub(super) fingerprint: u32,
}

impl From<BaselineLine> for MeasuredLine {
    fn from(line: BaselineLine) -> Self {
        let text = line.to_string();
        Self { line, text_bytes: text.len(), fingerprint: fingerprint(text.as_bytes()) as u32 }
    }
}
