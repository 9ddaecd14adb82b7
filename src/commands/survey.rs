//! The survey, and the report that follows one.

use super::{parse, planning};
use crate::guard::GUARD;
use crate::report;
use crate::server::command::Outcome;
use crate::server::{Arg, Context, Error, Value, keyspace};
use crate::survey::{Findings, SURVEYOR, State, Status, Surveyor};

#[derive(Clone, Copy)]
enum Step {
    Async,
    Status,
    Stop,
}

/// `SLOT.SURVEY [ASYNC|STATUS|STOP]`
pub fn survey(context: &Context, args: &[Arg]) -> Outcome {
    let Some(word) = parse::optional(args, "slot.survey")? else {
        let client = context.block().ok_or_else(cannot_wait)?;
        let reply = |surveyor: &Surveyor| Ok(Value::Map(fields(surveyor.status())));
        SURVEYOR.with(|surveyor| surveyor.start(Some((client, Box::new(reply)))));
        return Ok(());
    };
    let steps = [("async", Step::Async), ("status", Step::Status), ("stop", Step::Stop)];
    let step = parse::word(word, "option", &steps)?;
    context.reply(&SURVEYOR.with(|surveyor| match step {
        Step::Async => {
            surveyor.start(None);
            Value::Map(fields(surveyor.status()))
        }
        Step::Status => {
            let status = surveyor.status();
            Value::Map([fields(status), vec![("progress", status.progress.into())]].concat())
        }
        Step::Stop => {
            surveyor.stop();
            Value::ok()
        }
    }));
    Ok(())
}

fn fields(status: Status) -> Vec<(&'static str, Value)> {
    let totals = status.totals;
    vec![
        ("state", status.state.name().into()),
        ("keys", totals.keys.into()),
        ("memory", totals.memory.into()),
        ("tagged-keys", totals.tagged_keys.into()),
        ("slots-used", totals.slots_used.into()),
        ("keys-outside-db0", totals.keys_outside_db0.into()),
        ("elapsed-ms", (status.elapsed.as_millis() as u64).into()),
        ("sampled-keys", totals.sampled_keys.into()),
        ("estimated-keys", totals.estimated_keys.into()),
    ]
}

/// `SLOT.DOCTOR [nodes]`
pub fn doctor(context: &Context, args: &[Arg]) -> Outcome {
    let nodes = parse::optional(args, "slot.doctor")?.map_or(Ok(3), planning::node_count)?;
    let report = move |surveyor: &Surveyor| {
        let findings = surveyor.findings().ok_or_else(cannot_wait)?;
        Ok(Value::lines(GUARD.with(|guard| report::doctor(guard, findings, nodes))))
    };
    let is_current = |findings: &Findings| !findings.are_outdated_by(keyspace::key_count());
    SURVEYOR.with(|surveyor| {
        if !surveyor.findings().is_some_and(is_current)
            && let Some(client) = context.block()
        {
            let unless_stopped = move |surveyor: &Surveyor| match surveyor.status().state {
                State::Stopped => {
                    Err(Error::new("SLOT.SURVEY STOP ended the survey that the report needs"))
                }
                _ => report(surveyor),
            };
            surveyor.start(Some((client, Box::new(unless_stopped))));
        } else {
            context.reply(&report(surveyor)?);
        }
        Ok(())
    })
}

fn cannot_wait() -> Error {
    Error::new(
        "cannot wait for a survey in MULTI or a script: run SLOT.SURVEY ASYNC, and follow it with SLOT.SURVEY STATUS",
    )
}
