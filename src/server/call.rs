//! Commands that the module runs on the server.

use std::ffi::CStr;
use std::marker::PhantomData;
use std::ptr::NonNull;

use redis_module::raw::{self, RedisModuleCallReply};

use super::arg::OwnedArg;
use super::{Arg, context, slice_or_empty};

/// The reply to a call.
pub struct Answer(NonNull<RedisModuleCallReply>);

/// Runs a command that changes nothing. Gives `None` if the server will not run it, as when it
/// was renamed.
pub fn call(command: &CStr, args: &[&[u8]]) -> Option<Answer> {
    let args: Vec<OwnedArg> = args.iter().map(|arg| OwnedArg::new(arg)).collect();
    // SAFETY: the format "v" takes an array of live strings and its length. The reply is ours.
    unsafe {
        let run = api!(RedisModule_Call);
        Answer::adopt(run(
            context::detached(),
            command.as_ptr(),
            c"v".as_ptr(),
            args.as_ptr(),
            args.len(),
        ))
    }
}

/// Like [`call`], with a subcommand and then arguments that the server has already.
pub fn call_with(command: &CStr, subcommand: &CStr, args: &[Arg]) -> Option<Answer> {
    // SAFETY: the format "cv" takes a C string, an array of live strings and its length. The reply
    // is ours.
    unsafe {
        let (run, format) = (api!(RedisModule_Call), c"cv".as_ptr());
        let (command, subcommand) = (command.as_ptr(), subcommand.as_ptr());
        Answer::adopt(run(
            context::detached(),
            command,
            format,
            subcommand,
            args.as_ptr(),
            args.len(),
        ))
    }
}

impl Answer {
    /// # Safety
    ///
    /// `reply` must be null, or the caller's to free.
    pub(super) unsafe fn adopt(reply: *mut RedisModuleCallReply) -> Option<Self> {
        NonNull::new(reply).map(Self)
    }

    /// The whole reply, for reading.
    pub fn root(&self) -> AnswerPart<'_> {
        AnswerPart(self.0, PhantomData)
    }
}

impl Drop for Answer {
    fn drop(&mut self) {
        // SAFETY: the reply is ours, and no part outlives it.
        unsafe { api!(RedisModule_FreeCallReply)(self.0.as_ptr()) }
    }
}

/// An [`Answer`] or one of its elements, in RESP2.
#[derive(Clone, Copy)]
pub struct AnswerPart<'a>(NonNull<RedisModuleCallReply>, PhantomData<&'a Answer>);

impl<'a> AnswerPart<'a> {
    fn is(self, kind: isize) -> bool {
        // SAFETY: the answer is live for `'a`.
        unsafe { api!(RedisModule_CallReplyType)(self.0.as_ptr()) as isize == kind }
    }

    /// The bytes, if this is a string.
    pub fn bytes(self) -> Option<&'a [u8]> {
        let mut length = 0;
        // SAFETY: the bytes belong to the answer, which is live for `'a`.
        self.is(raw::REDISMODULE_REPLY_STRING).then(|| unsafe {
            let start = api!(RedisModule_CallReplyStringPtr)(self.0.as_ptr(), &mut length);
            slice_or_empty(start.cast(), length)
        })
    }

    /// The number, if this is an integer.
    pub fn integer(self) -> Option<i64> {
        // SAFETY: the answer is live for `'a`.
        let read = || unsafe { api!(RedisModule_CallReplyInteger)(self.0.as_ptr()) };
        self.is(raw::REDISMODULE_REPLY_INTEGER).then(read)
    }

    /// The element at `index`, if this is an array that has one.
    pub fn at(self, index: usize) -> Option<Self> {
        // SAFETY: the answer is live for `'a`, and the server checks the index.
        let read = || unsafe { api!(RedisModule_CallReplyArrayElement)(self.0.as_ptr(), index) };
        let element = self.is(raw::REDISMODULE_REPLY_ARRAY).then(read)?;
        Some(Self(NonNull::new(element)?, PhantomData))
    }

    /// The elements of an array; none for anything else.
    pub fn elements(self) -> impl Iterator<Item = Self> {
        (0..).map_while(move |index| self.at(index))
    }

    /// The value of `name` in a flat map.
    pub fn field(self, name: &str) -> Option<Self> {
        let mut names = self.elements().step_by(2);
        self.at(2 * names.position(|part| part.bytes() == Some(name.as_bytes()))? + 1)
    }

    /// Whether this is an array that holds the string `word`.
    pub fn lists(self, word: &str) -> bool {
        self.elements().any(|part| part.bytes() == Some(word.as_bytes()))
    }
}
