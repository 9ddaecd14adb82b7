//! RESP replies, kept exact, so that equal replies mean equal bytes.

use std::fmt;
use std::io::{self, BufRead};

#[derive(Clone, PartialEq)]
pub enum Reply {
    Status(String),
    Error(String),
    Integer(i64),
    Double(String),
    Bulk(Vec<u8>),
    /// With its type byte: RESP has three spellings of nil.
    Nil(u8),
    Array(Vec<Reply>),
    /// Names and values in turn.
    Map(Vec<Reply>),
}

impl Reply {
    pub fn read(input: &mut impl BufRead) -> io::Result<Self> {
        let mut line = Vec::new();
        // The server lets a bare line feed into some of its own errors.
        while !line.ends_with(b"\r\n") && input.read_until(b'\n', &mut line)? > 0 {}
        let [kind, text @ .., b'\r', b'\n'] = &line[..] else {
            return Err(io::ErrorKind::UnexpectedEof.into());
        };
        let text = String::from_utf8_lossy(text).into_owned();
        let mut elements = |count| (0..count).map(|_| Self::read(input)).collect::<Result<_, _>>();
        Ok(match (kind, text.parse::<i64>()) {
            (b'+', _) => Self::Status(text),
            (b'-', _) => Self::Error(text),
            (b',', _) => Self::Double(text),
            (b':', Ok(number)) => Self::Integer(number),
            (b'_', _) | (b'$' | b'*', Ok(-1)) => Self::Nil(*kind),
            (b'*' | b'~' | b'>', Ok(count)) => Self::Array(elements(count)?),
            (b'%', Ok(count)) => Self::Map(elements(2 * count)?),
            (b'$' | b'=', Ok(length)) => {
                let mut bytes = vec![0; length as usize + 2];
                input.read_exact(&mut bytes)?;
                bytes.truncate(length as usize);
                Self::Bulk(bytes)
            }
            _ => panic!("not RESP: {}", line.escape_ascii()),
        })
    }

    #[track_caller]
    pub fn int(&self) -> i64 {
        let Self::Integer(number) = self else { panic!("not an integer: {self:?}") };
        *number
    }

    #[track_caller]
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Bulk(bytes) => bytes,
            Self::Status(text) | Self::Double(text) => text.as_bytes(),
            _ => panic!("not a string: {self:?}"),
        }
    }

    #[track_caller]
    pub fn text(&self) -> &str {
        str::from_utf8(self.bytes()).unwrap()
    }

    #[track_caller]
    pub fn items(&self) -> &[Reply] {
        let (Self::Array(items) | Self::Map(items)) = self else {
            panic!("not an array: {self:?}")
        };
        items
    }

    #[track_caller]
    pub fn texts(&self) -> Vec<&str> {
        self.items().iter().map(Self::text).collect()
    }

    #[track_caller]
    pub fn error(&self) -> &str {
        let Self::Error(text) = self else { panic!("not an error: {self:?}") };
        text
    }

    pub fn is_error(&self) -> bool {
        matches!(self, Self::Error(_))
    }

    pub fn is_nil(&self) -> bool {
        matches!(self, Self::Nil(_))
    }

    /// Whether this, or anything inside it, is an error.
    pub fn has_error(&self) -> bool {
        self.is_error() || matches!(self, Self::Array(items) if items.iter().any(Self::has_error))
    }

    #[track_caller]
    pub fn assert_error(&self, part: &str) {
        assert!(self.error().contains(part), "expected {part:?} in {self:?}");
    }

    /// The names of a map, in order.
    pub fn names(&self) -> Vec<&str> {
        self.items().iter().step_by(2).map(Self::text).collect()
    }
}

impl std::ops::Index<usize> for Reply {
    type Output = Reply;

    #[track_caller]
    fn index(&self, index: usize) -> &Reply {
        &self.items()[index]
    }
}

impl std::ops::Index<&str> for Reply {
    type Output = Reply;

    #[track_caller]
    fn index(&self, name: &str) -> &Reply {
        let Some(position) = self.names().iter().position(|found| *found == name) else {
            panic!("no {name} in {self:?}")
        };
        &self[2 * position + 1]
    }
}

impl fmt::Debug for Reply {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Status(text) => write!(out, "+{text}"),
            Self::Error(text) => write!(out, "-{text}"),
            Self::Double(text) => write!(out, ",{text}"),
            Self::Integer(number) => write!(out, "{number}"),
            Self::Bulk(bytes) => {
                write!(out, "\"{}\"", bytes[..bytes.len().min(2000)].escape_ascii())
            }
            Self::Nil(_) => write!(out, "nil"),
            Self::Array(items) | Self::Map(items) => out.debug_list().entries(items).finish(),
        }
    }
}
