//! Known findings.

use super::{help, suggest};
use crate::checker;
use crate::server::background::{Caller, Thread};
use crate::server::command::Action::{Choose, Run};
use crate::server::command::{Class, Command, Outcome};
use crate::server::{Arg, Context, Error, Param, Value};
use engine::findings::{Baseline, BaselineLine, Finding, MeasuredLine};
use engine::keys::{Pattern, PatternError};
use engine::rules::Rule;
use engine::text::quote;

/// Each key of a finding may be tried against every pattern of a line.
const MOST_PATTERNS: usize = 256;

/// The most text that is written out, copied or freed on the server's thread: some 4,000 lines.
const MOST_TEXT_AT_ONCE: usize = 256 << 10;

/// The most that one ADD parses on the server's thread. Lines of learned patterns are shorter.
const MOST_PATTERN_BYTES_AT_ONCE: usize = 64 << 10;

/// This family's rows.
pub const COMMANDS: &[Command] = &[Command {
    name: "slot.baseline",
    arity: -2,
    class: Class::Admin,
    params: &[],
    summary: "A container for the commands of the baseline of known findings.",
    complexity: "Depends on the subcommand",
    since: "0.2.0",
    action: Choose(&[BASELINE]),
}];

/// The subcommands of SLOT.BASELINE.
const BASELINE: &[Command] = &[
    Command {
        name: "slot.baseline|get",
        arity: 2,
        class: Class::Admin,
        params: &[],
        summary: "Return the ADD commands that cover the baseline and all that is in the log.",
        complexity: "O(N log N) in the lines returned",
        since: "0.2.0",
        action: Run(get),
    },
    Command {
        name: "slot.baseline|add",
        arity: -4,
        class: Class::Admin,
        params: &[
            Param::text("rule"),
            Param::text("command"),
            Param::text("pattern").optional().repeated(),
        ],
        summary: "Take findings of a rule and a command (* for any) as known, if all their keys match.",
        complexity: "O(N) in the length of the patterns",
        since: "0.2.0",
        action: Run(add),
    },
    Command {
        name: "slot.baseline|unused",
        arity: 2,
        class: Class::Admin,
        params: &[],
        summary: "Return the lines of the baseline that have matched nothing.",
        complexity: "O(N) in the lines of the baseline",
        since: "0.2.0",
        action: Run(unused),
    },
    Command {
        name: "slot.baseline|reset",
        arity: 2,
        class: Class::Admin,
        params: &[],
        summary: "Empty the baseline.",
        complexity: "O(N) in the lines of the baseline",
        since: "0.2.0",
        action: Run(reset),
    },
    Command {
        name: "slot.baseline|help",
        arity: 2,
        class: Class::Fast,
        params: &[],
        summary: "Print the help for SLOT.BASELINE.",
        complexity: "O(1)",
        since: "0.2.0",
        action: Run(|context, _| help::reply(context, "slot.baseline|")),
    },
];

/// `SLOT.BASELINE GET`
fn get(context: &Context, _: &[Arg]) -> Outcome {
    let prepare = |thread| {
        let (baseline, snapshot) = (baseline_for(thread)?, suggest::snapshot());
        Ok(move || {
            let findings = snapshot.findings(suggest::budget(thread));
            let new = findings.violations.into_iter().chain(findings.warnings).map(line_for);
            // Part of a baseline would pass for all of it, once it is in a file.
            (!findings.is_cut_short).then(|| Value::lines(baseline.extended(new.collect())))
        })
    };
    context.caller().work_out(prepare, |lines| lines.ok_or_else(too_long));
    Ok(())
}

fn line_for(finding: Finding) -> BaselineLine {
    BaselineLine::new(Some(finding.kind.rule), Some(&finding.kind.command), finding.cover)
}

/// A copy of the baseline, unless it is too long to write out on `thread`.
fn baseline_for(thread: Thread) -> Result<Baseline, Error> {
    match thread {
        Thread::Server if is_long() => Err(too_long()),
        _ => Ok(checker::with(|checker| checker.baseline.clone())),
    }
}

fn is_long() -> bool {
    checker::with(|checker| checker.baseline.text_bytes() > MOST_TEXT_AT_ONCE)
}

fn too_long() -> Error {
    Error::new(
        "so many lines would hold the server in MULTI or a script: send the command by itself",
    )
}

/// `SLOT.BASELINE ADD rule command [pattern ...]`
fn add(context: &Context, args: &[Arg]) -> Outcome {
    let (rule, command) = (unless_any(&args[0], rule)?, unless_any(&args[1], command)?);
    if args[2..].len() > MOST_PATTERNS {
        return Err(Error::new(format_args!("a line takes at most {MOST_PATTERNS} patterns")));
    }
    let patterns: Vec<Vec<u8>> = args[2..].iter().map(fitting_pattern).collect::<Result<_, _>>()?;
    // If the other thread is reading the lines, a turn in its queue saves copying them all.
    let is_slow = patterns.iter().map(Vec::len).sum::<usize>() > MOST_PATTERN_BYTES_AT_ONCE
        || (is_long() && checker::with(|checker| checker.baseline.is_shared()));
    let read = move || -> Result<MeasuredLine, String> {
        let pattern = |text: &Vec<u8>| Pattern::parse(text).map_err(|error| invalid(text, error));
        let patterns = patterns.iter().map(pattern).collect::<Result<_, _>>()?;
        Ok(BaselineLine::new(rule, command.as_deref(), patterns).into())
    };
    let add = |line: Result<MeasuredLine, String>| {
        let added = line.and_then(|line| checker::with(|checker| checker.baseline.add(line)));
        added.map(|()| Value::ok()).map_err(Error::new)
    };
    let caller = if is_slow { context.caller() } else { Caller::Present(context) };
    caller.work_out(|_| Ok(read), add);
    Ok(())
}

/// A copy of `arg`, unless it is too long for a pattern.
fn fitting_pattern(arg: &Arg) -> Result<Vec<u8>, Error> {
    let text = arg.bytes();
    Pattern::check_length(text).map_err(|error| Error::new(invalid(text, error)))?;
    Ok(text.to_vec())
}

fn invalid(pattern: &[u8], error: PatternError) -> String {
    format!("invalid pattern {}: {error}", quote(pattern))
}

fn unless_any<T>(arg: &Arg, parse: fn(&[u8]) -> Result<T, Error>) -> Result<Option<T>, Error> {
    (arg.bytes() != b"*").then(|| parse(arg.bytes())).transpose()
}

fn rule(name: &[u8]) -> Result<Rule, Error> {
    Rule::named(name).ok_or_else(|| {
        let rules = Rule::ALL.map(Rule::name).join(", ");
        Error::new(format_args!("invalid rule {}: expected {rules} or *", quote(name)))
    })
}

/// A baseline travels between servers, so its commands need not exist on this one. But a pattern in
/// the place of the command is a slip.
fn command(name: &[u8]) -> Result<String, Error> {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"._-|".contains(byte);
    let is_name = (1..=128).contains(&name.len()) && name.iter().all(is_plain);
    let exists = |name: &&str| is_name || checker::with(|checker| checker.catalog.may_exist(name));
    str::from_utf8(name).ok().filter(exists).map(str::to_ascii_lowercase).ok_or_else(|| {
        Error::new(format_args!("invalid command {}: expected a command's name or *", quote(name)))
    })
}

/// `SLOT.BASELINE UNUSED`
fn unused(context: &Context, _: &[Arg]) -> Outcome {
    let prepare =
        |thread| baseline_for(thread).map(|baseline| move || Value::lines(baseline.unused()));
    context.caller().work_out(prepare, Ok);
    Ok(())
}

/// `SLOT.BASELINE RESET`
fn reset(context: &Context, _: &[Arg]) -> Outcome {
    context.discard(is_long(), || checker::with(|checker| checker.baseline.clear()));
    Ok(())
}
