//! Moves and compares live data between servers and clusters, as a client of both.
//!
//! - [`connection`] talks to one server or a whole cluster, and [`progress`] and [`interrupt`] to the user.
//! - `data` reads the keys and values of one side, and knows their names on the other.
//! - `moving` is `redis-slot move`, and `verify` is `redis-slot verify`.

pub mod connection;
mod data;
mod error;
pub mod interrupt;
mod moving;
mod options;
mod output;
pub mod progress;
mod verify;

pub use error::{Error, ErrorKind, Result};
pub use moving::run_move;
pub use options::{MoveArgs, VerifyArgs};
pub use verify::run_verify;
