//! Clients that wait for a reply while the server serves the others.

use std::ffi::{c_int, c_void};
use std::ptr::{self, NonNull};

use redis_module::raw::{self, RedisModuleBlockedClient, RedisModuleCtx, RedisModuleString};

use super::arg::OwnedArg;
use super::{Arg, ClientId, Context, Error, OK, Value, barrier};

/// `None` if the reply is in the client's [`ReplyBuffer`].
type Answer = Result<Option<Value>, Error>;

/// A waiting client. It is released when this is dropped, even if it has disconnected meanwhile.
pub struct Blocked {
    handle: NonNull<RedisModuleBlockedClient>,
    answer: Answer,
}

/// Where another thread can write the reply to a waiting client.
pub(super) struct ReplyBuffer(Context);

// SAFETY: the server lets any one thread reply to a blocked client's context, without its lock.
unsafe impl Send for ReplyBuffer {}

impl ReplyBuffer {
    pub(super) fn write(self, value: &Value) {
        self.0.reply(value);
    }
}

impl Drop for ReplyBuffer {
    fn drop(&mut self) {
        // SAFETY: the context is ours, and that of a blocked client may be freed on any thread.
        unsafe { api!(RedisModule_FreeThreadSafeContext)(self.0.0) }
    }
}

/// An argument that is kept after its command has returned, without a copy.
pub struct Held(OwnedArg);

impl Held {
    /// Keeps `arg`.
    pub fn new(arg: &Arg) -> Self {
        // SAFETY: the string is live, and without a context the new reference is ours to free.
        let held = unsafe {
            OwnedArg::adopt(api!(RedisModule_HoldString)(ptr::null_mut(), arg.0.as_ptr()))
        };
        Self(held.expect("the server aborts rather than fail to allocate"))
    }

    /// Lends `work` copies of `list` as the server's own strings.
    pub fn with_copies<R>(list: &[&[u8]], work: impl FnOnce(&[Arg]) -> R) -> R {
        let copies: Vec<OwnedArg> = list.iter().map(|arg| OwnedArg::new(arg)).collect();
        // SAFETY: `OwnedArg` is transparent over `Arg`, and the copies outlive `work`.
        work(unsafe { std::slice::from_raw_parts(copies.as_ptr().cast(), copies.len()) })
    }

    /// The argument's bytes.
    pub fn bytes(&self) -> &[u8] {
        self.0.bytes()
    }
}

impl Context {
    /// The caller's id, unless it cannot wait: in MULTI, in a script, or if it is another module.
    /// Nor can it while data loads, since no timer would fire to answer it until that has ended.
    pub fn blockable_client(&self) -> Option<ClientId> {
        let forbidding = raw::REDISMODULE_CTX_FLAGS_DENY_BLOCKING
            | raw::REDISMODULE_CTX_FLAGS_MULTI
            | raw::REDISMODULE_CTX_FLAGS_LUA
            | raw::REDISMODULE_CTX_FLAGS_LOADING
            | raw::REDISMODULE_CTX_FLAGS_ASYNC_LOADING;
        // SAFETY: the context is live.
        let flags = unsafe { api!(RedisModule_GetContextFlags)(self.0) } as u32;
        (flags & forbidding == 0).then(|| self.client_id())
    }

    /// Makes the caller wait, and then the command must not reply. `None` where it cannot wait.
    pub fn block(&self) -> Option<Blocked> {
        self.blockable_client()?;
        // SAFETY: the context is that of a command, which may block.
        let handle = unsafe {
            api!(RedisModule_BlockClient)(self.0, Some(reply), Some(interrupted), Some(free), 0)
        };
        Some(Blocked { handle: NonNull::new(handle)?, answer: Err(barrier::internal_error()) })
    }

    /// Keeps the command's argument at `position` out of SLOWLOG. Redis 6.2 has no way to.
    ///
    /// Valkey 8.1 replaces the argument itself, so read or hold it first.
    pub fn redact(&self, position: usize) {
        if let Some(redact) = optional_api!(RedisModule_RedactClientCommandArgument) {
            // SAFETY: the context is that of a command, and the server checks the position. The
            // list of arguments keeps a live string there.
            unsafe { redact(self.0, position as c_int) };
        }
    }
}

impl Blocked {
    /// Ends the wait with `answer`.
    pub fn answer(mut self, answer: Result<Value, Error>) {
        self.answer = answer.map(Some);
    }

    /// Its buffer. Redis 6.2, known by its lack of maps, would write RESP2 there for any client.
    ///
    /// # Safety
    ///
    /// The buffer must be dropped before the client is answered or dropped.
    pub(super) unsafe fn reply_buffer(&self) -> Option<ReplyBuffer> {
        optional_api!(RedisModule_ReplyWithMap)?;
        // SAFETY: the handle is live, and by the caller's promise outlives the context.
        Some(ReplyBuffer(Context(unsafe {
            api!(RedisModule_GetThreadSafeContext)(self.handle.as_ptr())
        })))
    }

    /// Ends the wait with what was written to its buffer.
    pub(super) fn answer_from_buffer(mut self) {
        self.answer = Ok(None);
    }
}

impl Drop for Blocked {
    fn drop(&mut self) {
        let answer = Box::new(std::mem::replace(&mut self.answer, Ok(None)));
        // SAFETY: the handle is live until this call. The server hands the box back to `free`.
        unsafe {
            api!(RedisModule_UnblockClient)(self.handle.as_ptr(), Box::into_raw(answer).cast())
        };
    }
}

extern "C" fn reply(
    context: *mut RedisModuleCtx,
    _: *mut *mut RedisModuleString,
    _: c_int,
) -> c_int {
    let context = Context(context);
    barrier::reply_to_errors(&context, || {
        // SAFETY: the data is the box from `drop`, which `free` has not yet been given.
        let answer =
            unsafe { &*api!(RedisModule_GetBlockedClientPrivateData)(context.0).cast::<Answer>() };
        answer.as_ref().map_err(Error::clone)?.iter().for_each(|value| context.reply(value));
        Ok(())
    });
    OK
}

/// There is no timeout, but CLIENT UNBLOCK acts as one.
extern "C" fn interrupted(
    context: *mut RedisModuleCtx,
    _: *mut *mut RedisModuleString,
    _: c_int,
) -> c_int {
    barrier::reply_to_errors(&Context(context), || {
        Err(Error("UNBLOCKED client unblocked via CLIENT UNBLOCK".to_owned()))
    });
    OK
}

unsafe extern "C" fn free(_: *mut RedisModuleCtx, answer: *mut c_void) {
    // SAFETY: the data is the box from `drop`, and the server hands it back once.
    barrier::contain(|| drop(unsafe { Box::from_raw(answer.cast::<Answer>()) }));
}
