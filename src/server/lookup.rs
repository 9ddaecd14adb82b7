//! What the server knows about a command.

use std::ffi::c_int;
use std::io;

use super::arg::OwnedArg;
use super::call::call;
use super::context::detached;
use super::{Arg, slice_or_empty};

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
    !matches!(KeyList::of(std::slice::from_ref(&name)), Err(Malformed::Unknown))
}

/// Why the server would not get as far as a command's keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Malformed {
    /// There is no such command or subcommand.
    Unknown,
    /// It has too few or too many arguments.
    Arity,
}

/// The positions of a command's keys, found as cluster mode finds them.
pub struct KeyList {
    start: *mut c_int,
    count: usize,
}

impl KeyList {
    /// Asks the server about `args`, which start with the name. Shard channels are left out, and
    /// the arity is checked only for commands that can have keys.
    pub fn of(args: &[Arg]) -> Result<Self, Malformed> {
        if args.is_empty() {
            return Err(Malformed::Unknown);
        }
        let mut count = 0;
        // SAFETY: `Arg` is transparent over a live string, and the server only reads the array.
        let start = unsafe {
            let argv = args.as_ptr().cast_mut().cast();
            api!(RedisModule_GetCommandKeys)(detached(), argv, args.len() as c_int, &mut count)
        };
        // The server sets errno whenever it returns null: to 0 for a command without keys.
        match start.is_null().then(|| io::Error::last_os_error().raw_os_error()).flatten() {
            Some(libc::ENOENT) => Err(Malformed::Unknown),
            Some(libc::EINVAL) => Err(Malformed::Arity),
            _ => {
                let list = Self { start, count: count as usize };
                // Another module's key callback can name any position.
                let valid =
                    list.positions().iter().all(|&at| (0..args.len() as c_int).contains(&at));
                if valid { Ok(list) } else { Err(Malformed::Arity) }
            }
        }
    }

    /// The positions, each within the arguments.
    pub fn positions(&self) -> &[c_int] {
        // SAFETY: the array is ours until `self` is dropped.
        unsafe { slice_or_empty(self.start, self.count) }
    }
}

impl Drop for KeyList {
    fn drop(&mut self) {
        // SAFETY: the server allocated the array for us to free, and takes null.
        unsafe { api!(RedisModule_Free)(self.start.cast()) }
    }
}
