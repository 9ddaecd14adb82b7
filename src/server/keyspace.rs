//! Reads the keyspace without touching it: no key is looked up, so none expires or counts as used.

use std::ffi::{c_int, c_void};
use std::ptr::NonNull;

use redis_module::raw::{
    self, RedisModuleCtx, RedisModuleKey, RedisModuleScanCursor, RedisModuleString,
};

use super::call::call_with;
use super::context::detached;
use super::{Arg, OK, barrier};

/// The number and size of each database that has keys.
pub fn database_sizes() -> Vec<(c_int, u64)> {
    // SAFETY: the context has a client of its own, whose database this selects and reads.
    let size =
        |index| select(index).then(|| (index, unsafe { api!(RedisModule_DbSize)(detached()) }));
    (0..).map_while(size).filter(|&(_, size)| size > 0).collect()
}

/// How many keys all databases have.
pub fn key_count() -> u64 {
    database_sizes().iter().map(|&(_, size)| size).sum()
}

fn select(database: c_int) -> bool {
    // SAFETY: the context has a client of its own, and the server checks the number.
    unsafe { api!(RedisModule_SelectDb)(detached(), database) == OK }
}

/// A key that a scan is at. It is only ever lent out, for the scan's callback.
pub struct ScannedKey {
    name: Arg,
    /// The server may withhold it.
    handle: *mut RedisModuleKey,
}

impl ScannedKey {
    /// Its name.
    #[inline]
    pub fn name(&self) -> &[u8] {
        self.name.bytes()
    }

    /// Whether its value is a string.
    #[inline]
    pub fn is_string(&self) -> bool {
        // SAFETY: the handle is live, or null, which the call allows.
        unsafe {
            api!(RedisModule_KeyType)(self.handle) as isize == raw::REDISMODULE_KEYTYPE_STRING
        }
    }

    /// The bytes of a string, or the elements of another type.
    #[inline]
    pub fn length(&self) -> usize {
        // SAFETY: the handle is live, or null, which the call allows.
        unsafe { api!(RedisModule_ValueLength)(self.handle) }
    }

    /// What MEMORY USAGE says. `None` if MEMORY was renamed, or if a cluster would redirect the
    /// call, as it does on a replica.
    pub fn memory_usage(&self) -> Option<u64> {
        let answer = call_with(c"memory", c"usage", std::slice::from_ref(&self.name));
        answer?.root().integer()?.try_into().ok()
    }
}

/// A place in one database. It holds no pointer into it, so the data may change between steps.
pub struct Scan {
    cursor: NonNull<RedisModuleScanCursor>,
    database: c_int,
}

impl Scan {
    /// Starts at the beginning of `database`.
    pub fn new(database: c_int) -> Self {
        // SAFETY: the call takes no arguments.
        let cursor = NonNull::new(unsafe { api!(RedisModule_ScanCursorCreate)() });
        Self { cursor: cursor.expect("the server aborts rather than fail to allocate"), database }
    }

    /// Shows `visit` the keys of one bucket of the server's table. `false` once there are no more.
    #[inline]
    pub fn step<F: FnMut(&ScannedKey)>(&mut self, mut visit: F) -> bool {
        unsafe extern "C" fn entry<F: FnMut(&ScannedKey)>(
            _: *mut RedisModuleCtx,
            name: *mut RedisModuleString,
            handle: *mut RedisModuleKey,
            visit: *mut c_void,
        ) {
            let Some(name) = NonNull::new(name).map(Arg) else { return };
            // SAFETY: `visit` is the closure that `step` lent for this scan.
            barrier::contain(|| unsafe { (*visit.cast::<F>())(&ScannedKey { name, handle }) });
        }
        // SAFETY: the cursor is ours, and the server calls back only until it returns.
        select(self.database)
            && unsafe {
                let visit = (&raw mut visit).cast();
                api!(RedisModule_Scan)(detached(), self.cursor.as_ptr(), Some(entry::<F>), visit)
                    != 0
            }
    }
}

impl Drop for Scan {
    fn drop(&mut self) {
        // SAFETY: the cursor is ours.
        unsafe { api!(RedisModule_ScanCursorDestroy)(self.cursor.as_ptr()) }
    }
}
