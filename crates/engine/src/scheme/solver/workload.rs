//! All that was seen, in the solver's terms: families of keys, the requests to fix, and the
//! requests to keep.

use std::cmp::Reverse;
use std::iter::Sum;
use std::ops::AddAssign;

use foldhash::{HashMap, HashSet};

use super::layout::{Layout, LayoutPart};
use crate::findings::{Entry, Observations, ObservedCase, Passes};
use crate::keys::{Cardinality, Id, IdValue, Name, Serialised};
use crate::owners::{OwnerKind, Owners};
use crate::scheme::outcome::share_tag;

/// How many of the most frequent entries have a say in the plan. The rules are tried on all.
const MOST_DEMANDS: usize = 2048;

/// How many names of each family the finished rules are tried on.
const EXAMPLES: usize = 6;

/// How many values an id has at most, if it only numbers a fixed set of keys.
const FEW_VALUES: usize = 10;

/// Parts of the whole workload, each from 0 to 1.
#[derive(Clone, Copy, Default)]
pub struct LoadShare {
    /// Of the commands that ran.
    commands: f64,
    /// Of the requests in the logs, which count though `enforce` refused them.
    requests: f64,
    pub memory: f64,
}

impl LoadShare {
    pub fn traffic(self) -> f64 {
        self.commands.max(self.requests).min(1.0)
    }

    /// The greater of its parts.
    pub fn peak(self) -> f64 {
        self.traffic().max(self.memory)
    }

    pub fn divided_by(self, count: u32) -> Self {
        let [commands, requests, memory] =
            [self.commands, self.requests, self.memory].map(|part| part / f64::from(count));
        Self { commands, requests, memory }
    }
}

impl AddAssign for LoadShare {
    fn add_assign(&mut self, other: Self) {
        self.commands += other.commands;
        self.requests += other.requests;
        self.memory += other.memory;
    }
}

impl Sum for LoadShare {
    fn sum<I: Iterator<Item = Self>>(loads: I) -> Self {
        let mut sum = Self::default();
        loads.for_each(|load| sum += load);
        sum
    }
}

/// One id of a family.
#[derive(Clone, Default)]
pub struct Variable {
    pub cardinality: Cardinality,
    /// The same for this field of all the families that start alike and have as many fields.
    pub pooled: Cardinality,
    /// The first few of its values. They count a small number exactly, as `cardinality` does not.
    pub first_values: Vec<IdValue>,
    /// Whether it is a word that was seen with only a few values.
    pub is_word: bool,
    /// Whether it numbers a fixed set of keys, as the priorities of a queue.
    pub is_closed: bool,
}

/// Whether the solver may choose a family's names.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Freedom {
    /// It may.
    #[default]
    Free,
    /// They stay as they are, and other keys may take their tag.
    Frozen,
    /// They are a library's or a serialiser's, and no other key is planned together with them.
    Foreign,
}

/// The keys of one pattern and one owner. They all get their new names in the same way.
#[derive(Default)]
pub struct Family<'a> {
    pub layout: Layout,
    /// The same without braces.
    pub bare: Layout,
    /// Its place among the owners, if it has one that is known.
    pub owner: Option<usize>,
    pub freedom: Freedom,
    pub ids: Vec<Variable>,
    pub load: LoadShare,
    /// A sample of its keys, each with its ids and the load that it stands for.
    pub sampled: Vec<(Vec<IdValue>, LoadShare)>,
    pub examples: Vec<&'a [u8]>,
    /// Whether it has keys in a request that passes today.
    pub is_bound: bool,
}

impl Family<'_> {
    pub fn is_free(&self) -> bool {
        self.freedom == Freedom::Free
    }

    /// Whether it has any number of keys, rather than one or a fixed few.
    pub fn is_open(&self) -> bool {
        self.ids.iter().any(|id| !id.is_closed)
    }

    /// The tag that all its keys have today, if they have one.
    pub fn constant_tag(&self) -> Option<&[LayoutPart]> {
        let tag = &self.layout[self.layout.tag()?];
        (!tag.iter().any(|part| part.is_id())).then_some(tag)
    }
}

/// A key of a request.
pub struct RequestKey {
    pub family: usize,
    pub values: Vec<IdValue>,
}

/// A request that stands for `weight` like it.
pub struct RequestSample {
    pub keys: Vec<RequestKey>,
    pub weight: u64,
}

/// A kind of violation that names could fix.
pub struct Demand<'a> {
    pub entry: &'a Entry,
    /// Its place among [`Observations::failing`].
    pub place: usize,
    pub samples: Vec<RequestSample>,
    /// Sorted.
    pub families: Vec<usize>,
    /// Whether it is a batch that is better split than kept on one node.
    pub is_batch: bool,
}

impl Demand<'_> {
    /// Whether it is one command on two ids, as `RENAME login:7 login:8`, with a cheap way around
    /// it. Such keys grow with the users, however few there are now.
    pub fn is_better_rewritten(&self, workload: &Workload) -> bool {
        let is_open = self.families.iter().all(|&family| workload.families[family].is_open());
        match &*self.entry.kind.command {
            "rename" | "renamenx" => is_open,
            "copy" | "xread" | "xreadgroup" => is_open && self.families.len() == 1,
            _ => false,
        }
    }
}

/// The solver's input.
#[derive(Default)]
pub struct Workload<'a> {
    /// Sorted by layout, so that nothing depends on the order of the traffic.
    pub families: Vec<Family<'a>>,
    /// The family of each name that was observed.
    pub family_of: Vec<usize>,
    /// Most frequent first. None has a key of a [foreign](Freedom::Foreign) family.
    pub demands: Vec<Demand<'a>>,
    /// The requests that pass today and must stay in one slot, most frequent first.
    pub bonds: Vec<RequestSample>,
    /// The same as they were observed, and the batches that the client must go on splitting.
    pub passing: Vec<(Passes, &'a ObservedCase<'a>)>,
    /// The bytes of the stored keys, if there was a survey.
    pub memory: Option<u64>,
}

impl<'a> Workload<'a> {
    pub fn of(seen: &'a Observations<'a>, owners: &Owners) -> Self {
        let memory = seen.stored.as_ref().map(|stored| stored.weight);
        let mut workload = Self { memory, ..Self::default() };
        workload.add_families(&seen.names, owners);
        for (stats, is_stored) in [(&seen.traffic, false), (&seen.stored, true)] {
            let Some(stats) = stats else { continue };
            for (key, at) in &stats.sample {
                let mut load = LoadShare::default();
                *if is_stored { &mut load.memory } else { &mut load.commands } =
                    key.weight / stats.weight.max(1) as f64;
                let RequestKey { family, values } = workload.key(seen, *at);
                workload.families[family].load += load;
                workload.families[family].sampled.push((values, load));
            }
        }
        workload.add_requests(seen);
        workload.close_ids();
        workload.pool_ids();
        workload
    }

    /// The families of the keys of `case`, sorted.
    pub fn families_of(&self, case: &ObservedCase) -> Vec<usize> {
        sorted(case.keys.clone().map(|at| self.family_of[at]))
    }

    fn key(&self, seen: &Observations, at: usize) -> RequestKey {
        let (family, name) = (self.family_of[at], &seen.names[at]);
        let skipped = name.ids.len().saturating_sub(self.families[family].ids.len());
        RequestKey { family, values: name.values().skip(skipped).collect() }
    }

    fn sample(&self, seen: &Observations, case: &ObservedCase) -> RequestSample {
        RequestSample {
            keys: case.keys.clone().map(|at| self.key(seen, at)).collect(),
            weight: case.count,
        }
    }

    /// Makes a family of each pattern and owner among `names`.
    fn add_families(&mut self, names: &[Name<'a>], owners: &Owners) {
        let mut by_print: HashMap<_, Family> = HashMap::default();
        let mut prints = Vec::with_capacity(names.len());
        for name in names {
            let owner = owners.of(name.bytes);
            // What an owner's prefix spells out is no id, so that a rule stays inside that prefix.
            let prefixes = owner.iter().flat_map(|&owner| &owners.list()[owner].prefixes);
            let prefixes = prefixes.filter(|prefix| name.bytes.starts_with(prefix));
            let spelled = prefixes.map(Vec::len).max().unwrap_or(0);
            let (fixed, ids) = name
                .ids
                .split_at(name.ids.partition_point(|id| id.span.end <= spelled && !name.is_cut));
            let print = (name.print(), owner, fixed.last().map(|id| &name.bytes[..id.span.end]));
            let family = by_print.entry(print).or_insert_with(|| {
                let kind = owner.map(|owner| owners.list()[owner].kind);
                new_family(name, ids, owner, kind)
            });
            for (variable, id) in family.ids.iter_mut().zip(ids) {
                let value = IdValue::of(&name.bytes[id.span.clone()]);
                variable.cardinality.merge(id.cardinality);
                variable.is_word &= id.is_word;
                let values = &mut variable.first_values;
                values.extend(
                    (values.len() <= FEW_VALUES && !values.contains(&value)).then_some(value),
                );
            }
            if family.examples.len() < EXAMPLES
                && !name.is_cut
                && !family.examples.contains(&name.bytes)
            {
                family.examples.push(name.bytes);
            }
            prints.push(print);
        }
        let mut families: Vec<(_, Family)> = by_print.into_iter().collect();
        families.sort_unstable_by(|a, b| (&a.1.layout, a.0).cmp(&(&b.1.layout, b.0)));
        let places: HashMap<_, usize> = families.iter().map(|(print, _)| *print).zip(0..).collect();
        self.families = families.into_iter().map(|(_, family)| family).collect();
        self.family_of = prints.iter().map(|print| places[print]).collect();
    }

    fn add_requests(&mut self, seen: &'a Observations<'a>) {
        let failing = || seen.failing().enumerate().filter(|(_, read)| read.entry.is_about_names());
        let broken: HashSet<Vec<usize>> =
            failing().map(|(_, read)| self.families_of(&read.cases[0])).collect();
        for read in &seen.passing {
            for case in read.cases.iter().filter(|case| case.keys.len() > 1) {
                let (sample, families) = (self.sample(seen, case), self.families_of(case));
                let names = seen.names[case.keys.clone()].iter().map(|name| name.bytes);
                match read.entry.kind {
                    // One pair of ids in 16384 meets in a slot, though its kind of request fails.
                    Passes::InOneSlot if !share_tag(names) && broken.contains(&families) => {
                        continue;
                    }
                    Passes::InOneSlot => {
                        families.iter().for_each(|&family| self.families[family].is_bound = true);
                        self.bonds.push(sample);
                    }
                    Passes::SplitWhileUntagged if shares_an_id(&sample) => {}
                    Passes::SplitWhileUntagged => families.iter().for_each(|&at| self.freeze(at)),
                }
                self.passing.push((read.entry.kind, case));
            }
        }
        self.bonds.sort_by_cached_key(|bond| {
            (Reverse(bond.weight), sorted(bond.keys.iter().map(|key| key.family)))
        });

        let cases = failing().flat_map(|(_, read)| &read.cases);
        let cases: Vec<_> = cases.chain(self.passing.iter().map(|&(_, case)| case)).collect();
        let commands = seen.traffic.as_ref().map_or(0, |traffic| traffic.weight);
        let total = cases.iter().map(|case| case.count).sum::<u64>().max(commands).max(1);
        for case in cases.into_iter().filter(|case| !case.keys.is_empty()) {
            let first = &mut self.families[self.family_of[case.keys.start]];
            first.load.requests += case.count as f64 / total as f64;
        }

        let mut demands: Vec<_> = failing().collect();
        demands.sort_by_key(|(_, read)| Reverse(read.entry.count));
        let demands = demands.into_iter().filter_map(|(place, read)| {
            let cases = read.cases.iter().filter(|case| case.keys.len() > 1);
            let samples: Vec<RequestSample> = cases.map(|case| self.sample(seen, case)).collect();
            let families = sorted(samples.iter().flat_map(|it| &it.keys).map(|key| key.family));
            let (entry, is_batch) = (&**read.entry, read.entry.kind.is_batch());
            let is_foreign = |&family: &usize| self.families[family].freedom == Freedom::Foreign;
            (!samples.is_empty() && !families.iter().any(is_foreign)).then_some(Demand {
                entry,
                place,
                samples,
                families,
                is_batch,
            })
        });
        self.demands = demands.take(MOST_DEMANDS).collect();
        self.demands.sort_by(|a, b| {
            let rank = |demand: &Demand| Reverse(demand.entry.count);
            (rank(a), &a.families, &a.entry.kind).cmp(&(rank(b), &b.families, &b.entry.kind))
        });
    }

    /// Keeps a tag from `family`, if it has none.
    fn freeze(&mut self, family: usize) {
        let family = &mut self.families[family];
        if family.is_free() && family.layout.tag().is_none() {
            family.freedom = Freedom::Frozen;
        }
    }

    /// Nobody parts an id from a name with a control byte, and a worker pops from all its queues.
    fn close_ids(&mut self) {
        let pops =
            |demand: &&Demand| demand.entry.kind.command.ends_with("pop") && demand.entry.count > 2;
        let popped: HashSet<usize> =
            self.demands.iter().filter(pops).flat_map(|demand| demand.families.clone()).collect();
        for (index, Family { layout, ids, .. }) in self.families.iter_mut().enumerate() {
            for (id, at) in ids.iter_mut().zip(layout.ids()) {
                let is_odd = matches!(layout[..at].last(), Some(LayoutPart::Byte(..0x20)));
                id.is_closed = id.cardinality.distinct() as usize <= FEW_VALUES
                    && (is_odd || popped.contains(&index));
            }
        }
    }

    /// A family that was seen twice says little about its ids. Its many neighbours say more.
    fn pool_ids(&mut self) {
        fn pools(layout: &Layout) -> impl Iterator<Item = (Vec<LayoutPart>, usize, usize, usize)> {
            let fields: Vec<&[LayoutPart]> = layout.fields().collect();
            let (first, count) = (fields[0].to_vec(), fields.len());
            fields.into_iter().enumerate().flat_map(move |(place, field)| {
                let (first, ids) = (first.clone(), field.iter().filter(|part| part.is_id()));
                (0..ids.count()).map(move |id| (first.clone(), count, place, id))
            })
        }
        let mut pooled = HashMap::<_, Cardinality>::default();
        for family in &self.families {
            for (pool, id) in pools(&family.layout).zip(&family.ids) {
                pooled.entry(pool).or_default().merge(id.cardinality);
            }
        }
        for Family { layout, ids, .. } in &mut self.families {
            pools(layout).zip(ids).for_each(|(pool, id)| id.pooled = pooled[&pool]);
        }
    }
}

fn new_family<'a>(
    name: &Name,
    ids: &[Id],
    owner: Option<usize>,
    kind: Option<OwnerKind>,
) -> Family<'a> {
    let layout = Layout::of(&Id::pattern(name.bytes, ids));
    let is_serialised = || Serialised::find(name.bytes).is_some_and(|it| it.span.start == 0);
    let freedom = match kind {
        Some(OwnerKind::Library) => Freedom::Foreign,
        _ if is_serialised() => Freedom::Foreign,
        Some(OwnerKind::Fixed) => Freedom::Frozen,
        Some(OwnerKind::App) | None => Freedom::Free,
    };
    let ids = vec![Variable { is_word: true, ..Variable::default() }; layout.ids().count()];
    Family { bare: layout.bare(), layout, owner, freedom, ids, ..Family::default() }
}

fn shares_an_id(sample: &RequestSample) -> bool {
    let is_shared = |value| sample.keys.iter().all(|key| key.values.contains(value));
    sample.keys[0].values.iter().any(is_shared)
}

fn sorted(families: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut families: Vec<usize> = families.collect();
    families.sort_unstable();
    families.dedup();
    families
}
