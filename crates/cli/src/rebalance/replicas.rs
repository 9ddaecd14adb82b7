//! The source's replicas, any of which may take over in the middle of a move.
//!
//! A replica that takes over claims every slot that it believes its primary to have, and a node that
//! loses a slot deletes its keys. News of a hand-over can take 40 ms to cross the cluster's bus, and
//! CLUSTER FAILOVER needs only 3. So a failover just after a hand-over would destroy the keys that
//! have moved.
//!
//! A replica does not stand for election before it has applied all its primary's writes. So while
//! slots change hands it is *held* by CLIENT PAUSE WRITE, with the deletion of the moved keys still
//! to apply, and it is released once it knows of the new owner. It goes on receiving the writes and
//! serving reads, and the hold ends by itself long before it could replace a failed primary.
//!
//! Before Valkey 8 a replica also does not know which slots are open, and as a primary it would take
//! a key that has moved for one that does not exist. It is told as soon as it is one.

use std::thread;
use std::time::{Duration, Instant};

use engine::version::Version;
use hashing::Slot;
use migrate::Result;
use migrate::connection::{Address, Connection, Node, Pipeline, Topology};

use super::cluster::{Cluster, add_for_slot};

/// A replica that is slower than this is left alone, so that it keeps no slot open.
const LONGEST_WAIT: Duration = Duration::from_millis(500);

/// A hold ends by itself after this long, which is less than a planned failover waits.
const LONGEST_HOLD: Duration = Duration::from_secs(3);

/// Several rounds share one hold, since each release waits for the bus.
const USUAL_HOLD: Duration = Duration::from_millis(100);

const NEWS_POLL: Duration = Duration::from_millis(2);

/// An older replica counts a paused write as applied.
const OLDEST_TO_HOLD: Version = Version::new(6, 2, 6);

/// Connections to those of a primary's replicas that can be held.
pub struct Replicas {
    primary_id: String,
    connections: Vec<Connection>,
    /// The others, but for those that have failed.
    pub out_of_reach: Vec<Address>,
    longest_hold: Duration,
    held_since: Option<Instant>,
    /// The slot that was handed over last. Each message of the target lists all its slots.
    news: Option<Slot>,
}

impl Replicas {
    pub fn of(cluster: &mut Cluster, primary: &Node) -> Result<Self> {
        let longest_hold = LONGEST_HOLD.min(cluster.node_timeout(primary)? / 2);
        let (mut connections, mut out_of_reach) = (Vec::new(), Vec::new());
        let is_its = |node: &&Node| node.replica_of.as_ref() == Some(&primary.id);
        for node in cluster.nodes().iter().filter(is_its).filter(|node| !node.has_failed) {
            match connect(cluster, node) {
                Some(connection) => connections.push(connection),
                None => out_of_reach.push(node.address.clone()),
            }
        }
        let primary_id = primary.id.clone();
        Ok(Self {
            primary_id,
            connections,
            out_of_reach,
            longest_hold,
            held_since: None,
            news: None,
        })
    }

    pub fn is_empty(&self) -> bool {
        self.connections.is_empty()
    }

    pub fn are_held(&self) -> bool {
        self.held_since.is_some()
    }

    /// Stops them from applying writes, unless they are held already.
    pub fn hold(&mut self) {
        if !self.are_held() && !self.is_empty() {
            self.held_since = Some(Instant::now());
            let milliseconds = self.longest_hold.as_millis().to_string();
            self.tell_all(&["CLIENT", "PAUSE", &milliseconds, "WRITE"]);
        }
    }

    /// Notes that they must hear of the hand-over of `slot` before their release.
    pub fn expect_news_of(&mut self, slot: Slot) {
        self.news = Some(slot);
    }

    /// Releases them, if they have been held for long enough.
    pub fn release_when_due(&mut self) {
        if self.held_since.is_some_and(|since| since.elapsed() > USUAL_HOLD) {
            self.release();
        }
    }

    /// Lets them catch up, once they know of every hand-over.
    pub fn release(&mut self) {
        let Some(since) = self.held_since.take() else { return };
        if let Some(slot) = self.news.take() {
            let is_unaware =
                |view: Topology| view.owner(slot).is_some_and(|it| it.id == self.primary_id);
            for replica in &mut self.connections {
                while since.elapsed() < self.longest_hold
                    && Topology::read(replica).is_ok_and(is_unaware)
                {
                    thread::sleep(NEWS_POLL);
                }
            }
        }
        self.tell_all(&["CLIENT", "UNPAUSE"]);
    }

    fn tell_all(&mut self, words: &[&str]) {
        self.connections.iter_mut().for_each(|replica| _ = replica.ask(words));
    }

    /// If one of them has taken over, tells it that `slots` are migrating to `target`, and gives its
    /// address.
    pub fn tell_successor(&mut self, slots: &[Slot], target: &Node) -> Option<Address> {
        let has_taken_over = |replica: &mut Connection| {
            replica.ask(&["ROLE"]).is_ok_and(|role| role.item(0).bytes() == b"master")
        };
        let at = self.connections.iter_mut().position(has_taken_over)?;
        let mut marks = Pipeline::default();
        for &slot in slots {
            add_for_slot(&mut marks, "SETSLOT", slot, &["MIGRATING", &target.id]);
        }
        // If this fails, the slots are still closed from what the target knows.
        _ = self.connections[at].run(&marks);
        Some(self.connections[at].address().clone())
    }
}

impl Drop for Replicas {
    fn drop(&mut self) {
        self.release();
    }
}

fn connect(cluster: &Cluster, replica: &Node) -> Option<Connection> {
    let mut endpoint = cluster.endpoint().at(replica.address.clone());
    endpoint.timeout = LONGEST_WAIT;
    let mut connection = Connection::open(&endpoint).ok()?;
    let version = connection.info("server").ok()?.version("redis_version")?;
    // A pause of no length shows whether the user may ask for one.
    (version >= OLDEST_TO_HOLD && connection.call(&["CLIENT", "PAUSE", "0", "WRITE"]).is_ok())
        .then_some(connection)
}
