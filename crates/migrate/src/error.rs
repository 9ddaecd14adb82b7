//! Why a job could not be done.

use std::fmt;

/// The result of anything that talks to a server.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A message for the user, which never holds a password.
#[derive(Debug, Clone)]
pub struct Error {
    /// What a caller can do about it.
    pub kind: ErrorKind,
    message: String,
}

/// What a caller can do about an [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ErrorKind {
    /// A connection broke or a server is between states. New connections may succeed, but the
    /// commands that were in flight may or may not have run.
    Transient,
    /// A server answered with an error. The connection is still usable.
    Refused,
    /// Trying again would not help.
    Fatal,
}

/// What CLUSTER SETSLOT says after a failover, until the nodes have heard of each other's new roles.
/// That can take seconds.
const ROLE_REFUSALS: [&str; 2] = ["Target node is not a", "use SETSLOT only with"];

impl Error {
    /// An error that trying again would not mend.
    pub fn fatal(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Fatal, message: message.into() }
    }

    /// An error after which new connections may succeed.
    pub fn transient(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Transient, message: message.into() }
    }

    /// The error `reply` that `server` gave to `what`.
    pub fn refused(server: impl fmt::Display, what: impl fmt::Display, reply: &str) -> Self {
        let kind = match reply.split(' ').next().unwrap_or_default() {
            "LOADING" | "CLUSTERDOWN" | "TRYAGAIN" | "BUSY" | "MASTERDOWN" | "MOVED" | "ASK"
            | "UNBLOCKED" => ErrorKind::Transient,
            _ if ROLE_REFUSALS.iter().any(|words| reply.contains(words)) => ErrorKind::Transient,
            _ => ErrorKind::Refused,
        };
        let reply = reply.strip_prefix("ERR ").unwrap_or(reply).replace(char::is_control, " ");
        Self { kind, message: format!("{server} refused {what}: {}", reply.trim_end()) }
    }

    /// The same error, followed by a sentence that says what to do.
    pub fn advise(mut self, next_step: impl fmt::Display) -> Self {
        self.message = format!("{}. {next_step}", self.message.trim_end_matches('.'));
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<Error> for String {
    fn from(error: Error) -> Self {
        error.message
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_over_a_nodes_role_passes_and_a_denied_right_does_not() {
        let kind = |reply| Error::refused("node", "CLUSTER SETSLOT", reply).kind;
        assert_eq!(kind("ERR Target node is not a master"), ErrorKind::Transient);
        assert_eq!(kind("ERR Please use SETSLOT only with masters."), ErrorKind::Transient);
        assert_eq!(kind("NOPERM this user has no permissions"), ErrorKind::Refused);
    }
}
