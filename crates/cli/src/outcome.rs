//! How a run ends: its errors, its output and its exit status.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

pub use engine::verdict::GateOutcome as Status;
use migrate::connection::Reply;

/// A result whose error is a message for the user.
pub type Outcome<T> = Result<T, String>;

/// The name that stands for standard input.
pub const STDIN: &str = "-";

/// Makes an error's message say which file it is about.
pub fn about<E: Display>(file: &Path) -> impl Fn(E) -> String {
    move |error| match file.to_string_lossy() {
        name if name == STDIN => format!("standard input: {error}"),
        name => format!("{}: {error}", name.replace(char::is_control, "?")),
    }
}

/// The module's `reply`, unless it is an error, which is already worded for the user.
pub fn unless_error(reply: Reply) -> Outcome<Reply> {
    match reply {
        Reply::Error(text) => Err(text.strip_prefix("ERR ").unwrap_or(&text).to_owned()),
        reply => Ok(reply),
    }
}

/// Writes to standard output. A reader that leaves early, as `head` does, is no error.
pub fn print(text: &[u8]) -> Outcome<()> {
    match io::stdout().write_all(text).and_then(|()| io::stdout().flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(format!("cannot print: {error}"))
        }
        _ => Ok(()),
    }
}
