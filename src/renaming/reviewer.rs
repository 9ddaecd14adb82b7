//! Shows a [`Review`] this server's ACL users, search indexes, keys and values, a slice at a time.

use std::sync::Arc;

use crate::server::acl;
use crate::server::call::{AnswerPart, call};
use crate::server::keyspace::{self, Prober, ValueKind, ValueScan};
use crate::server::pace::{STEPS_BETWEEN_CLOCK_READS, Slice};
use crate::server::status::Activity;
use engine::keys::slice_steps;
use engine::renaming::{Caution, FollowUp, KeyFilter, Review};
use engine::scheme::{Direction, Scheme};

/// One pass over all that goes by the keys' names. It changes nothing.
pub struct Reviewer {
    scheme: Arc<Scheme>,
    direction: Direction,
    stage: Stage,
    /// The databases still to read, the current one last.
    databases: Vec<i32>,
    scan: Option<ValueScan>,
    /// A shorter string cannot hold a name that the rules change.
    shortest_name: usize,
    seen: u64,
    keys: u64,
}

enum Stage {
    /// With the search indexes that are still to be asked about.
    Filters(Vec<KeyFilter>, Vec<Vec<u8>>),
    Keys(Box<Review>),
}

impl Reviewer {
    /// Starts on what renaming by `scheme` in `direction` would strand.
    pub fn new(scheme: Arc<Scheme>, direction: Direction) -> Self {
        let users = acl::descriptions().unwrap_or_default();
        let users = users.iter().filter_map(|line| KeyFilter::acl_user(line)).collect();
        let databases = keyspace::database_sizes();
        let lengths = scheme.rules().iter().map(|rule| rule.sides(direction).0.shortest_len());
        Self {
            shortest_name: lengths.min().unwrap_or(0),
            scheme,
            direction,
            stage: Stage::Filters(users, index_names()),
            keys: databases.iter().map(|&(_, size)| size).sum(),
            databases: databases.iter().rev().map(|&(database, _)| database).collect(),
            scan: None,
            seen: 0,
        }
    }

    /// The rules that it tries.
    pub fn scheme(&self) -> &Arc<Scheme> {
        &self.scheme
    }

    /// How many keys it has looked at, and how many there were at the start.
    pub fn progress(&self) -> (u64, u64) {
        (self.seen.min(self.keys), self.keys)
    }

    /// Works until `slice` is over. `true` once all has been looked at.
    pub fn advance(&mut self, slice: &mut Slice) -> bool {
        let prober = Prober::new();
        while let Some(steps) = self.step(&prober) {
            if slice.is_over_after(steps) {
                return false;
            }
        }
        true
    }

    /// What it has found, and a caution that it has not finished.
    pub fn cautions_so_far(&self) -> Vec<Caution> {
        let (seen, keys) = self.progress();
        [self.cautions(), vec![Caution::Unfinished { seen, keys }]].concat()
    }

    /// What it has found.
    pub fn cautions(&self) -> Vec<Caution> {
        match &self.stage {
            Stage::Filters(..) => Vec::new(),
            Stage::Keys(review) => review.cautions(),
        }
    }

    /// Asks about one index, tries one rule or reads one bucket, and tells how much work that was.
    fn step(&mut self, prober: &Prober) -> Option<usize> {
        let review = match &mut self.stage {
            Stage::Keys(review) => review,
            Stage::Filters(filters, indexes) => {
                match indexes.pop() {
                    Some(name) => filters.extend(index(&name)),
                    None => {
                        let filters = std::mem::take(filters);
                        let review = Review::new(self.scheme.clone(), self.direction, filters);
                        self.stage = Stage::Keys(Box::new(review));
                    }
                }
                return Some(STEPS_BETWEEN_CLOCK_READS);
            }
        };
        if review.check_next_rule() {
            return Some(4 + slice_steps(review.take_steps()));
        }
        let (&database, mut steps) = (self.databases.last()?, 1);
        let scan = self.scan.get_or_insert_with(|| ValueScan::new(database));
        let (values, more) = scan.step(|name, kind, length| {
            (self.seen, steps) = (self.seen + 1, steps + name.len() / 64);
            review.see_key(name, kind.name()) == FollowUp::ReadValue
                && (kind != ValueKind::String || length >= self.shortest_name)
        });
        for value in values {
            let exists = |name: &[u8]| prober.find(database, name).flatten().is_some();
            review.see_value(
                database,
                &value.name,
                value.elements.iter().map(Vec::as_slice),
                exists,
            );
            steps += STEPS_BETWEEN_CLOCK_READS;
        }
        if !more {
            self.scan = None;
            self.databases.pop();
        }
        Some(steps + slice_steps(review.take_steps()))
    }
}

/// On a cluster node, a search module asks the other nodes too, which a module's call cannot wait for.
fn index_names() -> Vec<Vec<u8>> {
    let answer = (!Activity::now().is_cluster_node()).then(|| call(c"FT._LIST", &[])).flatten();
    let names =
        answer.iter().flat_map(|answer| answer.root().elements()).filter_map(AnswerPart::bytes);
    let mut names: Vec<Vec<u8>> = names.map(<[u8]>::to_vec).collect();
    names.sort_unstable_by(|a, b| b.cmp(a));
    names
}

fn index(name: &[u8]) -> Option<KeyFilter> {
    let answer = call(c"FT.INFO", &[name])?;
    let prefixes = answer.root().field("index_definition")?.field("prefixes")?;
    KeyFilter::index(name, prefixes.elements().filter_map(AnswerPart::bytes))
}
