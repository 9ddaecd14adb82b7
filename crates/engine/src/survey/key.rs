//! One stored key, as a survey sees it.

use serde::{Deserialize, Serialize};

/// A longer name is no example, since thousands of tags may each keep some.
const LONGEST_EXAMPLE: usize = 256;

/// The type of a key's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ValueKind {
    /// A string.
    String,
    /// A list.
    List,
    /// A hash.
    Hash,
    /// A set.
    Set,
    /// A sorted set.
    SortedSet,
    /// A stream.
    Stream,
    /// A module's type, or one that is newer than this list. Its length is unknown.
    Other,
}

impl ValueKind {
    /// The name that TYPE gives, or `other`.
    pub fn name(self) -> &'static str {
        ["string", "list", "hash", "set", "zset", "stream", "other"][self as usize]
    }

    /// Whether the length of such a value is a count of elements.
    pub fn has_elements(self) -> bool {
        !matches!(self, Self::String | Self::Other)
    }
}

/// Where a key's size came from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SizeSource {
    /// MEMORY USAGE.
    Measured,
    /// MEMORY USAGE of a similar key.
    Sampled,
    /// Its length alone.
    Estimated,
}

/// The memory that a key takes.
pub struct Size {
    /// How much.
    pub bytes: u64,
    /// How that is known.
    pub source: SizeSource,
}

/// A key that a survey has come to.
pub struct Seen<'a> {
    /// Its name.
    pub name: &'a [u8],
    /// Its database.
    pub database: i32,
    /// The type of its value.
    pub kind: ValueKind,
    /// The bytes of a string, or the elements of a collection.
    pub length: u64,
    /// Its memory.
    pub size: Size,
}

/// A key that is kept by its whole name, to be looked for again.
#[derive(Clone)]
pub struct RememberedKey {
    /// Its whole name.
    pub name: Box<[u8]>,
    /// Its database.
    pub database: i32,
    /// Its bytes.
    pub memory: u64,
    /// Its elements, or a string's bytes.
    pub length: u64,
}

impl RememberedKey {
    /// `key` as an example of others, unless its name is too long.
    pub fn example(key: &Seen) -> Option<Self> {
        let (database, memory, length) = (key.database, key.size.bytes, key.length);
        (key.name.len() <= LONGEST_EXAMPLE).then(|| Self {
            name: key.name.into(),
            database,
            memory,
            length,
        })
    }
}
