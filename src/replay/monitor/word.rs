//! Picks out the commands that say something about a connection.

use engine::capture::CapturedArgs;

/// Such a command.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Word {
    Multi,
    Exec,
    Discard,
    Watch,
    Unwatch,
    Select,
    /// AUTH, HELLO or CLIENT SETINFO, with which a new connection starts.
    Greeting,
    /// QUIT or RESET.
    Farewell,
    Other,
}

impl Word {
    /// Which of them `args` is.
    #[inline]
    pub fn of(args: &CapturedArgs) -> Self {
        let is = |at, word: &str| args.get(at).eq_ignore_ascii_case(word.as_bytes());
        match args.get(0).first().map_or(0, u8::to_ascii_lowercase) {
            b'm' if is(0, "multi") => Self::Multi,
            b'e' if is(0, "exec") => Self::Exec,
            b'd' if is(0, "discard") => Self::Discard,
            b'w' if is(0, "watch") => Self::Watch,
            b'u' if is(0, "unwatch") => Self::Unwatch,
            b's' if is(0, "select") => Self::Select,
            b'a' | b'h' if is(0, "auth") || is(0, "hello") => Self::Greeting,
            b'c' if is(0, "client") && is(1, "setinfo") => Self::Greeting,
            b'q' | b'r' if is(0, "quit") || is(0, "reset") => Self::Farewell,
            _ => Self::Other,
        }
    }
}
