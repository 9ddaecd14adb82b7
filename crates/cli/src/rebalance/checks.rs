//! What must hold before any slot is moved.

use std::thread;

use engine::text::bytes;
use migrate::connection::Info;
use migrate::{Error, Result};

use super::cluster::{Cluster, POLL};
use super::proposal::ProposedMove;

/// The name of the connections of a run that moves slots.
pub const CLIENT_NAME: &str = "redis-slot-rebalance";

/// Fails if another run is moving slots, since each would close the other's.
pub fn no_other_run(cluster: &mut Cluster) -> Result<()> {
    let Some(node) = cluster.primaries.first().cloned() else { return Ok(()) };
    let name = format!("name={CLIENT_NAME}");
    // The server may take a moment to notice that a killed run has gone.
    for _ in 0..20 {
        let clients = cluster.node(&node)?.ask(&["CLIENT", "LIST", "TYPE", "normal"])?;
        if clients.text().split(' ').filter(|field| *field == name).count() < 2 {
            return Ok(());
        }
        thread::sleep(10 * POLL);
    }
    Err(Error::fatal("another redis-slot rebalance is moving slots in this cluster")
        .advise(format!("Let it end. CLIENT LIST on {} shows it as {CLIENT_NAME}", node.address)))
}

/// Fails if `moves` would take a node over its `maxmemory`, where it would evict or refuse keys.
pub fn room_for(cluster: &mut Cluster, moves: &[ProposedMove]) -> Result<()> {
    let nodes = cluster.primaries.clone();
    let (mut used, mut limits, mut per_key) = (Vec::new(), Vec::new(), Vec::new());
    for node in &nodes {
        let connection = cluster.node(node)?;
        let (memory, keyspace) = (connection.info("memory")?, connection.info("keyspace")?);
        let keys =
            keyspace.fields().filter_map(|(_, db)| Info::part(db, "keys")?.parse::<u64>().ok());
        per_key.push(memory.count("used_memory_dataset") / keys.sum::<u64>().max(1));
        used.push(
            memory.count("used_memory").saturating_sub(memory.count("mem_not_counted_for_evict")),
        );
        limits.push(memory.count("maxmemory"));
    }
    for step in moves {
        let at = |id: &str| nodes.iter().position(|node| node.id == id);
        let (Some(from), Some(to)) = (at(&step.from.id), at(&step.to.id)) else { continue };
        let size = step.memory.unwrap_or(step.keys.unwrap_or(0) * per_key[from]);
        (used[from], used[to]) = (used[from].saturating_sub(size), used[to] + size);
        if size > 0 && (1..used[to]).contains(&limits[to]) {
            let (address, used, limit) = (&step.to.address, bytes(used[to]), bytes(limits[to]));
            return Err(Error::fatal(format!(
                "{address} would hold about {used}, but its maxmemory is {limit}"
            ))
            .advise("Raise that, or add a node"));
        }
    }
    Ok(())
}
