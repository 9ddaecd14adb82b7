//! Saying who makes which keys, and asking.

use engine::owners::{Owner, OwnerKind};
use engine::scheme::Goal;

use super::{parse, suggest};
use crate::checker;
use crate::server::command::Action::Run;
use crate::server::command::{Class, Command, Outcome};
use crate::server::{Arg, Context, Error, Param, Value};

/// These subcommands of SLOT.SCHEME.
pub const SCHEME: &[Command] = &[
    Command {
        name: "slot.scheme|owner",
        arity: -4,
        class: Class::Admin,
        params: &[
            Param::one_of("owner", &["APP", "LIBRARY", "FIXED", "AUTO"]),
            Param::text("prefix").repeated(),
        ],
        summary: "Say who makes the keys with these prefixes, and so how their names can change.",
        complexity: "O(N log N) in the prefixes",
        since: "0.3.0",
        action: Run(owner),
    },
    Command {
        name: "slot.scheme|owners",
        arity: 2,
        class: Class::Admin,
        params: &[],
        summary: "Return the owners of keys: those that were told, recognised and assumed.",
        complexity: "O(N) in the log's entries",
        since: "0.3.0",
        action: Run(owners),
    },
];

/// `SLOT.SCHEME OWNER APP|LIBRARY|FIXED|AUTO prefix [prefix ...]`
fn owner(context: &Context, args: &[Arg]) -> Outcome {
    let kinds = [OwnerKind::App, OwnerKind::Library, OwnerKind::Fixed]
        .map(|kind| (kind.name(), Some(kind)));
    let kind = parse::word(&args[0], "owner", &[&kinds[..], &[("auto", None)]].concat())?;
    let prefixes: Vec<&[u8]> = args[1..].iter().map(Arg::bytes).collect();
    checker::with(|checker| checker.analysis.told.tell(kind, &prefixes)).map_err(Error::new)?;
    context.reply(&Value::ok());
    Ok(())
}

/// `SLOT.SCHEME OWNERS`
fn owners(context: &Context, _: &[Arg]) -> Outcome {
    suggest::answer_with(context, Goal::default(), |suggestion| {
        Value::array(suggestion.owners.iter().map(owner_map))
    })
}

fn owner_map(owner: &Owner) -> Value {
    let library = owner.library.as_ref();
    Value::Map(vec![
        ("prefixes", Value::array(owner.prefixes.iter().map(Vec::as_slice))),
        ("owner", owner.kind.name().into()),
        ("library", library.map(|library| library.name.as_str()).into()),
        ("source", owner.source.name().into()),
        ("how", library.map(|library| library.how.as_str()).into()),
    ])
}
