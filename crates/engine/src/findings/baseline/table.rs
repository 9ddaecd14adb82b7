//! The lines of a baseline in little memory, and the search for those that cover a request.
//!
//! Each pattern and each command is kept once, and a line is their numbers. A line that covers a
//! request has a pattern for each of its keys. So any one key narrows the lines down to those with a
//! pattern that it matches, and only those of the key with the fewest are tried.

use std::num::NonZeroU32;

use foldhash::{HashMap, HashSet};

use super::line::{BaselineLine, MeasuredLine};
use crate::keys::{Effort, Pattern, PatternId, PatternSet};
use crate::paged::Paged;
use crate::rules::Rule;
use crate::traffic::{KeyUse, Request};
use hashing::hash_tag;

/// As many as the largest log has entries.
const MOST_LINES: usize = 100_000;

/// The size of the lines as BASELINE GET gives them.
const MOST_TEXT_BYTES: usize = 16 << 20;

/// What trying the lines on one request may take: enough for the most lines with a few keys each.
const SEARCH_STEPS: u64 = 1_000_000;

/// Numbers a line, in the order in which they were added.
pub type LineId = u32;

/// Numbers a command, from 1.
type CommandId = NonZeroU32;

const NO_USE: u32 = u32::MAX;

/// Distinct lines.
#[derive(Clone, Default)]
pub struct LineTable {
    rows: Vec<Row>,
    /// The patterns of every line, line by line, and each line's sorted by number.
    uses: Paged<Use>,
    patterns: PatternSet,
    /// For each pattern, its latest use and how many it has.
    users: Paged<(u32, u32)>,
    commands: Vec<Box<str>>,
    command_ids: HashMap<Box<str>, CommandId>,
    /// The lines by a fingerprint of their text. If that is taken, a line has the next free number.
    by_text: HashMap<u32, LineId>,
    text_bytes: usize,
}

#[derive(Clone, Copy)]
struct Row {
    rule: Option<Rule>,
    command: Option<CommandId>,
    /// Where its patterns end in `uses`.
    end: u32,
}

#[derive(Clone, Copy)]
struct Use {
    pattern: PatternId,
    line: LineId,
    /// The use of the same pattern before this one.
    previous: u32,
}

/// All that decides which lines cover a request. Requests that differ only in their ids have one.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Query {
    rule: Rule,
    command: Option<CommandId>,
    /// The commands that would have been blamed, had their keys not met in one slot by chance.
    lucky_commands: Vec<Option<CommandId>>,
    /// The patterns that each key matches, all sorted and without repeats.
    keys: Vec<Vec<PatternId>>,
}

impl Query {
    /// How many numbers it holds.
    pub fn size(&self) -> usize {
        self.lucky_commands.len()
            + self.keys.iter().map(|patterns| 6 + patterns.len()).sum::<usize>()
    }
}

impl LineTable {
    /// How many lines it has.
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// The size of their text.
    pub fn text_bytes(&self) -> usize {
        self.text_bytes
    }

    /// Adds `line`, unless it is there already. The error says which limit it would pass.
    pub fn add(&mut self, line: MeasuredLine) -> Result<(), String> {
        let MeasuredLine { line, text_bytes, fingerprint: mut print } = line;
        let id = self.rows.len() as LineId;
        while let Some(&other) = self.by_text.get(&print) {
            if self.is(other, &line) {
                return Ok(());
            }
            print = print.wrapping_add(1);
        }
        if self.rows.len() == MOST_LINES || self.text_bytes + text_bytes > MOST_TEXT_BYTES {
            return Err(format!(
                "the baseline is full: it takes {MOST_LINES} lines and {} MB of text",
                MOST_TEXT_BYTES >> 20
            ));
        }
        self.text_bytes += text_bytes;
        self.by_text.insert(print, id);
        let mut patterns: Vec<PatternId> =
            line.patterns().iter().map(|pattern| self.patterns.insert(pattern)).collect();
        patterns.sort_unstable();
        let unlinked = |pattern| Use { pattern, line: id, previous: NO_USE };
        let uses: Vec<Use> = patterns.into_iter().map(unlinked).collect();
        for at in self.uses.push_run(&uses) {
            let used = &mut self.uses[at];
            if used.pattern as usize == self.users.end() {
                self.users.push((NO_USE, 0));
            }
            let (latest, count) = &mut self.users[used.pattern as usize];
            (used.previous, *latest, *count) = (*latest, at as u32, *count + 1);
        }
        let command = line.command().map(|name| {
            *self.command_ids.entry(name.into()).or_insert_with(|| {
                self.commands.push(name.into());
                CommandId::MIN.saturating_add(self.commands.len() as u32 - 1)
            })
        });
        self.rows.push(Row { rule: line.rule(), command, end: self.uses.end() as u32 });
        Ok(())
    }

    /// The line with the number `id`.
    pub fn line(&self, id: LineId) -> BaselineLine {
        let (rule, command) = self.heading(id);
        BaselineLine::new(rule, command, self.patterns_of(id).collect())
    }

    /// Whether the line `id` is `line`. This saves the sorting in [`line`](Self::line).
    fn is(&self, id: LineId, line: &BaselineLine) -> bool {
        let patterns: HashSet<&Pattern> = line.patterns().iter().collect();
        self.heading(id) == (line.rule(), line.command())
            && self.uses_of(id).len() == patterns.len()
            && self.patterns_of(id).all(|pattern| patterns.contains(&pattern))
    }

    fn heading(&self, id: LineId) -> (Option<Rule>, Option<&str>) {
        let Row { rule, command, .. } = self.rows[id as usize];
        (rule, command.map(|id| &*self.commands[id.get() as usize - 1]))
    }

    fn patterns_of(&self, id: LineId) -> impl Iterator<Item = Pattern> {
        self.uses_of(id).iter().map(|used| self.patterns.pattern(used.pattern))
    }

    /// What to look for, unless `request` has no breach, or a key that no pattern is found for.
    pub fn query(&self, request: &Request) -> Option<Query> {
        let breach = request.breach.as_ref()?;
        let bytes = request.keys().map(|key| key.name.len()).sum();
        let mut effort = Effort::for_keys(request.key_count(), bytes);
        let (mut keys, mut patterns) = (Vec::new(), Vec::new());
        for key in request.keys() {
            patterns.clear();
            self.patterns.matching(key.name, &mut effort, |id| patterns.push(id)).ok()?;
            patterns.first()?;
            patterns.sort_unstable();
            if let Err(place) = keys.binary_search(&patterns) {
                keys.insert(place, patterns.clone());
            }
        }
        let id_of = |command: &str| self.command_ids.get(command).copied();
        let mut lucky_commands: Vec<_> =
            lucky_keys(request).map(|key| id_of(key.command)).collect();
        lucky_commands.sort_unstable();
        lucky_commands.dedup();
        Some(Query {
            rule: breach.rule.as_named(),
            command: id_of(&breach.command),
            lucky_commands,
            keys,
        })
    }

    /// The lines that cover the requests of `query`, or those that were found before the steps ran
    /// out.
    pub fn search(&self, query: &Query) -> Vec<LineId> {
        let users = |patterns: &&Vec<PatternId>| -> u64 {
            patterns.iter().map(|&pattern| u64::from(self.users[pattern as usize].1)).sum()
        };
        let Some(rarest) = query.keys.iter().min_by_key(users) else {
            // `* * legacy:**` is about those keys, and is not meant to excuse FLUSHALL.
            let needs_a_key =
                |id| self.rows[id as usize].rule.is_none() && !self.uses_of(id).is_empty();
            let all = 0..self.rows.len() as LineId;
            return all.filter(|&id| self.names(id, query) && !needs_a_key(id)).collect();
        };
        let (mut lines, mut effort) = (Vec::new(), Effort::of(SEARCH_STEPS));
        for id in rarest.iter().flat_map(|&pattern| self.lines_with(pattern)) {
            let (uses, mut steps) = (self.uses_of(id), 1);
            let has_one_of = |patterns: &Vec<PatternId>| {
                steps += uses.len().min(patterns.len());
                match uses.len() < patterns.len() {
                    true => uses.iter().any(|used| patterns.binary_search(&used.pattern).is_ok()),
                    false => patterns
                        .iter()
                        .any(|id| uses.binary_search_by_key(id, |used| used.pattern).is_ok()),
                }
            };
            if self.names(id, query) && query.keys.iter().all(has_one_of) {
                lines.push(id);
            }
            if effort.spend(steps).is_err() {
                break;
            }
        }
        lines.sort_unstable();
        lines.dedup();
        lines
    }

    fn lines_with(&self, pattern: PatternId) -> impl Iterator<Item = LineId> {
        let latest = self.uses.get(self.users[pattern as usize].0 as usize);
        std::iter::successors(latest, |used| self.uses.get(used.previous as usize))
            .map(|used| used.line)
    }

    fn uses_of(&self, id: LineId) -> &[Use] {
        let start = id.checked_sub(1).map_or(0, |before| self.rows[before as usize].end);
        self.uses.run(start as usize..self.rows[id as usize].end as usize)
    }

    /// Whether the line `id` has the rule and the command of `query`, or would have but for chance.
    fn names(&self, id: LineId, query: &Query) -> bool {
        let Row { rule, command, .. } = self.rows[id as usize];
        let is_named = |other: &Option<CommandId>| command.is_none() || command == *other;
        (rule.is_none_or(|rule| rule == query.rule) && is_named(&query.command))
            || (rule.is_none_or(is_about_slots) && query.lucky_commands.iter().any(is_named))
    }
}

fn is_about_slots(rule: Rule) -> bool {
    matches!(rule, Rule::CrossSlot | Rule::Transaction | Rule::ScriptKeys)
}

/// A request is blamed on the first command that leaves its slot. Once in 16384 times two unrelated
/// keys share a slot, and the blame falls on a later command. A test suite with random ids meets that
/// often enough, and must not fail for it. These are the keys that had such luck.
fn lucky_keys(request: &Request) -> impl Iterator<Item = KeyUse<'_>> {
    fn hashed(key: KeyUse<'_>) -> &[u8] {
        hash_tag(key.name).unwrap_or(key.name)
    }
    let is_blamed_for_slots =
        request.breach.as_ref().is_some_and(|breach| is_about_slots(breach.rule));
    request.keys().next().filter(|_| is_blamed_for_slots).into_iter().flat_map(move |first| {
        let together = request.keys().skip(1).take_while(move |key| key.slot == first.slot);
        together.filter(move |&key| hashed(key) != hashed(first))
    })
}
