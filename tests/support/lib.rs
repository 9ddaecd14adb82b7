//! Spawns real servers and talks to them.

mod client;
mod cluster;
mod companion;
mod fuzz;
pub mod harness;
mod manual;
mod reply;
mod requests;
mod server;
mod twins;

use std::path::Path;
use std::time::{Duration, Instant};

pub use client::*;
pub use cluster::*;
pub use companion::companion_path;
pub use fuzz::{Fuzzer, Ids};
pub use harness::{run_tests, skip_unless};
pub use manual::Example;
pub use reply::Reply;
pub use requests::{instantiate, instantiate_long, shown, templates};
pub use server::*;
pub use twins::Twins;

/// The top of the checkout.
pub fn project_root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).unwrap()
}

pub const CROSSSLOT: &str = "CROSSSLOT Keys in request don't hash to the same slot";

/// Polls until `done`. The deadline only ends a hung test; it measures nothing.
#[track_caller]
pub fn wait_until(what: &str, mut done: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !done() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// How long a soak goes on beyond its first rounds: `SOAK_SECONDS`, which `make soak` sets.
pub fn soak_time() -> Duration {
    let seconds = std::env::var("SOAK_SECONDS").map(|text| text.parse());
    Duration::from_secs(seconds.unwrap_or(Ok(0)).expect("SOAK_SECONDS is a number"))
}

/// A key rich in the bytes that trip hashing, parsing and logging.
pub fn awkward_key(rng: &mut fastrand::Rng, length: usize) -> Vec<u8> {
    let rarity = [2, 8, 64][rng.usize(..3)];
    let mut byte = || match rng.usize(..rarity) {
        0 => b"{{{}}}\0\r\n\xff\xc3 %"[rng.usize(..13)],
        _ => rng.u8(..b'{'),
    };
    (0..length).map(|_| byte()).collect()
}
