//! What the guard has counted since it was loaded or reset.

use crate::hashing::{SLOT_COUNT, Slot};

/// The counts.
pub struct Counters {
    /// Violations recorded.
    pub violations: u64,
    /// Requests refused.
    pub refused: u64,
    /// Violations that `guard-allow` let through.
    pub allowed: u64,
    operations: Box<[u64; SLOT_COUNT]>,
}

impl Default for Counters {
    fn default() -> Self {
        Self { violations: 0, refused: 0, allowed: 0, operations: Box::new([0; SLOT_COUNT]) }
    }
}

impl Counters {
    /// Counts a command whose first key is in `slot`.
    #[inline]
    pub fn count_operation(&mut self, slot: Slot) {
        self.operations[usize::from(slot) % SLOT_COUNT] += 1;
    }

    /// The commands that were let through, by the slot of their first key.
    pub fn operations(&self) -> &[u64; SLOT_COUNT] {
        &self.operations
    }
}
