//! How much memory each key takes.
//!
//! The module API does not say, and a call to MEMORY USAGE costs several times the rest of the
//! survey. But a short string takes its two lengths plus an overhead, which is much the same for
//! strings of similar lengths. In a large keyspace, a sample of such strings is measured, and the
//! next ones borrow its overhead. Keys come in hash order, so the errors cancel out.

use crate::server::keyspace::{ScannedKey, ValueKind};
use engine::survey::{Size, SizeSource};

/// Up to this many keys, every one is measured.
const SMALL_KEYSPACE: u64 = 100_000;

/// The accuracy depends on how many keys are measured, not on what share of them.
const SAMPLES: u64 = 10_000;

/// Strings are similar if their names are within 8 bytes, and their values within 16.
const NAME_CLASSES: usize = 16;
const VALUE_CLASSES: usize = 64;

/// For keys that cannot be measured: typical bytes per key, and per element of a collection.
const KEY_OVERHEAD: usize = 56;
const ELEMENT_BYTES: usize = 32;

#[derive(Clone, Copy, Default)]
struct Sample {
    overhead: i64,
    borrowers_left: u8,
}

/// Sizes keys.
pub struct Sizes {
    /// Empty in a small keyspace.
    samples: Vec<[Sample; VALUE_CLASSES]>,
    borrowers: u8,
}

impl Sizes {
    /// For a walk over about this many `keys`.
    pub fn for_keyspace_of(keys: u64) -> Self {
        let classes = if keys > SMALL_KEYSPACE { NAME_CLASSES } else { 0 };
        let borrowers = (keys / SAMPLES).try_into().unwrap_or(u8::MAX);
        Self { samples: vec![[Sample::default(); VALUE_CLASSES]; classes], borrowers }
    }

    /// The size of `key`. `usage` is asked only if the key must be measured.
    #[inline]
    pub fn of(&mut self, key: &ScannedKey, usage: impl FnOnce() -> Option<u64>) -> Size {
        let name = key.name().len();
        if key.kind() != ValueKind::String {
            return measure(usage(), name + key.length() * ELEMENT_BYTES);
        }
        let value = key.length();
        let content = (name + value) as i64;
        let Some(sample) = self.samples.get_mut(name / 8).and_then(|row| row.get_mut(value / 16))
        else {
            return measure(usage(), name + value);
        };
        if let Some(left) = sample.borrowers_left.checked_sub(1) {
            sample.borrowers_left = left;
            return Size {
                bytes: (content + sample.overhead).max(0) as u64,
                source: SizeSource::Sampled,
            };
        }
        let size = measure(usage(), name + value);
        if size.source == SizeSource::Measured {
            *sample =
                Sample { overhead: size.bytes as i64 - content, borrowers_left: self.borrowers };
        }
        size
    }
}

fn measure(usage: Option<u64>, content: usize) -> Size {
    match usage {
        Some(bytes) => Size { bytes, source: SizeSource::Measured },
        None => Size { bytes: (KEY_OVERHEAD + content) as u64, source: SizeSource::Estimated },
    }
}
