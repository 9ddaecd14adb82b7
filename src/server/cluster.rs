//! The cluster that this server is a node of.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use engine::survey::{ClusterNode, listed};

use super::call::{AnswerPart, call};
use super::status::{self, Activity, Product};

/// A primary.
pub struct SlotOwner {
    /// Its id.
    pub id: Vec<u8>,
    /// `host:port`, as in a MOVED reply.
    pub address: Vec<u8>,
}

/// The node that serves `slot`, if any does. An error if CLUSTER was renamed.
pub fn owner_of(slot: u16) -> Result<Option<SlotOwner>, &'static str> {
    if crashes_on_listing_nodes(status::product()) {
        let members = members().ok_or("the node's cluster-config-file cannot be read")?;
        let serves =
            |node: &ClusterNode| node.slots.iter().any(|range| range.contains(&slot.into()));
        let primary = members.into_iter().find(serves);
        return Ok(
            primary.map(|node| SlotOwner { id: node.id.to_vec(), address: node.address.into() })
        );
    }
    let answer = call(c"CLUSTER", &[b"SLOTS"]).ok_or("CLUSTER SLOTS was renamed or removed")?;
    let bound =
        |range: &AnswerPart, index| range.at(index).and_then(AnswerPart::integer).unwrap_or(-1);
    let holds = |range: &AnswerPart| (bound(range, 0)..=bound(range, 1)).contains(&slot.into());
    let read = |node: AnswerPart| {
        let host = node.at(0)?.bytes().unwrap_or_default();
        let port = format!(":{}", node.at(1)?.integer()?);
        Some(SlotOwner {
            id: node.at(2)?.bytes()?.to_vec(),
            address: [host, port.as_bytes()].concat(),
        })
    };
    Ok(answer.root().elements().find(holds).and_then(|range| read(range.at(2)?)))
}

/// The slot of the key `name`, by the server's own account.
pub(super) fn slot_of(name: &[u8]) -> Option<u16> {
    call(c"CLUSTER", &[b"KEYSLOT", name])?.root().integer()?.try_into().ok()
}

/// Every node that this one knows. `None` on a standalone server, or if CLUSTER was renamed.
pub fn members() -> Option<Vec<ClusterNode>> {
    with_nodes(|text| Some(text.lines().filter_map(ClusterNode::parse).collect()))
}

/// This server's own entry among the [`members`].
pub fn myself() -> Option<ClusterNode> {
    with_nodes(|text| {
        let likely = text.lines().filter(|line| line.contains("myself"));
        likely.filter_map(ClusterNode::parse).find(|member| member.is_myself)
    })
}

fn with_nodes<T>(read: impl FnOnce(&str) -> Option<T>) -> Option<T> {
    if crashes_on_listing_nodes(status::product()) {
        // The node keeps the same lines in this file, and saves each change before it next sleeps.
        let name = status::setting("cluster-config-file")??;
        let file =
            Activity::now().is_cluster_node().then(|| std::fs::read(OsStr::from_bytes(&name)));
        return read(&String::from_utf8_lossy(&file?.ok()?));
    }
    let answer = call(c"CLUSTER", &[b"NODES"])?;
    read(&String::from_utf8_lossy(answer.root().bytes()?))
}

/// These Valkeys ask the calling client for its address in CLUSTER NODES, SLOTS and SHARDS, and a
/// module's has none (Valkey's pull requests 1063 and 2915).
fn crashes_on_listing_nodes(product: Product) -> bool {
    matches!(product, Product::Valkey([8, 0, _] | [8, 1, 0..8] | [9, 0, 0]))
}

fn is_down() -> bool {
    let info = Activity::now().is_cluster_node().then(|| call(c"CLUSTER", &[b"INFO"])).flatten();
    info.is_some_and(|it| it.root().bytes().is_some_and(|it| it.starts_with(b"cluster_state:fail")))
}

/// A sentence on why the cluster is down, if this server is a node of one that is.
pub fn outage() -> Option<String> {
    is_down().then(|| {
        let mut failed = members().unwrap_or_default();
        failed.retain(|node| node.is_down && !node.slots.is_empty());
        failed.sort_by(|one, other| one.address.cmp(&other.address));
        match failed.is_empty() {
            true => "The cluster is down: see redis-cli --cluster check.".to_owned(),
            false => {
                let addresses = listed(failed.iter().map(|node| &*node.address));
                format!("The cluster is down, for lack of {addresses}.")
            }
        }
    })
}

/// Whether the server would send CLUSTERDOWN to a client that waits for the module.
pub fn releases_blocked_clients() -> bool {
    let spares_modules = || matches!(status::product(), Product::Valkey(it) if it >= [9, 1, 0]);
    is_down() && !spares_modules()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_valkeys_without_the_fix_are_spared_the_commands() {
        let is_spared = |version| crashes_on_listing_nodes(Product::Valkey(version));
        assert!([[8, 0, 0], [8, 0, 6], [8, 1, 7], [9, 0, 0]].into_iter().all(is_spared));
        assert!(![[7, 2, 8], [8, 1, 8], [9, 0, 1], [9, 1, 0]].into_iter().any(is_spared));
        assert!(!crashes_on_listing_nodes(Product::Redis([8, 0, 0])));
    }
}
