//! How long other clients wait while the solver and the reports work on logs that are hard for them.

use std::thread;
use std::time::{Duration, Instant};

use crate::measure::{Target, milliseconds, ping_during, quantile};
use support::{Cluster, Request, Server, request};

const COMMANDS: [&str; 8] = [
    "SLOT.DOCTOR",
    "SLOT.SCHEME SUGGEST",
    "SLOT.REPORT HTML",
    "SLOT.LOG GET",
    "SLOT.LOG GET -1",
    "SLOT.LOG ASSERT",
    "SLOT.SCHEME OWNERS",
    "SLOT.BASELINE GET",
];

/// Each command is repeated back to back for this long.
const EACH_FOR: Duration = Duration::from_millis(1500);

/// With more than these, the words would be learned as ids, and the log would have one entry.
const WORDS: usize = 27;
const TABLES: usize = 200;

fn word(rng: &mut fastrand::Rng) -> String {
    (0..7).map(|_| rng.lowercase()).collect()
}

/// SUNIONs over keys `t:TENANT:word:word:word:UUID`, in as many shapes as there are requests.
fn tenants(requests: usize) -> Vec<Request> {
    let mut rng = fastrand::Rng::with_seed(7);
    let words: Vec<String> = (0..WORDS).map(|_| word(&mut rng)).collect();
    let mut sunion = |_| {
        let (tenant, id) = (rng.u32(..50), format!("{:032x}", rng.u128(..)));
        let uuid = [&id[..8], &id[8..12], &id[12..16], &id[16..20], &id[20..]].join("-");
        let mut key = || {
            let [a, b, c] = [(); 3].map(|()| rng.choice(&words).unwrap());
            format!("t:{tenant}:{a}:{b}:{c}:{uuid}")
        };
        request(&format!("SUNION {} {}", key(), key()))
    };
    (0..requests).map(&mut sunion).collect()
}

/// Kinds of request that each use twelve of the same tables, and so compete for their tags.
fn competing(requests: usize) -> Vec<Request> {
    let mut rng = fastrand::Rng::with_seed(7);
    let tables: Vec<_> = (0..TABLES).map(|_| (word(&mut rng), rng.usize(..4))).collect();
    let kinds: Vec<_> = (0..requests / 3).map(|_| rng.choose_multiple(&tables, 12)).collect();
    let mut sunion = |kind: &Vec<&(String, usize)>| {
        let ids = [(); 4].map(|()| rng.u32(..1_000_000));
        let keys = kind.iter().map(|(table, id)| format!(" {table}:{}", ids[*id]));
        request(&format!("SUNION{}", keys.collect::<String>()))
    };
    kinds.iter().cycle().take(requests).map(&mut sunion).collect()
}

fn measure(name: &str, traffic: Vec<Request>, log_max_len: usize) {
    let server = Server::with_module(&format!("guard audit log-max-len {log_max_len}"));
    let mut client = server.connect();
    let requests = traffic.len();
    client.pipeline(traffic);
    client.ok("SLOT.SURVEY");
    let entries = client.counter("log_entries") as usize;
    assert!(entries > log_max_len * 9 / 10, "the log has only {entries} entries");
    println!("  {requests} requests, {name}: {entries} log entries");
    for command in COMMANDS {
        let (start, mut times) = (Instant::now(), Vec::new());
        let pings = ping_during(&server, || {
            while start.elapsed() < EACH_FOR {
                times.push(milliseconds(|| {
                    assert_eq!(client.run(command).is_error(), command.ends_with("ASSERT"));
                }));
            }
        });
        pings.print(&format!("{command} ({:.0} ms each)", quantile(&times, 0.5)));
    }
    let queued = |command| milliseconds(|| _ = client.run_all(&format!("MULTI; {command}; EXEC")));
    let longest = quantile(&COMMANDS.map(queued), 1.0);
    let (label, verdict) = ("the slowest of these in MULTI", Target::AtMost(50.0).verdict(longest));
    println!("  {label:<56} {longest:.1} ms{verdict}");
    let halve = format!("CONFIG SET slot.log-max-len {}", log_max_len / 2);
    ping_during(&server, || _ = client.run(&halve)).print("halving log-max-len");
    ping_during(&server, || _ = client.ok("SLOT.LOG RESET")).print("SLOT.LOG RESET");
}

/// Every node of three has the log of `traffic`, and the first is asked for the doctor's report.
fn on_a_cluster(traffic: Vec<Request>, log_max_len: usize) {
    let node = Server::builder().module(&format!("guard audit log-max-len {log_max_len}"));
    let cluster = Cluster::three(node);
    cluster.send((0..100_000).map(|id| request(&format!("SET cart:{{{id}}} tea"))));
    cluster.nodes.iter().for_each(|node| _ = node.connect().pipeline(traffic.clone()));
    let mut client = cluster.nodes[0].connect();
    client.ok("SLOT.SURVEY CLUSTER");
    println!("  {} requests on each node of a cluster", traffic.len());
    for (node, role) in cluster.nodes.iter().zip(["the asker", "another node"]) {
        let start = Instant::now();
        let pings = ping_during(node, || {
            while start.elapsed() < 3 * EACH_FOR {
                client.ok("SLOT.DOCTOR");
            }
        });
        pings.print(&format!("SLOT.DOCTOR, on {role}"));
    }
}

pub fn run() {
    ping_during(&Server::with_module(""), || thread::sleep(EACH_FOR)).print_idle();
    for scale in [1, 10] {
        measure("tenants and words", tenants(3000 * scale), 1024 * scale);
        measure("competing kinds", competing(3000 * scale), 1024 * scale);
        on_a_cluster(tenants(3000 * scale), 1024 * scale);
    }
}
