//! What can be read from a script's text and arguments without running it.

use super::{Dialect, Request};
use crate::text::parse_integer;

const FLAGS: [&[u8]; 5] =
    [b"no-cluster", b"no-writes", b"allow-oom", b"allow-stale", b"allow-cross-slot-keys"];

/// Whether `script` starts with a valid `#!lua` line that has the flag `no-cluster`.
pub fn is_flagged_no_cluster(script: &[u8], dialect: &Dialect) -> bool {
    dialect.script_flags
        && shebang_flags(script, dialect).is_some_and(|flags| flags.contains(&FLAGS[0]))
}

fn shebang_flags<'a>(script: &'a [u8], dialect: &Dialect) -> Option<Vec<&'a [u8]>> {
    let script = script.strip_prefix(b"#!")?;
    let mut words = script[..memchr::memchr(b'\n', script)?].split(u8::is_ascii_whitespace);
    let engine = words.next()?;
    if engine != b"lua" && !(dialect.any_case_engine && engine.eq_ignore_ascii_case(b"lua")) {
        return None;
    }
    let mut flags = Vec::new();
    for word in words.filter(|word| !word.is_empty() && word != b"flags=") {
        for flag in word.strip_prefix(b"flags=")?.split(|&byte| byte == b',') {
            if !flags.contains(&flag) {
                flags.push(FLAGS.contains(&flag).then_some(flag)?);
            }
        }
    }
    Some(flags)
}

/// Whether EVAL or FCALL accepts the request's `numkeys`.
pub fn has_valid_key_count<A: AsRef<[u8]>>(request: &Request<A>) -> bool {
    parse_integer(request.arg(2))
        .is_some_and(|count| (0..=request.args.len() as i64 - 3).contains(&count))
}
