//! What a scheme would do to the requests that were seen.

use std::borrow::Cow;

use super::naming::Scheme;
use crate::findings::{Fidelity, ObservedCase, ObservedEntry, Passes};
use crate::keys::Name;
use hashing::{hash_tag, slot_of};

/// What becomes of the violations of one case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CaseOutcome {
    /// The new names fix them.
    Fixed,
    /// They do, once a script's KEYS has just its keys, and all of them.
    FixedWithChange,
    /// They fix as much of them as was read.
    Unsure,
    /// They stay.
    Left,
}

/// How many violations some rules have a part in repairing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Effect {
    /// Those that they fix.
    pub fixed: u64,
    /// Those that they fix once a script's KEYS is put right.
    pub with_change: u64,
    /// Those that they may fix, but that were not read whole.
    pub unsure: u64,
}

impl Effect {
    pub(super) fn add(&mut self, outcome: CaseOutcome, count: u64) {
        match outcome {
            CaseOutcome::Fixed => self.fixed += count,
            CaseOutcome::FixedWithChange => self.with_change += count,
            CaseOutcome::Unsure => self.unsure += count,
            CaseOutcome::Left => {}
        }
    }

    /// All three.
    pub fn total(self) -> u64 {
        self.fixed + self.with_change + self.unsure
    }
}

/// Whether one text decides the slot of all `names`. A request stands for many like it, so it is not
/// enough that different tags happen to meet in one slot.
pub fn share_tag(mut names: impl Iterator<Item = impl AsRef<[u8]>>) -> bool {
    fn hashed(name: &[u8]) -> &[u8] {
        hash_tag(name).unwrap_or(name)
    }
    let Some(first) = names.next() else { return true };
    names.all(|name| hashed(name.as_ref()) == hashed(first.as_ref()))
}

/// What `scheme` does to `case` of the violations in `read`, with the first rule that has a part.
pub fn outcome(
    scheme: &Scheme,
    names: &[Name],
    read: &ObservedEntry,
    case: &ObservedCase,
) -> (CaseOutcome, Option<usize>) {
    let all = &names[case.keys.start..case.arguments.end];
    let rule = all.iter().find_map(|name| Some(scheme.rename_by(name.bytes)?.0));
    let unites = |names| unites(scheme, names, case.case.fidelity);
    let outcome = match () {
        () if rule.is_none() || !read.entry.kind.rule.is_about_slots() => CaseOutcome::Left,
        () if !unites(&names[case.keys.clone()]) => CaseOutcome::Left,
        () if case.case.fidelity == Fidelity::Partial => CaseOutcome::Unsure,
        () if case.case.declares_nothing() => CaseOutcome::FixedWithChange,
        () if !case.arguments.is_empty() && !unites(all) => CaseOutcome::FixedWithChange,
        () => CaseOutcome::Fixed,
    };
    (outcome, rule.filter(|_| outcome != CaseOutcome::Left))
}

/// Whether the requests of `case`, which work today, could fail under `scheme`.
pub fn breaks(scheme: &Scheme, names: &[Name], passes: Passes, case: &ObservedCase) -> bool {
    let names = &names[case.keys.start..case.arguments.end];
    let renamed = || names.iter().filter_map(|name| Some((name.bytes, scheme.rename(name.bytes)?)));
    let is_affected = match passes {
        Passes::InOneSlot => renamed().next().is_some(),
        Passes::SplitWhileUntagged => {
            renamed().any(|(old, new)| hash_tag(old).is_none() && hash_tag(&new).is_some())
        }
    };
    let keeps_slots = || {
        passes == Passes::InOneSlot
            && names.iter().all(|name| name.ids.is_empty())
            && renamed().all(|(old, new)| slot_of(old) == slot_of(&new))
    };
    is_affected && !unites(scheme, names, case.case.fidelity) && !keeps_slots()
}

/// Whether `scheme` gives `names` one tag. Where their requests share ids in several ways, only a tag
/// that depends on no id will do, so each key is tried with ids of its own.
fn unites(scheme: &Scheme, names: &[Name], fidelity: Fidelity) -> bool {
    share_tag(names.iter().enumerate().map(|(index, name)| {
        if fidelity != Fidelity::Mixed {
            return scheme.name(name.bytes);
        }
        let own = index.to_string();
        let other = name.pattern().fill(std::iter::repeat(own.as_bytes()));
        Cow::Owned(scheme.name(&other).into_owned())
    }))
}
