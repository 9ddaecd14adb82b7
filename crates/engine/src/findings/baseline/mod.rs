//! Findings that the user knows of already, so that only new ones fail a build.
//!
//! The baseline is a set of [`BaselineLine`]s. Take the line `crossslot mget cart:* user:*` and the
//! request `MGET user:7 cart:9`. The rule and the command are the line's, and each key matches one
//! of its patterns, so the request is *known*. `MGET user:7 wish:9` is not, whatever other lines say
//! about `wish:*`: one line has to cover a whole request.
//!
//! A request counts for every line that covers it, and 100,000 lines may. So the lines are searched
//! once for all requests whose keys match the same patterns. Those requests are counted together, and
//! the count is shared out when somebody asks.

mod line;
mod table;

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashMap;

use crate::traffic::Request;
pub use line::{BaselineLine, MeasuredLine};
use table::{LineId, LineTable, Query};

/// How many numbers the remembered searches may hold before they are forgotten: 2 MB.
const MOST_REMEMBERED: usize = 500_000;

/// What a remembered search costs beside its lines and patterns, in numbers.
const SEARCH_SIZE: usize = 128;

/// The known findings. A copy shares the lines, so it is cheap to give one to another thread.
#[derive(Clone, Default)]
pub struct Baseline {
    table: Arc<LineTable>,
    /// What each line has covered since the log was reset, but for what `searches` still holds.
    counts: Vec<u64>,
    /// Whether each line has covered something since it was added.
    is_used: Vec<bool>,
    /// The lines that cover a query, and how many of its requests there have been.
    searches: HashMap<Query, (Arc<[LineId]>, u64)>,
    remembered: usize,
    known_warnings: u64,
}

impl Baseline {
    /// Whether it has no lines.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.counts.is_empty()
    }

    /// The size of its lines as they are written.
    pub fn text_bytes(&self) -> usize {
        self.table.text_bytes()
    }

    /// Adds `line`, unless it is there already. The error says which limit it would pass.
    pub fn add(&mut self, line: impl Into<MeasuredLine>) -> Result<(), String> {
        Arc::make_mut(&mut self.table).add(line.into())?;
        self.forget_searches();
        self.counts.resize(self.table.len(), 0);
        self.is_used.resize(self.table.len(), false);
        Ok(())
    }

    /// Whether a copy shares its lines, so that [`add`](Self::add) would have to copy them.
    pub fn is_shared(&self) -> bool {
        Arc::strong_count(&self.table) > 1
    }

    /// Removes every line, and gives them, since they may take long to free. What they have absorbed
    /// stays counted until the log is reset.
    pub fn clear(&mut self) -> Self {
        std::mem::replace(self, Self { known_warnings: self.known_warnings, ..Self::default() })
    }

    /// Whether the breach of `request` is known.
    pub fn covers(&self, request: &Request) -> bool {
        self.table.query(request).is_some_and(|query| match self.searches.get(&query) {
            Some((lines, _)) => !lines.is_empty(),
            None => !self.table.search(&query).is_empty(),
        })
    }

    /// The same, and counts it for every line that covers it.
    pub fn absorb(&mut self, request: &Request) -> bool {
        let Some(query) = self.table.query(request) else { return false };
        if self.remembered > MOST_REMEMBERED {
            self.forget_searches();
        }
        let (lines, count) = self.searches.entry(query).or_insert_with_key(|query| {
            let lines = self.table.search(query);
            lines.iter().for_each(|&id| self.is_used[id as usize] = true);
            self.remembered += SEARCH_SIZE + query.size() + lines.len();
            (lines.into(), 0)
        });
        *count += 1;
        let is_warning = request.breach.as_ref().is_some_and(|breach| breach.rule.is_warning());
        self.known_warnings += u64::from(!lines.is_empty() && is_warning);
        !lines.is_empty()
    }

    fn forget_searches(&mut self) {
        share_out(std::mem::take(&mut self.searches).values(), &mut self.counts);
        self.remembered = 0;
    }

    /// How many of the findings that it has absorbed were warnings.
    pub fn known_warnings(&self) -> u64 {
        self.known_warnings
    }

    /// Zeroes the counts, as the log is reset. A line that has been of use stays so.
    pub fn reset_counts(&mut self) {
        self.forget_searches();
        self.counts.fill(0);
        self.known_warnings = 0;
    }

    /// The `most` lines that have covered the most since the log was reset, with how much.
    ///
    /// This and the other lists write each line anew. With many lines, ask a copy on another thread.
    pub fn busiest(&self, most: usize) -> Vec<(BaselineLine, u64)> {
        let mut counts = self.counts.clone();
        share_out(self.searches.values(), &mut counts);
        let mut used: Vec<(LineId, u64)> =
            (0..).zip(counts).filter(|&(_, count)| count > 0).collect();
        used.sort_by_key(|&(_, count)| Reverse(count));
        used.truncate(most);
        let mut lines: Vec<_> =
            used.iter().map(|&(id, count)| (self.table.line(id), count)).collect();
        lines.sort_by_cached_key(|(line, count)| (Reverse(*count), line.to_string()));
        lines
    }

    /// The text of each line that has covered nothing since it was added, sorted.
    pub fn unused(&self) -> Vec<String> {
        let unused = (0..).zip(&self.is_used).filter(|&(_, is_used)| !is_used);
        let mut texts: Vec<String> =
            unused.map(|(id, _)| self.table.line(id).to_string()).collect();
        texts.sort_unstable();
        texts
    }

    /// The text of its lines and of the `new` ones, sorted.
    ///
    /// A batch has keys of two patterns in one run and of three in the next. So that this does not
    /// show in a diff, a new line is left out if another says the same and more.
    pub fn extended(&self, mut new: Vec<BaselineLine>) -> Vec<String> {
        new.sort_by_key(|line| Reverse(line.patterns().len()));
        let mut texts: BTreeSet<String> =
            (0..self.table.len() as LineId).map(|id| self.table.line(id).to_string()).collect();
        let mut kept: HashMap<_, Vec<&BaselineLine>> = HashMap::default();
        for line in &new {
            let lists = line.patterns().iter().map(|pattern| kept.get(pattern));
            let rivals = lists.min_by_key(|list| list.map_or(0, Vec::len)).flatten();
            if !rivals.is_some_and(|rivals| rivals.iter().any(|rival| rival.includes(line))) {
                line.patterns().iter().for_each(|key| kept.entry(key).or_default().push(line));
                texts.insert(line.to_string());
            }
        }
        texts.into_iter().collect()
    }
}

fn share_out<'a>(searches: impl Iterator<Item = &'a (Arc<[LineId]>, u64)>, counts: &mut [u64]) {
    for (lines, count) in searches {
        lines.iter().for_each(|&id| counts[id as usize] += count);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::keys::Pattern;
    use crate::rules::Rule;
    use crate::traffic::{Form, KeyOrigin};
    use hashing::slot_of;
    use support::Fuzzer;

    fn line(rule: Rule, command: &str, patterns: &str) -> BaselineLine {
        let patterns = patterns.split(' ').map(|text| Pattern::parse(text.as_bytes()).unwrap());
        BaselineLine::new(Some(rule), Some(command), patterns.collect())
    }

    #[test]
    fn fuzz_finds_what_trying_every_line_finds() {
        let mut patterns = Fuzzer::new("* ** : : - a b ab");
        let (mut keys, mut known) = (Fuzzer::new(": - a b ab"), 0);
        for _ in 0..Fuzzer::rounds(2_000) {
            let (mut baseline, mut lines) = (Baseline::default(), Vec::new());
            for _ in 0..12 {
                let some =
                    (0..3).filter_map(|_| Pattern::parse(&patterns.words(1..4).concat()).ok());
                let line = BaselineLine::new(None, None, some.collect());
                baseline.add(line.clone()).unwrap();
                if !lines.iter().any(|(other, _)| *other == line) {
                    lines.push((line, 0));
                }
            }
            for _ in 0..10 {
                let names = [keys.words(1..4).concat(), keys.words(1..5).concat()];
                let request = Request::example(
                    Form::Command,
                    &[("mget", KeyOrigin::Named, &[&names[0], &names[1]])],
                );
                let mut is_known = false;
                for (line, count) in lines.iter_mut().filter(|_| request.breach.is_some()) {
                    let matches = |key: &Vec<u8>| line.patterns().iter().any(|it| it.matches(key));
                    if names.iter().all(matches) {
                        (*count, is_known) = (*count + 1, true);
                    }
                }
                let answers = [baseline.covers(&request), baseline.absorb(&request)];
                assert_eq!((answers, baseline.covers(&request)), ([is_known; 2], is_known));
                known += u32::from(is_known);
            }
            let mut lines: Vec<_> =
                lines.iter().map(|(line, count)| (line.to_string(), *count)).collect();
            lines.sort_by_key(|(text, count)| (Reverse(*count), text.clone()));
            let (used, unused): (Vec<_>, Vec<_>) =
                lines.into_iter().partition(|&(_, count)| count > 0);
            assert!(
                baseline
                    .busiest(12)
                    .into_iter()
                    .map(|(line, count)| (line.to_string(), count))
                    .eq(used)
            );
            assert!(baseline.unused().into_iter().eq(unused.into_iter().map(|(text, _)| text)));
        }
        assert!(known > 1000, "{known}");
    }

    #[test]
    fn finds_the_one_of_thousands_of_lines_that_start_alike_and_share_a_pattern() {
        let mut baseline = Baseline::default();
        for number in 0..5000 {
            let patterns = format!("user:* user:*:field{number}");
            baseline.add(line(Rule::CrossSlot, "mget", &patterns)).unwrap();
        }
        let keys: &[&[u8]] = &[b"user:7", b"user:7:field4321"];
        let request = Request::example(Form::Command, &[("mget", KeyOrigin::Named, keys)]);
        assert_eq!(baseline.table.search(&baseline.table.query(&request).unwrap()), [4321]);
    }

    #[test]
    fn the_most_lines_fit_in_the_stated_memory_and_are_searched_once_for_like_requests() {
        let mut baseline = Baseline::default();
        let memory = allocation_counter::measure(|| {
            for number in 0..100_000 {
                let patterns = format!("cart:* report{number}:*");
                baseline.add(line(Rule::CrossSlot, "sunion", &patterns)).unwrap();
            }
            for first in 0..3 {
                let names: Vec<String> =
                    (first..first + 250).map(|id| format!("cart:{id}")).collect();
                let keys: Vec<&[u8]> = names.iter().map(String::as_bytes).collect();
                let request =
                    Request::example(Form::Command, &[("sunion", KeyOrigin::Named, &keys)]);
                assert!(baseline.absorb(&request));
            }
        });
        assert!(memory.bytes_current < 16 << 20, "{}", memory.bytes_current);
        assert_eq!((baseline.searches.len(), baseline.unused().len()), (1, 0));
        assert_eq!(baseline.busiest(1)[0].1, 3);
        assert!(baseline.add(line(Rule::CrossSlot, "sunion", "report7:* cart:*")).is_ok());
        let error = baseline.add(line(Rule::CrossSlot, "sunion", "new:*")).unwrap_err();
        assert!(error.starts_with("the baseline is full"), "{error}");
    }

    #[test]
    fn a_transaction_stays_known_when_two_ids_share_a_slot_by_chance() {
        let mut baseline = Baseline::default();
        baseline.add(line(Rule::Transaction, "incr", "user:* stock:* order:*")).unwrap();
        let covers = |user: &[u8], stock: &[u8]| {
            let commands: [(_, _, &[&[u8]]); 3] = [
                ("set", KeyOrigin::Named, &[user]),
                ("incr", KeyOrigin::Named, &[stock]),
                ("hset", KeyOrigin::Named, &[b"order:1"]),
            ];
            let request = Request::example(Form::Transaction, &commands);
            (request.breach.as_ref().unwrap().command.to_string(), baseline.covers(&request))
        };
        let mut stocks = (0..).map(|id| format!("stock:{id}").into_bytes());
        let twin = stocks.find(|stock| slot_of(stock) == slot_of(b"user:1")).unwrap();
        assert_eq!(covers(b"user:1", b"stock:1"), ("incr".to_owned(), true));
        assert_eq!(covers(b"user:1", &twin), ("hset".to_owned(), true));
        assert_eq!(covers(b"user:{1}", b"stock:{1}"), ("hset".to_owned(), false));
    }

    #[test]
    fn a_new_line_that_another_includes_is_left_out() {
        let new = [("mget", "a:*"), ("mget", "b:* a:*"), ("del", "a:*"), ("mget", "a:* c:*")];
        let new = new.map(|(command, patterns)| line(Rule::CrossSlot, command, patterns));
        let expected = [
            r#"SLOT.BASELINE ADD crossslot del "a:*""#,
            r#"SLOT.BASELINE ADD crossslot mget "a:*" "b:*""#,
            r#"SLOT.BASELINE ADD crossslot mget "a:*" "c:*""#,
        ];
        assert_eq!(Baseline::default().extended(new.into()), expected);
    }
}
