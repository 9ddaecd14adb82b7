//! Picks the keys whose values are read: a few of every kind, however rare.
//!
//! The set `rq:queues` may be one key among a million `rq:job:ID`, so a random sample would miss it.
//! A name's kind is its parts, without those that have digits, and the first few keys of each kind
//! are picked. Ids that are words would make every key a kind of its own. So the kinds form a tree,
//! part by part, in which each node has a limited number of children: `user:alice` and `user:bob`
//! use up only the room under `user`.

use std::collections::hash_map::Entry;

use crate::keys::{combine, fingerprint, in_word};

/// So many keys are picked whatever their kind, so a small server is read whole.
const FIRST_KEYS: u32 = 1000;
const KEYS_OF_A_KIND: u16 = 8;
const FIRST_PARTS: u16 = 1024;
const NEXT_PARTS: u16 = 64;
const MOST_KEYS: u32 = 20_000;
const MOST_PARTS: usize = 8;
const READ_BYTES: usize = 256;

/// The keys picked so far.
#[derive(Default)]
pub struct KeySample {
    picked: u32,
    /// By its fingerprint: how many children a node has, or how many keys a kind.
    counts: foldhash::HashMap<u64, u16>,
}

impl KeySample {
    /// Whether to read the key `name`, whose value has this `type_name`.
    pub fn picks(&mut self, name: &[u8], type_name: &str) -> bool {
        let is_picked =
            self.picked < MOST_KEYS && (self.has_room(name, type_name) || self.picked < FIRST_KEYS);
        self.picked += u32::from(is_picked);
        is_picked
    }

    fn has_room(&mut self, name: &[u8], type_name: &str) -> bool {
        let (mut parent, mut room) = (fingerprint(type_name.as_bytes()), FIRST_PARTS);
        for part in parts(name) {
            let node = combine(parent, part);
            if !self.counts.contains_key(&node) {
                if !take(self.counts.entry(parent), room) {
                    return false;
                }
                self.counts.insert(node, 0);
            }
            (parent, room) = (node, NEXT_PARTS);
        }
        take(self.counts.entry(!parent), KEYS_OF_A_KIND)
    }
}

fn take(count: Entry<u64, u16>, most: u16) -> bool {
    let count = count.or_default();
    let has_room = *count < most;
    *count += u16::from(has_room);
    has_room
}

/// A fingerprint that names which differ only in their numbers share.
pub fn kind_of(name: &[u8]) -> u64 {
    parts(name).fold(0, combine)
}

fn parts(name: &[u8]) -> impl Iterator<Item = u64> {
    let parts = name[..name.len().min(READ_BYTES)].split(|&byte| !in_word(byte) && byte != b'-');
    let print =
        |part: &[u8]| if part.iter().any(u8::is_ascii_digit) { 0 } else { fingerprint(part) };
    parts.filter(|part| !part.is_empty()).take(MOST_PARTS).map(print)
}

#[cfg(test)]
mod tests {
    use super::*;
    use support::Ids;

    #[test]
    fn a_rare_key_is_picked_after_any_number_of_common_ones() {
        for kind in ["number", "uuid", "name", "email", "token"] {
            let (mut sample, mut ids) = (KeySample::default(), Ids::new(kind));
            for _ in 0..5000 {
                sample.picks(format!("rq:job:{}", ids.fresh()).as_bytes(), "hash");
            }
            assert!(
                sample.picks(b"rq:queues", "hash") && sample.picks(b"rq:job:1", "set"),
                "{kind}"
            );
            assert!(sample.picked < 4000, "{kind}: {}", sample.picked);
        }
    }
}
