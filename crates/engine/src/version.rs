//! The version of a library or a server.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The major, minor and patch numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Version([u16; 3]);

impl Version {
    /// The version with these numbers.
    pub const fn new(major: u16, minor: u16, patch: u16) -> Self {
        Self([major, minor, patch])
    }

    /// `[major, minor, patch]`.
    pub fn numbers(self) -> [u32; 3] {
        self.0.map(u32::from)
    }

    /// Reads `5`, `5.1` or `5.1.2`, and nothing more.
    pub fn parse(text: &str) -> Option<Self> {
        let (mut numbers, mut parts) = ([0; 3], text.split('.'));
        for (number, part) in numbers.iter_mut().zip(&mut parts) {
            *number = part.parse().ok().filter(|_| !part.starts_with('+'))?;
        }
        parts.next().is_none().then_some(Self(numbers))
    }

    /// Reads a version as programs announce theirs: `v9.7.0`, `6.5.5.RELEASE/cb02888` or
    /// `2.8.16.12844`.
    pub fn announced(text: &[u8]) -> Option<Self> {
        let text = text.strip_prefix(b"v").unwrap_or(text);
        let length = text.iter().take_while(|byte| byte.is_ascii_digit() || **byte == b'.').count();
        let parts = str::from_utf8(&text[..length]).ok()?.split_terminator('.');
        Self::parse(&parts.take(3).collect::<Vec<_>>().join("."))
    }
}

/// `5.1`, or `5.1.2`.
impl fmt::Display for Version {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            [major, minor, 0] => write!(out, "{major}.{minor}"),
            [major, minor, patch] => write!(out, "{major}.{minor}.{patch}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_what_libraries_announce() {
        let read = |text: &str| Version::announced(text.as_bytes()).map(|it| it.to_string());
        let texts = ["v9.7.0", "6.5.5.RELEASE/cb02888", "2.8.16.12844", "5.0.0b4", "7"];
        assert_eq!(texts.map(|text| read(text).unwrap()), ["9.7", "6.5.5", "2.8.16", "5.0", "7.0"]);
        assert!(["", "unknown", "1..2", "99999.1"].iter().all(|text| read(text).is_none()));
    }

    #[test]
    fn a_setting_must_be_exact() {
        assert!(["", "5.", "5.x", "+5", "1.2.3.4"].iter().all(|it| Version::parse(it).is_none()));
    }
}
