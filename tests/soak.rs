//! Everything at once, in rounds. `make soak` goes on for `SOAK_SECONDS`; otherwise there are four.
//!
//! Workers write while an operator changes the guard's mode, reloads the module, replays captures and
//! renames the workers' keys to and fro. After each round the server must hold exactly the writes
//! that it acknowledged, its replica must hold the same, and its memory must not have grown.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;

use support::*;

const WORKERS: u64 = 16;
const WRITES_PER_WORKER: usize = 120;
const COUNTERS: usize = 50;

/// Workers write the old names only. The rule leaves each key's tag as it is.
const SET_RULE: &str = "SLOT.SCHEME SET **:old **:new";

/// Ways to write the keys `@1` and `@2`, with whether the last reply's success means that they were.
const WRITES: [(&str, bool); 11] = [
    ("MSET @1 1 @2 1", true),
    ("MULTI; SET @1 1; SET @2 1; EXEC", true),
    ("WATCH @1; MULTI; SET @2 1; SET @1 1; EXEC", true),
    ("MULTI; PING; MSET @1 1 @2 1; EXEC", true),
    (r#"EVAL "return redis.call('MSET', KEYS[1], 1, ARGV[1], 1)" 1 @1 @2"#, true),
    (r#"MULTI; EVAL "return redis.call('MSET', KEYS[1], 1, KEYS[2], 1)" 2 @1 @2; EXEC"#, true),
    ("MULTI; SET @1 1; SET @2 1; DISCARD", false),
    ("COMPANION.CALL MSET @1 1 @2 1", true),
    ("MULTI; COMPANION.ENDS @1 and @2; SET @1 1; SET @2 1; EXEC", true),
    ("MULTI; COMPANION.CALL SET @1 1; SET @2 1; EXEC", true),
    (r#"EVAL "return redis.call('COMPANION.CALL', 'MSET', KEYS[1], 1, KEYS[2], 1)" 2 @1 @2"#, true),
];

/// Pairs of keys without their endings, and whether the server said that it wrote them.
type Ledger = Vec<([String; 2], bool)>;

fn work(server: &Server, seed: u64) -> Ledger {
    let (mut rng, mut client) = (Rng::with_seed(seed), server.connect());
    let write = |turn| {
        let (first, spans) = (rng.usize(..3), rng.usize(..3) == 0);
        let tags = [first, (first + usize::from(spans)) % 3].map(|tag| TAGS_ON_THREE_NODES[tag]);
        let keys = [0, 1].map(|n| format!("{{{}}}{seed}:{turn}:{n}", tags[n]));
        // Once a counter is renamed, this starts another. Renaming that must not overwrite the first.
        client.ok(&format!("INCR counter:{}:old", rng.usize(..COUNTERS)));
        let fill = |lines: &str| {
            lines
                .replace("@1", &format!("{}:old", keys[0]))
                .replace("@2", &format!("{}:old", keys[1]))
        };
        if rng.usize(..20) == 0 {
            client.run_all(&fill("MULTI; SET @1 1; SET @2 1"));
            std::mem::replace(&mut client, server.connect()).abort();
            return (keys, false);
        }
        let (template, writes) = WRITES[rng.usize(..WRITES.len())];
        let lines = fill(template);
        let replies = match rng.bool() {
            true => client.run_all(&lines),
            false => lines.split(';').map(|line| client.run(line)).collect(),
        };
        assert!(spans || !replies.iter().any(Reply::has_error), "{lines} gave {replies:?}");
        (keys, writes && !replies.last().unwrap().has_error())
    };
    (0..WRITES_PER_WORKER).map(write).collect()
}

/// Whether the module could be unloaded just now. It is loaded afterwards.
fn reload(admin: &mut Client) -> bool {
    let unloaded =
        !admin.run_all("SLOT.SURVEY STOP; SLOT.SCHEME STOP; MODULE UNLOAD slot")[2].is_error();
    assert!(
        !unloaded
            || admin.call(&["MODULE", "LOAD", &module_path(), "guard", "enforce"]).text() == "OK"
    );
    unloaded
}

/// Starts APPLY or REVERT in place of any other. Gives the keys that it renamed, if it was waited for.
fn rename(admin: &mut Client, rng: &mut Rng) -> i64 {
    let (direction, waits) = (["APPLY", "REVERT"][rng.usize(..2)], ["", "ASYNC"][rng.usize(..2)]);
    admin.ok("SLOT.SCHEME STOP");
    admin.ok(SET_RULE);
    admin.ok(&format!("SLOT.SCHEME {direction} {waits}"))["renamed"].int()
}

/// Replays transactions in two chunks. None of their writes may happen.
fn replay(admin: &mut Client, rng: &mut Rng) {
    const TRANSACTIONS: usize = 40;
    let transaction = |_| {
        let (port, id) = (rng.u16(1..), rng.u32(..));
        let writes = ["cart", "user"].map(|kind| format!(r#""SET" "{kind}:{id}" "1""#));
        let line = |args: &str| format!("1700000000.000000 [0 10.0.0.1:{port}] {args}\n");
        [r#""MULTI""#, &writes[0], &writes[1], r#""EXEC""#].map(line).concat()
    };
    let capture: String = (0..TRANSACTIONS).map(transaction).collect();
    let (first, second) = capture.split_at(rng.usize(1..capture.len()));
    admin.call(&["SLOT.REPLAY", "MORE", first]);
    assert_eq!(admin.call(&["SLOT.REPLAY", second])["requests"].int(), TRANSACTIONS as i64);
}

/// What the operator managed while the workers wrote.
#[derive(Default)]
struct Disturbances {
    reloads: i64,
    renamed_keys: i64,
    replays: i64,
}

fn disturb(servers: [&Server; 2], seed: u64, done: &AtomicBool, tally: &mut Disturbances) {
    let (mut rng, mut admins) = (Rng::with_seed(seed), servers.map(Server::connect));
    let chores = "GUARD OFF; GUARD AUDIT; GUARD ENFORCE; GUARD ENFORCE; GUARD ENFORCE; SURVEY; SURVEY ASYNC; \
                  SURVEY STOP; DOCTOR; LOG GET -1; LOG RESET; PLAN 5; SCHEME SUGGEST; SCHEME ADOPT; \
                  SCHEME STATUS; BASELINE GET";
    let chores: Vec<&str> = chores.split("; ").collect();
    while !done.load(Relaxed) {
        let on_replica = rng.usize(..4) == 0;
        let admin = &mut admins[usize::from(on_replica)];
        match rng.usize(..24) {
            0 => _ = admin.run("BGSAVE"),
            1..4 => tally.reloads += i64::from(reload(admin) && !on_replica),
            4..8 if !on_replica => tally.renamed_keys += rename(admin, &mut rng),
            // It is an error until a command has been counted.
            10 => _ = admin.run("SLOT.TOP PATTERNS BY OPS"),
            8..10 => {
                replay(admin, &mut rng);
                tally.replays += 1;
            }
            _ => _ = admin.ok(&format!("SLOT.{}", chores[rng.usize(..chores.len())])),
        }
        thread::sleep(Duration::from_millis(1));
    }
    // However short the round was, some keys end under their new names.
    let primary = &mut admins[0];
    primary.run_all(&format!("SLOT.SCHEME STOP; {SET_RULE}"));
    assert_eq!(primary.ok("SLOT.SCHEME APPLY")["state"].text(), "done");
}

/// Each acknowledged key has one of its two names, each INCR is in a counter, and there is no more.
fn assert_holds_exactly(ledger: &Ledger, admin: &mut Client) {
    admin.ok("SLOT.GUARD OFF");
    let exists = |key: &String| request(&format!("EXISTS {key}:old {key}:new"));
    let found = admin.pipeline(ledger.iter().flat_map(|(keys, _)| keys.iter().map(exists)));
    for ((keys, written), found) in ledger.iter().zip(found.chunks(2)) {
        assert_eq!([found[0].int(), found[1].int()], [i64::from(*written); 2], "{keys:?}");
    }
    let counters = admin.ok("KEYS counter:*");
    let counts = admin.call_with("MGET", &counters.texts());
    let counted: usize = counts.texts().iter().map(|count| count.parse::<usize>().unwrap()).sum();
    assert_eq!(counted, ledger.len());
    let expected = found.iter().map(Reply::int).sum::<i64>() + counters.items().len() as i64;
    assert_eq!(admin.ok("DBSIZE").int(), expected);
    admin.ok("SLOT.GUARD ENFORCE");
}

/// What the server holds with no data, no client but this one, and a module that has just loaded.
fn resting_memory(admin: &mut Client) -> i64 {
    admin.run_all("FLUSHALL; SLOWLOG RESET");
    wait_until("the workers are gone", || admin.info_number("clients", "connected_clients") == 1);
    wait_until("the module can be reloaded", || reload(admin));
    admin.info_number("memory", "used_memory") - admin.info_number("memory", "mem_clients_normal")
}

#[test]
fn soak() {
    skip_unless(!refuses_every_unload(), "a server that can unload modules");
    let deadline = Instant::now() + soak_time();
    // The server's compressor reads uninitialised memory on purpose, which fails it under valgrind.
    let builder = Server::builder()
        .module("guard enforce")
        .config(&format!("loadmodule \"{}\"", companion_path()))
        .config("repl-backlog-size 16kb\nlua-time-limit 60000\nrdbcompression no");
    // The server would add a histogram for each command as it first meets it.
    let builder = builder.config(if version() >= (7, 0) { "latency-tracking no" } else { "" });
    let mut primary = builder.clone().start();
    let mut replica = primary.replica(builder);
    let mut admin = primary.connect();
    let (mut memory, mut outcomes, mut tally) = (Vec::new(), [0; 2], Disturbances::default());
    for round in (0..).take_while(|&round| round < 4 || Instant::now() < deadline) {
        let done = AtomicBool::new(false);
        let ledger: Ledger = thread::scope(|scope| {
            let (primary, replica, done, tally) = (&primary, &replica, &done, &mut tally);
            let disturber = scope.spawn(move || disturb([primary, replica], round, done, tally));
            let workers: Vec<_> = (0..WORKERS)
                .map(|n| scope.spawn(move || work(primary, round * WORKERS + n)))
                .collect();
            let ledgers: Vec<_> = workers.into_iter().map(|worker| worker.join()).collect();
            done.store(true, Relaxed);
            disturber.join().unwrap();
            ledgers.into_iter().flat_map(Result::unwrap).collect()
        });

        assert_holds_exactly(&ledger, &mut admin);
        ledger.iter().for_each(|&(_, written)| outcomes[usize::from(written)] += 1);
        primary.wait_for_replica(&replica);
        assert_eq!(admin.ok("DEBUG DIGEST"), replica.connect().ok("DEBUG DIGEST"));
        memory.push(resting_memory(&mut admin));
    }

    let (early, late) = memory[1..].split_at(memory.len() / 2);
    let growth = late.iter().min().unwrap() - early.iter().min().unwrap();
    let ([not_written, written], Disturbances { reloads, renamed_keys, replays }) =
        (outcomes, tally);
    println!(
        "{} rounds: {written} writes acknowledged, {not_written} refused or abandoned, {reloads} reloads under load, \
         {renamed_keys} keys renamed, {replays} replays, memory changed by {growth} bytes",
        memory.len()
    );
    // Redis 8 loses some subcommands on each unload, as its hash seed decides: up to 4.4 KB has been
    // seen. Other servers get no such allowance. The two minima are half the run apart.
    let is_redis_8 = !is_valkey() && version() >= (8, 0);
    let lost_by_server = if is_redis_8 { 6000 * (reloads + memory.len() as i64) / 2 } else { 0 };
    assert!(growth < 500_000 + lost_by_server, "{memory:?}");
    assert!(written > 3000 && not_written > 1000, "both outcomes occur");
    // A clean exit lets a wrapper such as valgrind report, and fail.
    admin.ok("MODULE UNLOAD slot");
    replica.stop();
    primary.stop();
}
