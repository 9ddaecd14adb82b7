//! The survey, and the report that follows one.

use super::{parse, planning};
use crate::guard::GUARD;
use crate::report;
use crate::server::command::Outcome;
use crate::server::{Arg, Context, Error, Value};
use crate::survey::{Continuation, SURVEYOR, Status, Surveyor};

#[derive(Clone, Copy)]
enum Step {
    Async,
    Status,
    Stop,
}

/// `SLOT.SURVEY [ASYNC|STATUS|STOP]`
pub fn survey(context: &Context, args: &[Arg]) -> Outcome {
    let Some(word) = parse::optional(args, "slot.survey")? else {
        return survey_then(
            context,
            Box::new(|surveyor| Ok(Value::Map(fields(surveyor.status())))),
        );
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
        let findings = surveyor.findings()?;
        Some(Value::lines(GUARD.with(|guard| report::doctor(guard, findings, nodes))))
    };
    if let Some(report) = SURVEYOR.with(|surveyor| report(surveyor)) {
        context.reply(&report);
        return Ok(());
    }
    let stopped = || Error::new("SLOT.SURVEY STOP ended the survey that the report needs");
    survey_then(context, Box::new(move |surveyor| report(surveyor).ok_or_else(stopped)))
}

fn survey_then(context: &Context, then: Continuation) -> Outcome {
    let client = context.block().ok_or_else(|| {
        Error::new(
            "cannot wait for a survey in MULTI or a script: run SLOT.SURVEY ASYNC, and follow it with SLOT.SURVEY STATUS",
        )
    })?;
    SURVEYOR.with(|surveyor| surveyor.start(Some((client, then))));
    Ok(())
}
