//! Replies: streamed on hot paths, and built as a [`Value`] elsewhere, so that a reply is whole
//! before any of it is sent.

use std::ffi::c_long;

use super::{Context, c_line};

/// A reply is long from this size, where each element counts for as much as it takes to write.
const LONG_REPLY_BYTES: usize = 256 << 10;
const ELEMENT_BYTES: usize = 128;

/// An error reply, starting with its code.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(pub String);

impl Error {
    /// An error with the code `ERR`.
    pub fn new(message: impl std::fmt::Display) -> Self {
        Self(format!("ERR {message}"))
    }
}

/// A whole reply.
#[derive(Clone, Debug)]
pub enum Value {
    /// Nothing.
    Nil,
    /// An integer.
    Integer(i64),
    /// A number with a fraction; in RESP2 a string.
    Double(f64),
    /// A binary string.
    Bytes(Vec<u8>),
    /// One line of text, which redis-cli shows without quotes.
    Line(String),
    /// An array.
    Array(Vec<Value>),
    /// A map in RESP3; in RESP2 a flat array.
    Map(Vec<(&'static str, Value)>),
}

impl Value {
    /// An array of `items`.
    pub fn array<T: Into<Value>>(items: impl IntoIterator<Item = T>) -> Self {
        Self::Array(items.into_iter().map(Into::into).collect())
    }

    /// The reply `OK`.
    pub fn ok() -> Self {
        Self::Line("OK".to_owned())
    }

    /// Whether writing it out would take more than a fraction of a millisecond.
    pub(super) fn is_long(&self) -> bool {
        self.fit(LONG_REPLY_BYTES).is_none()
    }

    /// What it leaves of `room`, if it fits.
    fn fit(&self, room: usize) -> Option<usize> {
        let room = room.checked_sub(ELEMENT_BYTES)?;
        match self {
            Self::Nil | Self::Integer(_) | Self::Double(_) => Some(room),
            Self::Bytes(bytes) => room.checked_sub(bytes.len()),
            Self::Line(text) => room.checked_sub(text.len()),
            Self::Array(items) => items.iter().try_fold(room, |room, item| item.fit(room)),
            Self::Map(fields) => fields.iter().try_fold(room, |room, (_, value)| value.fit(room)),
        }
    }

    /// An array of lines, as HELP commands give.
    pub fn lines(lines: Vec<String>) -> Self {
        Self::array(lines.into_iter().map(Self::Line))
    }
}

impl From<u16> for Value {
    fn from(number: u16) -> Self {
        Self::Integer(number.into())
    }
}

impl From<u64> for Value {
    fn from(number: u64) -> Self {
        Self::Integer(number.try_into().unwrap_or(i64::MAX))
    }
}

impl From<&[u8]> for Value {
    fn from(bytes: &[u8]) -> Self {
        Self::Bytes(bytes.to_vec())
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        text.as_bytes().into()
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Nil, Into::into)
    }
}

impl Context {
    /// Sends an integer.
    #[inline]
    pub fn reply_integer(&self, number: impl Into<i64>) {
        // SAFETY: the context is live.
        unsafe { api!(RedisModule_ReplyWithLongLong)(self.0, number.into()) };
    }

    /// Sends a binary string.
    pub fn reply_bytes(&self, bytes: &[u8]) {
        // SAFETY: the context is live, and the server copies the bytes.
        unsafe {
            api!(RedisModule_ReplyWithStringBuffer)(self.0, bytes.as_ptr().cast(), bytes.len())
        };
    }

    /// Starts an array. Exactly `length` replies must follow.
    pub fn reply_array(&self, length: usize) {
        // SAFETY: the context is live.
        unsafe { api!(RedisModule_ReplyWithArray)(self.0, length as c_long) };
    }

    /// Sends a whole reply.
    pub fn reply(&self, value: &Value) {
        match value {
            Value::Nil => {
                // SAFETY: the context is live.
                unsafe { api!(RedisModule_ReplyWithNull)(self.0) };
            }
            Value::Integer(number) => self.reply_integer(*number),
            Value::Double(number) => {
                // SAFETY: the context is live.
                unsafe { api!(RedisModule_ReplyWithDouble)(self.0, *number) };
            }
            Value::Bytes(bytes) => self.reply_bytes(bytes),
            Value::Line(text) => {
                // SAFETY: the context is live, and the server copies the C string.
                unsafe { api!(RedisModule_ReplyWithSimpleString)(self.0, c_line(text).as_ptr()) };
            }
            Value::Array(items) => {
                self.reply_array(items.len());
                items.iter().for_each(|item| self.reply(item));
            }
            Value::Map(fields) => {
                self.reply_map(fields.len());
                for (name, value) in fields {
                    self.reply_bytes(name.as_bytes());
                    self.reply(value);
                }
            }
        }
    }

    /// Redis 6.2 gives modules no maps, even in RESP3.
    fn reply_map(&self, length: usize) {
        match optional_api!(RedisModule_ReplyWithMap) {
            // SAFETY: the context is live.
            Some(reply_map) => _ = unsafe { reply_map(self.0, length as c_long) },
            None => self.reply_array(2 * length),
        }
    }

    pub(super) fn reply_error(&self, error: &Error) {
        // SAFETY: the context is live, and the server copies the C string through "%s".
        unsafe { api!(RedisModule_ReplyWithError)(self.0, c_line(&error.0).as_ptr()) };
    }
}
