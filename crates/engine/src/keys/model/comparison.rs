//! Ids that have too few values for the learner, found by comparing whole requests.
//!
//! A test suite may use three users, and a server may have two queues. The learner needs dozens of
//! values, since what it learns is for good. The model is made afresh each time, and so can afford
//! to guess. If one kind of request is `profile:alice` with `follows:alice`, and another differs from
//! it only in having `bob`, then those two words are ids. A guess is about the words that were
//! compared, in keys that start as those did: `profile:settings` stays as it is.

use std::ops::Range;

use foldhash::{HashMap, HashSet};

use super::name::{Id, Name};
use crate::keys::{
    Cardinality, IdValue, Wildcard, combine, fingerprint, in_word, is_separator, words,
};
use hashing::up_to_tag_end;

/// How many keys are compared in all, and how many parts of each.
const MOST_KEYS: usize = 6000;
const MOST_PARTS: usize = 10;

/// How many keys a request has at most, for a word that only some of them have to count.
const FEW_KEYS: usize = 4;

/// How many values make an id of a word that all keys of a request share, or that is their tag.
const SHARED_VALUES: usize = 2;

/// The same beside an id that they share too, as the tenant of `t:acme:doc:7`.
const SCOPE_VALUES: usize = 3;

/// The same for any other word.
const LONE_VALUES: usize = 6;

/// How many kinds of request must each keep to one value of their second field, for that to be a
/// tenant though no two of them are alike.
const SCOPED_KINDS: usize = 128;

/// Words that are ids, each with the word that names its key.
#[derive(Default)]
pub struct IdWords {
    values: HashSet<u64>,
    in_context: HashSet<(u64, u64)>,
}

/// Requests that are alike but for one word.
#[derive(Default)]
struct Poll {
    values: HashSet<u64>,
    guesses: Vec<(u64, u64)>,
    kinds: usize,
    requests: u64,
}

impl Poll {
    fn add(&mut self, guesses: impl IntoIterator<Item = (u64, u64)>, requests: u64) {
        for guess in guesses {
            self.values.insert(guess.1);
            self.guesses.push(guess);
        }
        self.kinds += 1;
        self.requests += requests;
    }
}

impl IdWords {
    /// What these kinds of request suggest, each given as its keys and its count.
    pub fn from<'a>(kinds: impl Iterator<Item = (&'a [Name<'a>], u64)>) -> Self {
        let (mut guesses, mut room) = (Self::default(), MOST_KEYS);
        let mut by_word: HashMap<(u64, usize), Poll> = HashMap::default();
        let mut siblings: HashMap<u64, Poll> = HashMap::default();
        let mut by_start: HashMap<u64, Poll> = HashMap::default();
        for (keys, count) in kinds.filter(|(keys, _)| keys.len() > 1) {
            let Some(left) = room.checked_sub(keys.len()) else { break };
            room = left;
            if share_an_id(keys) {
                for (place, votes) in scopes_to_compare(keys) {
                    by_word.entry(place).or_default().add(votes, count);
                }
                continue;
            }
            guesses.add_known_ids(keys);
            if let Some((start, vote)) = second_field(keys) {
                by_start.entry(start).or_default().add([vote], count);
            }
            for (place, votes) in words_to_compare(keys) {
                by_word.entry(place).or_default().add(votes, count);
            }
            if let Some((place, votes)) = as_siblings(keys) {
                siblings.entry(place).or_default().add(votes, count);
            }
        }
        let by_word = by_word.iter().filter(|((_, needed), poll)| poll.values.len() >= *needed);
        // The states of a job are siblings too. They are few, and come again and again.
        let siblings = siblings.values().filter(|poll| {
            let values = poll.values.len();
            values >= 16
                || (values >= 8
                    && 2 * values >= 3 * poll.kinds
                    && poll.requests <= 4 * poll.kinds as u64)
        });
        let tenants = by_start.values();
        let tenants =
            tenants.filter(|poll| poll.kinds >= SCOPED_KINDS && poll.values.len() >= SCOPE_VALUES);
        let won = by_word.map(|(_, poll)| poll).chain(siblings).chain(tenants);
        guesses.in_context.extend(won.flat_map(|poll| poll.guesses.iter().copied()));
        guesses.values = guesses.in_context.iter().map(|&(_, value)| value).collect();
        guesses
    }

    /// Adds the words that are an id in another of `keys`, and the `alice` of `{user:alice}`.
    fn add_known_ids(&mut self, keys: &[Name]) {
        let ids = keys.iter().flat_map(|key| key.ids.iter().map(|id| &key.bytes[id.span.clone()]));
        let words: HashSet<&[u8]> = ids.filter(|id| !id.iter().all(u8::is_ascii_digit)).collect();
        for key in keys.iter().filter(|key| !words.is_empty() || key.bytes.contains(&b'{')) {
            let is_id = |part: &Range<usize>| {
                words.contains(&key.bytes[part.clone()])
                    || (ends_tag(key, part)
                        && key.bytes[..part.start].ends_with(b":")
                        && key.ids.first().is_none_or(|id| id.span.start > part.end))
            };
            self.in_context.extend(parts(key).filter(is_id).filter_map(|part| guess(key, &part)));
        }
    }

    /// Makes ids of the words of `name` that were guessed to be.
    pub fn apply(&self, name: &mut Name) {
        if self.values.is_empty() {
            return;
        }
        let is_guessed = |part: &Range<usize>| {
            self.values.contains(&fingerprint(&name.bytes[part.clone()]))
                && guess(name, part).is_some_and(|guess| self.in_context.contains(&guess))
        };
        let mut spans: Vec<Range<usize>> = parts(name).filter(is_guessed).collect();
        // A field comes before its own words. One word must stay, to say what the key is.
        spans.dedup_by(|later, earlier| later.start < earlier.end);
        if named_by(name, &spans).is_none() {
            spans.drain(..spans.len().saturating_sub(1));
        }
        for span in spans {
            let cardinality = Cardinality::of(IdValue::of(&name.bytes[span.clone()]));
            let place = name.ids.partition_point(|id| id.span.start < span.start);
            name.ids
                .insert(place, Id { span, wildcard: Wildcard::Field, cardinality, is_word: true });
        }
    }
}

fn share_an_id(keys: &[Name]) -> bool {
    let mut ids = keys[0].ids.iter().zip(keys[0].values());
    ids.any(|(id, value)| {
        id.cardinality.only().is_none()
            && keys.iter().all(|key| key.values().any(|other| other == value))
    })
}

/// The fields of `name` that hold no id, each followed by its words if it has several. Words beside
/// an id count too, if punctuation parts them from it.
fn parts(name: &Name) -> impl Iterator<Item = Range<usize>> {
    let bytes = name.bytes;
    let is_bounded = move |span: &Range<usize>, is_bound: fn(u8) -> bool| {
        let beside = [bytes[..span.start].last(), bytes.get(span.end)];
        beside.into_iter().flatten().all(|&byte| is_bound(byte))
    };
    let within = |outer: &Range<usize>, inner: Range<usize>| {
        outer.start + inner.start..outer.start + inner.end
    };
    let fields = name.literals().flat_map(move |literal| {
        crate::keys::fields(&bytes[literal.clone()]).map(move |field| within(&literal, field))
    });
    let all = fields.flat_map(move |field| {
        let whole = Some(field.clone()).filter(|field| is_bounded(field, is_separator));
        let (outer, length) = (field.clone(), field.len());
        let words = words(&bytes[field]).filter(move |word| word.len() < length);
        let words = words.map(move |word| within(&outer, word));
        whole.into_iter().chain(words.filter(move |word| is_bounded(word, |byte| !in_word(byte))))
    });
    all.take(MOST_PARTS)
}

fn ends_tag(key: &Name, part: &Range<usize>) -> bool {
    up_to_tag_end(key.bytes).is_some_and(|start| start.len() == part.end + 1)
}

/// The first word of `name` that is neither an id nor in `spans`.
fn named_by<'a>(name: &Name<'a>, spans: &[Range<usize>]) -> Option<&'a [u8]> {
    let all = name.literals().flat_map(|literal| {
        words(&name.bytes[literal.clone()])
            .map(move |word| literal.start + word.start..literal.start + word.end)
    });
    let mut outside = all.filter(|word| !spans.iter().any(|span| span.contains(&word.start)));
    outside.next().map(|word| &name.bytes[word])
}

/// The guess that `part` of `name` is an id.
fn guess(name: &Name, part: &Range<usize>) -> Option<(u64, u64)> {
    let context = named_by(name, std::slice::from_ref(part))?;
    Some((fingerprint(context), fingerprint(&name.bytes[part.clone()])))
}

/// A fingerprint of the pattern of `name`, but for `part`.
fn print_without(name: &Name, part: &Range<usize>) -> u64 {
    let mut hash = 1;
    for literal in name.literals() {
        let cut =
            if literal.contains(&part.start) { part.clone() } else { literal.end..literal.end };
        let [before, after] = [literal.start..cut.start, cut.end..literal.end];
        let sides = combine(fingerprint(&name.bytes[before]), fingerprint(&name.bytes[after]));
        hash = combine(hash, sides.wrapping_add(cut.is_empty().into()));
    }
    hash
}

/// A poll, and a request's votes in it.
type Votes<Place> = (Place, Vec<(u64, u64)>);

/// For each word that could be an id: the request without it, and how many values it would take.
fn words_to_compare(keys: &[Name]) -> Vec<Votes<(u64, usize)>> {
    let parts: Vec<Vec<Range<usize>>> = keys.iter().map(|key| parts(key).collect()).collect();
    let owners = parts.iter().zip(keys).take(if keys.len() > FEW_KEYS { 1 } else { FEW_KEYS });
    let mut values: Vec<&[u8]> =
        owners.flat_map(|(parts, key)| parts.iter().map(|part| &key.bytes[part.clone()])).collect();
    values.sort_unstable();
    values.dedup();
    let compare = |value: &[u8]| {
        let (mut rest, mut votes, mut are_tags, mut has_ids) = (0_u64, Vec::new(), true, false);
        for (key, parts) in keys.iter().zip(&parts) {
            let Some(part) = parts.iter().find(|part| key.bytes[(*part).clone()] == *value) else {
                rest = rest.wrapping_add(key.print());
                continue;
            };
            rest = rest.wrapping_add(print_without(key, part));
            votes.push(guess(key, part)?);
            are_tags &= ends_tag(key, part);
            has_ids |= !key.ids.is_empty();
        }
        match votes.len() == keys.len() || are_tags {
            true => Some(((rest, SHARED_VALUES), votes)),
            // `user:7:likes` and `user:7:posts` are things kept for one id.
            false => (!has_ids).then_some(((rest, LONE_VALUES), votes)),
        }
    };
    values.into_iter().filter_map(compare).collect()
}

/// The same for the fields that all `keys` have in their start, between two others.
fn scopes_to_compare(keys: &[Name]) -> impl Iterator<Item = Votes<(u64, usize)>> {
    let first = keys[0].bytes;
    let start = &first[..keys[0].ids.first().map_or(0, |id| id.span.start)];
    let named = crate::keys::fields(start).count();
    let inner = crate::keys::fields(start).take(named.saturating_sub(1)).skip(1);
    inner.filter_map(move |field| {
        let has_it = |key: &Name| {
            key.bytes.starts_with(&first[..=field.end])
                && key.ids.first().is_some_and(|id| id.span.start > field.end)
        };
        keys.iter().all(has_it).then_some(())?;
        let rest = keys.iter().fold(0_u64, |sum, key| sum.wrapping_add(print_without(key, &field)));
        let votes = keys.iter().map(|key| guess(key, &field)).collect::<Option<_>>()?;
        Some(((rest, SCOPE_VALUES), votes))
    })
}

/// If all `keys` start with the same two fields and go on: the first, and a guess about the second.
fn second_field(keys: &[Name]) -> Option<(u64, (u64, u64))> {
    let first = keys[0].bytes;
    let field = crate::keys::fields(first).nth(1)?;
    let has_it = |key: &Name| {
        first.get(..=field.end).is_some_and(|start| key.bytes.starts_with(start))
            && key.ids.first().is_none_or(|id| id.span.start > field.end)
    };
    keys.iter().all(has_it).then_some(())?;
    Some((fingerprint(&first[..field.start]), guess(&keys[0], &field)?))
}

/// If `keys` differ in one field alone, as in `RENAME login:alice login:bob`: what they agree in.
fn as_siblings(keys: &[Name]) -> Option<Votes<u64>> {
    (keys.len() <= FEW_KEYS && keys.iter().all(|key| key.ids.is_empty())).then_some(())?;
    parts(&keys[0]).find_map(|part| {
        let place = print_without(&keys[0], &part);
        let vote =
            |key: &Name| guess(key, &parts(key).find(|part| print_without(key, part) == place)?);
        Some((place, keys.iter().map(vote).collect::<Option<_>>()?))
    })
}
