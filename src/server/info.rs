//! The module's section of INFO.

use std::ffi::c_int;

use redis_module::raw::RedisModuleInfoCtx;

use super::{Context, OK, barrier, c_line};

/// The code that fills the section.
pub trait Section {
    /// Names and values. The server puts the module's name before each name.
    fn fields() -> Vec<(&'static str, String)>;
}

extern "C" fn entry<S: Section>(context: *mut RedisModuleInfoCtx, for_crash_report: c_int) {
    // A crash report is written in a signal handler, where allocating could hang it.
    if for_crash_report != 0 {
        return;
    }
    // SAFETY: the server passed the context, and copies the strings.
    barrier::contain(|| unsafe {
        if api!(RedisModule_InfoAddSection)(context, c"".as_ptr()) == OK {
            for (name, value) in S::fields() {
                api!(RedisModule_InfoAddFieldCString)(
                    context,
                    c_line(name).as_ptr(),
                    c_line(&value).as_ptr(),
                );
            }
        }
    });
}

/// Adds `S` to INFO, under the module's name.
pub fn register<S: Section>(context: &Context) {
    // SAFETY: the context is that of the load.
    unsafe { api!(RedisModule_RegisterInfoFunc)(context.0, Some(entry::<S>)) };
}
