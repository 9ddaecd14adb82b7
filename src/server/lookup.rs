//! What the server knows about a command.

use std::ffi::c_int;
use std::io;

use super::Arg;
use super::arg::OwnedArg;
use super::call::{call, call_with};
use super::context::detached;

/// A command's entry in COMMAND INFO.
pub struct CommandInfo {
    /// The built-in name, even where `rename-command` gave it another.
    pub name: String,
    /// As in COMMAND.
    pub arity: i32,
    /// The first key, last key and step, if they are the whole truth about its keys.
    pub key_range: Option<[i32; 3]>,
    /// Whether its first argument names a subcommand.
    pub has_subcommands: bool,
}

/// The entry for `name`. `None` if there is no such command, or if COMMAND itself was renamed.
pub fn command_info(name: &[u8]) -> Option<CommandInfo> {
    let answer = call(c"COMMAND", &[b"INFO", name])?;
    let entry = answer.root().at(0)?;
    let number = |index| i32::try_from(entry.at(index)?.integer()?).ok();
    let has_subcommands = entry.at(9).and_then(|subcommands| subcommands.at(0)).is_some();
    let fixed_keys = !has_subcommands && !entry.at(2)?.lists("movablekeys");
    Some(CommandInfo {
        name: String::from_utf8_lossy(entry.at(0)?.bytes()?).to_lowercase(),
        arity: number(1)?,
        key_range: fixed_keys.then_some([number(3)?, number(4)?, number(5)?]),
        has_subcommands,
    })
}

/// Whether the server has a command that goes by `name`.
pub fn command_exists(name: &str) -> bool {
    let name = OwnedArg::new(name.as_bytes());
    !matches!(key_positions(std::slice::from_ref(&name)), Err(Keyless::Unknown))
}

/// Why a command's keys cannot be given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keyless {
    /// There is no such command or subcommand.
    Unknown,
    /// It has too few or too many arguments.
    Arity,
    /// It is long, and COMMAND was renamed.
    Undisclosed,
}

/// From 7.0 the API leaks its working array whenever a command has more keys than this.
const MOST_KEYS_WITHOUT_LEAK: usize = 256;

/// The positions of the keys of `args`, which start with the name, found as cluster mode finds them.
///
/// Shard channels are left out, and the arity is checked only for commands that can have keys.
pub fn key_positions(args: &[Arg]) -> Result<Vec<usize>, Keyless> {
    let leaks = optional_api!(RedisModule_GetCommandKeysWithFlags).is_some();
    match args.len() {
        0 => Err(Keyless::Unknown),
        count if leaks && count > MOST_KEYS_WITHOUT_LEAK => positions_from_names(args),
        _ => positions_from_api(args),
    }
}

fn positions_from_api(args: &[Arg]) -> Result<Vec<usize>, Keyless> {
    let mut count = 0;
    // SAFETY: `Arg` is transparent over a live string, and the server only reads the array.
    let start = unsafe {
        let argv = args.as_ptr().cast_mut().cast();
        api!(RedisModule_GetCommandKeys)(detached(), argv, args.len() as c_int, &mut count)
    };
    if start.is_null() {
        // The server sets errno whenever it returns null: to 0 for a command without keys.
        return match io::Error::last_os_error().raw_os_error() {
            Some(libc::ENOENT) => Err(Keyless::Unknown),
            Some(libc::EINVAL) => Err(Keyless::Arity),
            _ => Ok(Vec::new()),
        };
    }
    // Another module's key callback can name any position.
    let checked =
        |&at| usize::try_from(at).ok().filter(|&at| at < args.len()).ok_or(Keyless::Arity);
    // SAFETY: the server allocated `count` positions, for us to free.
    unsafe {
        let positions =
            std::slice::from_raw_parts(start, count as usize).iter().map(checked).collect();
        api!(RedisModule_Free)(start.cast());
        positions
    }
}

/// COMMAND GETKEYS gives names. Any argument with the same bytes serves as a key's position, and
/// the search for each goes on from the last, since keys come in a few ascending runs.
fn positions_from_names(args: &[Arg]) -> Result<Vec<usize>, Keyless> {
    let answer = call_with(c"COMMAND", c"GETKEYS", args).ok_or(Keyless::Undisclosed)?;
    let mut last = 0;
    let locate = |name: &[u8]| {
        last = (last + 1..args.len()).chain(0..=last).find(|&at| args[at].bytes() == name)?;
        Some(last)
    };
    Ok(answer.root().elements().filter_map(|name| name.bytes()).filter_map(locate).collect())
}
