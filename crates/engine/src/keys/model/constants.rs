//! Numbers that are spelled like ids, but never change.

use foldhash::HashMap;

use super::name::{Id, Name};
use crate::keys::{Cardinality, IdValue};

/// Takes from the ids of `names` the numbers that are constants, as the `1` of `site:1:product:17`.
///
/// All keys that start alike have a say, so `site:1:home` has that constant too, although nothing
/// in it varies.
pub fn set_apart(names: &mut [Name]) {
    let mut cardinalities: HashMap<u64, (usize, Vec<Cardinality>)> = HashMap::default();
    for (index, name) in names.iter().enumerate().filter(|(_, name)| !name.ids.is_empty()) {
        let new = || (index, vec![Cardinality::default(); name.ids.len()]);
        let (_, cardinalities) = cardinalities.entry(name.print()).or_insert_with(new);
        cardinalities
            .iter_mut()
            .zip(&name.ids)
            .for_each(|(cardinality, id)| cardinality.merge(id.cardinality));
    }
    // For each start of a pattern: the id that follows, and the most values that another takes.
    let mut starts: HashMap<u64, (Cardinality, u32)> = HashMap::default();
    for (example, cardinalities) in cardinalities.values() {
        let most =
            cardinalities.iter().map(|cardinality| cardinality.distinct()).max().unwrap_or(0);
        for (start, &cardinality) in names[*example].prints().zip(cardinalities) {
            let known = starts.entry(start).or_default();
            known.0.merge(cardinality);
            known.1 = known.1.max(most);
        }
    }
    for name in names {
        let is_constant = |(start, id): (u64, &Id)| {
            let (cardinality, others) = starts[&start];
            cardinality.only().and_then(IdValue::digits).is_some_and(|digits| {
                others >= values_to_show_constant(&name.bytes[..id.span.start], &digits)
            })
        };
        let bits = name.prints().zip(&name.ids).map(is_constant).enumerate();
        let mut bits = bits.fold(0_u64, |bits, (id, is)| bits | u64::from(is) << id);
        let mut take_bit = || {
            let is_set = bits & 1 == 1;
            bits >>= 1;
            is_set
        };
        name.constants.extend(name.ids.extract_if(.., |_| take_bit()));
    }
}

/// How many values another id must take before a number that never changed is a constant. A test
/// may well use user 17 alone, but versions are small, and are often marked as such.
fn values_to_show_constant(before: &[u8], digits: &[u8]) -> u32 {
    let word = before.rsplit(|byte| !byte.is_ascii_alphabetic()).next().unwrap_or_default();
    match digits {
        _ if word.eq_ignore_ascii_case(b"v") || before == b":" => 0,
        b"0" | b"1" => 2,
        [_] => 4,
        _ => 16,
    }
}
