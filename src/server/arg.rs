//! Strings that the server owns.

use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::ptr::{self, NonNull};

use redis_module::raw::RedisModuleString;

/// A string of the server's. It is only ever lent out, for as long as the server keeps it.
#[repr(transparent)]
pub struct Arg(pub(super) NonNull<RedisModuleString>);

impl Arg {
    /// The string's bytes, without a copy.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: the string is live while `self` is borrowed.
        unsafe { bytes_of(self.0.as_ptr()) }
    }

    /// Whether this is `word`, in any letter case.
    pub fn is(&self, word: &str) -> bool {
        self.bytes().eq_ignore_ascii_case(word.as_bytes())
    }

    /// # Safety
    ///
    /// `argv` must hold `argc` strings that stay live and unchanged for `'a`.
    pub(super) unsafe fn slice<'a>(argv: *mut *mut RedisModuleString, argc: i32) -> &'a [Arg] {
        // SAFETY: the caller's promise, and `Arg` is transparent over the pointer.
        unsafe { super::slice_or_empty(argv.cast::<Arg>(), argc as usize) }
    }
}

impl AsRef<[u8]> for Arg {
    fn as_ref(&self) -> &[u8] {
        self.bytes()
    }
}

/// # Safety
///
/// `string` must stay live and unchanged for `'a`.
#[inline]
pub(super) unsafe fn bytes_of<'a>(string: *const RedisModuleString) -> &'a [u8] {
    let mut length = 0;
    // SAFETY: the caller's promise; the server returns the string's own buffer and length.
    unsafe {
        let start = api!(RedisModule_StringPtrLen)(string, &mut length);
        std::slice::from_raw_parts(start.cast(), length)
    }
}

/// A server string that the module holds a reference to.
#[repr(transparent)]
pub(super) struct OwnedArg(Arg);

impl OwnedArg {
    pub(super) fn new(bytes: &[u8]) -> Self {
        // SAFETY: the server copies the bytes, and without a context the string is ours to free.
        unsafe {
            let create = api!(RedisModule_CreateString);
            Self::adopt(create(ptr::null_mut(), bytes.as_ptr().cast(), bytes.len()))
        }
        .expect("the server aborts rather than fail to allocate")
    }

    /// # Safety
    ///
    /// `string` must be null, or a reference that is the caller's to free.
    pub(super) unsafe fn adopt(string: *mut RedisModuleString) -> Option<Self> {
        NonNull::new(string).map(|string| Self(Arg(string)))
    }

    /// Gives the reference up, to the server.
    pub(super) fn into_raw(self) -> *mut RedisModuleString {
        ManuallyDrop::new(self).0.0.as_ptr()
    }
}

impl Deref for OwnedArg {
    type Target = Arg;

    fn deref(&self) -> &Arg {
        &self.0
    }
}

impl Drop for OwnedArg {
    fn drop(&mut self) {
        // SAFETY: the reference is ours, and no context manages it.
        unsafe { api!(RedisModule_FreeString)(ptr::null_mut(), self.0.0.as_ptr()) }
    }
}
