//! The heaviest slots, tags and keys.

use super::options::{LIMIT, LOCAL, Options, RECENT, by, weighed};
use crate::commands::help;
use crate::server::command::Action::Run;
use crate::server::command::{Class, Command, Outcome};
use crate::server::keyspace::Prober;
use crate::server::{Arg, Context, Value};
use engine::findings::{Heat, Hot};
use engine::keys::Excerpt;
use engine::load::Measure;
use engine::survey::{BigKey, Coverage, Survey};
use hashing::Slot;

const OPTIONS: &[&str] = &["BY", "LIMIT", "RECENT", "LOCAL"];

/// The subcommands of SLOT.TOP.
pub const TOP: &[Command] = &[
    Command {
        name: "slot.top|slots",
        arity: -2,
        class: Class::Admin,
        params: &[by(&["KEYS", "MEMORY", "OPS"]), LIMIT, RECENT, LOCAL],
        summary: "Return the heaviest slots (default: 10, by keys).",
        complexity: "O(N) in the number of slots",
        since: "0.1.0",
        action: Run(top_slots),
    },
    Command {
        name: "slot.top|tags",
        arity: -2,
        class: Class::Admin,
        params: &[by(&["KEYS", "MEMORY", "OPS"]), LIMIT, RECENT, LOCAL],
        summary: "Return the heaviest hash tags (default: 10, by keys).",
        complexity: "O(N) in the tags kept, at most 8192",
        since: "0.1.0",
        action: Run(top_tags),
    },
    Command {
        name: "slot.top|keys",
        arity: -2,
        class: Class::Admin,
        params: &[by(&["MEMORY", "OPS"]), LIMIT, RECENT, LOCAL],
        summary: "Return the biggest or the hottest keys (default: 10, by memory).",
        complexity: "O(N) in the keys kept, at most 2000",
        since: "0.2.0",
        action: Run(top_keys),
    },
    Command {
        name: "slot.top|help",
        arity: 2,
        class: Class::Fast,
        params: &[],
        summary: "Print the help for SLOT.TOP.",
        complexity: "O(1)",
        since: "0.1.0",
        action: Run(|context, _| help::reply(context, "slot.top|")),
    },
];

/// `SLOT.TOP SLOTS [BY KEYS|MEMORY|OPS] [LIMIT n] [RECENT] [LOCAL]`
fn top_slots(context: &Context, args: &[Arg]) -> Outcome {
    let options = Options::parse(args, OPTIONS)?;
    let (measure, limit) = (options.measure(&Measure::LOADS)?, options.limit()?);
    options.reply_from_loads(context, measure, |loads, _| {
        let row = |(slot, _)| {
            let slots = usize::from(slot)..usize::from(slot) + 1;
            weighed(vec![("slot", Value::from(slot))], &loads, slots)
        };
        Value::array(loads.heaviest_slots(measure).into_iter().take(limit).map(row))
    })
}

/// `SLOT.TOP TAGS [BY KEYS|MEMORY|OPS] [LIMIT n] [RECENT] [LOCAL]`
fn top_tags(context: &Context, args: &[Arg]) -> Outcome {
    let options = Options::parse(args, OPTIONS)?;
    let (measure, limit) = (options.measure(&Measure::LOADS)?, options.limit()?);
    options.reply_from_loads(context, measure, |loads, heat| {
        let tags: Vec<(&Excerpt, Slot)> = match loads.survey.filter(|_| measure != Measure::Ops) {
            Some(survey) => {
                survey.tags.heaviest(measure).iter().map(|tag| (&tag.name, tag.slot)).collect()
            }
            None => heat.tags().iter().map(|tag| (&tag.name, tag.slot)).collect(),
        };
        let row = |(name, slot)| tag_row(name, slot, loads.survey, heat);
        Value::array(tags.into_iter().take(limit).map(row))
    })
}

fn tag_row(name: &Excerpt, slot: Slot, survey: Option<&Survey>, heat: &Heat) -> Value {
    let (weight, error) = survey.map(|survey| survey.tags.0.bounds(name, slot)).unzip();
    let (ops, ops_error) = heat.by_tag.bounds(name, slot);
    Value::Map(vec![
        ("tag", name.bytes().into()),
        ("slot", slot.into()),
        ("keys", weight.map(|weight| weight.keys).into()),
        ("memory", weight.map(|weight| weight.memory).into()),
        ("keys-error", error.map(|error| error.keys).into()),
        ("memory-error", error.map(|error| error.memory).into()),
        ("ops", ops.into()),
        ("ops-error", ops_error.into()),
    ])
}

/// `SLOT.TOP KEYS [BY MEMORY|OPS] [LIMIT n] [RECENT] [LOCAL]`
fn top_keys(context: &Context, args: &[Arg]) -> Outcome {
    let options = Options::parse(args, OPTIONS)?;
    let (measure, limit) = (options.measure(&[Measure::Memory, Measure::Ops])?, options.limit()?);
    options.reply_from_loads(context, measure, |loads, heat| {
        let biggest = loads.survey.map_or(&[][..], |survey| survey.biggest.by_memory());
        if measure == Measure::Memory {
            let row = |key: &BigKey| {
                key_row(
                    &key.name,
                    key.slot,
                    Some(key.memory),
                    heat.by_key.bounds(&key.name, key.slot),
                    Some(key),
                )
            };
            return Value::array(biggest.iter().take(limit).map(row));
        }
        let prober = Prober::new();
        let row = |hot: &Hot| {
            let big = biggest.iter().find(|key| key.slot == hot.slot && key.name == hot.name);
            // A survey keeps only the biggest keys, so the others are measured now, or by their node.
            let measured = || match loads.survey?.coverage {
                Coverage::Cluster(_) => hot.note,
                _ => prober.memory_usage(0, hot.name.whole()?)?,
            };
            let memory = big.map(|key| key.memory).or_else(measured);
            key_row(&hot.name, hot.slot, memory, (hot.weight, hot.error), big)
        };
        Value::array(heat.keys().into_iter().take(limit).map(row))
    })
}

fn key_row(
    name: &Excerpt,
    slot: Slot,
    memory: Option<u64>,
    (ops, ops_error): (u64, u64),
    surveyed: Option<&BigKey>,
) -> Value {
    Value::Map(vec![
        ("key", name.bytes().into()),
        ("slot", slot.into()),
        ("memory", memory.into()),
        ("ops", ops.into()),
        ("ops-error", ops_error.into()),
        ("type", surveyed.map(|key| key.kind.name()).into()),
        ("elements", surveyed.and_then(|key| key.elements).into()),
        ("database", surveyed.map(|key| key.database as u64).into()),
    ])
}
