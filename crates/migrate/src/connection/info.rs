//! The reply to INFO.

use engine::version::Version;

/// Lines of `name:value`.
#[derive(Clone, Debug, Default)]
pub struct Info(pub String);

impl Info {
    /// Every name and value.
    pub fn fields(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.lines().filter_map(|line| line.split_once(':'))
    }

    /// The value of `name`.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.fields().find(|field| field.0 == name).map(|field| field.1)
    }

    /// The value of `name` as a count, or 0.
    pub fn count(&self, name: &str) -> u64 {
        self.get(name).and_then(|value| value.parse().ok()).unwrap_or(0)
    }

    /// The value of `name` as a version.
    pub fn version(&self, name: &str) -> Option<Version> {
        Version::announced(self.get(name)?.as_bytes())
    }

    /// One part of a value such as `keys=3,expires=1`.
    pub fn part<'a>(value: &'a str, name: &str) -> Option<&'a str> {
        value.split(',').find_map(|part| part.strip_prefix(name)?.strip_prefix('='))
    }
}
