//! The hashing kernel against the byte-wise way.

use std::hint::black_box;
use std::time::Instant;

use redis_slot::hashing::{slot_by_tables, slot_of};

use crate::measure::{Target, compare, mixed_keys};

fn bytewise_slot(key: &[u8]) -> u16 {
    let tag = || {
        let rest = &key[key.iter().position(|&byte| byte == b'{')? + 1..];
        Some(&rest[..rest.iter().position(|&byte| byte == b'}')?]).filter(|tag| !tag.is_empty())
    };
    crc16::State::<crc16::XMODEM>::calculate(tag().unwrap_or(key)) % 16384
}

fn nanoseconds_per_key(keys: &[&[u8]], hash: impl Fn(&[u8]) -> u16) -> f64 {
    let start = Instant::now();
    for key in keys {
        black_box(hash(black_box(key)));
    }
    start.elapsed().as_nanos() as f64 / keys.len() as f64
}

pub fn run() {
    for (lengths, least) in [(16..=64, 3.0), (1..=15, 1.0)] {
        let label =
            format!("byte-wise over slot_of, {} to {} bytes", lengths.start(), lengths.end());
        // The keys fit in the cache, and come in an order too long for the branch predictor.
        let distinct = mixed_keys(4096, lengths);
        let mut rng = fastrand::Rng::with_seed(1);
        let keys: Vec<&[u8]> = (0..200_000).map(|_| &distinct[rng.usize(..4096)][..]).collect();
        assert!(distinct.iter().all(|key| slot_of(key) == bytewise_slot(key)));
        compare(&label, Target::AtLeast(least), 51, "ns", |bytewise| match bytewise {
            true => nanoseconds_per_key(&keys, bytewise_slot),
            false => nanoseconds_per_key(&keys, slot_of),
        });
        let label = label.replace("slot_of", "tables alone");
        compare(&label, Target::None, 51, "ns", |bytewise| match bytewise {
            true => nanoseconds_per_key(&keys, bytewise_slot),
            false => nanoseconds_per_key(&keys, slot_by_tables),
        });
    }
}
