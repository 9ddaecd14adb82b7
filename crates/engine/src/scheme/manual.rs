//! What the rules leave to be done by hand: one entry for each cause.

use std::cmp::Reverse;

use foldhash::HashMap;

use super::advice::requests::{self, Unfixed};
use super::outcome::CaseOutcome;
use super::premises::Premises;
use super::solver::Solution;
use crate::findings::{EntryKind, Finding, Observations, ObservedEntry};
use crate::keys::{Name, Pattern, Serialised, Serialiser};
use crate::owners::{self, Owners};
use crate::traffic::Form;

/// How many patterns a manual change lists.
const MOST_PATTERNS: usize = 8;

/// Violations that the rules leave, so that something else must change.
pub struct Manual {
    /// What they break. If they are of several kinds, this is the most frequent.
    pub kind: EntryKind,
    /// The first few patterns of their keys.
    pub patterns: Vec<Pattern>,
    /// How many there were.
    pub count: u64,
    /// How many of those the baseline covers.
    pub known: u64,
    /// The place among the owners of the library that sends them, if one does.
    pub library: Option<usize>,
    /// What to do.
    pub change: String,
    /// The instructions for that library, if it is in the catalogue. Its rules have the same.
    pub how: Option<String>,
    /// What the clients that sent them make of them. Many entries have the same.
    pub on_clients: Vec<String>,
    /// What it would cost to fix them with one tag instead, if that can be done.
    pub price: Option<String>,
}

impl Manual {
    /// All that there is to say.
    pub fn advice(&self) -> String {
        let parts = [&self.change].into_iter().chain(&self.how).chain(&self.on_clients);
        let parts = parts.chain(&self.price);
        parts.filter(|part| !part.is_empty()).map(String::as_str).collect::<Vec<_>>().join(" ")
    }
}

/// What stands in the way of some requests.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Cause {
    /// The code of the finding at this place.
    Code(usize),
    /// The library at this place among the owners, whatever it sends.
    Library(usize),
    Serialiser(Serialiser),
}

/// The library that sends a request with these `keys`. A script is its first key's owner's.
pub(super) fn library_of<'a>(
    mut keys: impl Iterator<Item = &'a [u8]>,
    form: Form,
    owners: &Owners,
) -> Option<usize> {
    let first =
        owners.of(keys.next()?).filter(|&at| owners.list()[at].kind == owners::OwnerKind::Library);
    first.filter(|_| form == Form::Script || keys.all(|key| owners.of(key) == first))
}

/// The changes, most frequent first, and the place among them of each entry that has one.
pub(super) fn by_hand(
    seen: &Observations,
    solution: &Solution,
    owners: &Owners,
    premises: &Premises,
) -> (Vec<Manual>, HashMap<usize, usize>) {
    let failing: Vec<&ObservedEntry> = seen.failing().collect();
    let mut changes = Vec::<(Manual, Vec<usize>)>::new();
    let mut places = HashMap::<Cause, usize>::default();
    for (number, finding) in Finding::all(seen.failing(), &seen.names).iter().enumerate() {
        for &place in &finding.entries {
            let Some((left, count)) = unfixed(seen, failing[place], &solution.outcomes[place])
            else {
                continue;
            };
            let cause = cause_of(&left, owners).unwrap_or(Cause::Code(number));
            let at = *places.entry(cause).or_insert_with(|| {
                let load =
                    solution.prices.get(&place).filter(|_| left.outcome == CaseOutcome::Left);
                let load = load.filter(|_| matches!(cause, Cause::Code(_)));
                let library = if let Cause::Library(owner) = cause { Some(owner) } else { None };
                let known = library.and_then(|owner| owners.list()[owner].library.as_ref());
                let is_fixed = |key: &Name| {
                    owners
                        .of(key.bytes)
                        .is_some_and(|at| owners.list()[at].kind == owners::OwnerKind::Fixed)
                };
                let has_fixed_name =
                    left.outcome == CaseOutcome::Left && left.keys.iter().any(is_fixed);
                let manual = Manual {
                    kind: finding.kind.clone(),
                    patterns: Vec::new(),
                    count: 0,
                    known: 0,
                    library,
                    how: known.map(|library| library.how.clone()),
                    change: match cause {
                        Cause::Library(_) => {
                            requests::for_library(&left, known.is_some()).to_owned()
                        }
                        Cause::Serialiser(serialiser) => requests::for_serialised(serialiser),
                        Cause::Code(_) if finding.kind.rule.is_about_slots() => {
                            requests::for_own_code(&left, &solution.scheme, has_fixed_name)
                        }
                        Cause::Code(_) if sender_of(&left, owners).is_some() => {
                            requests::for_rule_in_library(
                                &left,
                                &solution.scheme,
                                &premises.dialect,
                            )
                        }
                        Cause::Code(_) => {
                            requests::for_rule(&left, &solution.scheme, &premises.dialect)
                        }
                    },
                    on_clients: match cause {
                        Cause::Code(_) => requests::on_clients(finding, premises.client),
                        _ => Vec::new(),
                    },
                    price: load.map(|&load| requests::price(load, seen.has_stored_keys())),
                };
                changes.push((manual, Vec::new()));
                changes.len() - 1
            });
            let (manual, entries) = &mut changes[at];
            manual.count += count;
            manual.known += if place < seen.violations.len() { 0 } else { count };
            for pattern in &finding.patterns {
                let is_new =
                    manual.patterns.len() < MOST_PATTERNS && !manual.patterns.contains(pattern);
                manual.patterns.extend(is_new.then(|| pattern.clone()));
            }
            entries.push(place);
        }
    }
    changes.iter_mut().for_each(|(manual, _)| manual.patterns.sort_by_cached_key(Pattern::text));
    changes.sort_by(|(a, _), (b, _)| {
        (Reverse(a.count), &a.patterns, &a.kind).cmp(&(Reverse(b.count), &b.patterns, &b.kind))
    });
    let places = changes.iter().enumerate();
    let places = places.flat_map(|(at, (_, entries))| entries.iter().map(move |&it| (it, at)));
    let places = places.collect();
    (changes.into_iter().map(|(manual, _)| manual).collect(), places)
}

/// What is not fixed of `read`, and how many requests that is.
fn unfixed<'a>(
    seen: &'a Observations,
    read: &'a ObservedEntry,
    outcomes: &[CaseOutcome],
) -> Option<(Unfixed<'a>, u64)> {
    let cases = read.cases.iter().zip(outcomes);
    let cases = cases.filter(|(case, outcome)| case.count > 0 && **outcome != CaseOutcome::Fixed);
    let (case, &outcome) = cases.clone().max_by_key(|(case, _)| case.count)?;
    let [keys, arguments] = [&case.keys, &case.arguments].map(|it| &seen.names[it.clone()]);
    let left = Unfixed { entry: read.entry, case: case.case, outcome, keys, arguments };
    Some((left, cases.map(|(case, _)| case.count).sum()))
}

fn sender_of(left: &Unfixed, owners: &Owners) -> Option<usize> {
    library_of(left.keys.iter().map(|key| key.bytes), left.case.manner.form, owners)
}

/// What keeps the user from repairing `left` in their own code, if anything does.
fn cause_of(left: &Unfixed, owners: &Owners) -> Option<Cause> {
    left.entry.kind.rule.is_about_slots().then_some(())?;
    let serialiser = |key: &Name| Some(Cause::Serialiser(Serialised::find(key.bytes)?.format));
    // A batch is split whatever its names are.
    let serialiser =
        || left.keys.iter().find_map(serialiser).filter(|_| !left.entry.kind.is_batch());
    sender_of(left, owners).map(Cause::Library).or_else(serialiser)
}

/// The advice for the only violation that was `seen`, as in a dry run. One request is too little to
/// recognise a library by.
pub fn advise_alone(seen: &Observations, premises: &Premises) -> Option<String> {
    let (read, owners) = (seen.violations.first()?, Owners::find(premises.told, []));
    let solution = premises.solve(seen, &owners);
    let (text, more) = match by_hand(seen, &solution, &owners, premises).0.pop() {
        Some(mut manual) => {
            manual.price = manual.price.map(|_| requests::price_alone(read.entry));
            (manual.advice(), Vec::new())
        }
        None => {
            let finding = Finding::all([read], &seen.names).pop()?;
            let mut more = requests::on_clients(&finding, premises.client);
            more.extend(requests::doubt_alone(read.entry, &seen.names[read.cases[0].keys.clone()]));
            (requests::rename(read.entry, &solution.scheme, None), more)
        }
    };
    Some([vec![text], more].concat().join(" "))
}
