//! The reports.

use std::sync::Arc;

use engine::report::{self, Assessment, KnownLine, ReportInput};
use engine::survey::Survey;

use super::{parse, planning, suggest};
use crate::server::command::Action::Run;
use crate::server::command::{Class, Command, Outcome};
use crate::server::status::{self, Activity};
use crate::server::{Arg, Context, Param, Value, cluster, keyspace};
use crate::{checker, survey};

const NODES: Param = Param::integer("nodes").optional();
const COMPLETE: Param = Param::one_of("complete", &["COMPLETE"]).optional();

/// This family's rows.
pub const COMMANDS: &[Command] = &[
    Command {
        name: "slot.doctor",
        arity: -1,
        class: Class::Admin,
        params: &[NODES, COMPLETE],
        summary: "Report what would break on a cluster, how to fix it, and the load per node.",
        complexity: "That of SLOT.SURVEY if it needs one, else O(N) in the slots and the log's entries",
        since: "0.1.0",
        action: Run(doctor),
    },
    Command {
        name: "slot.report",
        arity: -2,
        class: Class::Admin,
        params: &[Param::one_of("format", &["TEXT", "HTML", "JUNIT", "VERDICT"]), NODES, COMPLETE],
        summary: "Return all that the doctor knows, unabridged, as one string; or its verdict, as a map.",
        complexity: "That of SLOT.DOCTOR",
        since: "0.2.0",
        action: Run(whole_report),
    },
];

/// How an assessment becomes a reply.
type Format = fn(&Assessment) -> Value;

/// `SLOT.DOCTOR [nodes] [COMPLETE]`
fn doctor(context: &Context, args: &[Arg]) -> Outcome {
    reply(context, "slot.doctor", args, |it| Value::lines(report::doctor(it)))
}

/// `SLOT.REPORT TEXT|HTML|JUNIT|VERDICT [nodes] [COMPLETE]`
fn whole_report(context: &Context, args: &[Arg]) -> Outcome {
    const FORMATS: [(&str, Format); 4] = [
        ("text", |it| Value::Bytes(report::text(it).into())),
        ("html", |it| Value::Bytes(report::html(it).into())),
        ("junit", |it| Value::Bytes(report::junit(it).into())),
        ("verdict", verdict),
    ];
    reply(context, "slot.report", &args[1..], parse::word(&args[0], "format", &FORMATS)?)
}

fn verdict(assessment: &Assessment) -> Value {
    let Assessment { verdict, reason, causes, .. } = assessment;
    Value::Map(vec![
        ("verdict", verdict.name().into()),
        ("reason", Value::Bytes(format!("{}{reason}", verdict.name()).into())),
        ("causes", Value::array(causes.iter().map(|cause| cause.name()))),
    ])
}

/// Replies with the assessment in `format`, once there is a current survey.
fn reply(context: &Context, command: &'static str, options: &[Arg], format: Format) -> Outcome {
    let complete = options.last().is_some_and(|word| word.is("complete"));
    let nodes = parse::optional(&options[..options.len() - usize::from(complete)], command)?;
    let nodes = nodes.map(planning::node_count).transpose()?;
    survey::when_current(context, move |caller, survey| {
        let prepare = move |thread| {
            let (mut seen, baseline) = (observe(&survey), checker::with(|it| it.baseline.clone()));
            let budget = suggest::budget(thread);
            Ok(move || {
                seen.known = KnownLine::busiest(&baseline);
                format(&report::assess(&seen, &survey, nodes, complete, budget))
            })
        };
        caller.work_out(prepare, Ok);
    });
    Ok(())
}

/// Copies all that a report on `survey` needs, but for the lines of the baseline.
fn observe(survey: &Arc<Survey>) -> ReportInput {
    // These call the server, whose filter may need the checker.
    let others = keyspace::database_sizes().into_iter().filter(|&(index, _)| index != 0);
    let keys_outside_db0 = others.map(|(_, keys)| keys).sum();
    let (staleness, outage) = (survey::staleness(survey), cluster::outage());
    checker::with(|checker| {
        let recent = survey::recent::load(checker);
        let operations = Box::new(*checker.counters.operations.by_slot());
        ReportInput {
            time: status::unix_seconds(),
            settings: checker.settings.clone(),
            counters: checker.counters.clone(),
            counts: survey::counts(checker),
            watch: survey::watch(checker),
            operations,
            heat: checker.heat.clone(),
            known: Vec::new(),
            recent,
            analysis: checker.analysis.snapshot(Some(survey.clone())),
            is_replica: Activity::now().is_replica(),
            keys_outside_db0,
            staleness,
            outage,
        }
    })
}
