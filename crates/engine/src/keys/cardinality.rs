//! How many values a wildcard takes. The `1` of `site:1:product:17` is spelled like an id, and only
//! the traffic shows that it never changes.

use serde::{Deserialize, Serialize};

use super::{Pattern, fingerprint};

/// The value of an id in eight bytes: itself if it is short, and else its fingerprint.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct IdValue(u64);

impl IdValue {
    /// The value of these bytes.
    #[inline]
    pub fn of(bytes: &[u8]) -> Self {
        Self(match bytes.len() {
            length @ ..8 => {
                bytes.iter().rfold(0, |packed, &byte| packed << 8 | u64::from(byte))
                    | (length as u64) << 56
            }
            _ => fingerprint(bytes) | 1 << 63,
        })
    }

    /// The digits, if it is a short number.
    pub fn digits(self) -> Option<Vec<u8>> {
        let bytes = self.0.to_le_bytes();
        let text = bytes[..7].get(..usize::from(bytes[7]))?;
        (!text.is_empty() && text.iter().all(u8::is_ascii_digit)).then(|| text.to_vec())
    }

    #[inline]
    fn bit(self) -> u64 {
        let mixed = self.0.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        1 << ((mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 58)
    }
}

/// The values that one wildcard has taken, roughly. The default has taken none.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Cardinality {
    first: IdValue,
    /// A bit for each value, chosen by its hash.
    seen: u64,
    /// Whether there was a second value. This is exact, where `seen` is not.
    varies: bool,
}

impl Cardinality {
    /// Just `value`.
    #[inline]
    pub fn of(value: IdValue) -> Self {
        Self { first: value, seen: value.bit(), varies: false }
    }

    /// Counts one more value.
    #[inline]
    pub fn add(&mut self, value: IdValue) {
        self.merge(Self::of(value));
    }

    /// Counts all the values of `other`.
    #[inline]
    pub fn merge(&mut self, other: Self) {
        if self.seen == 0 {
            self.first = other.first;
        }
        self.varies |= other.varies || (other.seen != 0 && other.first != self.first);
        self.seen |= other.seen;
    }

    /// About how many different values there were, up to 64.
    pub fn distinct(self) -> u32 {
        self.seen.count_ones().max(1 + u32::from(self.varies))
    }

    /// The only value, if there was just one.
    pub fn only(self) -> Option<IdValue> {
        (self.seen != 0 && !self.varies).then_some(self.first)
    }

    /// The cardinalities of the wildcards of `wider`, from those of `pattern`, which it covers.
    pub fn widen(cardinalities: &[Self], pattern: &Pattern, wider: &Pattern) -> Vec<Self> {
        // Each old wildcard is spelled as a digit or two, which no literal of such patterns has.
        let numbers: Vec<String> =
            (0..cardinalities.len()).map(|number| number.to_string()).collect();
        let name = pattern.fill(numbers.iter().map(String::as_bytes));
        let of = |text: &[u8]| match numbers.iter().position(|number| number.as_bytes() == text) {
            Some(old) => cardinalities[old],
            None => {
                let first = IdValue::of(text);
                Self { first, seen: first.bit(), varies: text.iter().any(u8::is_ascii_digit) }
            }
        };
        let mut widened = vec![Self { varies: true, ..Self::default() }; wider.wildcards().len()];
        let values = wider
            .captures(&name)
            .into_iter()
            .flat_map(|captures| captures.iter().collect::<Vec<_>>());
        widened.iter_mut().zip(values).for_each(|(cardinality, text)| *cardinality = of(text));
        widened
    }
}
