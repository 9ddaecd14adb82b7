//! The survey's speed, what it costs other clients, and how it scales.

use std::process::Stdio;
use std::thread;
use std::time::Duration;

use crate::measure::{Target, compare, milliseconds, ping_during};
use support::{Client, Server, companion_path};

const STRINGS: &str = "redis.call('SET', KEY, string.rep('v', 8 + n % 100))";
const HASHES: &str = "redis.call('HSET', KEY, 'name', string.rep('v', 8 + n % 50), 'age', n)";

/// A server with keys of mixed lengths, a fifth of them with a tag of their own.
fn filled(keys: usize, write: &str) -> Server {
    let server = Server::with_module("");
    let key = "(n % 5 == 0 and '{user:' .. n .. '}' or 'user:' .. n) .. string.rep('k', n % 30)";
    let script = format!("for n = ARGV[1], ARGV[1] + 99999 do {} end", write.replace("KEY", key));
    let mut client = server.connect();
    for start in (0..keys).step_by(100_000) {
        assert!(!client.call(&["EVAL", &script, "0", &start.to_string()]).is_error());
    }
    // The first survey gives the server time to finish resizing its table.
    assert_eq!(client.ok("SLOT.SURVEY")["keys"].int(), keys as i64);
    server
}

fn survey_time(server: &Server) -> f64 {
    let mut client = server.connect();
    milliseconds(|| _ = client.ok("SLOT.SURVEY"))
}

fn against_memkeys(server: &Server) {
    let mut memkeys = server.cli();
    memkeys.arg("--memkeys").stdout(Stdio::null());
    let mut client = server.connect();
    client.ok(&format!("MODULE LOAD \"{}\"", companion_path()));
    for (label, target, command) in [
        ("--memkeys over a survey, 1M strings", Target::AtLeast(17.0), "SLOT.SURVEY"),
        ("floor: --memkeys over a scan that only fetches", Target::None, "COMPANION.SCAN"),
    ] {
        compare(label, target, 3, "ms", |is_memkeys| match is_memkeys {
            true => milliseconds(|| assert!(memkeys.status().unwrap().success())),
            false => milliseconds(|| _ = client.ok(command)),
        });
    }
    client.ok("MODULE UNLOAD companion");
}

/// The idle figure shows how much is the machine's own noise.
fn ping_meanwhile(server: &Server) {
    ping_during(server, || thread::sleep(Duration::from_secs(5))).print_idle();
    ping_during(server, || (0..5).for_each(|_| _ = survey_time(server))).print("a survey");
}

/// The most that the module holds during a survey, while it also keeps the previous one.
fn module_megabytes(mut client: Client) -> f64 {
    client.ok("SLOT.SURVEY ASYNC");
    let mut most = 0;
    while client.ok("SLOT.SURVEY STATUS")["state"].text() == "running" {
        most = most.max(client.info_number("memory", "used_memory"));
    }
    client.ok("MODULE UNLOAD slot");
    (most - client.info_number("memory", "used_memory")) as f64 / 1e6
}

pub fn run() {
    let small = filled(1_000_000, STRINGS);
    against_memkeys(&small);
    ping_meanwhile(&small);
    let hashes = filled(1_000_000, HASHES);
    compare("survey of 1M small hashes over 1M strings", Target::None, 3, "ms", |is_hashes| {
        survey_time(if is_hashes { &hashes } else { &small })
    });
    drop(hashes);
    let large = filled(10_000_000, STRINGS);
    compare("survey of 10M strings over 1M", Target::None, 3, "ms", |is_large| {
        survey_time(if is_large { &large } else { &small })
    });
    for (keys, server) in [("1M", small), ("10M", large)] {
        let (label, held) =
            (format!("module memory, {keys} keys"), module_megabytes(server.connect()));
        println!("  {label:<56} {held:>6.2} MB{}", Target::AtMost(16.0).verdict(held));
    }
}
