//! All that was recorded, with every name read by the one model of key patterns.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;

use super::log::{Case, Entry, EntryKind, Example, Passes};
use crate::keys::{KeyModel, KeyStats, Name, Pattern, PatternSum, SampledKey, Templates};

/// How many keys of each log are read on a [`Budget::Brief`].
const BRIEF_KEYS: usize = 600;

/// How much work may be done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Budget {
    /// All that it takes, because nobody else waits for it.
    Full,
    /// Milliseconds. Only the most frequent entries are read.
    Brief,
}

/// The logs and the statistics, at one moment. The entries are in any order.
#[derive(Clone, Copy, Default)]
pub struct Records<'a> {
    /// What the requests have taught about ids.
    pub templates: Option<&'a Templates>,
    /// The violations.
    pub violations: &'a [Arc<Entry>],
    /// The violations that the baseline covers.
    pub known: &'a [Arc<Entry>],
    /// The warnings.
    pub warnings: &'a [Arc<Entry>],
    /// The requests with several keys that work today.
    pub passing: &'a [Arc<Entry<Passes, ()>>],
    /// The commands, by their first key.
    pub traffic: Option<&'a KeyStats>,
    /// The stored keys, if there was a survey.
    pub stored: Option<&'a KeyStats>,
}

/// An entry of a log, as it was read.
pub struct ObservedEntry<'a, K = EntryKind, E = Example> {
    /// The entry.
    pub entry: &'a Arc<Entry<K, E>>,
    /// Its cases. There is at least one.
    pub cases: Vec<ObservedCase<'a>>,
}

/// A case of an entry, as it was read.
pub struct ObservedCase<'a> {
    /// The case.
    pub case: &'a Case,
    /// How many requests it stands for.
    pub count: u64,
    /// Where its keys are among the names.
    pub keys: Range<usize>,
    /// Where the arguments are that a script has among its keys, though they are none.
    pub arguments: Range<usize>,
}

/// The statistics of the commands or of the stored keys, as they were read.
pub struct ObservedStats<'a> {
    /// What all the keys weigh.
    pub weight: u64,
    /// The sum of each pattern, with the place of an example that shows all of that pattern.
    pub sums: Vec<(&'a PatternSum, Option<usize>)>,
    /// The keys that stand for all, each with its place among the names.
    pub sample: Vec<(SampledKey<'a>, usize)>,
}

/// What the keys of one pattern weigh.
pub struct PatternLoad {
    /// The pattern.
    pub pattern: Pattern,
    /// How many keys it has, if there was a survey.
    pub keys: Option<u64>,
    /// Their bytes, if there was a survey.
    pub memory: Option<u64>,
    /// How many commands they got.
    pub ops: u64,
}

/// The [`Records`], as they were read. The entries of each log are most frequent first.
pub struct Observations<'a> {
    /// Every name in them.
    pub names: Vec<Name<'a>>,
    /// The violations.
    pub violations: Vec<ObservedEntry<'a>>,
    /// The violations that the baseline covers.
    pub known: Vec<ObservedEntry<'a>>,
    /// The warnings.
    pub warnings: Vec<ObservedEntry<'a>>,
    /// The requests with several keys that work today.
    pub passing: Vec<ObservedEntry<'a, Passes, ()>>,
    /// The commands.
    pub traffic: Option<ObservedStats<'a>>,
    /// The stored keys, if there was a survey.
    pub stored: Option<ObservedStats<'a>>,
    /// Whether the budget left some entries unread.
    pub is_cut_short: bool,
}

impl<'a> Observations<'a> {
    /// Reads as much of `records` as the `budget` allows.
    pub fn of(records: Records<'a>, budget: Budget) -> Self {
        let stats = [records.traffic, records.stored];
        let learned = stats.iter().flatten().map(|stats| stats.templates());
        let learned = records.templates.into_iter().chain(learned).cloned();
        let mut model = KeyModel::new(learned.flat_map(Vec::from).collect::<Vec<_>>().into());
        let room = if budget == Budget::Brief { BRIEF_KEYS } else { usize::MAX };
        let [violations, known, warnings] = [records.violations, records.known, records.warnings]
            .map(|entries| read_log(entries, room, &mut model));
        let passing = read_log(records.passing, room, &mut model);
        for read in violations.iter().chain(&known).filter(|read| read.entry.is_about_names()) {
            model.add_request(read.cases[0].keys.clone(), read.entry.count);
        }
        for read in &passing {
            model.add_request(read.cases[0].keys.clone(), read.entry.count);
        }
        let [traffic, stored] = stats.map(|stats| Some(read_stats(stats?, &mut model)));
        let is_cut_short = violations.len() < records.violations.len()
            || known.len() < records.known.len()
            || warnings.len() < records.warnings.len()
            || passing.len() < records.passing.len();
        let names = model.finish();
        Self { names, violations, known, warnings, passing, traffic, stored, is_cut_short }
    }

    /// Whether a survey has found keys.
    pub fn has_stored_keys(&self) -> bool {
        self.stored.as_ref().is_some_and(|stored| stored.weight > 0)
    }

    /// The violations, and then those that the baseline covers. All would fail on a cluster.
    pub fn failing(&self) -> impl Iterator<Item = &ObservedEntry<'a>> + Clone {
        self.violations.iter().chain(&self.known)
    }

    /// The patterns of the stored keys and of the commands, by memory, then by commands.
    pub fn pattern_loads(&self) -> Vec<PatternLoad> {
        let mut totals = HashMap::<Pattern, [u64; 3]>::default();
        for (stats, is_stored) in [(&self.stored, true), (&self.traffic, false)] {
            for &(sum, example) in stats.iter().flat_map(|stats| &stats.sums) {
                let pattern = example.map_or(sum.pattern.clone(), |at| self.names[at].pattern());
                let more = if is_stored { [sum.keys, sum.weight, 0] } else { [0, 0, sum.weight] };
                for (total, more) in totals.entry(pattern).or_default().iter_mut().zip(more) {
                    *total = total.saturating_add(more);
                }
            }
        }
        let surveyed = |total| self.stored.as_ref().map(|_| total);
        let load = |(pattern, [keys, memory, ops]): (Pattern, [u64; 3])| PatternLoad {
            pattern,
            keys: surveyed(keys),
            memory: surveyed(memory),
            ops,
        };
        let mut loads: Vec<PatternLoad> = totals.into_iter().map(load).collect();
        loads.sort_by(|a, b| (b.memory, b.ops, &a.pattern).cmp(&(a.memory, a.ops, &b.pattern)));
        loads
    }
}

/// The patterns of the `stored` keys and of the `traffic`, where no log has a say in them.
pub fn heavy_patterns(stored: Option<&KeyStats>, traffic: &KeyStats) -> Vec<PatternLoad> {
    let records = Records { stored, traffic: Some(traffic), ..Records::default() };
    Observations::of(records, Budget::Full).pattern_loads()
}

/// The most frequent of `entries`, until about `room` keys have been read.
fn read_log<'a, K, E>(
    entries: &'a [Arc<Entry<K, E>>],
    mut room: usize,
    model: &mut KeyModel<'a>,
) -> Vec<ObservedEntry<'a, K, E>> {
    let mut ranked: Vec<_> = entries.iter().map(|entry| (Reverse(entry.rank()), entry)).collect();
    if ranked.len() > room {
        ranked.select_nth_unstable_by_key(room, |&(rank, _)| rank);
        ranked.truncate(room);
    }
    ranked.sort_unstable_by_key(|&(rank, _)| rank);
    let read = ranked.into_iter().map_while(|(_, entry)| {
        let start = (room > 0).then(|| model.next_place())?;
        let cases = entry.cases().map(|(case, count)| read_case(case, count, model)).collect();
        room = room.saturating_sub(model.next_place() - start);
        Some(ObservedEntry { entry, cases })
    });
    read.collect()
}

fn read_case<'a>(case: &'a Case, count: u64, model: &mut KeyModel<'a>) -> ObservedCase<'a> {
    let [keys, arguments] = [false, true].map(|is_argument| {
        let start = model.next_place();
        for key in case.keys.iter().filter(|key| key.is_argument() == is_argument) {
            model.add(&key.name, key.is_cut, &key.ids);
        }
        start..model.next_place()
    });
    ObservedCase { case, count, keys, arguments }
}

fn read_stats<'a>(stats: &'a KeyStats, model: &mut KeyModel<'a>) -> ObservedStats<'a> {
    let sums = stats.sums().map(|(sum, ids)| {
        (sum, ids.map(|ids| model.add(&sum.example.bytes, sum.example.is_cut, &ids)))
    });
    let sums = sums.collect();
    let sample = stats.sample().into_iter().map(|key| {
        let place = model.add(&key.name.bytes, key.name.is_cut, &[]);
        (key, place)
    });
    ObservedStats { weight: stats.weight(), sums, sample: sample.collect() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use support::Ids;

    #[test]
    fn sums_are_exact_though_ids_are_learned_on_the_way_and_on_several_nodes() {
        let (mut nodes, mut names) = ([KeyStats::default(), KeyStats::default()], Ids::new("name"));
        for number in 0..5000 {
            // The second node sees too few names to learn them by itself.
            let node = &mut nodes[usize::from(number % 1000 == 0)];
            node.add(format!("user:{}:cart", names.fresh()).as_bytes(), 30);
            node.add(format!("site:1:page:{number}").as_bytes(), 20);
        }
        let [mut all, other] = nodes;
        all.add(b"board", 7);
        all.merge(postcard::from_bytes(&postcard::to_allocvec(&other).unwrap()).unwrap());
        let row = |load: &PatternLoad| {
            format!("{} {} {}", load.pattern, load.keys.unwrap(), load.memory.unwrap())
        };
        assert_eq!(
            heavy_patterns(Some(&all), &KeyStats::default()).iter().map(row).collect::<Vec<_>>(),
            [r#""user:*:cart" 5000 150000"#, r#""site:1:page:*" 5000 100000"#, r#""board" 1 7"#]
        );
    }
}
