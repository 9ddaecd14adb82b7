//! Reads captures: bytes in, commands out.
//!
//! A capture is MONITOR's output, in any form in which people save it, or the RESP that one client
//! sent. It may arrive in chunks that are cut at any byte, and gives the same commands however it
//! is cut. Only the command that is being read is held, within the limits in `args.rs`.

mod args;
mod array;
mod docker;
mod head;
mod lines;
mod quoted;
pub mod rdb;
mod refusal;
mod sink;
mod skipped;
#[cfg(test)]
mod tests;
pub mod tools;

pub use args::CapturedArgs;
pub use head::Head;
pub use refusal::Refusal;
pub use sink::CommandSink;
pub use skipped::{Reason, Skipped};

use crate::text::encoding::Encoding;
use docker::DockerLog;
use lines::Lines;
use rdb::{EndFinder, Header};

/// How many bytes it takes to tell a file's kind and encoding.
const TELLING_BYTES: usize = 16;

/// What a capture's lines are wrapped in.
enum Wrapping {
    Text(Encoding),
    Docker(DockerLog),
    /// They follow an RDB file, as in an AOF.
    Preamble(EndFinder),
}

/// Reads one capture.
#[derive(Default)]
pub struct Reader {
    /// The first bytes, until there are enough to tell the wrapping.
    start: Vec<u8>,
    wrapping: Option<Wrapping>,
    lines: Lines,
}

impl Reader {
    /// Reads the next `chunk`, and gives `sink` each command that it completes. A refusal comes
    /// before any command, and ends the capture.
    pub fn read(&mut self, mut chunk: &[u8], sink: &mut impl CommandSink) -> Result<(), Refusal> {
        if self.wrapping.is_none() {
            let (start, rest) = chunk.split_at(chunk.len().min(TELLING_BYTES - self.start.len()));
            self.start.extend_from_slice(start);
            if self.start.len() < TELLING_BYTES {
                return Ok(());
            }
            self.read_start(sink)?;
            chunk = rest;
        }
        let mut text = Vec::new();
        match &mut self.wrapping {
            Some(Wrapping::Text(Encoding::Bytes)) | None => return self.lines.read(chunk, sink),
            Some(Wrapping::Text(Encoding::Utf16(utf16))) => utf16.decode(chunk, &mut text),
            Some(Wrapping::Docker(log)) => log.decode(chunk, &mut text),
            Some(Wrapping::Preamble(finder)) => {
                let Some(rest) = finder.read(chunk) else { return Ok(()) };
                (text, self.wrapping) = (rest, Some(Wrapping::Text(Encoding::Bytes)));
            }
        }
        self.lines.read(&text, sink)
    }

    /// Ends the capture. It is refused if it had no command.
    pub fn finish(&mut self, sink: &mut impl CommandSink) -> Result<(), Refusal> {
        if self.wrapping.is_none() {
            self.read_start(sink)?;
        }
        self.lines.finish(sink)
    }

    /// The lines that were skipped so far.
    pub fn skipped(&self) -> Skipped {
        self.lines.skipped
    }

    /// Whether it has given a command, so that it cannot be refused any more.
    pub fn has_begun(&self) -> bool {
        self.lines.commands > 0
    }

    /// Whether `chunk` is plainly the start of another capture, and not more of this one.
    pub fn is_interrupted_by(&self, chunk: &[u8]) -> bool {
        let has_mark = Encoding::of(chunk).1 > 0;
        match self.wrapping {
            None | Some(Wrapping::Preamble(_)) => false,
            Some(Wrapping::Text(Encoding::Bytes)) => {
                has_mark || self.lines.is_interrupted_by(chunk)
            }
            Some(_) => has_mark,
        }
    }

    fn read_start(&mut self, sink: &mut impl CommandSink) -> Result<(), Refusal> {
        let start = std::mem::take(&mut self.start);
        if let Some(refusal) = Refusal::of_file(&start) {
            return Err(refusal);
        }
        let (encoding, mark) = Encoding::of(&start);
        self.wrapping = Some(if Header::read(&start).is_some() {
            self.lines.lookalike = Some(Refusal::Rdb);
            Wrapping::Preamble(EndFinder::default())
        } else if start[mark..].starts_with(docker::RECORD_START) {
            Wrapping::Docker(DockerLog::default())
        } else {
            Wrapping::Text(encoding)
        });
        self.read(&start[mark..], sink)
    }
}
