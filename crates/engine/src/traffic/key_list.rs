//! The distinct keys of one request, in bounded space that is used again for the next.

use std::rc::Rc;

use hashing::Slot;

const MOST_KEYS: usize = 256;
const MOST_BYTES: usize = 32 << 10;
const LONGEST_NAME: usize = 1024;

/// How a request came to have a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum KeyOrigin {
    /// As an argument of an ordinary command.
    Named,
    /// By WATCH.
    Watched,
    /// In a script's KEYS.
    Declared,
    /// Only through a script's call.
    Touched,
}

/// One key of a request.
#[derive(Clone, Copy, Debug)]
pub struct KeyUse<'a> {
    /// Up to 1024 bytes of its name.
    pub name: &'a [u8],
    /// Whether the name was longer.
    pub cut: bool,
    /// The slot of the whole name.
    pub slot: Slot,
    /// How it first came in.
    pub source: KeyOrigin,
    /// The built-in name, in lower case, of the first command that used it.
    pub command: &'a str,
}

#[derive(Clone)]
struct Stored {
    command: Rc<str>,
    start: u32,
    length: u16,
    slot: Slot,
    cut: bool,
    source: KeyOrigin,
}

/// Up to 256 keys and 32 KB of names. The first key, and one in another slot, are always kept.
#[derive(Clone, Default)]
pub struct KeyList {
    names: Vec<u8>,
    keys: Vec<Stored>,
    spans_slots: bool,
    partial: bool,
    has_cut_name: bool,
}

impl KeyList {
    /// Forgets the keys, and keeps the space.
    #[inline]
    pub fn clear(&mut self) {
        self.names.clear();
        self.keys.clear();
        (self.spans_slots, self.partial, self.has_cut_name) = (false, false, false);
    }

    /// Adds a key, unless it is there already or there is no room.
    #[inline]
    pub fn add(&mut self, name: &[u8], slot: Slot, source: KeyOrigin, command: &Rc<str>) {
        let kept = &name[..name.len().min(LONGEST_NAME)];
        let cut = kept.len() < name.len();
        self.has_cut_name |= cut;
        let first_stray = !self.spans_slots && self.slot().is_some_and(|first| first != slot);
        if !first_stray {
            // Keys with one tag share a slot and their start, so their ends tell them apart soonest.
            let is_it = |key: &Stored| {
                let name = self.name_of(key);
                key.slot == slot && name.last() == kept.last() && name == kept
            };
            if self.partial || self.keys.iter().any(is_it) {
                return;
            }
            if self.keys.len() + 1 >= MOST_KEYS || self.names.len() + 2 * LONGEST_NAME > MOST_BYTES
            {
                return self.partial = true;
            }
        }
        self.spans_slots |= first_stray;
        let (start, length) = (self.names.len() as u32, kept.len() as u16);
        self.names.extend_from_slice(kept);
        self.keys.push(Stored { command: command.clone(), start, length, slot, cut, source });
    }

    #[inline]
    fn name_of(&self, key: &Stored) -> &[u8] {
        &self.names[key.start as usize..][..key.length.into()]
    }

    /// Whether `name` is the whole name of the first key.
    #[inline]
    pub fn starts_with(&self, name: &[u8]) -> bool {
        self.keys.first().is_some_and(|first| !first.cut && self.name_of(first) == name)
    }

    /// The slot of the first key.
    #[inline]
    pub fn slot(&self) -> Option<Slot> {
        self.keys.first().map(|key| key.slot)
    }

    /// Whether the keys are in more than one slot.
    pub fn spans_slots(&self) -> bool {
        self.spans_slots
    }

    /// Whether some keys were not kept.
    pub fn is_partial(&self) -> bool {
        self.partial
    }

    /// Whether only the start of some name was kept.
    pub fn has_cut_name(&self) -> bool {
        self.has_cut_name
    }

    /// The keys, in order of first use.
    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = KeyUse<'_>> + Clone {
        self.keys.iter().map(|key| KeyUse {
            name: self.name_of(key),
            cut: key.cut,
            slot: key.slot,
            source: key.source,
            command: &key.command,
        })
    }
}
