//! The ids that can be told by their spelling, from one key alone: numbers, dates, UUIDs, long hex
//! strings, random tokens, addresses and URLs. The learner finds the others.

use std::ops::Range;

use memchr::memchr_iter;

use super::Shape;
use crate::text::cut_between_characters;

/// How much of a key is read. One id stands for the rest.
pub const READ_BYTES: usize = 1024;

const DIGIT: u8 = 1;
const HEX_LETTER: u8 = 2;
const OTHER_LETTER: u8 = 4;
const CAPITAL: u8 = 8;

/// What each byte is; 0 for all but ASCII letters and digits.
const CLASSES: [u8; 256] = {
    let mut classes = [0; 256];
    let mut byte = 0;
    while byte < 128 {
        classes[byte] = match byte as u8 {
            b'0'..=b'9' => DIGIT,
            b'a'..=b'f' => HEX_LETTER,
            b'g'..=b'z' => OTHER_LETTER,
            b'A'..=b'F' => HEX_LETTER | CAPITAL,
            b'G'..=b'Z' => OTHER_LETTER | CAPITAL,
            _ => 0,
        };
        byte += 1;
    }
    classes
};

/// Fills `shape` from `key`. `is_cut` says that the key goes on beyond these bytes.
#[inline]
pub fn spell(key: &[u8], is_cut: bool, shape: &mut Shape) {
    let is_cut = is_cut || key.len() > READ_BYTES;
    let key = &key[..key.len().min(READ_BYTES)];
    shape.clear();
    let mut reader = Reader { key, shape, copied: 0, is_full: false, no_token_before: 0 };
    let mut at = 0;
    while at < key.len() && !reader.is_full {
        let (start, mut classes) = (at, 0);
        while let Some(&byte) = key.get(at)
            && let class @ 1.. = CLASSES[usize::from(byte)]
        {
            classes |= class;
            at += 1;
        }
        let is_plain = classes & !HEX_LETTER == OTHER_LETTER && key.get(at + 1) != Some(&b'/');
        if classes == 0 || is_plain {
            at += 1;
        } else if classes == DIGIT && !goes_on(key, start..at) {
            reader.id(start..at, false);
        } else {
            at = reader.odd_word(start..at, classes);
        }
    }
    reader.copy_to(key.len());
    if reader.is_full || is_cut {
        reader.shape.end_with(reader.copied..key.len());
    }
}

/// Whether `field` is an email address and nothing else.
pub fn is_email(field: &[u8]) -> bool {
    let Some(at) = field.iter().position(|&byte| byte == b'@') else { return false };
    let is_made_of = |part: &[u8], others: &[u8]| {
        !part.is_empty() && part.iter().all(|byte| super::in_word(*byte) || others.contains(byte))
    };
    let (local, domain) = (&field[..at], &field[at + 1..]);
    is_made_of(local, b".-_+'%") && is_made_of(domain, b".-") && domain.contains(&b'.')
}

/// Whether a `number` may be only the first part of an id.
#[inline]
fn goes_on(key: &[u8], number: Range<usize>) -> bool {
    match key.get(number.end) {
        Some(b':') => matches!(number.len(), 2 | 4),
        Some(b'.' | b'-') => true,
        _ => false,
    }
}

struct Reader<'a> {
    key: &'a [u8],
    shape: &'a mut Shape,
    /// How much of the key the shape stands for so far.
    copied: usize,
    is_full: bool,
    /// Keeps a long field from being searched for a token once for each of its words.
    no_token_before: usize,
}

impl Reader<'_> {
    #[inline]
    fn copy_to(&mut self, end: usize) {
        if self.is_full || end == self.copied {
            return;
        }
        if self.shape.push_literal(&self.key[self.copied..end]) {
            self.copied = end;
        } else {
            self.copy_what_fits(end);
        }
    }

    #[cold]
    fn copy_what_fits(&mut self, end: usize) {
        let start = cut_between_characters(&self.key[self.copied..end], self.shape.room());
        self.shape.push_literal(start);
        self.copied += start.len();
        self.is_full = true;
    }

    #[inline]
    fn id(&mut self, span: Range<usize>, is_wide: bool) {
        self.copy_to(span.start);
        self.is_full = self.is_full || !self.shape.push_id(span.clone(), is_wide);
        if !self.is_full {
            self.copied = span.end;
        }
    }

    /// Reads a word that may be an id or start one, and says where to go on.
    fn odd_word(&mut self, word: Range<usize>, classes: u8) -> usize {
        let (key, is_hex) = (self.key, classes & OTHER_LETTER == 0);
        if let Some(start) = word.end.checked_sub(8).filter(|&start| start >= word.start)
            && starts_with_uuid(&key[start..])
        {
            self.numbers(word.start..start);
            self.id(start..start + 36, false);
            return start + 36;
        }
        let rest = &key[word.start..];
        let wide = url(rest, word.len()).or_else(|| is_hex.then(|| hex_address(rest)).flatten());
        let narrow = || (classes == DIGIT).then(|| ipv4(rest).or_else(|| date(rest))).flatten();
        if let Some(length) = wide.or_else(narrow) {
            self.id(word.start..word.start + length, wide.is_some());
            return word.start + length;
        }
        if classes & CAPITAL != 0
            && let Some(end) = self.token_around(word.start)
        {
            return end.max(word.end);
        }
        let text = &key[word.clone()];
        if is_hex && text.len() >= 8 {
            self.id(word.clone(), false);
        } else if let Some(digest) = digest_after_letters(text) {
            self.id(word.end - digest..word.end, false);
        } else if is_random(text) {
            self.id(word.clone(), false);
        } else if classes & DIGIT != 0 {
            self.numbers(word.clone());
        }
        word.end
    }

    fn numbers(&mut self, part: Range<usize>) {
        let mut at = part.start;
        for run in self.key[part].chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
            if run[0].is_ascii_digit() {
                self.id(at..at + run.len(), false);
            }
            at += run.len();
        }
    }

    /// Reads the base64 token that has the word at `inside`, if there is one, and says where it
    /// ends. Its first words may have been read as something else already.
    fn token_around(&mut self, inside: usize) -> Option<usize> {
        if inside < self.no_token_before {
            return None;
        }
        let key = self.key;
        let in_token = |byte: &&u8| byte.is_ascii_alphanumeric() || b"-_+/=".contains(byte);
        let start = inside - key[..inside].iter().rev().take_while(in_token).count();
        let field = &key[start..inside + key[inside..].iter().take_while(in_token).count()];
        self.no_token_before = start + field.len();
        let (from, to) = punctuated_token(field)?;
        let token = start + from..start + to;
        let has_uuid =
            memchr_iter(b'-', field).any(|dash| starts_with_uuid(&field[dash.saturating_sub(8)..]));
        let splits_an_id =
            self.shape.ids().any(|id| id.start < token.start && token.start < id.end);
        if has_uuid || splits_an_id || token.end <= inside {
            return None;
        }
        if token.start < self.copied {
            let kept = self.shape.ids().filter(|id| id.end <= token.start);
            self.shape.rewind(token.start - kept.map(|id| id.len() - 1).sum::<usize>());
            self.copied = token.start;
        }
        self.id(token.clone(), false);
        Some(token.end)
    }
}

#[inline]
fn starts_with_uuid(bytes: &[u8]) -> bool {
    let is_hex = |part: &[u8]| part.iter().fold(true, |all, byte| all & byte.is_ascii_hexdigit());
    bytes.first_chunk::<36>().is_some_and(|uuid| {
        [8, 13, 18, 23].iter().all(|&dash| uuid[dash] == b'-')
            && [0..8, 9..13, 14..18, 19..23, 24..36].into_iter().all(|part| is_hex(&uuid[part]))
    })
}

/// The length of the URL at the start of `bytes`, whose first word is `scheme` bytes long.
fn url(bytes: &[u8], scheme: usize) -> Option<usize> {
    bytes[scheme..].starts_with(b"://").then_some(())?;
    let url = bytes.split(|byte| b"{}| ".contains(byte)).next()?;
    // After a colon, a plain word is the key's next field. Anything else is a port, or more path.
    let is_field = |part: &[u8]| {
        part.first().is_some_and(u8::is_ascii_lowercase)
            && !part.iter().any(|byte| b"/?=&@#%".contains(byte))
    };
    let parts = url.split(|&byte| byte == b':');
    let fields = parts.rev().take_while(|part| is_field(part));
    Some(url.len().saturating_sub(fields.map(|part| part.len() + 1).sum()))
        .filter(|&end| end > scheme)
}

/// The length of the IPv6 or MAC address at the start of `bytes`.
fn hex_address(bytes: &[u8]) -> Option<usize> {
    let group_at = |at: usize| {
        let word = bytes[at..].iter().take(5).take_while(|byte| byte.is_ascii_alphanumeric());
        let length = word.count();
        let is_hex = bytes[at..at + length].iter().all(u8::is_ascii_hexdigit);
        (is_hex && (1..=4).contains(&length)).then_some(length)
    };
    let first = group_at(0)?;
    let (mut end, mut groups, mut pairs, mut has_gap) = (first, 1, usize::from(first == 2), false);
    while groups < 8 && bytes.get(end) == Some(&b':') {
        let is_gap = !has_gap && bytes.get(end + 1) == Some(&b':');
        let next = end + 1 + usize::from(is_gap);
        has_gap |= is_gap;
        let Some(length) = group_at(next) else {
            end = if is_gap { next } else { end };
            break;
        };
        pairs += usize::from(length == 2 && pairs == groups);
        (end, groups) = (next + length, groups + 1);
    }
    // A digit tells `fe80::1` from Spring's `feed::1`.
    let is_ipv6 =
        first == 4 && bytes[..4].iter().any(u8::is_ascii_digit) && (has_gap || groups == 8);
    if is_ipv6 { Some(end) } else { (pairs >= 6 && !has_gap).then_some(17) }
}

fn ipv4(bytes: &[u8]) -> Option<usize> {
    numbers_between(bytes, b'.', &[1..4, 1..4, 1..4, 1..4])
}

fn date(bytes: &[u8]) -> Option<usize> {
    numbers_between(bytes, b'-', &[4..5, 2..3, 2..3])
}

/// The length of the numbers at the start of `bytes`, if they have these `lengths`.
fn numbers_between(bytes: &[u8], joint: u8, lengths: &[Range<usize>]) -> Option<usize> {
    let mut end = 0;
    for (index, length) in lengths.iter().enumerate() {
        if index > 0 {
            (bytes.get(end) == Some(&joint)).then(|| end += 1)?;
        }
        let digits = bytes[end..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        length.contains(&digits).then(|| end += digits)?;
    }
    Some(end)
}

/// The length of the MD5 or SHA digest that ends `word`, if only letters come before it.
fn digest_after_letters(word: &[u8]) -> Option<usize> {
    [64, 40, 32].into_iter().find(|&length| {
        word.len().checked_sub(length).is_some_and(|letters| {
            word[..letters].iter().all(u8::is_ascii_alphabetic)
                && word[letters..].iter().all(u8::is_ascii_hexdigit)
        })
    })
}

/// Where a base64 token lies, when its own punctuation has split it into words.
fn punctuated_token(field: &[u8]) -> Option<(usize, usize)> {
    if field.len() < 16 || !field.iter().any(u8::is_ascii_uppercase) {
        return None;
    }
    let readable = |word: &[u8]| {
        word.len() >= 4
            && (word[1..].iter().all(u8::is_ascii_lowercase) && word[0].is_ascii_alphabetic()
                || word.iter().all(u8::is_ascii_uppercase))
    };
    // Readable words at either end stay, each with the one byte that parts it from the token.
    let (mut start, mut end) = (0, field.len());
    let words = || field.split(|byte| !byte.is_ascii_alphanumeric());
    words().take_while(|word| readable(word)).for_each(|word| start += word.len() + 1);
    let tail = words().rev().take_while(|word| readable(word));
    tail.for_each(|word| end = end.saturating_sub(word.len() + 1));
    let token = field.get(start..end)?;
    (token.len() >= 16 && mixes_cases(token) && is_random(token)).then_some((start, end))
}

fn mixes_cases(bytes: &[u8]) -> bool {
    bytes.iter().any(u8::is_ascii_lowercase) && bytes.iter().any(u8::is_ascii_uppercase)
}

/// People put digits at the end of a name and capitals a word apart. Generators do neither.
fn is_random(token: &[u8]) -> bool {
    if token.len() < 10 {
        return false;
    }
    // One pass without branches, since this is most of the time that a random key takes.
    let (mut inner_digits, mut capitals, mut letters, mut before) = (0, 0, 0, 0);
    for &byte in token {
        let class = CLASSES[usize::from(byte)];
        inner_digits += usize::from((before == DIGIT) & (class > DIGIT));
        capitals += usize::from(class >= CAPITAL);
        letters += usize::from(class > DIGIT);
        before = class;
    }
    inner_digits >= if token.len() < 16 { 2 } else { 1 }
        || (token.len() >= 12 && capitals < letters && capitals * 10 >= token.len() * 3)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::keys::is_mark;
    use support::Fuzzer;

    fn shape_of(key: &[u8]) -> Shape {
        let mut shape = Shape::default();
        spell(key, false, &mut shape);
        shape
    }

    #[test]
    fn replaces_ids_and_keeps_names() {
        for (key, pattern) in [
            ("user:17:cart", "user:*:cart"),
            ("user17_cart", "user*_cart"),
            ("limit.{42}.tokens", "limit.{*}.tokens"),
            ("sess:123e4567-e89b-abcd-a456-426614174000", "sess:*"),
            ("celery-task-meta-12345678-e89b-12d3-a456-426614174000.j", "celery-task-meta-*.j"),
            ("cache:d41d8cd98f00b204e9800998ecf8427e:body", "cache:*:body"),
            ("blockd41d8cd98f00b204e9800998ecf8427e", "block*"),
            ("sess:V1StGXR8_Z5jdHi6B-myT", "sess:*"),
            ("sess:1-a_V1StGXR8Z5jdHi6B:at", "sess:*:at"),
            ("token_V1StGXR8_Z5jdHi6B-myT_state", "token_*_state"),
            ("job:01ARZ3NDEKTSV4RRFFQ69G5FAV", "job:*"),
            ("rate:10.0.0.7:2026-01-31", "rate:*:*"),
            ("rate:2001:db8::8a2e:1:hits", "rate:**:hits"),
            ("rate:2001:db8:0:1:2:3:4:ffff", "rate:**"),
            ("seen:aa:0b:cc:12:ee:ff:at", "seen:**:at"),
            ("feed::17", "feed::*"),
            ("order:2026:12:21", "order:*:*:*"),
            ("page:https://a.example:8443/x?t=1:2:hits", "page:**:hits"),
            ("page:{https://a.example/wiki/Talk:Redis}", "page:{**}"),
            ("UserSessionCache:getUserById", "UserSessionCache:getUserById"),
            ("Order_12345678_Items_12345678", "Order_*_Items_*"),
            ("商城:购物车:17:当前", "商城:购物车:*:当前"),
            ("jobs:mail:wait", "jobs:mail:wait"),
            ("LIMITS:*", r"LIMITS:\*"),
            ("", ""),
        ] {
            assert_eq!(
                String::from_utf8(shape_of(key.as_bytes()).pattern().text()).unwrap(),
                pattern
            );
        }
        let long = shape_of("商".repeat(400).as_bytes()).pattern().text();
        assert_eq!(String::from_utf8(long).unwrap(), "商".repeat(42) + "**");
    }

    #[test]
    fn fuzz_a_shape_and_its_ids_give_the_key_back() {
        let words = "user : : - _ / = + . { } * 17 2001 :: aa: http:// 10.0.0.1 商 deadbeef \
            123e4567-e89b-12d3-a456-426614174000 V1StGXR8 Z5jdHi6B Order ID";
        let mut fuzzer = Fuzzer::new(words);
        for _ in 0..Fuzzer::rounds(50_000) {
            let key = fuzzer.words(0..30).concat();
            let shape = shape_of(&key);
            let mut ids = shape.ids();
            let rebuilt = shape.bytes().iter().flat_map(|byte| match is_mark(*byte) {
                true => &key[ids.next().unwrap()],
                false => std::slice::from_ref(byte),
            });
            assert!(rebuilt.eq(key.iter().take(READ_BYTES)), "{}", key.escape_ascii());
            assert!(shape.pattern().matches(&key), "{}", key.escape_ascii());
            assert_eq!(Shape::of_pattern(&shape.pattern()).bytes(), shape.bytes());
        }
    }

    #[test]
    fn nearly_all_random_tokens_share_one_shape() {
        const BASE64: &[u8] = b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ-_";
        let mut rng = fastrand::Rng::with_seed(4);
        for (letters, length) in [(16, 8), (16, 32), (36, 32), (62, 20), (64, 21), (64, 32)] {
            let mut key = || {
                let token = (0..length).map(|_| BASE64[rng.usize(..letters)]);
                b"sess:".iter().copied().chain(token).collect::<Vec<u8>>()
            };
            let strays = (0..5000).filter(|_| shape_of(&key()).bytes() != b"sess:0").count();
            assert!(strays <= 100, "{strays} of 5000 with {letters} letters, length {length}");
        }
    }
}
