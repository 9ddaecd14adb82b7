//! Setting a naming scheme, and asking how it fares.

use super::{help, owners, renaming, suggest};
use crate::checker::{self, Checker};
use crate::renaming::cautions;
use crate::server::background::Thread;
use crate::server::command::Action::{Choose, Run};
use crate::server::command::{Class, Command, Outcome};
use crate::server::{Arg, Context, Error, Param, Value};
use crate::survey::SURVEYOR;
use engine::keys::{Effort, TooComplex};
use engine::renaming::Caution;
use engine::scheme::{Goal, Scheme};
use engine::text::{bytes, quote};

/// Rules of up to this many bytes are read or written at once. Larger ones go to the other thread.
const SMALL_SCHEME: usize = 2 << 10;

/// The most that is done for a caller who cannot wait.
const LARGEST_SCHEME_AT_ONCE: usize = 256 << 10;

/// This family's rows.
pub const COMMANDS: &[Command] = &[Command {
    name: "slot.scheme",
    arity: -2,
    // Redis 6.2 has one set of flags for all subcommands, and NAME is for anyone.
    class: Class::Slow,
    params: &[],
    summary: "A container for the commands of the naming scheme.",
    complexity: "Depends on the subcommand",
    since: "0.2.0",
    action: Choose(&[suggest::SCHEME, owners::SCHEME, SCHEME, renaming::SCHEME, HELP]),
}];

const SCHEME: &[Command] = &[
    Command {
        name: "slot.scheme|set",
        arity: -2,
        class: Class::Admin,
        params: &[Param::block("rules", &[Param::text("from"), Param::text("to")])
            .optional()
            .repeated()],
        summary: "Set these rules in place of any others, and rehearse them. Renames nothing.",
        complexity: "O(N log N) in the rules",
        since: "0.2.0",
        action: Run(set),
    },
    Command {
        name: "slot.scheme|get",
        arity: 2,
        class: Class::Admin,
        params: &[],
        summary: "Return the rules, as SET takes them.",
        complexity: "O(N) in the rules",
        since: "0.2.0",
        action: Run(get),
    },
    Command {
        name: "slot.scheme|name",
        arity: -3,
        class: Class::Slow,
        params: &[Param::text("key").repeated()],
        summary: "Return each key's name under the rules.",
        complexity: "O(N) in the keys' total length",
        since: "0.2.0",
        action: Run(name),
    },
    Command {
        name: "slot.scheme|status",
        arity: 2,
        class: Class::Admin,
        params: &[],
        summary: "Return how the traffic and the stored keys fare under the new names, with cautions.",
        complexity: "O(N) in the number of keys, in slices of a millisecond",
        since: "0.2.0",
        action: Run(status),
    },
];

const HELP: &[Command] = &[Command {
    name: "slot.scheme|help",
    arity: 2,
    class: Class::Fast,
    params: &[],
    summary: "Print the help for SLOT.SCHEME.",
    complexity: "O(1)",
    since: "0.2.0",
    action: Run(|context, _| help::reply(context, "slot.scheme|")),
}];

/// `SLOT.SCHEME STATUS`
fn status(context: &Context, _: &[Arg]) -> Outcome {
    cautions::answer(context.caller(), status_with);
    Ok(())
}

fn status_with(cautions: &[Caution]) -> Value {
    let fields = SURVEYOR.with(|surveyor| {
        checker::with(|Checker { analysis, .. }| {
            let (scheme, survey, idle) = (analysis.scheme(), surveyor.survey(), Default::default());
            let rehearsal = analysis.rehearsal().unwrap_or(&idle);
            let trial = survey
                .and_then(|survey| survey.trial.as_ref())
                .filter(|trial| trial.is_of(&scheme));
            let knows_conflicts = survey.is_some_and(|survey| survey.knows_conflicts);
            vec![
                ("rules", (scheme.rules().len() as u64).into()),
                ("requests", rehearsal.requests.into()),
                ("fixed", rehearsal.fixed.into()),
                ("remaining", rehearsal.remaining.into()),
                ("broken", rehearsal.broken.into()),
                ("examples", Value::array(rehearsal.examples().iter().map(String::as_str))),
                ("keys", trial.map(|trial| trial.keys).into()),
                (
                    "conflicts",
                    trial.filter(|_| knows_conflicts).map(|trial| trial.conflicts).into(),
                ),
                (
                    "imbalance",
                    suggest::imbalance(trial.map(|trial| &trial.memory[..]), analysis.nodes()),
                ),
                ("cautions", renaming::sentences(cautions)),
                ("unchecked", rehearsal.unchecked.into()),
            ]
        })
    });
    Value::Map(fields)
}

/// `SLOT.SCHEME SET [from to ...]`
fn set(context: &Context, args: &[Arg]) -> Outcome {
    Scheme::check_size(args.iter().map(Arg::bytes)).map_err(Error::new)?;
    let words: Vec<Vec<u8>> = args.iter().map(|arg| arg.bytes().to_vec()).collect();
    let size = words.iter().map(Vec::len).sum();
    let parse = move || Scheme::parse(&words.iter().map(Vec::as_slice).collect::<Vec<_>>());
    let install = |scheme: Result<Scheme, String>| {
        let scheme = scheme.map_err(Error::new)?;
        checker::with(|checker| checker.analysis.set_scheme(scheme, Goal::default().nodes));
        Ok(Value::ok())
    };
    run_by_size(context, size, parse, install)
}

/// `SLOT.SCHEME GET`
fn get(context: &Context, _: &[Arg]) -> Outcome {
    let scheme = checker::with(|checker| checker.analysis.scheme());
    let size =
        scheme.rules().iter().map(|rule| rule.from.shortest_len() + rule.to.shortest_len()).sum();
    let texts = move || {
        let patterns = scheme.rules().iter().flat_map(|rule| [&rule.from, &rule.to]);
        Value::array(patterns.map(|pattern| Value::Bytes(pattern.text())))
    };
    run_by_size(context, size, texts, Ok)
}

/// Replies with what `finish` makes of some `work` on rules of this `size`.
fn run_by_size<T: Send + 'static>(
    context: &Context,
    size: usize,
    work: impl FnOnce() -> T + Send + 'static,
    finish: fn(T) -> Result<Value, Error>,
) -> Outcome {
    if size <= SMALL_SCHEME {
        context.reply(&finish(work())?);
        return Ok(());
    }
    let prepare = move |thread| match thread {
        Thread::Server if size > LARGEST_SCHEME_AT_ONCE => Err(Error::new(format_args!(
            "rules of over {} would hold the server in MULTI or a script: send the command by itself",
            bytes(LARGEST_SCHEME_AT_ONCE as u64)
        ))),
        _ => Ok(work),
    };
    context.caller().work_out(prepare, finish);
    Ok(())
}

/// `SLOT.SCHEME NAME key [key ...]`
fn name(context: &Context, keys: &[Arg]) -> Outcome {
    let scheme = checker::with(|checker| checker.analysis.scheme());
    let mut effort = Effort::for_keys(keys.len(), keys.iter().map(|key| key.bytes().len()).sum());
    let rename = |key: &Arg| {
        scheme.rename_within(key.bytes(), &mut effort).map_err(|TooComplex| {
            Error::new(format_args!(
                "the rules take too long to match on {}: ask for fewer or shorter keys, or use fewer rules with several \"**\"",
                quote(key.bytes())
            ))
        })
    };
    let names: Vec<_> = keys.iter().map(rename).collect::<Result<_, _>>()?;
    context.reply_array(keys.len());
    for (key, new) in keys.iter().zip(&names) {
        context.reply_bytes(new.as_ref().map_or(key.bytes(), |(_, name)| name));
    }
    Ok(())
}
