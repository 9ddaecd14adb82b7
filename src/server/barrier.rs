//! Keeps panics from reaching the server, which they would abort.

use std::panic::{self, AssertUnwindSafe};

use super::log;
use crate::text::escape;

/// Runs `work`, and gives `None` if it panicked.
#[inline]
pub fn contain<T>(work: impl FnOnce() -> T) -> Option<T> {
    panic::catch_unwind(AssertUnwindSafe(work)).ok()
}

/// Sends panic messages to the server's log rather than to its closed stderr.
pub fn log_panics() {
    panic::set_hook(Box::new(|panic| {
        let message = escape(panic.to_string().replace('\n', " ").as_bytes(), 512);
        log::warning(&format!("internal error, please report it: {message}"));
    }));
}
