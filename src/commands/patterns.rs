//! The heaviest key patterns.

use std::cmp::Reverse;

use super::planning::{LIMIT, by, ranking, require};
use super::suggest::budget;
use crate::checker;
use crate::server::command::Action::Run;
use crate::server::command::{Class, Command, Outcome};
use crate::server::{Arg, Context, Value};
use crate::survey::SURVEYOR;
use engine::findings::PatternLoad;
use engine::load::Measure;
use engine::survey::Loads;

/// This family's rows.
pub const TOP: &[Command] = &[Command {
    name: "slot.top|patterns",
    arity: -2,
    class: Class::Admin,
    params: &[by(&["KEYS", "MEMORY", "OPS"]), LIMIT],
    summary: "Return the heaviest key patterns (default: 10, by keys).",
    complexity: "O(N) in the patterns kept, at most 2048",
    since: "0.2.0",
    action: Run(top_patterns),
}];

/// `SLOT.TOP PATTERNS [BY KEYS|MEMORY|OPS] [LIMIT n]`
fn top_patterns(context: &Context, args: &[Arg]) -> Outcome {
    let (measure, limit) = ranking(args, &[Measure::Keys, Measure::Memory, Measure::Ops])?;
    let prepare = move |thread| {
        let snapshot = SURVEYOR.with(|surveyor| {
            checker::with(|checker| {
                let (survey, own) = (surveyor.survey(), &checker.analysis.traffic);
                require(&Loads::new(survey, checker.counters.operations.by_slot()), measure)?;
                let mut snapshot =
                    checker.analysis.snapshot(surveyor.latest().map(|survey| survey.clone() as _));
                snapshot.traffic = survey.map_or(own, |survey| survey.traffic_stats(own)).results();
                Ok(snapshot)
            })
        })?;
        Ok(move || heaviest(snapshot.patterns(budget(thread)), measure, limit))
    };
    context.caller().work_out(prepare, Ok);
    Ok(())
}

fn heaviest(mut patterns: Vec<PatternLoad>, measure: Measure, limit: usize) -> Value {
    let weight = |load: &PatternLoad| match measure {
        Measure::Memory => load.memory.unwrap_or(0),
        Measure::Ops => load.ops,
        _ => load.keys.unwrap_or(0),
    };
    patterns.retain(|load| weight(load) > 0);
    patterns.sort_by_key(|load| Reverse(weight(load)));
    Value::array(patterns.iter().take(limit).map(|load| {
        Value::Map(vec![
            ("pattern", Value::Bytes(load.pattern.text())),
            ("keys", load.keys.into()),
            ("memory", load.memory.into()),
            ("ops", load.ops.into()),
        ])
    }))
}
