//! The words of all advice that depends on the workload. The solver gives figures and causes, and
//! nothing reads these sentences back.
//!
//! What follows from a rule and a command alone is in `rules`, a library's own instructions are in
//! its catalogue entry, and a client's in its profile. They are put together here. New names are
//! always written `"old" -> "new"`.

pub mod requests;
pub mod rules;
mod sorting;
mod words;
