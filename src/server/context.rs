//! The handle that most of the API needs.

use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

use redis_module::raw::RedisModuleCtx;

/// The context of one callback from the server. It is only ever lent out, for that callback.
pub struct Context(pub(super) *mut RedisModuleCtx);

static DETACHED: AtomicPtr<RedisModuleCtx> = AtomicPtr::new(ptr::null_mut());

/// The module's own context, for callbacks that are given none. Null outside load to unload.
pub(super) fn detached() -> *mut RedisModuleCtx {
    DETACHED.load(Relaxed)
}

pub(super) fn create_detached(loading: &Context) {
    // SAFETY: the context is live and belongs to this module.
    let created = unsafe { api!(RedisModule_GetDetachedThreadSafeContext)(loading.0) };
    DETACHED.store(created, Relaxed);
}

pub(super) fn free_detached() {
    let context = DETACHED.swap(ptr::null_mut(), Relaxed);
    if !context.is_null() {
        // SAFETY: it came from `create_detached`, and nothing else holds it.
        unsafe { api!(RedisModule_FreeThreadSafeContext)(context) }
    }
}
