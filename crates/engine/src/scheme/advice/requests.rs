//! The advice for one kind of violation, given the scheme: its new names, or the change to make by
//! hand.

use super::sorting::for_sort_pattern;
use super::words::{MOST_LISTED, first_few, list, sentences, shares};
use crate::clients::ClientChoice;
use crate::findings::{Case, Entry, Finding};
use crate::keys::{Name, Serialiser};
use crate::rules::{
    Dialect, Nesting, Role, Rule, arrow, client_advice, fixed_advice, without_one_slot,
};
use crate::scheme::naming::Scheme;
use crate::scheme::outcome::{CaseOutcome, share_tag};
use crate::scheme::solver::LoadShare;
use crate::text::{SHOWN_CHARS, escape, quote};
use crate::traffic::Form;
use hashing::{BraceNote, colocating_tag, hash_tag, slot_of, with_tag};

/// Requests that the scheme does not fix by itself.
pub struct Unfixed<'a> {
    pub entry: &'a Entry,
    /// The commonest of its cases that are not fixed.
    pub case: &'a Case,
    pub outcome: CaseOutcome,
    /// The keys of that case.
    pub keys: &'a [Name<'a>],
    /// What a script has among its keys, though it is none.
    pub arguments: &'a [Name<'a>],
}

/// The advice for an `entry` that `scheme` fixes. `how` is given if its keys are a library's.
pub fn rename(entry: &Entry, scheme: &Scheme, how: Option<&str>) -> String {
    let Some((case, _)) = entry.cases().next() else { unreachable!("an entry has a case") };
    let is_own = how.is_none();
    let is_pipeline = entry.kind.rule == Rule::Transaction && !case.manner.watches;
    sentences([
        (is_own && entry.kind.rule == Rule::ScriptKeys)
            .then(|| "Declare in KEYS every key that the script touches.".to_owned()),
        Some(new_names(entry, case, scheme)),
        how.map(str::to_owned),
        (is_own && is_pipeline).then(|| {
            "Or, if the commands need not be atomic, pipeline them without MULTI.".to_owned()
        }),
        (is_own && entry.kind.is_batch())
            .then(|| format!("Or split the batch: {}", per_slot(entry))),
    ])
}

/// The rules of `scheme` that fix `entry`, as a sentence that entries with one cause share.
pub fn common_repair(entry: &Entry, scheme: &Scheme) -> String {
    entry.cases().take(1).map(|(case, _)| format!("Rename {}.", rules_of(case, scheme))).collect()
}

fn rules_of(case: &Case, scheme: &Scheme) -> String {
    let rules = case.keys.iter().filter_map(|key| scheme.rename_by(&key.name));
    list(rules.map(|(rule, _)| scheme.rules()[rule].to_string()))
}

/// The new names of the first request of `entry`, which `case` stands for.
fn new_names(entry: &Entry, case: &Case, scheme: &Scheme) -> String {
    let evidence = &entry.example.evidence;
    let shown = evidence.keys.iter().filter_map(|key| key.name.whole());
    let names = || shown.clone().chain(case.keys.iter().map(|key| &*key.name));
    let (pairs, has_more) =
        first_few(names().filter_map(|name| Some(arrow(name, &scheme.rename(name)?))));
    let others = if evidence.partial || has_more { ", and likewise the other keys" } else { "" };
    let first = names().next().map(|name| scheme.name(name)).unwrap_or_default();
    let tag = escape(hash_tag(&first).unwrap_or(&first), SHOWN_CHARS);
    sentences([misleading_braces(case), Some(format!("Share the tag {{{tag}}}: {pairs}{others}."))])
}

fn misleading_braces(case: &Case) -> Option<String> {
    case.keys.iter().filter(|key| !key.is_cut).find_map(|key| {
        let note = BraceNote::of(&key.name)?;
        Some(format!("Check the braces of {}. {}", quote(&key.name), note.sentence()))
    })
}

fn per_slot(entry: &Entry) -> String {
    let command = entry.kind.command.to_uppercase();
    format!("send one {command} per slot. SLOT.GROUP gives the batches.")
}

/// What the cluster clients that sent `finding` make of it. Many findings get the same sentences.
pub fn on_clients(finding: &Finding, choice: ClientChoice) -> Vec<String> {
    let announced = finding.senders.iter().map(|(sender, _)| sender.client);
    let mut clients: Vec<_> = announced.map(|client| choice.resolve(client)).collect();
    clients.extend(clients.is_empty().then(|| choice.resolve(None)));
    let kind = &finding.kind;
    // No client takes a WATCH out of a transaction.
    let watches = finding.first.cases().all(|(case, _)| case.manner.watches);
    let mut texts = Vec::new();
    for client in clients.into_iter().filter(|_| kind.rule != Rule::Transaction || !watches) {
        let text = client_advice(kind.rule, &kind.command, kind.nesting, client);
        texts.extend(text.filter(|text| !texts.contains(text)));
    }
    texts
}

/// The advice for a finding that no key's name bears on.
pub fn for_command(entry: &Entry) -> String {
    fixed_advice(entry.kind.rule, &entry.kind.command).unwrap_or_default().to_owned()
}

/// The advice for a violation whose rule is not about keys in several slots.
pub fn for_rule(left: &Unfixed, scheme: &Scheme, dialect: &Dialect) -> String {
    match left.entry.kind.rule {
        Rule::SortPattern => {
            for_sort_pattern(&left.entry.example.evidence, left.keys.first(), scheme, dialect)
        }
        _ => for_command(left.entry),
    }
}

/// The same, if the request is a library's.
pub fn for_rule_in_library(left: &Unfixed, scheme: &Scheme, dialect: &Dialect) -> String {
    format!(
        "These keys are a library's, so it takes an upgrade or a patch of it, or a standalone server. {}",
        for_rule(left, scheme, dialect)
    )
}

/// Why the rules leave some requests of a library, unless its catalogue entry says all.
pub fn for_library(left: &Unfixed, is_in_catalogue: bool) -> &'static str {
    match left.outcome {
        CaseOutcome::FixedWithChange => {
            "The new names give each of these script calls one slot. They still count here, because their KEYS is wrong, which only the library can put right."
        }
        CaseOutcome::Unsure => "The new names may fix these, but they were read only in part.",
        _ if is_in_catalogue => "",
        _ => {
            "These requests are a library's, and no tag on its prefix fixes them. Upgrade or patch it, or keep it on a standalone server."
        }
    }
}

/// What to do about names that `serialiser` wrote.
pub fn for_serialised(serialiser: Serialiser) -> String {
    format!(
        "These names are written by {}, so a rule would give them names that the program cannot make. {} Then ask again.",
        serialiser.name(),
        serialiser.remedy()
    )
}

/// What to change in the user's own code.
pub fn for_own_code(left: &Unfixed, scheme: &Scheme, has_fixed_name: bool) -> String {
    let Unfixed { case, keys, arguments, outcome, .. } = *left;
    if case.manner.scans {
        return "Scan each primary from the client, with SCAN and MATCH, and act on the keys there. \
            A script sees only its own node's keys."
            .to_owned();
    }
    let (empty, numbers): (Vec<&Name>, Vec<&Name>) =
        arguments.iter().partition(|name| name.bytes.is_empty());
    let is_together = share_tag(keys.iter().map(|key| scheme.name(key.bytes)));
    let needs_more = !is_together || (arguments.is_empty() && !case.declares_nothing());
    let rules = (outcome == CaseOutcome::FixedWithChange).then(|| rules_of(case, scheme));
    sentences([
        (!empty.is_empty()).then(|| {
            "Optional keys go in ARGV: an empty string in KEYS is a key in slot 0. Take it out, and lower numkeys.".to_owned()
        }),
        (!numbers.is_empty()).then(|| {
            format!("Numbers belong in ARGV: move {} out of KEYS and lower numkeys.", quoted(numbers))
        }),
        case.declares_nothing().then(|| {
            format!("Declare {} in KEYS: a cluster may send a script that declares no keys to any node.", quoted(keys))
        }),
        rules.map(|rules| format!("Then rename {rules}. It takes both steps.")),
        needs_more.then(|| misleading_braces(case)).flatten(),
        needs_more.then(|| take_apart(left, scheme)),
        (outcome == CaseOutcome::Unsure).then(|| {
            "The new names would do if they gave all its keys one tag, but it was read only in part.".to_owned()
        }),
        has_fixed_name.then(|| "No rule may touch the names that you said are fixed.".to_owned()),
        (needs_more && case.manner.form != Form::Command && leaves_untagged(keys, scheme))
            .then(|| "The keys of one id will then need a tag, so ask again afterwards.".to_owned()),
    ])
}

fn quoted<'a>(names: impl IntoIterator<Item = &'a Name<'a>>) -> String {
    list(names.into_iter().map(|name| quote(name.bytes)))
}

/// Whether some of `keys` are about one id, and `scheme` still keeps those apart.
fn leaves_untagged(keys: &[Name], scheme: &Scheme) -> bool {
    fn varying<'a>(key: &'a Name) -> impl Iterator<Item = &'a [u8]> {
        key.ids.iter().map(|id| &key.bytes[id.span.clone()]).filter(|value| value.len() > 1)
    }
    let placed: Vec<_> =
        keys.iter().take(MOST_LISTED).map(|key| (key, slot_of(&scheme.name(key.bytes)))).collect();
    placed.iter().enumerate().any(|(index, (key, slot))| {
        let apart = placed[..index].iter().filter(|(_, other)| other != slot);
        apart
            .flat_map(|(other, _)| varying(other))
            .any(|value| varying(key).any(|own| own == value))
    })
}

/// If the request renames one kind of key to another: how to give the first the slot of the second.
fn name_after_result(left: &Unfixed, scheme: &Scheme) -> Option<String> {
    let [source, result] = left.keys else { return None };
    let is_rename = matches!(&*left.case.keys.last()?.command, "rename" | "renamenx");
    (is_rename && source.print() != result.print()).then(|| {
        let new = with_tag(colocating_tag(&scheme.name(result.bytes)), source.bytes);
        format!(
            "Name the temporary key after the key that it becomes, so that the swap stays atomic: {}.",
            arrow(source.bytes, &new)
        )
    })
}

/// How to make several requests of one, whose keys are to stay in different slots.
fn take_apart(left: &Unfixed, scheme: &Scheme) -> String {
    let (kind, manner) = (&left.entry.kind, left.case.manner);
    if kind.is_batch() {
        return format!("Split the batch: {}", per_slot(left.entry));
    }
    if let Some(naming) = name_after_result(left, scheme) {
        return naming;
    }
    let shared = left.keys.iter().filter(|key| key.ids.is_empty());
    let shared = (1..left.keys.len()).contains(&shared.clone().count()).then(|| quoted(shared));
    let instead = without_one_slot(&kind.command).filter(|_| kind.rule == Rule::CrossSlot);
    let is_script = manner.form == Form::Script
        || Role::of(&kind.command).runs_script()
        || kind.nesting == Nesting::Script;
    match (instead, shared) {
        (Some(instead), _) if kind.nesting == Nesting::TopLevel => instead.to_owned(),
        (Some(instead), _) => format!("Take {} out of the {}. {instead}", kind.command.to_uppercase(), if is_script { "script" } else { "transaction" }),
        (None, Some(shared)) if is_script => {
            format!("Split the script: keep the keys of one id in it, and use {shared} from the client, before or after.")
        }
        (None, None) if is_script => {
            "Split the script into a call for each id, and make each safe to repeat, so that a failure in between can be finished.".to_owned()
        }
        (None, _) if manner.form == Form::Command => {
            "Read each key by itself, and do the rest in the client.".to_owned()
        }
        (None, _) if manner.watches => {
            "Split the transaction: WATCH and change the keys of one id, then update the others without MULTI, in steps that are safe to repeat.".to_owned()
        }
        (None, _) if manner.repeats_command && !manner.has_script => {
            "Drop MULTI: if the commands need not be atomic, pipeline them without MULTI.".to_owned()
        }
        (None, Some(shared)) => format!(
            "Take {shared} out of the transaction, and keep one MULTI for each id. Or drop MULTI, if the commands need not be atomic."
        ),
        (None, None) => {
            "Split the transaction into one for each id, with steps that are safe to repeat. Or drop MULTI, if the commands need not be atomic.".to_owned()
        }
    }
}

/// What it would cost to make no change by hand.
pub fn price(load: LoadShare, were_weighed: bool) -> String {
    format!("One tag instead would put {} on one node.", shares(load, were_weighed))
}

/// The same for a request by itself, whose load is not known. Combining sets in the client can cost
/// more than one tag, so there the names are given.
pub fn price_alone(entry: &Entry) -> String {
    const PRICE: &str =
        "One tag on all these keys would fix it too, but every key with it lives on one node";
    let combines = ["union", "inter", "diff"].iter().any(|word| entry.kind.command.contains(word));
    let evidence = &entry.example.evidence;
    let names: Option<Vec<&[u8]>> = evidence.keys.iter().map(|key| key.name.whole()).collect();
    match names.filter(|_| combines && !evidence.partial) {
        Some(names) => {
            let pairs = names.into_iter().map(|name| arrow(name, &with_tag(b"sets", name)));
            format!("{PRICE}: {}.", list(pairs))
        }
        None => format!("{PRICE}."),
    }
}

/// One request cannot show that a word is an id, so a constant tag on its `keys` gets a warning.
pub fn doubt_alone(entry: &Entry, keys: &[Name]) -> Option<String> {
    let is_doubtful = keys.iter().all(|key| key.ids.is_empty() && key.bytes.contains(&b':'));
    let doubt = "But if the keys are about different users or other ids, one tag would put them all on one node.";
    let instead = without_one_slot(&entry.kind.command);
    is_doubtful.then(|| sentences([Some(doubt), instead].map(|it| it.map(str::to_owned))))
}
