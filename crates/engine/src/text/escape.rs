//! Shows users' bytes in errors, log lines and reports without letting them act as syntax.

use std::fmt::Write;

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// How many columns of escaped text are shown before `...` takes over.
pub const SHOWN_CHARS: usize = 128;

/// More combining marks than this on one letter would spill over other lines.
const MOST_MARKS: usize = 4;

/// `bytes` as text with redis-cli's escapes, cut to `limit` columns plus `...`.
///
/// Valid UTF-8 stays readable, except for characters that are invisible or that act on the
/// terminal or on the text around them. The cut falls between characters.
pub fn escape(bytes: &[u8], limit: usize) -> String {
    let is_plain = |byte: &u8| matches!(byte, b' '..=b'~') && !matches!(byte, b'"' | b'\\');
    if bytes.len() <= limit && bytes.iter().fold(true, |all, byte| all & is_plain(byte)) {
        return String::from_utf8_lossy(bytes).into_owned();
    }
    // No column takes more bytes than a letter and its marks, so the rest need not be decoded.
    let read = bytes.len().min(limit.saturating_add(2).saturating_mul(4 * (MOST_MARKS + 1)));
    let mut text = String::with_capacity(read.min(limit));
    let (mut columns, mut room_for_marks) = (0, 0);
    for chunk in bytes[..read].utf8_chunks() {
        let invalid = chunk.invalid().iter().map(|&byte| Err(byte));
        for unit in chunk.valid().chars().map(Ok).chain(invalid) {
            let before = text.len();
            match unit.map(|letter| (letter, shown_width(letter))) {
                Ok((letter, Some(width))) if width > 0 || room_for_marks > 0 => {
                    text.push(letter);
                    columns += width;
                    room_for_marks = if width > 0 { MOST_MARKS } else { room_for_marks - 1 };
                }
                _ => {
                    match unit {
                        Ok(letter) => letter.encode_utf8(&mut [0; 4]).bytes().for_each(|byte| {
                            push_escaped(&mut text, byte);
                        }),
                        Err(byte) => push_escaped(&mut text, byte),
                    }
                    columns += text.len() - before;
                    room_for_marks = 0;
                }
            }
            if columns > limit {
                text.truncate(before);
                return text + "...";
            }
        }
    }
    text
}

/// `bytes` escaped, cut to [`SHOWN_CHARS`] and in double quotes.
pub fn quote(bytes: &[u8]) -> String {
    format!("\"{}\"", escape(bytes, SHOWN_CHARS))
}

/// All of `bytes`, escaped and in double quotes. redis-cli reads that back as the same bytes.
pub fn quote_whole(bytes: &[u8]) -> String {
    format!("\"{}\"", escape(bytes, usize::MAX))
}

/// How many columns `text` takes on a terminal.
pub fn width(text: &str) -> usize {
    text.width()
}

/// The first `most` of `bytes`, or up to three fewer if that would split a UTF-8 character.
pub fn cut_between_characters(bytes: &[u8], most: usize) -> &[u8] {
    if bytes.len() <= most {
        return bytes;
    }
    let straddles = |&start: &usize| {
        let window = &bytes[start..bytes.len().min(start + 4)];
        let letter = window.utf8_chunks().next().and_then(|chunk| chunk.valid().chars().next());
        letter.is_some_and(|letter| start + letter.len_utf8() > most)
    };
    &bytes[..(most.saturating_sub(3)..most).find(straddles).unwrap_or(most)]
}

/// The columns that `letter` takes, unless it must be escaped.
fn shown_width(letter: char) -> Option<usize> {
    match letter {
        '"' | '\\' => None,
        ' '..='~' => Some(1),
        // Letters that look like nothing at all.
        '\u{115f}' | '\u{1160}' | '\u{2800}' | '\u{3164}' | '\u{ffa0}' | '\u{fffc}' => None,
        // The standard library knows which are controls, format characters (those that change the
        // direction among them), separators, private or unassigned. It escapes a combining mark
        // only at the start of a string.
        _ => {
            let mut pair = [b'a'; 5];
            let length = 1 + letter.encode_utf8(&mut pair[1..]).len();
            let is_printable = str::from_utf8(&pair[..length]).ok()?.escape_debug().count() == 2;
            letter.width().filter(|_| is_printable && letter.len_utf8() > 1)
        }
    }
}

fn push_escaped(text: &mut String, byte: u8) {
    match byte {
        b'\x07' => text.push_str("\\a"),
        b'\x08' => text.push_str("\\b"),
        _ => _ = write!(text, "{}", byte.escape_ascii()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_as_redis_cli_does() {
        assert_eq!(quote(b"a\"\\\r\n\t\x07\x08\0\xff'%s"), r#""a\"\\\r\n\t\a\b\x00\xff'%s""#);
    }

    #[test]
    fn every_byte_becomes_printable() {
        let all: Vec<u8> = (0..=255).collect();
        let text = escape(&all, usize::MAX);
        assert!(text.bytes().all(|byte| (b' '..=b'~').contains(&byte)));
    }

    #[test]
    fn text_stays_text() {
        for text in ["商城:购物车:17", "café", "cafe\u{301}", "ключ", "مفتاح", "कुंजी", "🛒"]
        {
            assert_eq!(escape(text.as_bytes(), SHOWN_CHARS), text);
        }
    }

    #[test]
    fn what_is_invisible_or_changes_direction_is_escaped() {
        let hidden = "\u{85}\u{9b}\u{a0}\u{ad}\u{61c}\u{200b}\u{200e}\u{200f}\u{2028}\u{2029}\
            \u{202a}\u{202e}\u{2066}\u{2069}\u{3164}\u{feff}\u{fffe}\u{ffff}\u{e0041}";
        for letter in hidden.chars() {
            assert!(escape(format!("a{letter}").as_bytes(), 99).is_ascii(), "{letter:?}");
        }
        assert_eq!(escape("\u{301}".as_bytes(), 99), r"\xcc\x81", "it would join the quote");
        assert!(escape(format!("a{}", "\u{301}".repeat(9999)).as_bytes(), 99).len() < 120);
    }

    #[test]
    fn cuts_between_escapes_and_characters_by_width() {
        assert_eq!(escape(b"ab\xff\xff", 7), "ab\\xff...");
        assert_eq!(escape(b"abc", 3), "abc");
        assert_eq!(escape("a商城购".as_bytes(), 6), "a商城...");
        assert_eq!(width("a商城"), 5);
        let cut = |most| cut_between_characters("a商城".as_bytes(), most).len();
        assert_eq!([0, 1, 2, 3, 4, 6, 7, 8].map(cut), [0, 1, 1, 1, 4, 4, 7, 7]);
        assert_eq!(cut_between_characters(b"\x80\x80\x80", 2).len(), 2);
    }
}
