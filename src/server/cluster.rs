//! The cluster that this server is a node of.

use super::call::{Part, call};

/// A primary.
pub struct Node {
    /// Its id.
    pub id: Vec<u8>,
    /// `host:port`, as in a MOVED reply.
    pub address: Vec<u8>,
}

/// The node that serves `slot`, if any does. An error if CLUSTER was renamed.
pub fn owner_of(slot: u16) -> Result<Option<Node>, &'static str> {
    let answer = call(c"CLUSTER", &[b"SLOTS"]).ok_or("CLUSTER SLOTS was renamed or removed")?;
    let bound = |range: &Part, index| range.at(index).and_then(Part::integer).unwrap_or(-1);
    let holds = |range: &Part| (bound(range, 0)..=bound(range, 1)).contains(&slot.into());
    let read = |node: Part| {
        let host = node.at(0)?.bytes().unwrap_or_default();
        let port = format!(":{}", node.at(1)?.integer()?);
        Some(Node { id: node.at(2)?.bytes()?.to_vec(), address: [host, port.as_bytes()].concat() })
    };
    Ok(answer.root().elements().find(holds).and_then(|range| read(range.at(2)?)))
}
