//! Signals and failovers in the middle of a move.

use std::fs::{self, File};
use std::process::{Child, Command};

use hashing::slot_of;
use support::*;

use super::fixture::*;
use super::writer::Writer;

const KEYS: usize = 6000;

fn signal(program: &Child, name: &str) {
    let pid = program.id().to_string();
    assert!(Command::new("sh").args(["-c", "kill -$0 $1", name, &pid]).status().unwrap().success());
}

/// Starts the program, and returns once `target` has been given more slots or keys. An atomic
/// migration is slowed, so that it is still under way then.
fn start_moving(nodes: &Nodes, options: &str, target: usize) -> Child {
    set_delay(nodes, 1000);
    let target = &nodes.all[target];
    let before = keys_on(target);
    let mut program = nodes.program(options).spawn().unwrap();
    wait_until("the move is under way", || {
        assert!(program.try_wait().unwrap().is_none(), "the program has ended");
        let listing =
            if is_valkey() { "CLUSTER GETSLOTMIGRATIONS" } else { "CLUSTER MIGRATION STATUS ALL" };
        let tasks = target.admin().run(listing);
        let is_running = |task: &Reply| {
            !["completed", "success", "canceled", "cancelled", "failed"]
                .contains(&task["state"].text())
        };
        keys_on(target) > before + 20 || (!tasks.is_error() && tasks.items().iter().any(is_running))
    });
    set_delay(nodes, 0);
    program
}

fn set_delay(nodes: &Nodes, microseconds: u32) {
    for node in &nodes.all {
        node.admin().ok(&format!("CONFIG SET rdb-key-save-delay {microseconds}"));
    }
}

#[test]
fn a_second_run_finishes_after_ctrl_c_and_after_a_kill() {
    let nodes = Nodes::start(Server::builder(), 2);
    nodes.fill("key:", KEYS);
    let writer = Writer::start(&nodes);
    let drain = format!("--by keys --apply --drain {}", id(&nodes.all[0]));

    let program = start_moving(&nodes, &drain, 1);
    signal(&program, "INT");
    let output = program.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(2), "{}", text(&output));
    assert!(text(&output).contains("interrupted. Run the same command again"), "{}", text(&output));
    nodes.assert_whole("key:", KEYS);

    let mut program = start_moving(&nodes, &drain, 1);
    program.kill().unwrap();
    program.wait().unwrap();
    assert_ne!(slots_of(&nodes.all[0]).len(), 0);

    nodes.run(&drain, 0);
    assert_eq!(slots_of(&nodes.all[0]).len(), 0);
    writer.finish(&nodes);
    nodes.assert_whole("key:", KEYS);
}

#[test]
fn it_carries_on_through_failovers_of_the_source_and_the_target() {
    let mut nodes = Nodes::start(Server::builder(), 3);
    nodes.fill("key:", KEYS);
    let replicas = [0, 1].map(|primary| nodes.add_replica(primary));
    let writer = Writer::start(&nodes);
    let drain = format!("--by keys --apply --drain {} {}", id(&nodes.all[0]), id(&nodes.all[2]));

    let program = start_moving(&nodes, &drain, 1);
    for primary in [1, 0] {
        nodes.replace(primary, replicas[primary]);
    }
    let output = program.wait_with_output().unwrap();
    assert!(output.status.success(), "{}", text(&output));
    for at in [0, 2, replicas[0]] {
        assert_eq!(slots_of(&nodes.all[at]).len(), 0, "{}", text(&output));
    }
    writer.finish(&nodes);
    nodes.assert_whole("key:", KEYS);
}

/// Opens the slot of `tag`, and moves its first `count` keys.
fn move_by_hand(nodes: &Nodes, [from, to]: [usize; 2], tag: &str, count: usize) {
    let ([from, to], slot) = ([from, to].map(|at| &nodes.all[at]), slot_of(tag.as_bytes()));
    to.admin().ok(&format!("CLUSTER SETSLOT {slot} IMPORTING {}", id(from)));
    from.admin().ok(&format!("CLUSTER SETSLOT {slot} MIGRATING {}", id(to)));
    for at in 0..count {
        from.admin().ok(&format!("MIGRATE 127.0.0.1 {} {tag}{at} 0 60000", to.port));
    }
}

#[test]
fn every_state_that_a_kill_or_a_failover_can_leave_is_closed() {
    let mut nodes = Nodes::start(Server::builder(), 3);
    let replica = nodes.add_replica(0);
    let tags_on = |at: usize| {
        let slots = slots_of(&nodes.all[at]);
        let tags = (0..).map(|number| format!("{{{number}}}:"));
        tags.filter(|tag| slots.contains(&slot_of(tag.as_bytes()))).take(6).collect::<Vec<_>>()
    };
    let (first, second) = (tags_on(0), tags_on(1));
    first.iter().chain(&second).for_each(|tag| nodes.fill(tag, 10));
    let set_slot = |at: usize, tag: &str, state: &str| {
        nodes.all[at].admin().ok(&format!("CLUSTER SETSLOT {} {state}", slot_of(tag.as_bytes())));
    };
    set_slot(2, &second[0], &format!("IMPORTING {}", id(&nodes.all[1])));
    move_by_hand(&nodes, [1, 2], &second[1], 0);
    move_by_hand(&nodes, [1, 2], &second[2], 5);
    move_by_hand(&nodes, [1, 2], &second[3], 10);
    set_slot(2, &second[3], &format!("NODE {}", id(&nodes.all[2])));
    // MIGRATE timed out after the target had stored the key.
    move_by_hand(&nodes, [1, 2], &second[4], 0);
    let copy = format!("MIGRATE 127.0.0.1 {} {}0 0 60000 COPY", nodes.all[2].port, second[4]);
    nodes.all[1].admin().ok(&copy);
    // The node that fails over is the source of one slot, and the target of another.
    move_by_hand(&nodes, [0, 2], &first[0], 5);
    move_by_hand(&nodes, [1, 0], &second[5], 5);
    nodes.all[0].wait_for_replica(&nodes.all[replica]);
    nodes.fail_over(replica);

    assert!(nodes.run("--tolerance 100 --apply", 0).contains("slots that a move left open"));
    first.iter().chain(&second).for_each(|tag| nodes.assert_whole(tag, 10));
    assert_eq!(fs::read_dir(&nodes.folder).unwrap().count(), 0);
}

#[test]
fn a_key_that_was_written_on_both_nodes_keeps_both_values() {
    let nodes = Nodes::start(Server::builder(), 2);
    nodes.fill("{b}:", 10);
    move_by_hand(&nodes, [0, 1], "{b}:", 5);
    // As a replica that has taken over does, the source forgets that the slot is open.
    let forget = format!("CLUSTER SETSLOT {} STABLE;SET {{b}}:3 newer", slot_of(b"b"));
    assert!(!nodes.all[0].admin().run_all(&forget).iter().any(Reply::is_error));
    assert!(nodes.run("--tolerance 100", 0).contains("A move has left 1 slot open"));
    let told = nodes.run("--tolerance 100 --apply", 1);
    assert!(told.contains("1 key, such as \"{b}:3\", had a different value"), "{told}");

    let file = fs::read_dir(&nodes.folder).unwrap().next().unwrap().unwrap().path();
    nodes.all[0].cli().arg("-c").stdin(File::open(file).unwrap()).output().unwrap();
    let values = nodes.send(["GET {b}:3", "GET displaced:{b}:3", "GET {b}:9"].map(request));
    assert_eq!(values.iter().map(Reply::text).collect::<Vec<_>>(), ["newer", "3", "9"]);
}
