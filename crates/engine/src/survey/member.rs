//! The nodes of a cluster, as one of them knows them.

use std::ops::{Range, RangeInclusive};

use crate::node_line::NodeLine;
use hashing::Slot;

/// A node's id: 40 hex digits.
pub type NodeId = [u8; 40];

/// A node, as a survey needs to know it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ClusterNode {
    /// Its id.
    pub id: NodeId,
    /// `ip:port`, for clients.
    pub address: String,
    /// Whether it is this server.
    pub is_myself: bool,
    /// Whether it is a primary, with slots or without.
    pub is_primary: bool,
    /// Whether this server has lost its link to it, or holds it to have failed.
    pub is_down: bool,
    /// The slots that it serves, in order.
    pub slots: Vec<Range<usize>>,
    /// The slots that it is migrating or importing, in order. Known only for this server.
    pub moving: Vec<Slot>,
}

impl ClusterNode {
    /// Reads a line. `None` for a node that has not finished joining, or for anything else.
    pub fn parse(line: &str) -> Option<Self> {
        let line = NodeLine::parse(line).filter(|line| !line.has("handshake"))?;
        let range =
            |it: &RangeInclusive<Slot>| usize::from(*it.start())..usize::from(*it.end()) + 1;
        let mut moving: Vec<Slot> = line.open_slots.iter().map(|open| open.slot).collect();
        moving.sort_unstable();
        Some(Self {
            id: line.id.as_bytes().try_into().ok()?,
            is_myself: line.has("myself"),
            is_primary: line.has("master"),
            is_down: line.has("fail") || line.has("fail?") || !line.is_connected,
            slots: line.slots.iter().map(range).collect(),
            moving,
            address: line.address,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_a_line_of_cluster_nodes() {
        let id = "a".repeat(40);
        let parse = |rest: &str| ClusterNode::parse(&format!("{id} {rest}"));
        let own = "::1:7000@17000,db1,tls-port=0 myself,master - 0 0 1 connected 0-99 200";
        let own = parse(&format!("{own} [300-<-{id}] [7->-{id}]")).unwrap();
        assert_eq!(
            (&*own.address, own.slots, own.moving),
            ("::1:7000", vec![0..100, 200..201], vec![7, 300])
        );
        assert!(own.is_myself && own.is_primary && !own.is_down);
        let failed =
            parse(&format!("10.0.0.2:7001@17001 slave,fail? {id} 0 0 1 connected")).unwrap();
        assert!(failed.is_down && !failed.is_primary && failed.slots.is_empty());
        let secure = parse("10.0.0.4:0@17003,,tls-port=7003 master - 0 0 1 connected").unwrap();
        assert_eq!(secure.address, "10.0.0.4:7003");
        assert_eq!(ClusterNode::parse("vars currentEpoch 3 lastVoteEpoch 0"), None);
        assert_eq!(parse("10.0.0.3:7002@17002 handshake - 0 0 0 connected"), None);
    }
}
