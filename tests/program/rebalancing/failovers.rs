//! Planned failovers at any moment of a move, and the pauses that come with them.

use std::thread;
use std::time::{Duration, Instant};

use hashing::slot_of;
use support::*;

use super::fixture::*;
use super::writer::Writer;

/// With fewer, the source and the target can outvote a replica that has missed a move.
const SHARDS: usize = 5;

const KEYS: usize = 10_000;
const WRITERS: [&str; 3] = ["a", "b", "c"];

/// The primary and the replica of a shard.
fn roles(nodes: &Nodes, shard: usize) -> [usize; 2] {
    let pair = [shard, shard + SHARDS];
    if is_primary(&nodes.all[shard]) { pair } else { [pair[1], pair[0]] }
}

/// Keys that make `primary` the heaviest, a few in each of its slots.
fn extra_keys(primary: &Server) -> Vec<String> {
    let slots = slots_of(primary);
    let names = (0..).map(|number| format!("extra:{number}"));
    names.filter(|name| slots.binary_search(&slot_of(name.as_bytes())).is_ok()).take(2000).collect()
}

/// `make soak` goes on for `SOAK_SECONDS`; otherwise there are three moves. Every other one is
/// atomic, where the server can.
#[test]
fn soak_of_planned_failovers_during_moves() {
    let mut nodes = Nodes::start(Server::builder(), SHARDS as i64);
    nodes.add_replicas(0..SHARDS);
    nodes.fill("key:", KEYS);
    let (deadline, mut rng) = (Instant::now() + soak_time(), fastrand::Rng::with_seed(1));
    let (mut moves, mut failovers, mut aborts) = (0, 0, 0);
    while moves < 3 || Instant::now() < deadline {
        let source = &nodes.all[roles(&nodes, moves % SHARDS)[0]];
        let extra = extra_keys(source);
        nodes.send(extra.iter().map(|key| request(&format!("SET {key} x"))));
        let writers = WRITERS.map(|name| Writer::start_named(&nodes, name));
        let before = keys_on(source);
        let method = if moves % 2 == 1 { "" } else { "--key-by-key" };
        let mut program = nodes.program(&format!("--by keys --apply {method}")).spawn().unwrap();
        wait_until("keys move", || keys_on(source) < before);
        let mut shards = [0, rng.usize(1..SHARDS)].map(|step| (moves + step) % SHARDS);
        rng.shuffle(&mut shards);
        for [primary, replica] in shards.map(|shard| roles(&nodes, shard)) {
            thread::sleep(Duration::from_millis(rng.u64(..150)));
            if program.try_wait().unwrap().is_none() {
                aborts += usize::from(nodes.replace(primary, replica));
                failovers += usize::from(is_primary(&nodes.all[replica]));
            }
        }
        let output = program.wait_with_output().unwrap();
        assert!(output.status.success(), "{}{}", text(&output), nodes.logs());
        for shard in 0..SHARDS {
            let [primary, replica] = roles(&nodes, shard);
            wait_until("the replica has synchronised", || {
                nodes.all[replica].connect().info("replication", "master_link_status") == "up"
            });
            nodes.await_role(primary, "master");
        }
        writers.into_iter().for_each(|writer| writer.finish(&nodes));
        nodes.assert_whole("key:", KEYS);
        let sets = WRITERS.into_iter().flat_map(Writer::sets);
        let deleted = nodes.send(sets.chain(extra).map(|key| request(&format!("DEL {key}"))));
        assert!(deleted.iter().all(|reply| reply.int() == 1));
        moves += 1;
        println!("{moves} moves, {failovers} failovers, {aborts} aborts");
    }
    assert!(failovers > 0);
}

/// Were the source to wait for as long, the cluster would replace it, and lose its next writes.
#[test]
fn a_paused_target_does_not_hold_the_source_until_it_is_taken_for_failed() {
    let nodes = Nodes::start(Server::builder(), 3);
    nodes.fill("key:", KEYS);
    let drain = format!("--by keys --apply --key-by-key --drain {}", id(&nodes.all[0]));
    for target in &nodes.all[1..] {
        // Without a probe the pause is met by MIGRATE, as when it begins just before a round.
        target.admin().run_all("ACL SETUSER default -eval -migrate; CLIENT PAUSE 7000 WRITE");
    }
    nodes.run(&drain, 0);
    assert!(slots_of(&nodes.all[0]).is_empty());
    assert!(!nodes.logs().contains("as failing"), "{}", nodes.logs());
    nodes.assert_whole("key:", KEYS);
}
