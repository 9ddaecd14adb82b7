//! Where a capture's commands go.

use super::args::CapturedArgs;
use super::head::Head;

/// Takes the commands of a capture. Their arguments are `None` where they are too many to hold.
pub trait CommandSink {
    /// Takes a line of MONITOR's.
    fn monitored(&mut self, head: &Head, args: Option<&CapturedArgs>);

    /// Takes a command in RESP. An AOF may give its `time`, in microseconds since 1970.
    fn sent(&mut self, time: Option<u64>, args: Option<&CapturedArgs>);

    /// Notes that a command may be missing here, since the capture is damaged.
    fn lost(&mut self);

    /// Whether the words of a line are an inline command. They may as well be a sentence that
    /// starts with "hello" or "command".
    fn is_command(&mut self, words: &CapturedArgs) -> bool;
}
