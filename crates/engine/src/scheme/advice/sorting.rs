//! The advice for a SORT whose BY or GET pattern a cluster denies.

use memchr::memmem;

use crate::keys::{Excerpt, Name};
use crate::rules::{Dialect, Evidence, arrow, pattern_slot};
use crate::scheme::naming::Scheme;
use crate::text::quote;
use hashing::{colocating_tag, hash_tag, slot_of, tag_for, with_tag};

const INSTEAD: &str = "Sort in the client, or keep a sorted set.";

/// What to do about the SORT in `evidence`, whose key is like `alike`. A tag helps only if the keys
/// that the pattern matches serve one slot.
pub fn for_sort_pattern(
    evidence: &Evidence,
    alike: Option<&Name>,
    scheme: &Scheme,
    dialect: &Dialect,
) -> String {
    let pattern = evidence.sort_pattern.as_ref().map(Excerpt::bytes).unwrap_or_default();
    let Some(key) = evidence.keys.first().filter(|_| dialect.tagged_sort_patterns) else {
        return format!(
            "This version denies the pattern {} in a cluster. {INSTEAD}",
            quote(pattern)
        );
    };
    let name = key.name.whole().map(|name| scheme.name(name));
    let hashed = name.as_deref().map_or(key.name.bytes(), |name| hash_tag(name).unwrap_or(name));
    if serves_many_slots(alike, key.name.bytes(), hashed, pattern) {
        return format!(
            "Keys in many slots are sorted by {}, and the keys that it matches cannot be in them all. {INSTEAD}",
            quote(pattern)
        );
    }
    let slot = name.as_deref().map_or(key.slot, slot_of);
    let reaches_key = |tag: &&[u8]| pattern_slot(&with_tag(tag, b"*")) == Some(slot);
    let tag = name.as_deref().map(colocating_tag).filter(reaches_key).unwrap_or(tag_for(slot));
    format!(
        "Tag the pattern into the slot of {}: {}. Rename the keys that it matches in the same way. If a key in another slot is sorted by them too, sort in the client instead.",
        name.as_deref().map_or_else(|| key.to_string(), quote),
        arrow(pattern, &with_tag(tag, pattern))
    )
}

/// Whether the `hashed` part of the sorted key has an id that `pattern` lacks.
fn serves_many_slots(alike: Option<&Name>, sorted: &[u8], hashed: &[u8], pattern: &[u8]) -> bool {
    let Some(alike) = alike.filter(|key| !key.ids.is_empty()) else { return false };
    let has = |text: &[u8], id: &[u8]| memmem::find(text, id).is_some();
    let ids = alike.pattern().captures(sorted);
    ids.is_none_or(|ids| ids.iter().any(|id| has(hashed, id) && !has(pattern, id)))
}
