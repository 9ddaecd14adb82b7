//! One cause: the entries of a log that have one kind and the same patterns.

use std::cmp::Reverse;
use std::sync::Arc;

use foldhash::HashMap;

use super::log::{Entry, EntryKind, Example};
use super::observations::{Observations, ObservedEntry};
use crate::keys::{Id, Name, Pattern};
use crate::traffic::Senders;

/// How many patterns a finding shows.
const SHOWN_PATTERNS: usize = 8;

/// The requests that break one rule, with one command, on keys of the same patterns.
pub struct Finding {
    /// What they broke.
    pub kind: EntryKind,
    /// How many there were.
    pub count: u64,
    /// When the first came, in Unix seconds.
    pub first_seen: u64,
    /// When the last came, in Unix seconds.
    pub last_seen: u64,
    /// The first few patterns of their keys, sorted.
    pub patterns: Vec<Pattern>,
    /// Sorted patterns that match all their keys. Whatever is spelled like an id is a wildcard,
    /// even if it had one value, so another run gives the same.
    pub cover: Vec<Pattern>,
    /// Who sent them.
    pub senders: Senders,
    /// The entry of the first of them.
    pub(crate) first: Arc<Entry>,
    /// The places of its entries among those that it was made from.
    pub(crate) entries: Vec<usize>,
}

impl Finding {
    /// The findings among `entries`, most frequent first.
    pub(crate) fn all<'a>(
        entries: impl IntoIterator<Item = &'a ObservedEntry<'a>>,
        names: &[Name],
    ) -> Vec<Self> {
        let (mut findings, mut places) = (Vec::<Self>::new(), HashMap::default());
        for (place, read) in entries.into_iter().enumerate() {
            let patterns = patterns_of(read, names, |name| name.pattern());
            let next = findings.len();
            let at = *places.entry((&read.entry.kind, patterns.clone())).or_insert(next);
            if at == next {
                findings.push(Self::new(read, patterns, names));
            }
            findings[at].add(read.entry, place);
        }
        findings.sort_by_key(|finding| Reverse(finding.count));
        findings
    }

    fn new(read: &ObservedEntry, mut patterns: Vec<Pattern>, names: &[Name]) -> Self {
        patterns.truncate(SHOWN_PATTERNS);
        Self {
            kind: read.entry.kind.clone(),
            count: 0,
            first_seen: u64::MAX,
            last_seen: 0,
            patterns,
            cover: patterns_of(read, names, |name| name.cover()),
            senders: Senders::default(),
            first: read.entry.clone(),
            entries: Vec::new(),
        }
    }

    fn add(&mut self, entry: &Arc<Entry>, place: usize) {
        self.count += entry.count;
        self.first_seen = self.first_seen.min(entry.first_seen);
        self.last_seen = self.last_seen.max(entry.last_seen);
        self.senders.merge(entry.senders.clone());
        self.entries.push(place);
        if entry.serial < self.first.serial {
            self.first = entry.clone();
        }
    }

    /// The first of the requests.
    pub fn example(&self) -> &Example {
        &self.first.example
    }

    /// The title and the clashing keys, escaped, on one line.
    pub fn summary(&self) -> String {
        self.first.summary()
    }
}

/// The findings of both logs, most frequent first.
pub struct Findings {
    /// The violations.
    pub violations: Vec<Finding>,
    /// The warnings.
    pub warnings: Vec<Finding>,
    /// Whether the budget left some entries unread.
    pub is_cut_short: bool,
}

impl Findings {
    /// The findings in what was `seen`.
    pub fn of(seen: &Observations) -> Self {
        Self {
            violations: Finding::all(&seen.violations, &seen.names),
            warnings: Finding::all(&seen.warnings, &seen.names),
            is_cut_short: seen.is_cut_short,
        }
    }
}

/// The sorted patterns of an entry. One that was filed by its first words has just those.
fn patterns_of(read: &ObservedEntry, names: &[Name], of: fn(&Name) -> Pattern) -> Vec<Pattern> {
    let first = &read.cases[0];
    let mut patterns: Vec<Pattern> = match read.entry.is_filed_by_shape() {
        true => names[first.keys.start..first.arguments.end].iter().map(of).collect(),
        false => first.case.keys.iter().map(|key| Id::pattern(&key.name, &key.ids)).collect(),
    };
    patterns.sort_by_cached_key(Pattern::text);
    patterns.dedup();
    patterns
}
