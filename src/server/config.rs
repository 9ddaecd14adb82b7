//! Settings in CONFIG GET and CONFIG SET, from Redis 7.0.
//!
//! All are registered as strings, so that one parser serves them and the load arguments.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr;

use redis_module::raw::{self, RedisModuleCtx, RedisModuleString};

use super::arg::{OwnedArg, bytes_of};
use super::{Context, ERR, OK, ServerCell, barrier, c_line};

/// The code that holds the settings.
pub trait Store {
    /// The settings' names.
    const NAMES: &[&str];

    /// The value of one.
    fn get(name: &str) -> String;

    /// Changes one, or says why not.
    fn set(name: &str, value: &[u8]) -> Result<(), String>;

    /// Acts on the changes, once all those of a CONFIG SET have been accepted.
    fn apply();
}

/// The server copies the value that a getter returns, but leaves it to the module to free.
static LAST_READ: ServerCell<OwnedArg> = ServerCell::empty();

/// # Safety
///
/// `name` must be a C string that stays live for `'a`.
unsafe fn short_name<'a>(name: *const c_char) -> &'a str {
    // SAFETY: the caller's promise.
    let name = unsafe { CStr::from_ptr(name) }.to_str().unwrap_or_default();
    name.rsplit('.').next().unwrap_or(name)
}

unsafe extern "C" fn get<S: Store>(name: *const c_char, _: *mut c_void) -> *mut RedisModuleString {
    let read = || {
        // SAFETY: the server passed the name.
        let value = OwnedArg::new(S::get(unsafe { short_name(name) }).as_bytes());
        let lent = value.0.as_ptr();
        LAST_READ.set(value);
        lent
    };
    barrier::contain(read).unwrap_or(ptr::null_mut())
}

unsafe extern "C" fn set<S: Store>(
    name: *const c_char,
    value: *mut RedisModuleString,
    _: *mut c_void,
    error: *mut *mut RedisModuleString,
) -> c_int {
    // SAFETY: the server passed the name and value, and takes over the error string.
    let write = || unsafe {
        let outcome = S::set(short_name(name), bytes_of(value));
        outcome.map_err(|reason| *error = OwnedArg::new(reason.as_bytes()).into_raw())
    };
    if barrier::contain(write) == Some(Ok(())) { OK } else { ERR }
}

extern "C" fn apply<S: Store>(
    _: *mut RedisModuleCtx,
    _: *mut c_void,
    _: *mut *mut RedisModuleString,
) -> c_int {
    barrier::contain(S::apply).map_or(ERR, |()| OK)
}

/// Registers the settings, with their present values as defaults, and reads the config file's
/// `slot.*` lines over them. Does nothing on 6.2.
pub fn register<S: Store>(context: &Context) -> Result<(), String> {
    let Some(register) = optional_api!(RedisModule_RegisterStringConfig) else { return Ok(()) };
    let register = |name: &&str| {
        let (default, name) = (c_line(&S::get(name)), c_line(name));
        // SAFETY: the context is that of the load, and the server copies the strings.
        unsafe {
            let flags = raw::REDISMODULE_CONFIG_DEFAULT;
            let (get, set, apply) =
                (Some(get::<S> as _), Some(set::<S> as _), Some(apply::<S> as _));
            register(
                context.0,
                name.as_ptr(),
                default.as_ptr(),
                flags,
                get,
                set,
                apply,
                ptr::null_mut(),
            ) == OK
        }
    };
    // SAFETY: the context is that of the load.
    let read_lines = || unsafe { api!(RedisModule_LoadConfigs)(context.0) == OK };
    if S::NAMES.iter().all(register) && read_lines() {
        return Ok(());
    }
    Err("the server refused a slot.* setting".to_owned())
}

/// Frees what the settings hold.
pub(super) fn release() {
    LAST_READ.take();
}
