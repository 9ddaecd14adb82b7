//! Why a rule is there, what it costs and who carries it out, and what the rules cannot promise.

use std::collections::BTreeMap;

use super::words::{list, sentences, shares};
use crate::owners::{Owner, OwnerKind, Stored};
use crate::scheme::naming::{MOST_RULES, NamingRule};
use crate::scheme::outcome::Effect;
use crate::scheme::solver::{Fault, LoadShare, Pin, Repair, Why, Withheld};
use crate::text::{counted, grouped, quote_whole};

/// A repair that rests on fewer requests than this says so.
const ENOUGH_REQUESTS: u64 = 10;

/// For an answer on a brief budget.
pub const CUT_SHORT: &str = "Only the most frequent requests were read, because the caller could \
    not wait (MULTI, a script, or a cluster that is down). Ask again outside of those.";

/// The reason for a rule that renames nothing.
pub const EXCEPTION: &str = "Another rule matches these keys, and this one keeps their names.";

const UNDERSCORE: &str = "Other keys have the name without the underscore. If those are the same \
    keys, already renamed, run SLOT.LOG RESET and ask again.";

/// `1 rule fixes 40 of 52 violations`.
pub fn summary(rules: usize, effect: Effect, violations: u64) -> String {
    let (all, verb) = (counted(violations, "violation"), if rules == 1 { "fixes" } else { "fix" });
    let (rules, fixed) = (counted(rules as u64, "rule"), grouped(effect.fixed));
    match effect {
        Effect { fixed: 0, with_change: 0, unsure: 0 } => format!("{rules} to spread a hot tag"),
        Effect { fixed: 0, with_change: 0, unsure } => {
            format!("{rules} may fix {} of {all}", grouped(unsure))
        }
        Effect { fixed: 0, with_change, .. } => {
            format!("{rules} and a second step fix {} of {all}", grouped(with_change))
        }
        Effect { with_change: 0, .. } => format!("{rules} {verb} {fixed} of {all}"),
        Effect { with_change, .. } => {
            format!(
                "{rules} {verb} {fixed} of {all}, and {} with a second step",
                grouped(with_change)
            )
        }
    }
}

/// `fixes 40 violations`, and the rest of `effect`. A library's user cannot change its scripts.
fn does(effect: Effect, is_library: bool) -> String {
    let with_change = |count| match is_library {
        true => format!("gives one slot to {} whose KEYS is wrong", counted(count, "script call")),
        false => format!("fixes {} once KEYS is put right", counted(count, "violation")),
    };
    let parts = [
        (effect.fixed > 0).then(|| format!("fixes {}", counted(effect.fixed, "violation"))),
        (effect.with_change > 0).then(|| with_change(effect.with_change)),
        (effect.unsure > 0)
            .then(|| format!("may fix {} read only in part", grouped(effect.unsure))),
    ];
    let parts: Vec<String> = parts.into_iter().flatten().collect();
    if parts.is_empty() { "fixes none of the violations".to_owned() } else { parts.join(", ") }
}

/// The reason for `repair`. `unread` passing requests were not tried under it.
pub fn reason(repair: &Repair, owners: &[Owner], were_weighed: bool, unread: u64) -> String {
    let (fixes, load) = (does(repair.effect, false), shares(repair.load, were_weighed));
    let requests = repair.effect.total();
    let is_thin = requests < ENOUGH_REQUESTS && !matches!(repair.why, Why::Finer | Why::Library(_));
    let unknown = if were_weighed { "" } else { " SLOT.SURVEY would weigh their memory too." };
    let why = match (&repair.why, repair.few_values) {
        (Why::SharedId, Some(_)) if is_thin => format!("The id as their tag {fixes}."),
        (Why::SharedId, Some(1)) => format!(
            "The part that they share, as their tag, {fixes}. It had only 1 value, so it puts {load} on one node."
        ),
        (Why::SharedId, Some(values)) => format!(
            "The part that they share, as their tag, {fixes}. It had only {values} values, so it puts {load} in that many slots."
        ),
        (Why::SharedId, None) => format!("The id as their tag {fixes}, and keeps them spread."),
        (Why::Finer, _) => format!(
            "Their tag is coarser than any request needs. Tagging the id spreads {load} over the nodes."
        ),
        (&Why::Library(owner), _) => {
            let name = owners[owner].library.as_ref().map(|library| &*library.name);
            library_reason(name, repair.effect, repair.load, were_weighed)
        }
        (Why::Pinned(Pin::FewKeys), _) => {
            format!("No id spreads these keys. One tag {fixes}, and puts {load} on one node.")
        }
        (Why::Pinned(Pin::Small), _) => format!(
            "They share no id, but are a small load. One tag {fixes}, and puts {load} on one node.{unknown}"
        ),
        (Why::Pinned(Pin::Complete), _) => {
            format!("They share no id. One tag {fixes}, but puts {load} on one node.{unknown}")
        }
    };
    sentences([
        Some(why),
        is_thin.then(|| format!("That rests on only {}.", counted(requests, "request"))),
        (repair.changes_a_tag && unread > 0).then(|| {
            "It changes a tag that an unread request may need, so rehearse it first.".to_owned()
        }),
        repair.avoids_a_name.then(|| UNDERSCORE.to_owned()),
    ])
}

/// The reason for the rules of the library that has this `name`, if it is known.
pub fn library_reason(
    name: Option<&str>,
    effect: Effect,
    load: LoadShare,
    were_weighed: bool,
) -> String {
    let (fixes, load) = (does(effect, true), shares(load, were_weighed));
    match name {
        Some(name) => format!(
            "These are the keys of {name}. Its tag {fixes}, and puts up to {load} on one node."
        ),
        None => format!("One tag for the library's keys {fixes}, and puts {load} on one node."),
    }
}

/// Where to make the change of `rule`, whose keys `owner` makes.
pub fn how(rule: &NamingRule, owner: &Owner) -> String {
    match (&owner.library, owner.kind) {
        _ if rule.from == rule.to => "Nothing changes.".to_owned(),
        (Some(library), _) => library.how.clone(),
        (None, OwnerKind::Library) => {
            let (old, new) = (rule.from.prefix(), rule.to.prefix());
            let change = match new.strip_suffix(old) {
                Some(added) => format!("put {} before all its keys", quote_whole(added)),
                None => format!(
                    "start its keys with {} in place of {}",
                    quote_whole(new),
                    quote_whole(old)
                ),
            };
            format!(
                "Look for an option of the library, or of its connection, that can {change}. Any option that gives them all one tag will do, if you set rules for the names that it makes. Without one, or without a cluster client, patch the library or keep it on a standalone server."
            )
        }
        (None, _) => "Change these names where your code makes them.".to_owned(),
    }
}

/// The command that says that a library makes the keys under `prefixes`.
pub fn owner_command(prefixes: &[Vec<u8>]) -> String {
    let quoted: Vec<String> = prefixes.iter().map(|prefix| quote_whole(prefix)).collect();
    format!("SLOT.SCHEME OWNER LIBRARY {}", quoted.join(" "))
}

/// What would become of the keys under `prefixes` if a library made them: its `rules` with their
/// `reason`, if any help with their `violations`.
pub fn alternative(
    prefixes: &[Vec<u8>],
    rules: &[NamingRule],
    reason: &str,
    violations: u64,
) -> String {
    let and_more = |first: String, all: usize| match all {
        ..=1 => first,
        _ => format!("{first} and {} more", grouped(all as u64 - 1)),
    };
    let answer = match rules.first() {
        None if violations == 0 => "they keep their names.".to_owned(),
        None => "no tag on their prefix helps.".to_owned(),
        Some(rule) => format!("{}. {reason}", and_more(rule.to_string(), rules.len())),
    };
    let keys =
        and_more(prefixes.first().map(|it| quote_whole(it)).unwrap_or_default(), prefixes.len());
    format!(
        "If a library makes the keys under {keys}: {answer} Say so with {}",
        owner_command(prefixes)
    )
}

/// What to do with the keys that exist, unless they are simply renamed.
pub fn stored(stored: Stored) -> Option<&'static str> {
    match stored {
        Stored::Rename => None,
        Stored::Drain => Some("Drain its stored keys: let the old code finish their work."),
        Stored::Drop => Some("Drop its stored keys, which it makes again."),
    }
}

/// What a suggestion leaves open: the `withheld` rules, the `unread` passing requests, and the
/// assumed owners that have no alternative because they are `too_many`.
pub fn notes(withheld: &[Withheld], unread: u64, too_many: usize) -> Vec<String> {
    let mut by_fault = BTreeMap::<Fault, Vec<&NamingRule>>::new();
    withheld.iter().for_each(|it| by_fault.entry(it.fault).or_default().extend(&it.rules));
    let note = |(fault, rules): (Fault, Vec<&NamingRule>)| {
        let cause = match fault {
            Fault::BreaksRequest => "would break a request that passes today".to_owned(),
            Fault::BreaksBatch => "would stop the client from splitting a batch".to_owned(),
            Fault::Unproven => {
                "would spread a hot tag, but a request that was not read may need it. SLOT.SCHEME SET rehearses them on every request".to_owned()
            }
            Fault::CutsSerialised(by) => format!("would cut into names written by {}", by.name()),
            Fault::Collides => "would take other keys too, or give two keys one name".to_owned(),
            Fault::TooMany => format!("would pass the limit of {} rules", grouped(MOST_RULES as u64)),
        };
        format!("Withheld: {}. They {cause}.", list(rules.iter().map(ToString::to_string)))
    };
    let unread = (unread > 0).then(|| {
        format!(
            "At least {} with several keys passed without being read whole, so a rule could break one. A rehearsal tries every request.",
            counted(unread, "request")
        )
    });
    let too_many = (too_many > 0).then(|| {
        format!(
            "No alternative was worked out for {}.",
            counted(too_many as u64, "more assumed owner")
        )
    });
    by_fault.into_iter().map(note).chain(unread).chain(too_many).collect()
}
