//! A command in RESP, read a piece at a time: `*2`, `$3`, `GET`, `$1`, `a`, each on its own line.

use super::CapturedArgs;
use super::head::number;

/// How far an array of strings has been read.
#[derive(Clone, Copy)]
pub struct Array {
    /// The arguments that have not ended yet.
    args_left: u64,
    /// The bytes of the current argument that are still to come. `None` before its `$` line.
    bytes_left: Option<u64>,
    /// Whether a `$` line has come, so that this is more than a line that starts with `*`.
    pub has_begun: bool,
}

/// What a line did to an array.
pub enum Step {
    /// More is to come.
    More,
    /// It was the last.
    Done,
    /// It does not belong there.
    Broken,
}

impl Array {
    /// The array that `line` announces, if it does.
    pub fn announced_by(line: &[u8]) -> Option<Self> {
        let args_left = number(line.strip_prefix(b"*")?).filter(|&count| count > 0)?;
        Some(Self { args_left, bytes_left: None, has_begun: false })
    }

    /// Reads what `input` has of the current argument into `args`, and says how much that was.
    pub fn read_bytes(&mut self, input: &[u8], args: &mut CapturedArgs) -> usize {
        let Some(left @ 1..) = &mut self.bytes_left else { return 0 };
        let length = (input.len() as u64).min(*left);
        *left -= length;
        args.extend(&input[..length as usize]);
        length as usize
    }

    /// Reads a `$` line, or the empty rest of an argument's line.
    pub fn read_line(&mut self, line: &[u8], args: &mut CapturedArgs) -> Step {
        match (self.bytes_left.take(), line) {
            (None, [b'$', digits @ ..]) => {
                self.bytes_left = number(digits);
                self.has_begun |= self.bytes_left.is_some();
                if self.bytes_left.is_some() { Step::More } else { Step::Broken }
            }
            (Some(_), []) => {
                args.end_arg();
                self.args_left -= 1;
                if self.args_left == 0 { Step::Done } else { Step::More }
            }
            _ => Step::Broken,
        }
    }
}
