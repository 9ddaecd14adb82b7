//! Who makes which keys, and so who can change their names.
//!
//! Traffic alone cannot tell a library from an application. So an owner is known in two ways only:
//! the user has told it, or the keys bear the signs of a library in the catalogue. What is told
//! always wins. Any other key has no owner here, and whoever gives advice on it has to assume one.

mod advice;
mod catalogue;
mod known;
mod owner;
mod recognition;
mod shape;
mod sighting;
#[cfg(test)]
mod tests;
mod told;

pub use catalogue::{CatalogueEntry, catalogue};
pub use known::Owners;
pub use owner::{Library, Owner, OwnerKind, OwnerSource, Remedy, Stored};
pub use sighting::Sighting;
pub use told::{MOST_PREFIX_BYTES, MOST_PREFIXES, Told};
