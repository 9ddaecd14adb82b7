//! One line on the terminal that says how far the check has got.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

const BETWEEN_UPDATES: Duration = Duration::from_millis(100);

/// The line, which is erased when this is dropped.
pub struct StatusLine {
    enabled: bool,
    shown: Option<Instant>,
}

impl StatusLine {
    /// Shows nothing if `quiet`, or if standard error is not a terminal.
    pub fn new(quiet: bool) -> Self {
        Self { enabled: !quiet && io::stderr().is_terminal(), shown: None }
    }

    /// Shows `text`, unless the line has only just changed.
    pub fn show(&mut self, text: impl FnOnce() -> String) {
        if self.enabled && self.shown.is_none_or(|shown| shown.elapsed() >= BETWEEN_UPDATES) {
            _ = io::stderr().write_all(format!("\r{}\x1b[K", text()).as_bytes());
            self.shown = Some(Instant::now());
        }
    }

    /// Erases the line.
    pub fn erase(&mut self) {
        if self.shown.take().is_some() {
            _ = io::stderr().write_all(b"\r\x1b[K");
        }
    }
}

impl Drop for StatusLine {
    fn drop(&mut self) {
        self.erase();
    }
}
