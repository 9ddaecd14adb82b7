//! `redis-slot move`: copies live data under its new names, and cuts over.
//!
//! It copies state, not commands: the source's writes may span slots, and could not run on the
//! target. It subscribes to the names of the keys that change, scans and copies everything, and then
//! copies each changed key again. Copying a key twice does no harm, so the answer to almost any
//! fault is to connect again and start over. Only the [`cutover`] needs more care.
//!
//! In this folder the *source* is the side that is read and the *target* the one that is written.
//! `--back` swaps them, and is otherwise the same move.

mod by_commands;
mod checks;
mod clients;
mod consent;
mod copier;
mod cutover;
mod feed;
mod fence;
mod follower;
mod halt;
mod link;
mod marker;

mod report;
mod run;
mod standing;
mod streams;
mod timing;
mod watch;

pub use run::run_move;
