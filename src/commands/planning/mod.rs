//! Where the load is, and where it would go.

mod options;
mod rankings;
mod rebalance;

use std::ops::Range;

use super::patterns;
use crate::server::command::Action::{Choose, Run};
use crate::server::command::{Class, Command, Outcome};
use crate::server::status::Activity;
use crate::server::{Arg, Context, Error, Param, Value, cluster};
use crate::survey::staleness;
use engine::load::Measure;
use engine::survey::{Loads, ONE_NODE, Staleness, warnings};
use hashing::slot_of;
use options::{Options, RECENT, weighed};

pub use options::{LIMIT, by, node_count, ranking, require};

/// This family's rows.
pub const COMMANDS: &[Command] = &[
    Command {
        name: "slot.top",
        arity: -2,
        class: Class::Admin,
        params: &[],
        summary: "A container for the rankings of slots, tags, keys and patterns.",
        complexity: "Depends on the subcommand",
        since: "0.1.0",
        action: Choose(&[rankings::TOP, patterns::TOP]),
    },
    Command {
        name: "slot.plan",
        arity: -2,
        class: Class::Admin,
        params: &[Param::integer("nodes"), by(&["SLOTS", "KEYS", "MEMORY", "OPS"]), RECENT],
        summary: "Return a range of slots for each node, with the load that it would get.",
        complexity: "O(N) in the number of slots",
        since: "0.1.0",
        action: Run(plan),
    },
    Command {
        name: "slot.rebalance",
        arity: -1,
        class: Class::Admin,
        params: &[
            by(&["MEMORY", "KEYS", "OPS"]),
            RECENT,
            Param::text("percent").after("TOLERANCE").optional(),
            Param::text("node").after("DRAIN").optional().repeated(),
        ],
        summary: "Return few moves of slots that even out this cluster (default: by memory).",
        complexity: "O(N) in the number of slots, for each move",
        since: "0.3.0",
        action: Run(rebalance::rebalance),
    },
    Command {
        name: "slot.where",
        arity: 2,
        class: Class::Slow,
        params: &[Param::text("key")],
        summary: "Return the cluster node that serves a key.",
        complexity: "O(N) in the number of slots",
        since: "0.1.0",
        action: Run(locate),
    },
];

/// `SLOT.PLAN nodes [BY SLOTS|KEYS|MEMORY|OPS] [RECENT]`
pub fn plan(context: &Context, args: &[Arg]) -> Outcome {
    let nodes = node_count(&args[0])?;
    let options = Options::parse(&args[1..], &["BY", "RECENT"])?;
    let measure = options.measure(&[&[Measure::Slots], &Measure::LOADS[..]].concat())?;
    options.reply_from_loads(context, measure, |loads, heat| {
        let plan = loads.plan(nodes, measure);
        // An even split has equal slots by definition. What matters is how it spreads the keys.
        let judged_by = match (measure, loads.survey) {
            (Measure::Slots, Some(_)) => Measure::Keys,
            _ => measure,
        };
        let node = |slots: &Range<usize>| {
            let bounds = [("start", slots.start), ("end", slots.end - 1)];
            weighed(
                bounds.map(|(name, slot)| (name, (slot as u64).into())).into(),
                &loads,
                slots.clone(),
            )
        };
        let warnings = warnings(&loads, heat, &plan, judged_by);
        let mut warnings = [caveats(&loads, measure, !warnings.is_empty()), warnings].concat();
        if measure == Measure::Ops && loads.total(measure) == 0 {
            warnings.push(
                "No commands came lately, so these ranges are only equal in size.".to_owned(),
            );
        }
        Value::Map(vec![
            ("imbalance", Value::Double(loads.imbalance(&plan, judged_by))),
            ("nodes", Value::array(plan.iter().map(node))),
            ("warnings", Value::array(warnings.iter().map(String::as_str))),
            ("imbalance-of", judged_by.name().into()),
        ])
    })
}

/// What is missing from the `loads` of a plan by `measure`, or out of date.
fn caveats(loads: &Loads, measure: Measure, has_warnings: bool) -> Vec<String> {
    let Some(survey) = loads.survey else {
        let is_partial = measure == Measure::Ops && Activity::now().is_cluster_node();
        return is_partial.then(|| ONE_NODE.to_owned()).into_iter().collect();
    };
    // A cluster's figures cannot be vouched for after a few seconds. That is worth saying only
    // beside a warning, which may blame a key that has since gone.
    let old =
        staleness(survey).filter(|old| has_warnings || !matches!(old, Staleness::Unverified(_)));
    survey.coverage.missing_data().into_iter().chain(old.map(|old| old.to_string())).collect()
}

/// `SLOT.WHERE key`
pub fn locate(context: &Context, args: &[Arg]) -> Outcome {
    if !Activity::now().is_cluster_node() {
        return Err(Error::new(
            "this server is standalone: SLOT.WHERE expects a cluster node. SLOT.OF gives the slot",
        ));
    }
    let slot = slot_of(args[0].bytes());
    let node = cluster::owner_of(slot).map_err(Error::new)?;
    let node = node.ok_or_else(|| Error(format!("CLUSTERDOWN no node serves slot {slot}")))?;
    context.reply(&Value::Map(vec![
        ("slot", slot.into()),
        ("node", Value::Bytes(node.id)),
        ("address", Value::Bytes(node.address)),
    ]));
    Ok(())
}
