//! One kind of request: what it is, how often it came, and its cases.

use std::sync::Arc;

use super::case::{Case, Fidelity};
use super::reading::{Grain, Reading};
use crate::keys::{Excerpt, Templates, combine, fingerprint};
use crate::rules::{Evidence, Nesting, Rule, is_batch};
use crate::text::{SHOWN_CHARS, escape};
use crate::traffic::{Breach, Identity, Request, Senders};

/// An entry takes no more exact cases once it has this many, or this many bytes of them.
const MOST_CASES: usize = 12;
const MOST_BYTES: usize = 4096;

/// How many it has room for, however big they are.
const FEWEST_CASES: usize = 2;

/// What was broken, and by which command.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EntryKind {
    /// The rule broken.
    pub rule: Rule,
    /// The command's built-in name.
    pub command: String,
    /// What the command ran inside of.
    pub nesting: Nesting,
}

impl EntryKind {
    /// The kind of `breach`.
    pub fn of(breach: &Breach) -> Self {
        Self { rule: breach.rule, command: breach.command.to_string(), nesting: breach.nesting }
    }

    /// A fingerprint of that, which does not allocate.
    #[inline]
    pub(super) fn fingerprint(breach: &Breach) -> u64 {
        let place = (breach.rule as u64) << 8 | breach.nesting as u64;
        combine(fingerprint(breach.command.as_bytes()), place)
    }

    /// Whether it is a batch that can simply be split.
    pub fn is_batch(&self) -> bool {
        is_batch(self.rule, &self.command, self.nesting)
    }

    /// The rule and the command, which hold nothing of the user's.
    pub fn title(&self) -> String {
        let place = match self.nesting {
            Nesting::TopLevel => "",
            Nesting::Multi => " in MULTI",
            Nesting::Script => " in a script",
        };
        let command = escape(self.command.to_uppercase().as_bytes(), SHOWN_CHARS);
        format!("{}: {command}{place}", self.rule.name())
    }
}

/// The first violation of a kind.
#[derive(Clone)]
pub struct Example {
    /// Its keys.
    pub evidence: Arc<Evidence>,
    /// Who sent it, if known.
    pub client: Option<String>,
    /// The script that made the call, if known.
    pub script: Option<Excerpt>,
}

impl Example {
    /// What to keep of `request`, which `client` sent.
    pub fn of(request: &Request, breach: &Breach, client: Option<String>) -> Self {
        let names = request.keys().map(|key| (key.name, key.slot));
        let sort_pattern = breach.sort_pattern.as_deref().cloned();
        let evidence = Evidence::of(names, request.is_partial(), sort_pattern);
        Self { evidence: Arc::new(evidence), client, script: request.script() }
    }
}

/// The requests with one kind and one set of key patterns. Those that pass have no example.
#[derive(Clone)]
pub struct Entry<K = EntryKind, E = Example> {
    /// What they broke.
    pub kind: K,
    /// The first of them.
    pub example: E,
    /// How many there were.
    pub count: u64,
    /// When the first came, in Unix seconds.
    pub first_seen: u64,
    /// When the last came, in Unix seconds.
    pub last_seen: u64,
    /// Who sent them.
    pub senders: Senders,
    /// Orders entries by when they were first seen. No two have the same.
    pub serial: u64,
    /// Orders entries by when they were last seen.
    pub(super) tick: u64,
    /// The fingerprint of `kind`.
    pub(super) heading: u64,
    pub(super) grain: Grain,
    pub(super) cases: Vec<Case>,
}

impl Entry {
    /// The title and the clashing keys, escaped, on one line.
    pub fn summary(&self) -> String {
        match self.example.evidence.summary() {
            Some(keys) => format!("{}: {keys}", self.kind.title()),
            None => self.kind.title(),
        }
    }

    /// Whether other names for its keys could help. A scan finds whichever keys there are.
    pub fn is_about_names(&self) -> bool {
        self.kind.rule.is_about_slots() && self.cases.iter().all(|case| !case.manner.scans)
    }
}

impl<K, E> Entry<K, E> {
    /// Its cases, each with its part of the count. There is at least one.
    pub fn cases(&self) -> impl Iterator<Item = (&Case, u64)> {
        let total: u128 = self.cases.iter().map(|case| u128::from(case.weight)).sum();
        let (mut weight, mut given) = (0, 0);
        self.cases.iter().map(move |case| {
            weight += u128::from(case.weight);
            let due = (weight * u128::from(self.count) / total.max(1)) as u64;
            (case, due - std::mem::replace(&mut given, due))
        })
    }

    /// Orders entries by their count, and then by when they were last seen.
    pub fn rank(&self) -> (u64, u64) {
        (self.count, self.tick)
    }

    /// Whether its requests have the same shapes, and not just the same first words.
    pub fn is_filed_by_shape(&self) -> bool {
        self.grain == Grain::Shape
    }

    /// Counts a request that stands for `weight` like it.
    #[inline]
    pub(super) fn count(&mut self, weight: u64, tick: u64, now: u64, by: Option<&Arc<Identity>>) {
        (self.count, self.tick, self.last_seen) = (self.count + weight, tick, now);
        if let Some(sender) = by {
            self.senders.add(sender);
        }
    }

    /// Counts `request`, which `reading` holds, for its case.
    pub(super) fn add_to_case(
        &mut self,
        request: &Request,
        reading: &Reading,
        templates: &Templates,
        weight: u64,
    ) {
        let class = Case::class_of(request, reading, self.grain);
        let place = self.place_for(class).unwrap_or_else(|class| {
            self.add_case(Case::of(request, reading, templates, self.grain), class)
        });
        self.cases[place].add(reading, weight);
    }

    /// Takes `cases` beside its own.
    pub(super) fn add_cases(&mut self, cases: Vec<Case>) {
        for case in cases {
            match self.place_for((case.fidelity, case.sharing)) {
                Ok(place) => self.cases[place].merge(&case),
                Err(class) => _ = self.add_case(case, class),
            }
        }
    }

    fn add_case(&mut self, case: Case, (fidelity, sharing): (Fidelity, u64)) -> usize {
        self.cases.reserve_exact(1);
        self.cases.push(Case { fidelity, sharing, ..case });
        self.cases.len() - 1
    }

    /// Takes all the requests of `other`, which turned out to be of its kind.
    pub(super) fn merge(&mut self, mut other: Self) {
        if other.serial < self.serial {
            std::mem::swap(self, &mut other);
        }
        self.count += other.count;
        self.last_seen = self.last_seen.max(other.last_seen);
        self.tick = self.tick.max(other.tick);
        self.senders.merge(other.senders);
        self.add_cases(other.cases);
    }

    /// The case for requests of this class, or else the class of the case to make for them. With no
    /// more room, those that share ids in yet another way are mixed in one case.
    fn place_for(&self, class: (Fidelity, u64)) -> Result<usize, (Fidelity, u64)> {
        let find = |class| {
            self.cases.iter().position(|case| (case.fidelity, case.sharing) == class).ok_or(class)
        };
        let is_full = || {
            self.cases.len() >= MOST_CASES
                || (self.cases.len() >= FEWEST_CASES
                    && self.cases.iter().map(Case::bytes).sum::<usize>() > MOST_BYTES)
        };
        find(class).or_else(|class| match class.1 != 0 && is_full() {
            true => find((Fidelity::Mixed, 0)),
            false => Err(class),
        })
    }
}
