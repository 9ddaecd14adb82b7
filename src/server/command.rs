//! Registers a table of commands and dispatches calls to it.

use std::ffi::{CString, c_int};
use std::sync::OnceLock;

use redis_module::raw::{RedisModuleCmdFunc, RedisModuleCtx, RedisModuleString};

use super::{Arg, Context, Error, OK, Param, barrier, c_line, docs};
use crate::text::quote;

/// `Ok` once the handler has replied; an error is sent for it.
pub type Outcome = Result<(), Error>;

/// What runs when a command is called.
#[derive(Clone, Copy)]
pub enum Action {
    /// A handler, given the arguments after the name. Their number fits the arity.
    Run(fn(&Context, &[Arg]) -> Outcome),
    /// The subcommand that the first argument names.
    Choose(&'static [Command]),
}

/// Who may call a command, and what it costs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Class {
    /// For anyone, with one key or none.
    Fast,
    /// For anyone, with a batch.
    Slow,
    /// Reveals other clients' keys, or changes how the server behaves.
    Admin,
}

impl Class {
    fn flags(self) -> CString {
        let own = match self {
            Self::Fast => "fast",
            Self::Slow => "",
            Self::Admin => "admin",
        };
        c_line(format!("allow-loading allow-stale {own}").trim_end())
    }

    fn acl_categories(self) -> CString {
        c_line(match self {
            Self::Fast => "fast",
            Self::Slow => "slow",
            Self::Admin => "admin slow dangerous",
        })
    }
}

/// One row of the command table.
pub struct Command {
    /// In lower case. A subcommand's is `parent|name`.
    pub name: &'static str,
    /// As in COMMAND: the name counts, and a negative number is a minimum.
    pub arity: c_int,
    /// Decides the flags and ACL categories.
    pub class: Class,
    /// The syntax after the name.
    pub params: &'static [Param],
    /// One sentence.
    pub summary: &'static str,
    /// For COMMAND DOCS.
    pub complexity: &'static str,
    /// The release that brought the command.
    pub since: &'static str,
    /// What to run.
    pub action: Action,
}

impl Command {
    /// The error for too many or too few arguments, in the server's words.
    pub fn arity_error(name: &str) -> Error {
        Error::new(format_args!("wrong number of arguments for '{name}' command"))
    }

    fn last_word(&self) -> &'static str {
        self.name.rsplit('|').next().unwrap_or(self.name)
    }

    /// Redis 6.2 knows neither a module command's arity nor its subcommands, so check both here.
    #[inline]
    fn run(&self, context: &Context, args: &[Arg], depth: usize) -> Outcome {
        if !fits_arity(self.arity, args.len()) {
            return Err(Self::arity_error(self.name));
        }
        match self.action {
            Action::Run(handler) => handler(context, &args[depth..]),
            Action::Choose(subcommands) => {
                let word = &args[depth];
                match subcommands.iter().find(|subcommand| word.is(subcommand.last_word())) {
                    Some(subcommand) => subcommand.run(context, args, depth + 1),
                    None => Err(Error::new(format_args!(
                        "unknown subcommand {}. Try {} HELP.",
                        quote(word.bytes()),
                        self.name.to_uppercase()
                    ))),
                }
            }
        }
    }
}

/// Whether `count` arguments, the name among them, suit `arity`.
#[inline]
pub fn fits_arity(arity: c_int, count: usize) -> bool {
    let wanted = arity.unsigned_abs() as usize;
    if arity > 0 { count == wanted } else { count >= wanted }
}

static TABLE: OnceLock<&'static [Command]> = OnceLock::new();

/// The server passes a handler no data of ours, so each row needs an entry point of its own.
unsafe extern "C" fn entry<const ROW: usize>(
    context: *mut RedisModuleCtx,
    argv: *mut *mut RedisModuleString,
    argc: c_int,
) -> c_int {
    // SAFETY: the server keeps the arguments for this call.
    dispatch(ROW, &Context(context), unsafe { Arg::slice(argv, argc) });
    OK
}

macro_rules! entries {
    ($($row:literal)*) => { &[$(Some(entry::<$row>)),*] };
}

const ENTRIES: &[RedisModuleCmdFunc] =
    entries![0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23];

#[inline(never)]
fn dispatch(row: usize, context: &Context, args: &[Arg]) {
    let run = || TABLE.get().expect("the table is registered")[row].run(context, args, 1);
    match barrier::contain(run) {
        Some(Ok(())) => {}
        Some(Err(error)) => context.reply_error(&error),
        None => context
            .reply_error(&Error::new("internal error in the slot module; see the server log")),
    }
}

/// Registers every command of `table`, with as much description as the server takes.
pub fn register(context: &Context, table: &'static [Command]) -> Result<(), String> {
    TABLE.get_or_init(|| table);
    for (row, command) in table.iter().enumerate() {
        if !create(context, command, ENTRIES[row]) {
            return Err(format!(
                "the server refused the command {}; is the name taken?",
                command.name
            ));
        }
    }
    Ok(())
}

fn create(context: &Context, command: &Command, entry: RedisModuleCmdFunc) -> bool {
    let get_command = optional_api!(RedisModule_GetCommand);
    let subcommands = match command.action {
        Action::Choose(subcommands) if get_command.is_some() => subcommands,
        _ => &[],
    };
    let own_entry = entry.filter(|_| subcommands.is_empty());
    let (name, flags) = (c_line(command.name), command.class.flags());
    // SAFETY: the context is that of the load, and the server copies the strings.
    let status = unsafe {
        api!(RedisModule_CreateCommand)(
            context.0,
            name.as_ptr(),
            own_entry,
            flags.as_ptr(),
            0,
            0,
            0,
        )
    };
    let Some(get_command) = get_command else { return status == OK };
    // SAFETY: as above. Each handle is that of a command which was just created.
    unsafe {
        let handle = |command: &Command| get_command(context.0, c_line(command.name).as_ptr());
        let describe = |command: &Command| {
            let categories = command.class.acl_categories();
            docs::describe(handle(command), command)
                && optional_api!(RedisModule_SetCommandACLCategories)
                    .is_none_or(|set| set(handle(command), categories.as_ptr()) == OK)
        };
        let create_subcommand = |subcommand: &Command| {
            let (name, flags) = (c_line(subcommand.last_word()), subcommand.class.flags());
            let create = api!(RedisModule_CreateSubcommand);
            create(handle(command), name.as_ptr(), entry, flags.as_ptr(), 0, 0, 0) == OK
                && describe(subcommand)
        };
        status == OK && describe(command) && subcommands.iter().all(create_subcommand)
    }
}
