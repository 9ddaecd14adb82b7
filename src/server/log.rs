//! The server's log.

use std::ffi::CStr;

use super::{c_line, context};

/// Writes one line at the `warning` level.
pub fn warning(message: &str) {
    write(c"warning", message);
}

/// Writes one line at the `notice` level.
pub fn notice(message: &str) {
    write(c"notice", message);
}

fn write(level: &CStr, message: &str) {
    let Some(log) = optional_api!(RedisModule_Log) else { return };
    let message = c_line(message);
    // SAFETY: the context may be null, and the format takes exactly one C string.
    unsafe { log(context::detached(), level.as_ptr(), c"%s".as_ptr(), message.as_ptr()) }
}
