//! What a renaming would strand: all that goes by a key's name and does not change with it.
//!
//! A [`Review`] is shown a server's keys, some of their values, its search indexes and its ACL
//! users, and gives [`Caution`]s. It reads nothing itself, so the module and `redis-slot move` share
//! it.

mod caution;
mod filter;
mod glob;
mod review;
mod sample;
mod values;

pub use caution::{Caution, Renaming};
pub use filter::KeyFilter;
pub use review::{FollowUp, Review};
pub use values::{HeldName, MOST_ELEMENTS, MOST_VALUE_BYTES, held_names};
