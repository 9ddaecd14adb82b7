//! Real clusters of the server under test: the oracle.

use std::ops::RangeInclusive;

use super::{Client, Server, ServerBuilder, wait_until};

/// Each node of [`Cluster::three_nodes`] has one of these, which is the worst layout for them.
pub const TAGS_ON_THREE_NODES: [&str; 3] = ["b", "c", "a"];

pub struct Cluster {
    pub nodes: Vec<Server>,
    ranges: Vec<RangeInclusive<i64>>,
}

impl Cluster {
    /// One node that owns every slot.
    pub fn single(node: ServerBuilder) -> Self {
        Self::start(node, vec![0..=16383])
    }

    /// Three nodes without the module, evenly split.
    pub fn three_nodes() -> Self {
        Self::start(Server::builder(), vec![0..=5460, 5461..=10922, 10923..=16383])
    }

    /// A node for each range of slots.
    pub fn start(node: ServerBuilder, ranges: Vec<RangeInclusive<i64>>) -> Self {
        let node = node.config("cluster-enabled yes");
        let nodes: Vec<Server> = ranges.iter().map(|_| node.clone().start()).collect();
        for (index, (node, range)) in nodes.iter().zip(&ranges).enumerate() {
            let mut client = node.admin();
            let slots: Vec<String> = range.clone().map(|slot| slot.to_string()).collect();
            assert_eq!(client.call_with("CLUSTER ADDSLOTS", &slots).text(), "OK");
            client.ok(&format!("CLUSTER SET-CONFIG-EPOCH {}", index + 1));
        }
        for (index, node) in nodes.iter().enumerate() {
            for earlier in &nodes[..index] {
                node.connect().ok(&format!("CLUSTER MEET 127.0.0.1 {}", earlier.port));
            }
        }
        for mut client in nodes.iter().map(Server::admin) {
            wait_until("the cluster is up", || {
                client.ok("CLUSTER INFO").text().contains("cluster_state:ok")
            });
        }
        Self { nodes, ranges }
    }

    /// A connection to the first node.
    pub fn connect(&self) -> Client {
        self.nodes[0].connect()
    }

    /// The node that serves `key`.
    pub fn owner(&self, key: &[u8]) -> &Server {
        let slot = self.connect().call_with("CLUSTER KEYSLOT", &[key]).int();
        &self.nodes[self.ranges.iter().position(|range| range.contains(&slot)).unwrap()]
    }
}
