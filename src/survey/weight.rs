//! The ways to weigh a slot or a tag. Pure.

use std::ops::AddAssign;

/// A way to weigh a slot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Measure {
    /// All weigh the same.
    Slots,
    /// By their keys.
    Keys,
    /// By their keys' bytes.
    Memory,
    /// By the commands that the guard counted.
    Ops,
}

impl Measure {
    /// The name in replies.
    pub fn name(self) -> &'static str {
        ["slots", "keys", "memory", "ops"][self as usize]
    }
}

/// What some keys weigh.
#[derive(Clone, Copy, Default)]
pub struct Weight {
    /// How many they are.
    pub keys: u64,
    /// Their bytes.
    pub memory: u64,
}

impl Weight {
    /// The bytes for [`Measure::Memory`]. For any other measure the keys come closest.
    pub fn by(self, measure: Measure) -> u64 {
        if measure == Measure::Memory { self.memory } else { self.keys }
    }
}

impl AddAssign for Weight {
    fn add_assign(&mut self, other: Self) {
        self.keys += other.keys;
        self.memory += other.memory;
    }
}
