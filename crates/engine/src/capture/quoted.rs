//! The arguments of a MONITOR line, read a piece at a time: `"SET" "caf\xc3\xa9" "a \"b\""`.
//!
//! The escapes are those of Redis and those of JSON, which do not clash.
//!
//! RedisInsight's export needs one more step. It takes each argument with Redis's escapes still in
//! it, and writes that as JSON, so the key above becomes `"caf\\xc3\\xa9"`. In MONITOR's own output
//! the same text would be a key with two real backslashes. The first reading is chosen once an
//! argument has two such `\\xHH`, and only while nothing shows that the file is not an export.

use memchr::memchr2;

use super::CapturedArgs;
use crate::text::encoding::join_units;
use crate::text::words::{control, hex_byte};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    /// Before an argument's opening quote.
    #[default]
    Before,
    Inside,
    /// After a backslash.
    Escape,
    /// Within `\xHH` or `\uHHHH`.
    Digits {
        left: u8,
        value: u16,
        unicode: bool,
    },
    /// Just after an argument's closing quote.
    After,
    /// After the quote that closes a line which was quoted whole.
    Closed,
    Damaged,
}

/// Whether the capture is RedisInsight's export.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Export {
    #[default]
    Perhaps,
    Yes,
    No,
}

/// Reads the arguments of one line after another.
#[derive(Default)]
pub struct Scanner {
    state: State,
    /// For each outer layer of quoting, whether the last byte was its backslash.
    layers: Vec<bool>,
    unwrapped: Vec<u8>,
    high_surrogate: Option<u16>,
    /// Whether the argument that is being read holds a backslash.
    has_backslash: bool,
    export: Export,
}

impl Scanner {
    /// Starts on a line that was quoted whole `layers` times.
    pub fn start(&mut self, layers: usize) {
        (self.state, self.high_surrogate, self.has_backslash) = (State::Before, None, false);
        self.layers.clear();
        self.layers.resize(layers, false);
    }

    /// Notes that the capture has something that RedisInsight does not write.
    pub fn rule_out_export(&mut self) {
        self.export = Export::No;
    }

    /// Reads the next `piece` of the line into `args`.
    pub fn read(&mut self, piece: &[u8], args: &mut CapturedArgs) {
        if self.layers.is_empty() {
            return self.scan(piece, args);
        }
        let mut unwrapped = std::mem::take(&mut self.unwrapped);
        unwrapped.clear();
        unwrapped.extend(piece.iter().filter(|&&byte| {
            self.layers.iter_mut().all(|escaped| {
                *escaped = !*escaped && byte == b'\\';
                !*escaped
            })
        }));
        self.scan(&unwrapped, args);
        self.unwrapped = unwrapped;
    }

    /// Notes that the line cannot be trusted.
    pub fn spoil(&mut self) {
        self.state = State::Damaged;
    }

    /// Whether the line may end here.
    pub fn is_whole(&self) -> bool {
        matches!(self.state, State::Before | State::After | State::Closed)
    }

    fn scan(&mut self, mut text: &[u8], args: &mut CapturedArgs) {
        loop {
            if self.state == State::Inside {
                // Binary values have one escape after another, with nothing to search through.
                let plain = match text {
                    [b'\\', ..] => 0,
                    _ => memchr2(b'"', b'\\', text).unwrap_or(text.len()),
                };
                args.extend(&text[..plain]);
                text = &text[plain..];
            }
            let Some((&byte, rest)) = text.split_first() else { return };
            text = rest;
            self.state = self.step(byte, args);
        }
    }

    #[inline]
    fn step(&mut self, byte: u8, args: &mut CapturedArgs) -> State {
        match (self.state, byte) {
            (State::Before, b'"') => State::Inside,
            (State::Before | State::After, b' ' | b'\r') => State::Before,
            (State::After, b'"') if !self.layers.is_empty() => State::Closed,
            (State::Closed, b' ' | b'\r') => State::Closed,
            (State::Inside, b'\\') => State::Escape,
            (State::Inside, _) => {
                if std::mem::take(&mut self.has_backslash) && self.export != Export::No {
                    self.undo_export(args);
                }
                args.end_arg();
                State::After
            }
            (State::Escape, _) => self.escape(byte, args),
            (State::Digits { left, value, unicode }, _) => {
                let Some(digit) = char::from(byte).to_digit(16) else { return State::Damaged };
                let value = value << 4 | digit as u16;
                if left > 1 {
                    return State::Digits { left: left - 1, value, unicode };
                } else if !unicode {
                    args.extend(&[value as u8]);
                } else if let Some(character) = join_units(&mut self.high_surrogate, value) {
                    args.extend(character.encode_utf8(&mut [0; 4]).as_bytes());
                }
                State::Inside
            }
            _ => State::Damaged,
        }
    }

    fn escape(&mut self, letter: u8, args: &mut CapturedArgs) -> State {
        match letter {
            b'\\' => self.has_backslash = true,
            b'"' => {}
            _ => self.export = Export::No,
        }
        let byte = match letter {
            b'x' => return State::Digits { left: 2, value: 0, unicode: false },
            b'u' => return State::Digits { left: 4, value: 0, unicode: true },
            b'f' => 0x0c,
            b'\\' | b'"' | b'/' => letter,
            _ => match control(letter) {
                Some(byte) => byte,
                None => return State::Damaged,
            },
        };
        args.extend(&[byte]);
        State::Inside
    }

    #[cold]
    fn undo_export(&mut self, args: &mut CapturedArgs) {
        match unescape(args.current()) {
            Some((bytes, hex_escapes)) if hex_escapes >= 2 || self.export == Export::Yes => {
                self.export = Export::Yes;
                args.replace_current(&bytes);
            }
            None if !args.is_cut(args.count()) => self.export = Export::No,
            _ => {}
        }
    }
}

/// The bytes that Redis would have written as `text`, and how many `\xHH` that took.
fn unescape(mut text: &[u8]) -> Option<(Vec<u8>, usize)> {
    let (mut bytes, mut hex_escapes) = (Vec::new(), 0);
    loop {
        let (byte, rest) = match text {
            [] => return Some((bytes, hex_escapes)),
            [b'\\', b'\\', rest @ ..] => (b'\\', rest),
            [b'\\', b'x', high, low, rest @ ..] => {
                hex_escapes += 1;
                (hex_byte(*high, *low).filter(|byte| !(b' '..=b'~').contains(byte))?, rest)
            }
            [b'\\', rest @ ..] => (control(*rest.first()?)?, &rest[1..]),
            [byte, rest @ ..] => (*byte, rest),
        };
        bytes.push(byte);
        text = rest;
    }
}
