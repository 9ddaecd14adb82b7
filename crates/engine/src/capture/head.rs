//! The start of a MONITOR line: `1700000000.000123 [0 10.0.0.1:50000] `.

use memchr::{memchr, memchr_iter};

/// How far into a line its first quote may be. A socket's path has about 100 bytes at most.
const LONGEST_HEAD: usize = 512;

/// When and by whom a command in MONITOR's output was run.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Head {
    /// Microseconds since 1970.
    pub time: u64,
    /// The database that was selected when the command ended.
    pub database: u32,
    /// The client's address, `lua`, or `unix:` and the socket's path.
    pub client: Vec<u8>,
    /// Whether Kvrocks wrote it. That has a namespace in place of the database, and does not mark
    /// the calls of scripts.
    pub is_kvrocks: bool,
}

/// Where a MONITOR line's arguments are.
pub struct ArgsPlace<'a> {
    /// The line, from the first argument's quote and its backslashes on.
    pub text: &'a [u8],
    /// How many times redis-cli quoted the whole line again: once for `--csv` and `--json`, and
    /// twice for `--quoted-json`.
    pub layers: usize,
    /// Whether the time came first in the line, as it does in RedisInsight's export.
    pub bare: bool,
}

impl Head {
    /// Takes the values at the start of `line`, if it is one of MONITOR's. Whatever comes before the
    /// time, such as a `+` or the name of a pod, is ignored.
    pub fn read<'a>(&mut self, line: &'a [u8]) -> Option<ArgsPlace<'a>> {
        let quoted = line.first() == Some(&b'"');
        let line = &line[usize::from(quoted)..];
        let quote = memchr(b'"', &line[..line.len().min(LONGEST_HEAD)])?;
        let backslashes = line[..quote].iter().rev().take_while(|&&byte| byte == b'\\').count();
        let layers = match (quoted, backslashes) {
            (false, 0) => 0,
            (true, 1) => 1,
            (true, 2 | 3) => 2,
            _ => return None,
        };
        let (head, text) = line.split_at(quote - backslashes);
        let head = head.trim_ascii_end().strip_suffix(b"]")?;
        let mut brackets = (1..head.len()).filter(|&at| head[at] == b'[' && head[at - 1] == b' ');
        let time_start =
            brackets.find_map(|at| self.read_around(&head[..at - 1], &head[at + 1..]))?;
        Some(ArgsPlace { text, layers, bare: time_start == 0 && !quoted })
    }

    /// Reads the time that ends `before` and the rest from `inside`, and says where the time starts.
    fn read_around(&mut self, before: &[u8], inside: &[u8]) -> Option<usize> {
        let (rest, fraction) = split_off_digits(before);
        let (rest, seconds) = split_off_digits(rest.strip_suffix(b".")?);
        let space = inside.iter().position(|&byte| byte == b' ')?;
        let (place, client) = (&inside[..space], &inside[space + 1..]);
        let database = number(place);
        let is_kvrocks = database.is_none();
        if is_kvrocks && !(seconds.len() >= 9 && is_namespace(place) && client.contains(&b':')) {
            return None;
        }
        let database = database.unwrap_or(0).try_into().ok()?;
        let fraction = &fraction[..fraction.len().min(6)];
        // Kvrocks leaves out the leading zeros of the microseconds.
        let scale = if is_kvrocks { 1 } else { 10_u64.pow(6 - fraction.len() as u32) };
        let micros = number(fraction)? * scale;
        self.time = number(seconds)?.checked_mul(1_000_000)?.checked_add(micros)?;
        (self.database, self.is_kvrocks) = (database, is_kvrocks);
        self.client.clear();
        self.client.extend_from_slice(client);
        Some(rest.len())
    }
}

fn is_namespace(word: &[u8]) -> bool {
    !word.is_empty()
        && word.iter().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(byte))
}

/// What follows the first of MONITOR's times in `line`, if it has one.
pub fn after_time(line: &[u8]) -> Option<&[u8]> {
    let line = &line[..line.len().min(LONGEST_HEAD)];
    let dot = memchr_iter(b'.', line).find(|&dot| split_off_digits(&line[..dot]).1.len() == 10)?;
    let fraction = line[dot + 1..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    Some(&line[dot + 1 + fraction..])
}

fn split_off_digits(text: &[u8]) -> (&[u8], &[u8]) {
    text.split_at(text.len() - text.iter().rev().take_while(|byte| byte.is_ascii_digit()).count())
}

/// The value of 1 to 18 decimal digits.
#[inline]
pub fn number(digits: &[u8]) -> Option<u64> {
    if !(1..=18).contains(&digits.len()) {
        return None;
    }
    let add =
        |sum: u64, digit: &u8| digit.is_ascii_digit().then(|| sum * 10 + u64::from(digit - b'0'));
    digits.iter().try_fold(0, add)
}
