//! A line of CLUSTER NODES, or of a node's `cluster-config-file`.

use std::ops::RangeInclusive;

use hashing::{SLOT_COUNT, Slot};

/// `id ip:port@bus[,hostname[,name=value...]] flags primary ping pong epoch link slots...`
pub struct NodeLine<'a> {
    /// The node's id.
    pub id: &'a str,
    /// `ip:port`, for clients. A node may leave out its own IP address.
    pub address: String,
    /// The host name that it announces.
    pub hostname: Option<&'a str>,
    /// The id of its primary, if it is a replica.
    pub replica_of: Option<&'a str>,
    /// Whether the node that wrote the line has a link to it.
    pub is_connected: bool,
    /// The slots that it serves, in order.
    pub slots: Vec<RangeInclusive<Slot>>,
    /// Its slots in mid-migration. A node lists only its own.
    pub open_slots: Vec<OpenSlot>,
    flags: &'a str,
}

/// A slot that CLUSTER SETSLOT has left between two nodes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OpenSlot {
    /// The slot.
    pub slot: Slot,
    /// Whether it is coming to this node, and not leaving it.
    pub is_importing: bool,
    /// The id of the other node.
    pub peer: String,
}

impl<'a> NodeLine<'a> {
    /// Reads `line`, unless it is not about a node.
    pub fn parse(line: &'a str) -> Option<Self> {
        let fields: Vec<&str> = line.split_whitespace().collect();
        let [id, place, flags, primary, _, _, _, link, slots @ ..] = &fields[..] else {
            return None;
        };
        let mut node = Self {
            id,
            address: client_address(place),
            hostname: place.split(',').nth(1).filter(|it| !it.is_empty() && !it.contains('=')),
            replica_of: None,
            is_connected: *link == "connected",
            slots: Vec::new(),
            open_slots: Vec::new(),
            flags,
        };
        node.replica_of = node.has("slave").then_some(*primary);
        let slot = |text: &str| text.parse().ok().filter(|&it: &Slot| usize::from(it) < SLOT_COUNT);
        for field in slots {
            if let Some(open) = field.strip_prefix('[') {
                let open = open.trim_end_matches(']');
                let (number, peer) = open.split_once("->-").or_else(|| open.split_once("-<-"))?;
                let (slot, is_importing) = (slot(number)?, open.contains('<'));
                node.open_slots.push(OpenSlot { slot, is_importing, peer: peer.to_owned() });
            } else {
                let (first, last) = field.split_once('-').unwrap_or((field, field));
                node.slots.push(slot(first)?..=slot(last)?);
            }
        }
        Some(node)
    }

    /// Whether it has a `flag` such as `myself`, `master`, `fail` or `handshake`.
    pub fn has(&self, flag: &str) -> bool {
        self.flags.split(',').any(|found| found == flag)
    }
}

/// A node that takes only TLS has the port 0 in its own file.
fn client_address(place: &str) -> String {
    let address = place.split(['@', ',']).next().unwrap_or_default();
    let tls_port = place.split(',').find_map(|field| field.strip_prefix("tls-port="));
    match (address.strip_suffix(":0"), tls_port) {
        (Some(host), Some(port)) => format!("{host}:{port}"),
        _ => address.to_owned(),
    }
}
