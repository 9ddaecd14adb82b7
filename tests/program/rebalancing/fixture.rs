//! A cluster whose slots move, and the program that moves them.

use std::ops::Range;
use std::process::{Command, Output, Stdio};

use hashing::{SLOT_COUNT, Slot, slot_of};
use serde_json::Value;
use support::*;
use tempfile::TempDir;

/// Primaries and replicas, in the order in which they were started.
pub struct Nodes {
    pub all: Vec<Server>,
    /// Where the program runs.
    pub folder: TempDir,
    builder: ServerBuilder,
}

/// Whether the server under test has an atomic migration.
pub fn has_atomic() -> bool {
    version() >= if is_valkey() { (9, 0) } else { (8, 4) }
}

pub fn address(node: &Server) -> String {
    format!("127.0.0.1:{}", node.port)
}

pub fn id(node: &Server) -> String {
    node.admin().ok("CLUSTER MYID").text().to_owned()
}

pub fn keys_on(node: &Server) -> i64 {
    node.admin().ok("DBSIZE").int()
}

/// The fields of a node's own line in CLUSTER NODES.
fn own_line(node: &Server) -> Vec<String> {
    let lines = node.admin().ok("CLUSTER NODES");
    let own = lines.text().lines().find(|line| line.contains("myself")).unwrap();
    own.split(' ').map(str::to_owned).collect()
}

pub fn is_primary(node: &Server) -> bool {
    own_line(node)[2].contains("master")
}

/// False too for a node that is ending.
fn is_replica(node: &Server) -> bool {
    Client::try_connect(node.port).is_ok_and(|mut client| {
        client.send("ROLE");
        client.try_read().is_ok_and(|role| role.items()[0].text() == "slave")
    })
}

/// The slots that a node claims.
pub fn slots_of(node: &Server) -> Vec<Slot> {
    let range = |field: &String| {
        let (first, last) = field.split_once('-').unwrap_or((field, field));
        first.parse().unwrap()..=last.parse().unwrap()
    };
    own_line(node)[8..].iter().filter(|field| !field.starts_with('[')).flat_map(range).collect()
}

pub fn open_slots(node: &Server) -> usize {
    own_line(node).iter().filter(|field| field.starts_with('[')).count()
}

/// Standard output and standard error.
pub fn text(output: &Output) -> String {
    String::from_utf8_lossy(&[&output.stdout[..], &output.stderr].concat()).into_owned()
}

impl Nodes {
    /// Even primaries.
    pub fn start(builder: ServerBuilder, count: i64) -> Self {
        // Failed nodes are noticed sooner, and news spreads faster.
        let builder = builder.config("cluster-enabled yes").config("cluster-node-timeout 5000");
        let ranges = (0..count).map(|at| 16384 * at / count..=16384 * (at + 1) / count - 1);
        let all = Cluster::start(builder.clone(), ranges.collect()).nodes;
        Self { builder, ..Self::of(all) }
    }

    /// Nodes that have formed a cluster already.
    pub fn of(all: Vec<Server>) -> Self {
        Self { all, folder: TempDir::new().unwrap(), builder: Server::builder() }
    }

    /// Adds a primary without slots, and gives its index.
    pub fn add(&mut self) -> usize {
        self.add_many(1).start
    }

    fn add_many(&mut self, count: usize) -> Range<usize> {
        for _ in 0..count {
            let node = self.builder.clone().start();
            for other in &self.all {
                node.admin().ok(&format!("CLUSTER MEET 127.0.0.1 {}", other.port));
            }
            self.all.push(node);
        }
        for mut node in self.all.iter().map(Server::admin) {
            wait_until("all nodes know each other", || {
                let lines = node.ok("CLUSTER NODES");
                let known = lines.text().lines().filter(|line| !line.contains("handshake"));
                known.count() == self.all.len()
                    && node.ok("CLUSTER INFO").text().contains("cluster_state:ok")
            });
        }
        self.all.len() - count..self.all.len()
    }

    /// Adds a replica of the node at `primary`, and gives its index.
    pub fn add_replica(&mut self, primary: usize) -> usize {
        self.add_replicas(primary..primary + 1).start
    }

    /// Adds a replica of each node at `primaries`, and gives their indexes.
    pub fn add_replicas(&mut self, primaries: Range<usize>) -> Range<usize> {
        let replicas = self.add_many(primaries.len());
        let pairs = primaries.zip(replicas.clone());
        for (primary, at) in pairs.clone() {
            self.all[at].admin().ok(&format!("CLUSTER REPLICATE {}", id(&self.all[primary])));
        }
        for (primary, at) in pairs {
            self.all[primary].wait_for_replica(&self.all[at]);
            self.await_role(at, "slave");
        }
        replicas
    }

    /// Has the replica at `at` take over, unless its primary loses its last slot first.
    fn take_over(&self, at: usize) {
        let primary = || own_line(&self.all[at])[3].clone();
        let first = primary();
        wait_until("the replica takes over", || {
            self.all[at].admin().run("CLUSTER FAILOVER");
            (0..1200).any(|_| {
                std::thread::sleep(std::time::Duration::from_millis(5));
                primary() != first
            })
        });
    }

    /// Has `replica` take over from `primary` in the middle of a move, and tells whether that aborted.
    ///
    /// Redis 8.10.2 and Valkey 9.1.0 assert that nothing is deleted during a failover's pause, and
    /// their own atomic migration can do so. Such a node is restarted.
    pub fn replace(&mut self, primary: usize, replica: usize) -> bool {
        self.take_over(replica);
        let mut has_aborted = false;
        // Redis undoes the failover of a replica that won an election a few seconds ago.
        wait_until("one of the two steps down", || {
            let node = &mut self.all[primary];
            if has_atomic() && node.log().contains("isPausedActions(PAUSE_ACTION_REPLICA)") {
                node.kill();
                node.restart(|config| config);
                has_aborted = true;
            }
            is_replica(node) || is_replica(&self.all[replica])
        });
        has_aborted
    }

    /// Has the replica at `at` take over, and waits until all nodes know.
    pub fn fail_over(&self, at: usize) {
        self.take_over(at);
        self.await_role(at, "master");
    }

    /// Waits until every node knows that the one at `at` is a `master` or a `slave`.
    pub fn await_role(&self, at: usize, role: &str) {
        let id = id(&self.all[at]);
        let has_it = |line: &str| line.starts_with(&id) && line.contains(role);
        for mut node in self.all.iter().map(Server::admin) {
            wait_until("all know its role", || node.ok("CLUSTER NODES").text().lines().any(has_it));
        }
    }

    /// What every node has logged.
    pub fn logs(&self) -> String {
        self.all.iter().map(|node| format!("\n{}:\n{}", address(node), node.log())).collect()
    }

    /// Sends each request to the node that claims the slot of its first argument.
    pub fn send(&self, requests: impl IntoIterator<Item = Request>) -> Vec<Reply> {
        let mut owners = vec![None; SLOT_COUNT];
        for (at, node) in self.all.iter().enumerate() {
            for slot in slots_of(node) {
                assert_eq!(owners[usize::from(slot)].replace(at), None, "slot {slot}");
            }
        }
        let requests: Vec<Request> = requests.into_iter().collect();
        let owner = |request: &Request| owners[usize::from(slot_of(&request[1]))].unwrap();
        let send = |(at, node): (usize, &Server)| {
            let own = requests.iter().filter(|request| owner(request) == at);
            node.admin().pipeline(own.cloned()).into_iter()
        };
        let mut replies: Vec<_> = self.all.iter().enumerate().map(send).collect();
        requests.iter().map(|request| replies[owner(request)].next().unwrap()).collect()
    }

    /// Sets `prefix0`, `prefix1` and so on to their numbers.
    pub fn fill(&self, prefix: &str, count: usize) {
        let replies = self.send((0..count).map(|at| request(&format!("SET {prefix}{at} {at}"))));
        assert!(!replies.iter().any(Reply::is_error));
    }

    /// Checks that no slot is open, and that the keys of [`fill`](Self::fill) are where they belong.
    #[track_caller]
    pub fn assert_whole(&self, prefix: &str, count: usize) {
        assert_eq!(self.all.iter().map(open_slots).sum::<usize>(), 0);
        let replies = self.send((0..count).map(|at| request(&format!("GET {prefix}{at}"))));
        for (at, reply) in replies.iter().enumerate() {
            assert!(!reply.is_nil() && reply.text() == at.to_string(), "{prefix}{at}: {reply:?}");
        }
    }

    /// Checks that the nodes at `indexes` have the same number of keys, within the tolerance.
    #[track_caller]
    pub fn assert_even(&self, indexes: &[usize]) {
        // After an atomic migration the source deletes its keys in the background.
        let count = |&at: &usize| {
            let slots = slots_of(&self.all[at]).into_iter();
            let counts = slots.map(|slot| request(&format!("CLUSTER COUNTKEYSINSLOT {slot}")));
            self.all[at].admin().pipeline(counts).iter().map(Reply::int).sum::<i64>() as f64
        };
        let keys: Vec<f64> = indexes.iter().map(count).collect();
        let mean = keys.iter().sum::<f64>() / keys.len() as f64;
        assert!(keys.iter().all(|keys| (keys / mean - 1.0).abs() <= 0.051), "{keys:?}");
    }

    /// The program, pointed at `url`.
    pub fn program_at(&self, url: &str, options: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_redis-slot"));
        command.args(["rebalance", url]).args(options.split_whitespace());
        command.env_remove("REDISCLI_AUTH").current_dir(&self.folder);
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// The program, pointed at the first node.
    pub fn program(&self, options: &str) -> Command {
        self.program_at(&address(&self.all[0]), options)
    }

    /// What a run prints, which must end with `status`.
    #[track_caller]
    pub fn run(&self, options: &str, status: i32) -> String {
        let output = self.program(options).output().unwrap();
        assert_eq!(output.status.code(), Some(status), "{}", text(&output));
        text(&output)
    }

    /// The JSON of a run that must succeed.
    #[track_caller]
    pub fn json(&self, options: &str) -> Value {
        let output = self.program(options).arg("--json").output().unwrap();
        assert!(output.status.success(), "{}", text(&output));
        serde_json::from_slice(&output.stdout).unwrap()
    }
}
