//! The survey's speed, what it costs other clients, and how it scales.

use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Instant;

use crate::measure::{Target, compare, quantile};
use crate::support::{Client, Server, redis_cli};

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

fn milliseconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64() * 1e3
}

fn survey_time(server: &Server) -> f64 {
    let mut client = server.connect();
    milliseconds(|| _ = client.ok("SLOT.SURVEY"))
}

/// One round only: redis-cli takes up to a minute.
fn against_memkeys(server: &Server) {
    let mut memkeys = redis_cli();
    memkeys.args(["-p", &server.port.to_string(), "--memkeys"]).stdout(Stdio::null());
    compare("--memkeys over a survey, 1M strings", Target::AtLeast(20.0), 1, "ms", |is_memkeys| {
        match is_memkeys {
            true => milliseconds(|| assert!(memkeys.status().unwrap().success())),
            false => survey_time(server),
        }
    });
}

fn ping_meanwhile(server: &Server) {
    let (done, mut client) = (AtomicBool::new(false), server.connect());
    let mut pings = Vec::new();
    thread::scope(|scope| {
        scope.spawn(|| {
            (0..5).for_each(|_| _ = survey_time(server));
            done.store(true, Relaxed);
        });
        // Sent back to back, most would fall between two slices and flatter the figure.
        while !done.load(Relaxed) {
            pings.push(milliseconds(|| _ = client.ok("PING")));
            thread::sleep(std::time::Duration::from_micros(pings.len() as u64 * 97 % 2000));
        }
    });
    let [median, p99] = [0.5, 0.99].map(|fraction| quantile(&pings, fraction));
    let verdict = Target::AtMost(2.0).verdict(p99);
    println!("  {:<56} {p99:>6.2} ms, median {median:.2} ms{verdict}", "PING during a survey, p99");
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
