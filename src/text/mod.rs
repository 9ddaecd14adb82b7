//! Bytes to and from text, the way Redis does it. Pure.

mod escape;
mod number;

pub use escape::{SHOWN_CHARS, escape, quote};
pub use number::parse_integer;
