//! Bytes to and from text, the way Redis does it. Pure.

mod amount;
mod escape;
mod number;

pub use amount::{bytes, counted, percent};
pub use escape::{SHOWN_CHARS, escape, quote};
pub use number::parse_integer;
