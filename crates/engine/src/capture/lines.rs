//! Splits a capture into lines, and decides what each is.
//!
//! No format is chosen for the whole file, because a capture can start anywhere and people's files
//! have other text in them. A line with a time and a client is MONITOR's. A line such as `*3` starts
//! a RESP command. Any other line is an inline command if the server knows its first word, unless
//! it stands among MONITOR's lines or in the remains of a RESP command. The rest is skipped.
//!
//! A skipped line that shows any sign of having been part of a command counts as a lost command.
//! That includes the second half of a wrapped line, whose first half may have looked whole.

use memchr::{memchr_iter, memchr2, memchr3, memmem};

use super::array::{Array, Step};
use super::head::{Head, after_time, number};
use super::quoted::Scanner;
use super::{CapturedArgs, CommandSink, Reason, Refusal, Skipped};
use crate::text::{pasted, words};

/// The most of a line that is held at once, and so the longest inline command, as in the server.
/// Longer MONITOR lines are read as they come.
pub const LONGEST_LINE: usize = 64 << 10;

/// What the text so far was.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Format {
    #[default]
    Unknown,
    Monitor,
    Resp,
    /// RESP, within a command whose start is missing.
    Remains,
}

/// What becomes of the rest of a line that is longer than [`LONGEST_LINE`].
#[derive(Clone, Copy)]
enum LongLine {
    Scanned,
    Dropped,
}

/// Reads text that may be cut at any byte.
#[derive(Default)]
pub struct Lines {
    /// The lines that gave no command.
    pub skipped: Skipped,
    /// How many commands were read.
    pub commands: u64,
    /// What the text seems to be, should it have no command.
    pub lookalike: Option<Refusal>,
    /// How many lines have ended.
    ended: u64,
    /// Whether the last line ended with a CR, which an LF may still follow.
    is_after_cr: bool,
    /// The number of the last line that was part of a lost command.
    last_lost: Option<u64>,
    /// The start of a line whose end has not come.
    pending: Vec<u8>,
    long_line: Option<LongLine>,
    format: Format,
    /// The RESP command that is being read, and its first line.
    array: Option<(Array, u64)>,
    /// Whether something that only a server sends came before any command.
    saw_reply: bool,
    /// The time in an AOF's last annotation.
    annotated_time: Option<u64>,
    head: Head,
    scanner: Scanner,
    args: CapturedArgs,
}

impl Lines {
    /// Reads `text`, and gives `sink` each command that it completes.
    pub fn read(&mut self, mut text: &[u8], sink: &mut impl CommandSink) -> Result<(), Refusal> {
        while let [first, rest @ ..] = text {
            if self.is_after_cr {
                // A terminal adds a CR of its own before CRLF.
                self.is_after_cr = *first == b'\r';
                if matches!(first, b'\r' | b'\n') {
                    text = rest;
                    continue;
                }
            }
            if let Some((array, _)) = &mut self.array {
                let (value, rest) = text.split_at(array.read_bytes(text, &mut self.args));
                self.ended += count_newlines(value);
                text = rest;
            }
            let Some(end) = find_line_end(text) else {
                self.hold(text, sink);
                break;
            };
            if self.pending.is_empty() && self.long_line.is_none() && end <= LONGEST_LINE {
                self.read_line(&text[..end], sink)?;
            } else {
                self.hold(&text[..end], sink);
                self.end_held_line(sink)?;
            }
            self.ended += 1;
            let is_crlf = text[end..].starts_with(b"\r\n");
            self.is_after_cr = text[end] == b'\r' && !is_crlf;
            text = &text[end + 1 + usize::from(is_crlf)..];
        }
        Ok(())
    }

    /// Reads the last line, which may lack its end.
    pub fn finish(&mut self, sink: &mut impl CommandSink) -> Result<(), Refusal> {
        // MONITOR puts a space only before another argument.
        if self.pending.ends_with(b"\" ") && self.head.clone().read(&self.pending).is_some() {
            self.pending.push(b'"');
        }
        if self.array.is_none() {
            self.end_held_line(sink)?;
        }
        let ends_in_command = self.array.is_some_and(|(array, _)| array.has_begun);
        if let Some((_, first_line)) = self.array.take() {
            let last_line = self.ended + u64::from(!self.pending.is_empty());
            self.skipped.add(first_line, last_line.max(first_line), Reason::CutOff);
            self.skipped.lost_commands += 1;
        }
        match self.commands {
            0 if self.saw_reply && self.ended > 1 => Err(Refusal::Replies),
            0 if self.format == Format::Monitor || ends_in_command => Err(Refusal::AllDamaged),
            0 => Err(self.lookalike.unwrap_or(Refusal::NoCommand)),
            _ => Ok(()),
        }
    }

    /// Whether `text` looks like the start of another capture rather than like more of this one.
    pub fn is_interrupted_by(&self, text: &[u8]) -> bool {
        let mut lines = text[..text.len().min(1024)].split(|&byte| byte == b'\n');
        let first = lines.next().unwrap_or_default().trim_ascii_end();
        let in_line = !self.pending.is_empty() || self.long_line.is_some();
        let mut head = Head::default();
        if self.commands == 0 && self.format == Format::Unknown && !self.pending.contains(&b'[') {
            false
        } else if head.read(first).is_some() {
            let in_time = !self.pending.contains(&b'[') && self.long_line.is_none();
            let goes_back = head.time < self.head.time || self.format != Format::Monitor;
            if in_line { !in_time } else { goes_back }
        } else if Array::announced_by(first).is_some() {
            let is_command = lines.next().is_some_and(|line| line.starts_with(b"$"));
            is_command && (in_line || self.array.is_some() || self.format == Format::Monitor)
        } else {
            is_greeting(first) && lines.any(|line| head.read(line).is_some())
        }
    }

    /// Keeps a `piece` of a line for when the line ends, or reads it now if the line is long.
    fn hold(&mut self, mut piece: &[u8], sink: &mut impl CommandSink) {
        if self.long_line.is_none() {
            let (held, rest) = piece.split_at(piece.len().min(LONGEST_LINE - self.pending.len()));
            self.pending.extend_from_slice(held);
            if rest.is_empty() {
                return;
            }
            self.abandon_array(sink);
            let start = std::mem::take(&mut self.pending);
            let scanned = self.start_monitor_line(&start);
            self.long_line = Some(if scanned { LongLine::Scanned } else { LongLine::Dropped });
            if may_be_pasted(&start[start.iter().position(|&byte| byte == b'"').unwrap_or(0)..]) {
                self.scanner.spoil();
            }
            piece = rest;
        }
        if let Some(LongLine::Scanned) = self.long_line {
            self.scanner.read(piece, &mut self.args);
            if may_be_pasted(piece) {
                self.scanner.spoil();
            }
        }
    }

    fn end_held_line(&mut self, sink: &mut impl CommandSink) -> Result<(), Refusal> {
        match self.long_line.take() {
            Some(LongLine::Scanned) => self.end_monitor_line(sink),
            Some(LongLine::Dropped) => self.lose_line(Reason::NotACommand, sink),
            None => {
                let line = std::mem::take(&mut self.pending);
                return self.read_line(&line, sink);
            }
        }
        Ok(())
    }

    #[inline]
    fn read_line(&mut self, line: &[u8], sink: &mut impl CommandSink) -> Result<(), Refusal> {
        if let Some((array, _)) = &mut self.array {
            match array.read_line(line, &mut self.args) {
                Step::More => return Ok(()),
                Step::Done => return self.end_array(sink),
                Step::Broken => self.abandon_array(sink),
            }
        }
        if let Some(array) = Array::announced_by(line) {
            self.args.clear();
            self.array = Some((array, self.ended + 1));
        } else if !pasted::is_plain(line) {
            self.read_pasted_line(line, sink);
        } else if self.start_monitor_line(line) {
            self.end_monitor_line(sink);
        } else {
            self.read_other_line(line, line, sink);
        }
        Ok(())
    }

    /// MONITOR writes only printable ASCII, so something has changed this line, if it is one of its.
    #[cold]
    fn read_pasted_line(&mut self, line: &[u8], sink: &mut impl CommandSink) {
        let uncoloured = pasted::without_colours(line);
        let mut restored = pasted::straightened(&uncoloured);
        restored.iter_mut().filter(|byte| **byte == b'\t').for_each(|byte| *byte = b' ');
        if !self.start_monitor_line(&restored) {
            let typed = if pasted::has_typographic_syntax(&uncoloured) { &restored } else { line };
            return self.read_other_line(&restored, typed, sink);
        } else if !self.scanner.is_whole() {
            // Someone may have turned a value's escapes into real curly quotes.
            self.start_monitor_line(&uncoloured);
        }
        self.end_monitor_line(sink);
    }

    fn start_monitor_line(&mut self, line: &[u8]) -> bool {
        let Some(body) = self.head.read(line) else { return false };
        if !body.bare {
            self.scanner.rule_out_export();
        }
        self.format = Format::Monitor;
        self.args.clear();
        self.scanner.start(body.layers);
        self.scanner.read(body.text, &mut self.args);
        true
    }

    fn end_monitor_line(&mut self, sink: &mut impl CommandSink) {
        if !self.scanner.is_whole() {
            self.last_lost = None;
            return self.lose_line(Reason::CutOff, sink);
        }
        self.commands += 1;
        let args = Some(&self.args).filter(|args| !args.overflowed());
        sink.monitored(&self.head, args);
    }

    fn end_array(&mut self, sink: &mut impl CommandSink) -> Result<(), Refusal> {
        if self.saw_reply && self.commands == 0 {
            return Err(Refusal::Replies);
        }
        (self.array, self.format) = (None, Format::Resp);
        self.commands += 1;
        sink.sent(self.annotated_time, Some(&self.args).filter(|args| !args.overflowed()));
        Ok(())
    }

    /// Skips the lines of the RESP command that is being read, since the current line breaks it.
    fn abandon_array(&mut self, sink: &mut impl CommandSink) {
        let Some((array, first_line)) = self.array.take() else { return };
        let is_resp = array.has_begun || self.format == Format::Resp;
        let reason = if is_resp { Reason::CutOff } else { Reason::NotACommand };
        self.skipped.add(first_line, self.ended.max(first_line), reason);
        if is_resp {
            self.format = Format::Remains;
            self.skipped.lost_commands += 1;
            sink.lost();
        }
    }

    /// Reads a `line` that has no time and client. As an inline command, it would be `typed`.
    #[cold]
    fn read_other_line(&mut self, line: &[u8], typed: &[u8], sink: &mut impl CommandSink) {
        // The server ignores the first three as well.
        if matches!(line.trim_ascii(), b"" | b"*0" | b"*-1" | b"\x1a") {
            return;
        }
        if let Some(seconds) = line.strip_prefix(b"#TS:").and_then(number) {
            self.annotated_time = seconds.checked_mul(1_000_000);
            return;
        }
        if is_greeting(line) {
            self.scanner.rule_out_export();
        }
        self.saw_reply |= self.commands == 0 && is_reply(line, self.ended == 0);
        if self.commands == 0 && self.lookalike.is_none() {
            self.lookalike = Refusal::of_line(line);
        }
        if line.strip_prefix(b"$").and_then(number).is_some() && self.format != Format::Monitor {
            if self.format == Format::Resp {
                sink.lost();
            }
            self.skipped.lost_commands += u64::from(self.format != Format::Remains);
            self.format = Format::Remains;
        }
        // SLOWLOG's raw output has a command's name on a line of its own.
        let may_be_inline = matches!(self.format, Format::Unknown | Format::Resp)
            && !self.saw_reply
            && (self.commands > 0 || self.lookalike != Some(Refusal::Slowlog));
        if may_be_inline && self.read_inline(typed, sink) {
            return;
        }
        match self.format {
            Format::Remains => self.skip_line(Reason::CutOff),
            _ if is_greeting(line) => self.skip_line(Reason::Greeting),
            _ if self.is_part_of_monitor_line(line) => self.lose_line(Reason::CutOff, sink),
            _ => self.skip_line(Reason::NotACommand),
        }
    }

    /// Whether `line` is an inline command, whole or cut off within quotes.
    fn read_inline(&mut self, line: &[u8], sink: &mut impl CommandSink) -> bool {
        let whole = words::split(line);
        let is_whole = whole.is_some();
        let closed =
            || [b"\"", b"'"].iter().find_map(|quote| words::split(&[line, *quote].concat()));
        self.args.clear();
        for word in whole.or_else(closed).unwrap_or_default() {
            self.args.extend(&word);
            self.args.end_arg();
        }
        let is_command = self.args.count() > 0 && sink.is_command(&self.args);
        if is_command && is_whole {
            self.commands += 1;
            sink.sent(self.annotated_time, Some(&self.args));
        } else if is_command {
            self.lose_line(Reason::CutOff, sink);
        }
        is_command
    }

    fn skip_line(&mut self, reason: Reason) {
        self.skipped.add(self.ended + 1, self.ended + 1, reason);
    }

    /// Skips a line that may have been a command.
    fn lose_line(&mut self, reason: Reason, sink: &mut impl CommandSink) {
        self.skip_line(reason);
        // The pieces of a wrapped line follow one another, and are one command.
        let is_more_of_it = self.last_lost.replace(self.ended + 1) == Some(self.ended);
        self.skipped.lost_commands += u64::from(!is_more_of_it);
        sink.lost();
    }

    /// Whether `line` is what is left of a MONITOR line that was cut or wrapped.
    fn is_part_of_monitor_line(&self, line: &[u8]) -> bool {
        let between_arguments: [&[u8]; 5] = [b"\" \"", b"] \"", b"| \"", b"\" \\\"", b"] \\\""];
        let line = line.trim_ascii();
        let first_sign = line.iter().find(|byte| byte.is_ascii_alphanumeric() || **byte == b'"');
        let is_start_of_time = self.format == Format::Monitor
            && !line.is_empty()
            && self.head.time.to_string().as_bytes().starts_with(&line[..line.len().min(4)])
            && number(line).is_some();
        between_arguments.iter().any(|mark| memmem::find(line, mark).is_some())
            || first_sign == Some(&b'"')
            || after_time(line).is_some_and(|rest| rest.is_empty() || rest.starts_with(b" ["))
            || is_start_of_time
    }
}

/// Most of RESP's lines end within a few bytes, sooner than a vector search pays off.
#[inline]
fn find_line_end(text: &[u8]) -> Option<usize> {
    match text {
        [b'\r', b'\n', ..] => Some(0),
        [b'$' | b'*', b'0'..=b'9', b'\r', b'\n', ..] => Some(2),
        [b'$' | b'*', b'0'..=b'9', b'0'..=b'9', b'\r', b'\n', ..] => Some(3),
        _ => memchr2(b'\n', b'\r', text),
    }
}

#[inline]
fn count_newlines(value: &[u8]) -> u64 {
    if value.len() < 32 {
        value.iter().map(|&byte| u64::from(byte == b'\n')).sum()
    } else {
        memchr_iter(b'\n', value).count() as u64
    }
}

/// Whether `line` is the answer to MONITOR itself.
fn is_greeting(line: &[u8]) -> bool {
    matches!(line.trim_ascii(), b"OK" | b"+OK" | b"\"OK\"")
}

/// Whether only a server would send `line`. A first line may be the end of a key, such as `:17`.
fn is_reply(line: &[u8], is_first: bool) -> bool {
    match line {
        b"+OK" | b"+PONG" | b"+QUEUED" | b"$-1" => true,
        [b'%', digits @ ..] => is_first && number(digits).is_some(),
        [b':', digits @ ..] => !is_first && number(digits).is_some(),
        _ => false,
    }
}

/// Whether `piece` may hold a colour code, a curly quote or a no-break space. A long line is read as
/// it comes, so they cannot be taken out of it.
fn may_be_pasted(piece: &[u8]) -> bool {
    memchr3(0x1b, 0xe2, 0xc2, piece).is_some()
}
