//! A walk over one database that also reads the start of some values.
//!
//! The server's scan lends its callback a handle to each key, which it has not looked up. Reading
//! through that leaves no trace on any version. But the API reads a short string only by changing how
//! it is stored, and Redis 6.2 cannot read a list at all. Those are read by a command once the scan
//! has returned, and their idle time or access count is put back. They do count as keyspace hits.

use std::ffi::{c_int, c_long, c_void};
use std::ptr::{self, NonNull};

use engine::renaming::{MOST_ELEMENTS, MOST_VALUE_BYTES};
use redis_module::raw::{self, RedisModuleCtx, RedisModuleKey, RedisModuleString};

use super::scan::{Cursor, kind_of};
use super::usage::Usage;
use super::{ValueKind, select};
use crate::server::arg::{OwnedArg, bytes_of};
use crate::server::call::{AnswerPart, call};
use crate::server::context::detached;
use crate::server::status::Activity;
use crate::server::{OK, barrier, slice_or_empty};

/// No server stores a longer string than this inside its object.
const LONGEST_EMBEDDED_STRING: usize = 128;

/// A command would delete a key that has expired, so it is not sent for one with less to live.
const FEWEST_MILLISECONDS_LEFT: i64 = 1000;

/// A key, and the start of its value.
pub struct Contents {
    /// The key.
    pub name: Vec<u8>,
    /// A string, members, items, or fields and their values.
    pub elements: Vec<Vec<u8>>,
    bytes: usize,
}

impl Contents {
    fn has_room(&self) -> bool {
        self.elements.len() < MOST_ELEMENTS && self.bytes < MOST_VALUE_BYTES
    }

    fn push(&mut self, element: &[u8]) {
        if self.has_room() {
            let kept = &element[..element.len().min(MOST_VALUE_BYTES)];
            self.bytes += kept.len();
            self.elements.push(kept.to_vec());
        }
    }
}

/// What one step has gathered.
struct Step<'a> {
    wants: &'a mut dyn FnMut(&[u8], ValueKind, usize) -> bool,
    read: Vec<Contents>,
    /// What only a command can read.
    left: Vec<(Contents, ValueKind, Usage)>,
}

/// A place in one database. It holds no pointer into it, so the data may change between steps.
pub struct ValueScan {
    cursor: Cursor,
    database: c_int,
}

impl ValueScan {
    /// Starts at the beginning of `database`, which must be one that has or had keys.
    pub fn new(database: c_int) -> Self {
        Self { cursor: Cursor::new(), database }
    }

    /// Reads one bucket of the server's table, and tells whether there are more.
    ///
    /// `wants` is shown each key's name, type and length, and must not call the server. The result
    /// has the keys that it asked for, but for those of modules' types, which cannot be read.
    pub fn step(
        &mut self,
        mut wants: impl FnMut(&[u8], ValueKind, usize) -> bool,
    ) -> (Vec<Contents>, bool) {
        let mut step = Step { wants: &mut wants, read: Vec::new(), left: Vec::new() };
        // SAFETY: the cursor is ours, and the server calls back only until it returns.
        let more = select(self.database)
            && unsafe {
                let step = (&raw mut step).cast();
                api!(RedisModule_Scan)(detached(), self.cursor.as_ptr(), Some(visit), step) != 0
            };
        // A cluster node would route the command, which has effects of its own.
        if !step.left.is_empty() && !Activity::now().is_cluster_node() {
            for (mut contents, kind, usage) in step.left {
                read_by_command(&mut contents, kind);
                usage.restore(&OwnedArg::new(&contents.name));
                step.read.push(contents);
            }
        }
        (step.read, more)
    }
}

fn read_by_command(contents: &mut Contents, kind: ValueKind) {
    let name = contents.name.clone();
    if kind == ValueKind::String {
        let answer = call(c"GET", &[&name]);
        return answer
            .iter()
            .filter_map(|answer| answer.root().bytes())
            .for_each(|text| contents.push(text));
    }
    // Items may be huge, and the first few tell whether they are.
    for (first, last) in [(0, 3), (4, MOST_ELEMENTS - 1)] {
        let [from, to] = [first, last].map(|index| index.to_string());
        if contents.elements.len() == first && contents.has_room() {
            let Some(answer) = call(c"LRANGE", &[&name, from.as_bytes(), to.as_bytes()]) else {
                return;
            };
            answer
                .root()
                .elements()
                .filter_map(AnswerPart::bytes)
                .for_each(|item| contents.push(item));
        }
    }
}

unsafe extern "C" fn visit(
    _: *mut RedisModuleCtx,
    name: *mut RedisModuleString,
    handle: *mut RedisModuleKey,
    step: *mut c_void,
) {
    // SAFETY: `step` is what `ValueScan::step` lent for this scan. The name is live for this call,
    // and so is the handle unless it is null. None of the calls changes the database.
    barrier::contain(|| unsafe {
        let (step, name) = (&mut *step.cast::<Step>(), bytes_of(name));
        let kind = kind_of(api!(RedisModule_KeyType)(handle));
        let length = api!(RedisModule_ValueLength)(handle);
        let Some(key) = NonNull::new(handle).filter(|_| (step.wants)(name, kind, length)) else {
            return;
        };
        let mut contents = Contents { name: name.to_vec(), elements: Vec::new(), bytes: 0 };
        let milliseconds_left = api!(RedisModule_GetExpire)(handle);
        if milliseconds_left == 0 || read(key, kind, length, &mut contents) {
            step.read.push(contents);
        } else if !(0..FEWEST_MILLISECONDS_LEFT).contains(&milliseconds_left) {
            step.left.push((contents, kind, Usage::of(key)));
        }
    });
}

/// Reads through the handle, unless that takes a command.
///
/// # Safety
///
/// `key` must be open, and have a value of this `kind` and `length`.
unsafe fn read(
    key: NonNull<RedisModuleKey>,
    kind: ValueKind,
    mut length: usize,
    contents: &mut Contents,
) -> bool {
    let key = key.as_ptr();
    // SAFETY: the caller's promise. Each string that the server gives out is ours to free.
    unsafe {
        let push = |contents: &mut Contents, string| {
            OwnedArg::adopt(string).iter().for_each(|string| contents.push(string.bytes()));
        };
        match kind {
            ValueKind::String if length <= LONGEST_EMBEDDED_STRING => return false,
            ValueKind::String => {
                let start =
                    api!(RedisModule_StringDMA)(key, &mut length, raw::REDISMODULE_READ as c_int);
                contents.push(slice_or_empty(start.cast::<u8>(), length));
            }
            ValueKind::List => {
                let Some(item) = optional_api!(RedisModule_ListGet) else { return false };
                for index in 0..length.min(MOST_ELEMENTS) {
                    if contents.has_room() {
                        push(contents, item(key, index as c_long));
                    }
                }
            }
            ValueKind::Hash | ValueKind::Set | ValueKind::SortedSet => {
                let (cursor, scan) = (Cursor::new(), api!(RedisModule_ScanKey));
                // A table may be nearly empty, so the buckets are limited too.
                for _ in 0..8 * MOST_ELEMENTS {
                    let data = ptr::from_mut(contents).cast();
                    if scan(key, cursor.as_ptr(), Some(copy_member), data) == 0
                        || !contents.has_room()
                    {
                        break;
                    }
                }
            }
            ValueKind::Stream => {
                let null = ptr::null_mut();
                api!(RedisModule_StreamIteratorStart)(key, 0, null, null);
                while contents.has_room()
                    && api!(RedisModule_StreamIteratorNextID)(key, null, ptr::null_mut()) == OK
                {
                    let (next, mut value) =
                        (api!(RedisModule_StreamIteratorNextField), ptr::null_mut());
                    while contents.has_room() && next(key, ptr::null_mut(), &mut value) == OK {
                        push(contents, value);
                    }
                }
                api!(RedisModule_StreamIteratorStop)(key);
            }
            ValueKind::Other => {}
        }
    }
    true
}

unsafe extern "C" fn copy_member(
    key: *mut RedisModuleKey,
    field: *mut RedisModuleString,
    value: *mut RedisModuleString,
    contents: *mut c_void,
) {
    // SAFETY: `contents` is what `read` lent for this scan, and the key and the strings are live for
    // this call. Only a hash's value can be a name: a set has none, and a score is a number.
    barrier::contain(|| unsafe {
        let contents = &mut *contents.cast::<Contents>();
        contents.push(bytes_of(field));
        if kind_of(api!(RedisModule_KeyType)(key)) == ValueKind::Hash {
            contents.push(bytes_of(value));
        }
    });
}
