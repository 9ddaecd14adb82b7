//! Work that the server runs later, between clients' commands.
//!
//! Unlike other events, timers never fire inside an overdue script or while data is loading.

use std::ffi::{c_int, c_void};
use std::io::{self, PipeReader, PipeWriter};
use std::os::fd::AsRawFd;
use std::ptr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use redis_module::raw::{self, RedisModuleCtx};

use super::barrier;
use super::context::detached;

const WRITABLE: c_int = raw::REDISMODULE_EVENTLOOP_WRITABLE as c_int;

/// The code that a timer runs.
pub trait Task {
    /// Called when the timer fires.
    fn run();
}

/// The id of the timer that has yet to fire, or 0. Ids are times, so none is 0.
static PENDING: AtomicU64 = AtomicU64::new(0);

/// The module's one timer, stopped when dropped.
pub struct Timer {
    /// Never written to, and so always ready for it.
    pipe: Option<(PipeReader, PipeWriter)>,
}

impl Timer {
    /// Runs `T` in a millisecond.
    pub fn start<T: Task>() -> Self {
        set::<T>(1);
        Self { pipe: optional_api!(RedisModule_EventLoopAdd).and_then(|_| io::pipe().ok()) }
    }

    /// Runs `T` again in a millisecond.
    pub fn repeat<T: Task>(&self) {
        set::<T>(1);
    }

    /// Runs `T` again as soon as the server has served the clients that are waiting.
    ///
    /// A timer that is set from a timer waits a millisecond at least, so a file event sets this
    /// one. Where there can be no such event, as on 6.2, this is [`repeat`](Self::repeat).
    pub fn hurry<T: Task>(&self) {
        set::<T>(1);
        if let Some((_, writer)) = &self.pipe {
            // SAFETY: the descriptor stays open until `drop` has removed the event.
            unsafe {
                api!(RedisModule_EventLoopAdd)(
                    writer.as_raw_fd(),
                    WRITABLE,
                    Some(wake::<T>),
                    ptr::null_mut(),
                )
            };
        }
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        cancel();
        self.pipe.iter().for_each(|(_, writer)| stop_watching(writer.as_raw_fd()));
    }
}

fn set<T: Task>(milliseconds: i64) {
    cancel();
    // SAFETY: the context belongs to this module, which drops its `Timer` before it unloads.
    let id = unsafe {
        api!(RedisModule_CreateTimer)(detached(), milliseconds, Some(fire::<T>), ptr::null_mut())
    };
    PENDING.store(id, Relaxed);
}

fn cancel() {
    let id = PENDING.swap(0, Relaxed);
    if id != 0 {
        // SAFETY: the timer is this module's, and has not fired.
        unsafe { api!(RedisModule_StopTimer)(detached(), id, ptr::null_mut()) };
    }
}

fn stop_watching(descriptor: c_int) {
    // SAFETY: the descriptor is this module's, and the call allows one that is not watched.
    unsafe { api!(RedisModule_EventLoopDel)(descriptor, WRITABLE) };
}

extern "C" fn wake<T: Task>(descriptor: c_int, _: *mut c_void, _: c_int) {
    barrier::contain(|| {
        stop_watching(descriptor);
        set::<T>(0);
    });
}

extern "C" fn fire<T: Task>(_: *mut RedisModuleCtx, _: *mut c_void) {
    // The server frees a timer after its callback, so from here on it must not be stopped.
    PENDING.store(0, Relaxed);
    barrier::contain(T::run);
}
