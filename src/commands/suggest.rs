//! Choosing a naming scheme.

use engine::analysis::Snapshot;
use engine::keys::Pattern;
use engine::owners::OwnerKind;
use engine::scheme::{self, Alternative, Budget, Goal, Manual, SuggestedRule, Suggestion};

use super::parse;
use super::planning::node_count;

use crate::checker;
use crate::server::background::Thread;
use crate::server::command::Action::Run;
use crate::server::command::{Class, Command, Outcome};
use crate::server::{Arg, Context, Error, Param, Value};
use crate::survey::SURVEYOR;

const GOAL: &[Param] = &[
    Param::one_of("complete", &["COMPLETE"]).optional(),
    Param::integer("n").after("NODES").optional(),
];

/// A scheme for part of the traffic could break the rest, and OK could not say so.
const TOO_MUCH_TO_ADOPT: &str = "too much traffic to choose a scheme while the caller cannot wait: \
    expected SLOT.SCHEME ADOPT outside MULTI and scripts, on a server that is up";

/// These subcommands of SLOT.SCHEME.
pub const SCHEME: &[Command] = &[
    Command {
        name: "slot.scheme|suggest",
        arity: -2,
        class: Class::Admin,
        params: GOAL,
        summary: "Return new key names for all the traffic seen, and what they leave to fix by hand.",
        complexity: "O(N) in the log's entries",
        since: "0.2.0",
        action: Run(suggest),
    },
    Command {
        name: "slot.scheme|adopt",
        arity: -2,
        class: Class::Admin,
        params: GOAL,
        summary: "Set the rules that SUGGEST returns.",
        complexity: "O(N) in the log's entries",
        since: "0.2.0",
        action: Run(adopt),
    },
];

/// All that has been seen so far, with the stored keys if there was a survey.
pub fn snapshot() -> Snapshot {
    let survey = SURVEYOR.with(|surveyor| surveyor.latest().cloned());
    checker::with(|checker| checker.analysis.snapshot(survey.map(|survey| survey as _)))
}

/// How much work may be done on `thread`.
pub fn budget(thread: Thread) -> Budget {
    match thread {
        Thread::Background => Budget::Full,
        Thread::Server => Budget::Brief,
    }
}

/// Replies with what `work` makes of a snapshot, off the server's thread if the caller can wait.
pub fn answer_from(
    context: &Context,
    work: impl FnOnce(&Snapshot, Budget) -> Value + Send + 'static,
) -> Outcome {
    let prepare = move |thread| {
        let snapshot = snapshot();
        Ok(move || work(&snapshot, budget(thread)))
    };
    context.caller().work_out(prepare, Ok);
    Ok(())
}

/// The same for the suggestion for `goal`.
pub fn answer_with(
    context: &Context,
    goal: Goal,
    reply: impl FnOnce(&Suggestion) -> Value + Send + 'static,
) -> Outcome {
    answer_from(context, move |snapshot, budget| reply(&snapshot.suggest(goal, budget)))
}

/// `patterns` as they are typed.
pub fn pattern_list(patterns: &[Pattern]) -> Value {
    Value::array(patterns.iter().map(|pattern| Value::Bytes(pattern.text())))
}

/// `SLOT.SCHEME SUGGEST [COMPLETE] [NODES n]`
fn suggest(context: &Context, args: &[Arg]) -> Outcome {
    let goal = goal(args)?;
    answer_with(context, goal, move |suggestion| suggestion_map(suggestion, goal))
}

fn suggestion_map(suggestion: &Suggestion, goal: Goal) -> Value {
    let ops = Some(&suggestion.ops[..]).filter(|ops| ops.iter().any(|&count| count > 0));
    Value::Map(vec![
        ("rules", Value::array(suggestion.rules.iter().map(rule_map))),
        ("manual", Value::array(suggestion.manual.iter().map(manual_map))),
        ("violations", suggestion.violations.into()),
        ("fixed", suggestion.effect.fixed.into()),
        ("imbalance", imbalance(suggestion.memory.as_deref(), goal.nodes)),
        ("ops-imbalance", imbalance(ops, goal.nodes)),
        ("alternatives", Value::array(suggestion.alternatives.iter().map(alternative_map))),
        ("fixed-with-change", suggestion.effect.with_change.into()),
        ("notes", Value::array(suggestion.all_notes())),
    ])
}

fn goal(args: &[Arg]) -> Result<Goal, Error> {
    let (mut goal, mut args) = (Goal::default(), args.iter());
    while let Some(option) = args.next() {
        if parse::word(option, "option", &[("complete", true), ("nodes", false)])? {
            goal.complete = true;
        } else {
            let count = args.next().ok_or_else(|| Error::new("expected a value after NODES"))?;
            goal.nodes = node_count(count)?;
        }
    }
    Ok(goal)
}

fn rule_map(suggested: &SuggestedRule) -> Value {
    Value::Map(vec![
        ("from", Value::Bytes(suggested.rule.from.text())),
        ("to", Value::Bytes(suggested.rule.to.text())),
        ("keys", suggested.keys.into()),
        ("reason", suggested.reason.as_str().into()),
        ("owner", suggested.owner.name().into()),
        ("how", suggested.how.as_str().into()),
        ("stored", suggested.stored.name().into()),
        ("library", suggested.library.as_deref().into()),
        ("source", suggested.source.name().into()),
    ])
}

fn alternative_map(alternative: &Alternative) -> Value {
    Value::Map(vec![
        ("prefixes", Value::array(alternative.prefixes.iter().cloned().map(Value::Bytes))),
        ("owner", OwnerKind::Library.name().into()),
        ("rules", Value::array(alternative.rules.iter().map(rule_map))),
        ("fixed", alternative.effect.fixed.into()),
        ("imbalance", alternative.imbalance.map(Value::Double).into()),
        ("ops-imbalance", alternative.ops_imbalance.map(Value::Double).into()),
        ("command", alternative.command.as_str().into()),
    ])
}

fn manual_map(manual: &Manual) -> Value {
    Value::Map(vec![
        ("rule", manual.kind.rule.name().into()),
        ("command", manual.kind.command.as_str().into()),
        ("patterns", pattern_list(&manual.patterns)),
        ("count", manual.count.into()),
        ("advice", manual.advice().as_str().into()),
    ])
}

/// `SLOT.SCHEME ADOPT [COMPLETE] [NODES n]`
fn adopt(context: &Context, args: &[Arg]) -> Outcome {
    let goal = goal(args)?;
    let prepare = move |thread| {
        let snapshot = snapshot();
        Ok(move || {
            let suggestion = snapshot.suggest(goal, budget(thread));
            (!suggestion.is_cut_short).then_some(suggestion.scheme)
        })
    };
    context.caller().work_out(prepare, move |scheme| {
        let scheme = scheme.ok_or_else(|| Error::new(TOO_MUCH_TO_ADOPT))?;
        checker::with(|checker| checker.analysis.set_scheme(scheme, goal.nodes));
        Ok(Value::ok())
    });
    Ok(())
}

/// The heaviest of `nodes` over the mean, on an even split of slots with these `weights`.
pub fn imbalance(weights: Option<&[u64]>, nodes: usize) -> Value {
    weights.map(|weights| Value::Double(scheme::imbalance(weights, nodes))).into()
}
