//! Which nodes a cluster has, and their slots.

use std::ops::RangeInclusive;

use engine::node_line::{NodeLine, OpenSlot};
use hashing::{SLOT_COUNT, Slot};

use super::endpoint::Address;
use super::socket::Connection;
use crate::{Error, Result};

/// One node's view of its cluster. A standalone server is one primary that has every slot.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Topology {
    /// Whether the server runs in cluster mode.
    pub is_cluster: bool,
    /// Ordered by address. Nodes that are still in their handshake are left out.
    pub nodes: Vec<Node>,
}

/// A node, as a client needs to know it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    /// Empty for a standalone server.
    pub id: String,
    /// Its announced host name if it has one, or else its IP address.
    pub address: Address,
    /// The id of its primary, if it is a replica.
    pub replica_of: Option<String>,
    /// Whether this is the node that was asked.
    pub is_myself: bool,
    /// Whether the cluster agrees that it is down.
    pub has_failed: bool,
    /// The slots that it serves.
    pub slots: Vec<RangeInclusive<Slot>>,
    /// Its slots in mid-migration. A node lists only its own.
    pub open_slots: Vec<OpenSlot>,
}

impl Topology {
    /// Asks the server behind `connection`.
    pub fn read(connection: &mut Connection) -> Result<Self> {
        let asked = connection.address().clone();
        if connection.info("cluster")?.count("cluster_enabled") == 0 {
            let node = Node {
                id: String::new(),
                address: asked,
                replica_of: None,
                is_myself: true,
                has_failed: false,
                slots: vec![0..=SLOT_COUNT as Slot - 1],
                open_slots: Vec::new(),
            };
            return Ok(Self { is_cluster: false, nodes: vec![node] });
        }
        Self::parse(&connection.call(&["CLUSTER", "NODES"])?.text(), &asked)
            .ok_or_else(|| Error::fatal(format!("cannot read the CLUSTER NODES of {asked}")))
    }

    fn parse(text: &str, asked: &Address) -> Option<Self> {
        let lines = text.lines().filter(|line| !line.is_empty()).map(NodeLine::parse);
        let joined = lines.filter(|line| !line.as_ref().is_some_and(|line| line.has("handshake")));
        let mut nodes: Vec<Node> =
            joined.map(|line| Node::of(line?, asked)).collect::<Option<_>>()?;
        nodes.sort_by(|a, b| (&a.address, &a.id).cmp(&(&b.address, &b.id)));
        Some(Self { is_cluster: true, nodes })
    }

    /// The primaries, empty ones too, but for those that failed and have been replaced.
    pub fn primaries(&self) -> impl Iterator<Item = &Node> {
        let is_gone = |node: &Node| node.has_failed && node.slots.is_empty();
        self.nodes.iter().filter(move |node| node.replica_of.is_none() && !is_gone(node))
    }

    /// The primary that serves `slot`.
    pub fn owner(&self, slot: Slot) -> Option<&Node> {
        self.primaries().find(|node| node.slots.iter().any(|range| range.contains(&slot)))
    }
}

impl Node {
    fn of(line: NodeLine, asked: &Address) -> Option<Self> {
        let address = match (Address::parse(&line.address)?, line.hostname) {
            (Address::Tcp(_, port), Some(name)) => Address::Tcp(name.to_owned(), port),
            (address, _) => address.or_host_of(asked),
        };
        Some(Self {
            id: line.id.to_owned(),
            address,
            replica_of: line.replica_of.map(str::to_owned),
            is_myself: line.has("myself"),
            has_failed: line.has("fail") || line.has("noaddr"),
            slots: line.slots,
            open_slots: line.open_slots,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_cluster_nodes() {
        let text = "a :7001@17001 myself,master - 0 0 1 connected 0-9 12 [12->-b] [20-<-b]\n\
            b ::1:7002@17002,,tls-port=0 master - 0 0 2 connected 13-16383\n\
            c 10.0.0.3:7003@17003,three.example slave b 0 0 2 connected\n\
            d 10.0.0.4:7004@17004 master,fail - 0 0 0 disconnected\n\
            e 10.0.0.5:7005@17005 handshake - 0 0 0 disconnected\n";
        let topology = Topology::parse(text, &Address::Tcp("seed".into(), 1)).unwrap();
        let addresses: Vec<_> =
            topology.nodes.iter().map(|node| node.address.to_string()).collect();
        assert_eq!(addresses, ["10.0.0.4:7004", "[::1]:7002", "seed:7001", "three.example:7003"]);
        assert_eq!(topology.primaries().map(|node| &node.id[..]).collect::<Vec<_>>(), ["b", "a"]);
        assert_eq!(topology.owner(10), None);
        let open = &topology.owner(12).unwrap().open_slots;
        assert_eq!(open[1], OpenSlot { slot: 20, is_importing: true, peer: "b".into() });
    }
}
