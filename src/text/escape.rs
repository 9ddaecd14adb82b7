//! Shows users' bytes in errors, log lines and reports without letting them act as syntax.

/// How many characters of escaped text are shown before `...` takes over.
pub const SHOWN_CHARS: usize = 128;

/// `bytes` as printable ASCII with redis-cli's escapes, cut to `limit` characters plus `...`.
pub fn escape(bytes: &[u8], limit: usize) -> String {
    let mut text = String::with_capacity(bytes.len().min(limit));
    for &byte in bytes {
        let before = text.len();
        match byte {
            b'\x07' => text.push_str("\\a"),
            b'\x08' => text.push_str("\\b"),
            b'\'' => text.push('\''),
            _ => text.extend(byte.escape_ascii().map(char::from)),
        }
        if text.len() > limit {
            text.truncate(before);
            text.push_str("...");
            break;
        }
    }
    text
}

/// `bytes` escaped, cut to [`SHOWN_CHARS`] and in double quotes.
pub fn quote(bytes: &[u8]) -> String {
    format!("\"{}\"", escape(bytes, SHOWN_CHARS))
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
    fn cuts_between_escapes() {
        assert_eq!(escape(b"ab\xff\xff", 7), "ab\\xff...");
        assert_eq!(escape(b"abc", 3), "abc");
    }
}
