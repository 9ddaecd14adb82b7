//! How the traffic and the stored keys would fare under a scheme. Nothing is renamed.

use std::borrow::Cow;
use std::sync::Arc;

use super::Scheme;
use crate::findings::EntryKind;
use crate::keys::{Effort, TooComplex, combine, fingerprint, slice_steps};
use crate::text::quote;
use crate::traffic::{Completeness, KeyOrigin, Request};
use hashing::{SLOT_COUNT, Slot, slot_of};

/// How many examples are kept of the requests that break, that remain, and that go unchecked.
const MOST_EXAMPLES: usize = 5;

/// How many other old names of one new name are looked up.
const MOST_RIVALS: usize = 64;

/// A scheme tried on every request.
#[derive(Clone, Default)]
pub struct Rehearsal {
    /// How many there were, not counting those that pass and have no key.
    pub requests: u64,
    /// The violations that the new names fix.
    pub fixed: u64,
    /// The other violations.
    pub remaining: u64,
    /// The requests that pass today, and fail under the new names.
    pub broken: u64,
    /// The requests that may go either way: they were read only in part, or the rules took too long.
    pub unchecked: u64,
    /// For each [`Trouble`]: a line for each kind of request, with its fingerprint.
    examples: [Vec<(u64, String)>; 3],
    /// Each request adds its share, so hostile rules cost no more than a multiple of the traffic.
    effort: Effort,
}

/// Where the keys of a request would be.
enum Placement {
    Together,
    /// Two new names, and their slots.
    Apart([(Vec<u8>, Slot); 2]),
    /// With the reason.
    Unknown(&'static str),
}

#[derive(Clone, Copy)]
enum Trouble {
    Broken,
    Remaining,
    Unchecked,
}

impl Rehearsal {
    /// Tries `scheme` on `request`.
    pub fn add(&mut self, scheme: &Scheme, request: &Request) {
        self.requests += 1;
        let placement = place(scheme, request, &mut self.effort)
            .unwrap_or(Placement::Unknown("the rules take too long to match on its keys"));
        let declares_nothing =
            request.keys().next().is_some_and(|key| key.source == KeyOrigin::Touched);
        let can_be_fixed =
            request.breach.as_ref().map(|breach| breach.rule.is_about_slots() && !declares_nothing);
        let (trouble, count) = match (can_be_fixed, &placement) {
            (None, Placement::Together) => return,
            (Some(true), Placement::Together) => return self.fixed += 1,
            (None, Placement::Apart(_)) => (Trouble::Broken, &mut self.broken),
            (None | Some(true), Placement::Unknown(_)) => (Trouble::Unchecked, &mut self.unchecked),
            (Some(_), _) => (Trouble::Remaining, &mut self.remaining),
        };
        *count += 1;
        let examples = &mut self.examples[trouble as usize];
        if examples.len() < MOST_EXAMPLES {
            let kind = rough_kind(request);
            if examples.iter().all(|(other, _)| *other != kind) {
                examples.push((kind, describe(request, trouble, &placement)));
            }
        }
    }

    /// A line for each of the first few kinds of request that break, remain, and go unchecked.
    pub fn examples(&self) -> Vec<String> {
        self.examples.iter().flatten().map(|(_, line)| line.clone()).collect()
    }
}

/// Part of a request can show that its keys are apart, but never that they are together.
fn place(scheme: &Scheme, request: &Request, effort: &mut Effort) -> Result<Placement, TooComplex> {
    let completeness = request.completeness();
    if request.key_count() < 2 && completeness <= Completeness::LongName {
        return Ok(Placement::Together);
    }
    let mut first: Option<(Cow<[u8]>, Slot)> = None;
    for key in request.keys().filter(|key| !key.cut) {
        effort.allow(key.name);
        let (name, slot) = match scheme.rename_within(key.name, effort)? {
            Some((_, name)) => {
                let slot = slot_of(&name);
                (Cow::Owned(name), slot)
            }
            None => (Cow::Borrowed(key.name), key.slot),
        };
        match first.take_if(|(_, first_slot)| *first_slot != slot) {
            Some((first, first_slot)) => {
                let names = [(first, first_slot), (name, slot)];
                return Ok(Placement::Apart(names.map(|(name, slot)| (name.into_owned(), slot))));
            }
            None => _ = first.get_or_insert((name, slot)),
        }
    }
    Ok(match completeness {
        Completeness::Whole => Placement::Together,
        Completeness::LongName => Placement::Unknown("a key's name is too long to read"),
        Completeness::TooManyKeys => Placement::Unknown("it has too many keys to read"),
        Completeness::Interrupted => Placement::Unknown("only some of its commands were seen"),
    })
}

/// Tells requests apart well enough for a handful of examples: by how their first keys start.
fn rough_kind(request: &Request) -> u64 {
    let command = request.breach.as_ref().map_or("", |breach| &breach.command);
    request.keys().take(2).fold(fingerprint(command.as_bytes()), |print, key| {
        let start = key.name.split(|&byte| byte == b':' || byte.is_ascii_digit()).next();
        combine(print, fingerprint(start.unwrap_or_default()))
    })
}

fn describe(request: &Request, trouble: Trouble, placement: &Placement) -> String {
    let what = match &request.breach {
        Some(breach) => EntryKind::of(breach).title(),
        None => request.keys().next().map_or("", |key| key.command).to_uppercase(),
    };
    let why = match (trouble, placement) {
        (_, Placement::Apart([(first, slot), (other, other_slot)])) => {
            let (first, other) = (quote(first), quote(other));
            format!(": {first} would be in slot {slot}, {other} in slot {other_slot}")
        }
        (Trouble::Unchecked, Placement::Unknown(reason)) => format!(": {reason}"),
        _ => String::new(),
    };
    format!("{}: {what}{why}", ["broken", "remaining", "unchecked"][trouble as usize])
}

/// A scheme tried on every key that a survey walks over.
#[derive(Clone)]
pub struct Trial {
    scheme: Arc<Scheme>,
    /// How many keys get a new name.
    pub keys: u64,
    /// How many of those find it taken.
    pub conflicts: u64,
    /// The bytes in each slot afterwards.
    pub memory: Vec<u64>,
}

impl Trial {
    /// A trial that has seen no key.
    pub fn new(scheme: Arc<Scheme>) -> Self {
        Self { scheme, keys: 0, conflicts: 0, memory: vec![0; SLOT_COUNT] }
    }

    /// Whether it tried this very `scheme`, and not one that was set before.
    pub fn is_of(&self, scheme: &Arc<Scheme>) -> bool {
        Arc::ptr_eq(&self.scheme, scheme)
    }

    /// Counts one key, and tells how many steps of a slice the rules took on it. `exists` says
    /// whether another name is in that key's database.
    pub fn add(&mut self, key: &[u8], bytes: u64, mut exists: impl FnMut(&[u8]) -> bool) -> usize {
        let mut effort = Effort::for_key(key);
        let mut slot = slot_of(key);
        match self.scheme.rename_within(key, &mut effort) {
            Ok(None) => {}
            Ok(Some((_, name))) => {
                // Of several keys that rules merge, the first gets the name.
                let olds = self.scheme.old_names(&name, &mut effort).unwrap_or_default();
                let mut rivals = olds.iter().take_while(|(_, old)| old != key).take(MOST_RIVALS);
                self.keys += 1;
                match exists(&name) || rivals.any(|(_, old)| exists(old)) {
                    true => self.conflicts += 1,
                    false => slot = slot_of(&name),
                }
            }
            // APPLY leaves such a key as a conflict.
            Err(TooComplex) => (self.keys, self.conflicts) = (self.keys + 1, self.conflicts + 1),
        }
        self.memory[usize::from(slot)] += bytes;
        slice_steps(effort.spent())
    }
}
