//! SLOT.DEBUG: what the tests cannot provoke or see from outside. Only debug builds have it.

use std::sync::atomic::Ordering::Relaxed;

use super::parse;
use crate::server::allocator::ALLOCATIONS;
use crate::server::command::Outcome;
use crate::server::{Arg, Context};

/// `SLOT.DEBUG PANIC|ALLOCATIONS`
pub fn probe(context: &Context, args: &[Arg]) -> Outcome {
    let allocations = ALLOCATIONS.load(Relaxed);
    if parse::word(&args[0], "probe", &[("PANIC", true), ("ALLOCATIONS", false)])? {
        panic!("SLOT.DEBUG PANIC was called");
    }
    context.reply(&allocations.into());
    Ok(())
}
