//! The command filter: sees each command before lookup, and can only rewrite it.

use std::ffi::c_int;
use std::ptr::NonNull;

use redis_module::raw::{
    self, RedisModuleCommandFilter, RedisModuleCommandFilterCtx, RedisModuleString,
};

use super::arg::{OwnedArg, bytes_of};
use super::context::detached;
use super::{Arg, ClientId, barrier, stack};

/// The words that replace a refused command.
pub type Rewrite = Vec<String>;

/// The code that looks at commands.
pub trait Inspector {
    /// Gives the words to run instead of `command`, no more of them than it has.
    fn inspect(command: &Intercepted) -> Option<Rewrite>;
}

/// A command on its way to the server.
pub struct Intercepted(*mut RedisModuleCommandFilterCtx);

/// Room for a command's arguments, kept between commands so that gathering them allocates nothing.
#[derive(Default)]
pub struct ArgBuffer(Vec<*mut RedisModuleString>);

impl Intercepted {
    /// How many arguments it has, counting its name.
    #[inline]
    pub fn count(&self) -> usize {
        // SAFETY: the context is live.
        unsafe { api!(RedisModule_CommandFilterArgsCount)(self.0) as usize }
    }

    /// One argument, or nothing if there are too few. The name is argument 0.
    #[inline]
    pub fn arg(&self, position: usize) -> &[u8] {
        let arg = self.raw_arg(position);
        // SAFETY: the argument exists, and is rewritten only after `self` is gone.
        if arg.is_null() { &[] } else { unsafe { bytes_of(arg) } }
    }

    #[inline]
    fn raw_arg(&self, position: usize) -> *mut RedisModuleString {
        // SAFETY: the context is live, and the server checks the position.
        unsafe { api!(RedisModule_CommandFilterArgGet)(self.0, position as c_int) }
    }

    /// Lends all the arguments to `work`.
    #[inline]
    pub fn with_args<R>(&self, buffer: &mut ArgBuffer, work: impl FnOnce(&[Arg]) -> R) -> R {
        buffer.0.clear();
        buffer.0.extend((0..self.count()).map(|position| self.raw_arg(position)));
        let count = buffer.0.len() as c_int;
        // SAFETY: the buffer holds this command's arguments, which outlive `work`.
        let result = work(unsafe { Arg::slice(buffer.0.as_mut_ptr(), count) });
        buffer.0.clear();
        buffer.0.shrink_to(4096);
        result
    }

    /// Who sent it. Servers before 7.2 do not say.
    #[inline]
    pub fn client_id(&self) -> Option<ClientId> {
        // SAFETY: the context is live.
        optional_api!(RedisModule_CommandFilterGetClientId).map(|get| unsafe { get(self.0) })
    }

    /// Whether a module sent it by calling the server. This takes a few microseconds.
    pub fn is_module_call(&self) -> bool {
        stack::is_inside(api!(RedisModule_Call) as usize, self.stack_depth(), 3)
    }

    /// Whether it came while a module yields, so that the server will hold it back. This takes a
    /// few microseconds.
    pub fn came_during_yield(&self) -> bool {
        optional_api!(RedisModule_Yield)
            .is_some_and(|function| stack::is_inside(function as usize, self.stack_depth(), 16))
    }

    /// A number that is the same for commands that reach the filter by the same path.
    #[inline]
    pub fn stack_depth(&self) -> usize {
        // The server keeps the context on its stack.
        self.0 as usize
    }

    /// Whether [`client_id`](Self::client_id) has an answer on this server.
    pub fn names_senders() -> bool {
        optional_api!(RedisModule_CommandFilterGetClientId).is_some()
    }

    /// Never adds an argument, since the array may belong to a script engine.
    #[cold]
    fn rewrite(self, words: Rewrite) {
        let words: Vec<OwnedArg> =
            words.iter().take(self.count()).map(|word| OwnedArg::new(word.as_bytes())).collect();
        // SAFETY: every position exists, and the server takes over each new string.
        unsafe {
            for position in (words.len()..self.count()).rev() {
                api!(RedisModule_CommandFilterArgDelete)(self.0, position as c_int);
            }
            for (position, word) in words.into_iter().enumerate() {
                api!(RedisModule_CommandFilterArgReplace)(
                    self.0,
                    position as c_int,
                    word.into_raw(),
                );
            }
        }
    }
}

extern "C" fn entry<I: Inspector>(context: *mut RedisModuleCommandFilterCtx) {
    barrier::contain(|| {
        let command = Intercepted(context);
        if let Some(words) = I::inspect(&command).filter(|words| !words.is_empty()) {
            command.rewrite(words);
        }
    });
}

/// A registered filter, removed when dropped.
pub struct Filter(NonNull<RedisModuleCommandFilter>);

impl Filter {
    /// Starts sending `I` every command but the module's own calls.
    pub fn register<I: Inspector>() -> Option<Self> {
        let flags = raw::REDISMODULE_CMDFILTER_NOSELF as c_int;
        // SAFETY: the context belongs to this module, which removes the filter before it unloads.
        let filter =
            unsafe { api!(RedisModule_RegisterCommandFilter)(detached(), Some(entry::<I>), flags) };
        NonNull::new(filter).map(Self)
    }
}

impl Drop for Filter {
    fn drop(&mut self) {
        // SAFETY: the filter is registered, and is never dropped from within a filter.
        unsafe { api!(RedisModule_UnregisterCommandFilter)(detached(), self.0.as_ptr()) };
    }
}
