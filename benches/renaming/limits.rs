//! Schemes and baselines at their limits, and what they cost another client. The larger size of
//! each input is the most that is accepted, and ten times the smaller.

use std::time::{Duration, Instant};

use crate::measure::{Target, milliseconds, ping_during, quantile};
use support::{Client, Request, Server, request};

/// Sends `command` again and again for a while, and prints its time and the PINGs meanwhile.
fn repeat(server: &Server, label: &str, command: &Request) {
    let (mut client, wire) = (server.connect(), Client::encode(command));
    let (mut times, mut is_refused) = (Vec::new(), false);
    let pings = ping_during(server, || {
        let end = Instant::now() + Duration::from_millis(500);
        while Instant::now() < end {
            times.push(milliseconds(|| {
                client.write(&wire);
                is_refused = client.read().is_error();
            }));
        }
    });
    let outcome = if is_refused { "refused in" } else { "takes" };
    pings.print(label);
    println!("    it {outcome} {:.2} ms", quantile(&times, 0.5));
}

fn with_words(line: &str, words: impl IntoIterator<Item = String>) -> Request {
    request(line).into_iter().chain(words.into_iter().map(String::into_bytes)).collect()
}

/// Rules that differ in one word, with this many more `**` before it.
fn word_rule(number: usize, stars: usize) -> [String; 2] {
    let start = "**:".repeat(stars);
    [format!("{start}**:w{number}:**"), format!("{start}**:{{w{number}}}:**")]
}

/// No two are alike, and every one matches `abab...` in countless ways.
fn tangled_rule(number: usize) -> [String; 2] {
    let from: String = (0..12).map(|bit| ["**a", "**b"][number >> bit & 1]).collect();
    [format!("{from}**"), format!("{{t}}{from}**")]
}

fn schemes(server: &Server, rules: usize, key_bytes: usize) {
    type Kind = (&'static str, fn(usize) -> [String; 2], &'static str);
    let kinds: [Kind; 3] = [
        ("**:word:**", |number| word_rule(number, 0), "some:word:"),
        ("30 **", |number| word_rule(number, 28), "some:word:"),
        ("tangled", tangled_rule, "ababababab"),
    ];
    for (kind, rule, unit) in kinds {
        let label = |what: &str| format!("{what}, {rules} rules, {kind}");
        repeat(server, &label("SET"), &with_words("SLOT.SCHEME SET", (0..rules).flat_map(rule)));
        let name = with_words("SLOT.SCHEME NAME", [unit.repeat(key_bytes / 10) + ":w7:"]);
        repeat(server, &label(&format!("NAME of {} KB", key_bytes / 1000)), &name);
        let keys = (0..30).map(|id| format!("{{a}}{}:w7:{id}", unit.repeat(90)));
        repeat(server, &label("a rehearsal"), &with_words("SUNION", keys));
    }
    repeat(server, &format!("SCHEME GET, {rules} rules"), &request("SLOT.SCHEME GET"));
    server.connect().ok("SLOT.SCHEME SET");
}

/// Fills the baseline, and gives the megabytes that it takes.
fn fill_baseline(server: &Server, lines: usize, patterns: impl Fn(usize) -> String) -> f64 {
    let mut client = server.connect();
    client.run_all("SLOT.BASELINE RESET; SLOT.LOG RESET");
    let before = client.info_number("memory", "used_memory");
    let line =
        |number| request(&format!("SLOT.BASELINE ADD crossslot sunion {}", patterns(number)));
    for first in (0..lines).step_by(50) {
        client.pipeline((first..first + 50).map(line));
    }
    (client.info_number("memory", "used_memory") - before) as f64 / f64::from(1 << 20)
}

fn baseline(server: &Server, lines: usize) {
    let label = |what: &str| format!("{what}, baseline of {lines}");
    let mut megabytes = 0.0;
    let fill =
        || megabytes = fill_baseline(server, lines, |number| format!("cart:* report{number}:*"));
    ping_during(server, fill).print(&label("ADD"));
    println!("    it takes {megabytes:.1} MB{}", Target::AtMost(16.0).verdict(megabytes));
    for subcommand in ["GET", "UNUSED"] {
        repeat(server, &label(subcommand), &request(&format!("SLOT.BASELINE {subcommand}")));
    }
    let carts = with_words("SUNION", (0..250).map(|id| format!("cart:{id}")));
    repeat(server, &label("SUNION of 250"), &carts);
}

fn cautions(server: &Server, keys: usize) {
    let mut client = server.connect();
    client.run_all(&format!(
        "FLUSHALL SYNC; DEBUG POPULATE {keys} rq:job; SADD rq:queues rq:queue:mail"
    ));
    client.ok("SLOT.SCHEME SET rq:** {rq}:**");
    let mut time = 0.0;
    let status =
        || time = milliseconds(|| _ = client.ok("SLOT.SCHEME STATUS")["cautions"][0].text());
    ping_during(server, status).print(&format!("SCHEME STATUS, {keys} keys"));
    println!("    it takes {time:.0} ms");
}

pub fn run() {
    let server = Server::with_module("guard audit");
    for (rules, key_bytes) in [(410, 100_000), (4096, 1_000_000)] {
        schemes(&server, rules, key_bytes);
        // The server's own cost of reading as much, and of sending it back.
        let echo = with_words("ECHO", ["k".repeat(key_bytes)]);
        repeat(&server, &format!("floor: ECHO of {} KB", key_bytes / 1000), &echo);
        let exists = with_words("EXISTS", (0..rules).flat_map(|number| word_rule(number, 28)));
        server.connect().ok("SLOT.GUARD OFF");
        repeat(&server, &format!("floor: EXISTS of {} keys", 2 * rules), &exists);
        server.connect().ok("SLOT.GUARD AUDIT");
    }
    [10_000, 100_000].into_iter().for_each(|lines| baseline(&server, lines));
    for (what, count, width) in [("five long", 5, 20), ("256 short", 256, 0)] {
        let patterns = |line: usize| -> String {
            (0..count)
                .map(|at| format!("{:x}{}:* ", line * count + at, "z".repeat(width)))
                .collect()
        };
        let (lines, mut megabytes) = (if count == 5 { 100_000 } else { 7000 }, 0.0);
        let label = |command: &str| format!("{command}, 16 MB of lines with {what} patterns");
        ping_during(&server, || megabytes = fill_baseline(&server, lines, patterns))
            .print(&label("ADD"));
        println!("    they take {megabytes:.0} MB");
        let [mut reader, mut writer] = [(); 2].map(|()| server.connect());
        let pings = ping_during(&server, || {
            reader.send("SLOT.BASELINE GET");
            writer.run("SLOT.BASELINE ADD * * a");
            reader.read();
            writer.ok("SLOT.BASELINE RESET");
        });
        pings.print(&label("GET, ADD and RESET"));
    }
    let longest = (0..256).map(|at| format!("{at:03}{}:*", "\u{1}é".repeat(1363)));
    let add = with_words("SLOT.BASELINE ADD crossslot sunion", longest);
    repeat(&server, "ADD, the longest line", &add);
    [100_000, 1_000_000].into_iter().for_each(|keys| cautions(&server, keys));
}
