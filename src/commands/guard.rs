//! The guard's mode and its log.

use super::suggest::{answer_from, answer_with, pattern_list};
use super::{help, key_row, parse, verdict};
use crate::checker::{self};
use crate::guard;
use crate::server::command::Action::{Choose, Run};
use crate::server::command::{Class, Command, Outcome};
use crate::server::{Arg, Context, Param, Value};
use engine::findings::Finding;
use engine::keys::{Excerpt, Key};
use engine::rules::Advice;
use engine::scheme::{Goal, Suggestion};
use engine::settings::Mode;
use engine::traffic::Identity;

/// Freeing more would take milliseconds.
const MOST_ENTRIES_FREED_AT_ONCE: usize = 2048;

/// This family's rows.
pub const COMMANDS: &[Command] = &[
    Command {
        name: "slot.guard",
        arity: -1,
        class: Class::Admin,
        params: &[Param::one_of("mode", &["OFF", "AUDIT", "ENFORCE"]).optional()],
        summary: "Return or set the guard's mode: AUDIT records violations, ENFORCE also refuses them.",
        complexity: "O(1)",
        since: "0.1.0",
        action: Run(mode),
    },
    Command {
        name: "slot.log",
        arity: -2,
        class: Class::Admin,
        params: &[],
        summary: "A container for the commands of the guard's log.",
        complexity: "Depends on the subcommand",
        since: "0.1.0",
        action: Choose(&[LOG]),
    },
];

/// The subcommands of SLOT.LOG.
const LOG: &[Command] = &[
    Command {
        name: "slot.log|get",
        arity: -2,
        class: Class::Admin,
        params: &[Param::integer("count").optional()],
        summary: "Return the most frequent violations (default 10, -1 for all).",
        complexity: "O(N) in the entries",
        since: "0.1.0",
        action: Run(log_get),
    },
    Command {
        name: "slot.log|warnings",
        arity: -2,
        class: Class::Admin,
        params: &[Param::integer("count").optional()],
        summary: "Return the most frequent warnings (default 10, -1 for all).",
        complexity: "O(N) in the entries",
        since: "0.2.0",
        action: Run(log_warnings),
    },
    Command {
        name: "slot.log|len",
        arity: 2,
        class: Class::Admin,
        params: &[],
        summary: "Return the number of entries in the log.",
        complexity: "O(N) in the entries",
        since: "0.1.0",
        action: Run(log_len),
    },
    Command {
        name: "slot.log|reset",
        arity: 2,
        class: Class::Admin,
        params: &[],
        summary: "Empty the log and zero the guard's counters.",
        complexity: "O(N) in the entries",
        since: "0.1.0",
        action: Run(log_reset),
    },
    Command {
        name: "slot.log|assert",
        arity: -2,
        class: Class::Admin,
        params: &[Param::one_of("strict", &["STRICT"]).optional()],
        summary: "Return an error after a violation; with STRICT, also after a warning or a gap.",
        complexity: "O(1)",
        since: "0.1.0",
        action: Run(verdict::assert),
    },
    Command {
        name: "slot.log|help",
        arity: 2,
        class: Class::Fast,
        params: &[],
        summary: "Print the help for SLOT.LOG.",
        complexity: "O(1)",
        since: "0.1.0",
        action: Run(|context, _| help::reply(context, "slot.log|")),
    },
];

/// `SLOT.GUARD [OFF|AUDIT|ENFORCE]`
pub fn mode(context: &Context, args: &[Arg]) -> Outcome {
    let mode = parse::optional(args, "slot.guard")?
        .map(|arg| parse::word(arg, "mode", &Mode::BY_NAME))
        .transpose()?;
    match mode {
        None => context.reply(&checker::with(|checker| checker.settings.mode.name().into())),
        Some(mode) => {
            checker::with(|checker| checker.settings.mode = mode);
            guard::apply_settings();
            context.reply(&Value::ok());
        }
    }
    Ok(())
}

/// `SLOT.LOG GET [count]`
pub fn log_get(context: &Context, args: &[Arg]) -> Outcome {
    list(context, args, "slot.log|get", |suggestion| &suggestion.findings)
}

/// `SLOT.LOG WARNINGS [count]`
pub fn log_warnings(context: &Context, args: &[Arg]) -> Outcome {
    list(context, args, "slot.log|warnings", |suggestion| &suggestion.warnings)
}

fn list(
    context: &Context,
    args: &[Arg],
    command: &str,
    findings: fn(&Suggestion) -> &[Finding],
) -> Outcome {
    let count = parse::optional(args, command)?
        .map_or(Ok(10), |arg| parse::integer(arg, "count", -1..=i64::MAX))?;
    let count = usize::try_from(count).unwrap_or(usize::MAX);
    answer_with(context, Goal::default(), move |suggestion| {
        let first = findings(suggestion).iter().take(count);
        Value::array(first.map(|finding| finding_map(finding, suggestion.advice_on(finding))))
    })
}

fn finding_map(finding: &Finding, advice: Advice) -> Value {
    let example = finding.example();
    let row = |key: &Key| key_row(key.name.bytes(), key.tag.as_ref().map(Excerpt::bytes), key.slot);
    Value::Map(vec![
        ("rule", finding.kind.rule.name().into()),
        ("command", finding.kind.command.as_str().into()),
        ("count", finding.count.into()),
        ("context", finding.kind.nesting.name().into()),
        ("patterns", pattern_list(&finding.patterns)),
        ("keys", Value::array(example.evidence.keys.iter().map(row))),
        ("client", example.client.as_deref().into()),
        ("first-seen", finding.first_seen.into()),
        ("last-seen", finding.last_seen.into()),
        ("advice", advice.text.as_str().into()),
        ("repair", advice.common_repair.as_deref().into()),
        ("script", example.script.as_ref().map(Excerpt::bytes).into()),
        ("clients", Value::array(finding.senders.iter().map(sender_map))),
    ])
}

fn sender_map((sender, count): (&Identity, u64)) -> Value {
    Value::Map(vec![
        ("client", sender.label().into()),
        ("library", sender.library_text().as_deref().into()),
        ("count", count.into()),
    ])
}

/// `SLOT.LOG LEN`
pub fn log_len(context: &Context, _: &[Arg]) -> Outcome {
    let entries = checker::with(|checker| checker.analysis.log.len());
    answer_from(context, move |snapshot, budget| {
        let findings = snapshot.findings(budget);
        (if findings.is_cut_short { entries } else { findings.violations.len() } as u64).into()
    })
}

/// `SLOT.LOG RESET`
pub fn log_reset(context: &Context, _: &[Arg]) -> Outcome {
    let is_long = checker::with(|checker| checker.analysis.entries() > MOST_ENTRIES_FREED_AT_ONCE);
    context.discard(is_long, || checker::with(|checker| checker.reset()));
    Ok(())
}
