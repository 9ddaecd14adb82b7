//! The one table behind registration, COMMAND DOCS and HELP.

use super::{help, slots};
use crate::server::Param;
use crate::server::command::Action::Run;
use crate::server::command::{Class, Command};

const KEY: Param = Param::text("key");
const KEYS: Param = KEY.repeated();

/// Every command, in the order of HELP.
pub static COMMANDS: &[Command] = &[
    Command {
        name: "slot.of",
        arity: 2,
        class: Class::Fast,
        params: &[KEY],
        summary: "Return the hash slot of a key.",
        complexity: "O(N) in the key's length",
        since: "0.1.0",
        action: Run(slots::of),
    },
    Command {
        name: "slot.mof",
        arity: -2,
        class: Class::Slow,
        params: &[KEYS],
        summary: "Return the hash slot of each key.",
        complexity: "O(N) in the keys' total length",
        since: "0.1.0",
        action: Run(slots::mof),
    },
    Command {
        name: "slot.tagged",
        arity: 2,
        class: Class::Fast,
        params: &[KEY],
        summary: "Return a key's hash tag and slot, with a note if its braces mislead.",
        complexity: "O(N) in the key's length",
        since: "0.1.0",
        action: Run(slots::tagged),
    },
    Command {
        name: "slot.check",
        arity: -2,
        class: Class::Slow,
        params: &[KEYS],
        summary: "Return the slot that the keys share, or the CROSSSLOT error.",
        complexity: "O(N) in the keys' total length",
        since: "0.1.0",
        action: Run(slots::check),
    },
    Command {
        name: "slot.group",
        arity: -2,
        class: Class::Slow,
        params: &[KEYS],
        summary: "Split keys into the batches that a cluster accepts.",
        complexity: "O(N) in the keys' total length",
        since: "0.1.0",
        action: Run(slots::group),
    },
    Command {
        name: "slot.colocate",
        arity: -3,
        class: Class::Slow,
        params: &[Param::text("anchor"), KEYS],
        summary: "Return for each key a name in the anchor's slot.",
        complexity: "O(N) in the reply's length",
        since: "0.1.0",
        action: Run(slots::colocate),
    },
    Command {
        name: "slot.tagfor",
        arity: 2,
        class: Class::Fast,
        params: &[Param::integer("slot")],
        summary: "Return a shortest alphanumeric tag that hashes to a slot.",
        complexity: "O(1)",
        since: "0.1.0",
        action: Run(slots::tagfor),
    },
    Command {
        name: "slot.help",
        arity: 1,
        class: Class::Fast,
        params: &[],
        summary: "Print this help.",
        complexity: "O(1)",
        since: "0.1.0",
        action: Run(|context, _| help::reply(context, "slot.")),
    },
    #[cfg(debug_assertions)]
    Command {
        name: "slot.debug",
        arity: 2,
        class: Class::Admin,
        params: &[Param::one_of("probe", &["PANIC", "ALLOCATIONS"])],
        summary: "Panic, or count allocations, for the tests. Only debug builds have it.",
        complexity: "O(1)",
        since: "0.1.0",
        action: Run(super::debug::probe),
    },
];
