//! Pieces of sentences.

use crate::scheme::solver::LoadShare;
use crate::text::percent;

/// How many names or rules a sentence lists.
pub const MOST_LISTED: usize = 8;

/// Those of `parts` that there are, as one text.
pub fn sentences(parts: impl IntoIterator<Item = Option<String>>) -> String {
    parts.into_iter().flatten().collect::<Vec<_>>().join(" ")
}

/// The first few distinct `items`, and whether there were more.
pub fn first_few(items: impl Iterator<Item = String>) -> (String, bool) {
    let mut distinct: Vec<String> = Vec::new();
    for item in items {
        if !distinct.contains(&item) {
            if distinct.len() == MOST_LISTED {
                return (distinct.join(", "), true);
            }
            distinct.push(item);
        }
    }
    (distinct.join(", "), false)
}

/// `a, b, c`, which ends in `and more` if there were many.
pub fn list(items: impl Iterator<Item = String>) -> String {
    let (few, has_more) = first_few(items);
    if has_more { few + " and more" } else { few }
}

/// `12% of the commands`, with `and 3% of the memory` if the stored keys `were_weighed`.
pub fn shares(load: LoadShare, were_weighed: bool) -> String {
    let share = |part: f64| percent((part.min(1.0) * 1e6).round() as u64, 1_000_000);
    let traffic = format!("{} of the commands", share(load.traffic()));
    if were_weighed {
        format!("{traffic} and {} of the memory", share(load.memory))
    } else {
        traffic
    }
}
