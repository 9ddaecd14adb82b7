//! A real cluster of throwaway primaries.

use std::time::{Duration, Instant};
use std::{fs, thread};

use hashing::SLOT_COUNT;

use super::scratch::Scratch;
use super::server::{BUS_OFFSET, Launcher, Listen, Server};
use crate::outcome::{Outcome, about};
use crate::status_line::StatusLine;

/// It takes about two seconds, most of which a new primary waits by itself before it serves.
const LONGEST_FORMING: Duration = Duration::from_secs(60);

/// Starts `count` primaries with equal shares of the slots, at the ports from `first_port` on or
/// else at free ones, and waits until every one serves.
pub fn start(
    launcher: &Launcher,
    scratch: &Scratch,
    count: u16,
    first_port: Option<u16>,
    progress: &mut StatusLine,
) -> Outcome<Vec<Server>> {
    let highest = u16::MAX - BUS_OFFSET - (count - 1);
    if first_port.is_some_and(|port| port > highest) {
        return Err(format!(
            "--port may be {highest} at most: a node's bus is 10,000 ports higher"
        ));
    }
    let mut nodes = Vec::new();
    for index in 0..count {
        let folder = scratch.folder().join(index.to_string());
        fs::create_dir(&folder).map_err(about(&folder))?;
        let listen = Listen::Cluster(first_port.map(|port| port + index));
        nodes.push(launcher.start(&folder, listen, progress)?);
    }
    progress.show(|| "Forming the cluster".to_owned());
    match form(&mut nodes) {
        Ok(()) => Ok(nodes),
        Err(error) => Err(launcher.explain(error, &nodes)),
    }
}

fn form(nodes: &mut [Server]) -> Outcome<()> {
    let ports: Vec<String> = nodes.iter().map(|node| node.port.to_string()).collect();
    // Rounded as redis-cli --cluster create does.
    let first_slot = |index: usize| (index * SLOT_COUNT + ports.len() / 2) / ports.len();
    for (index, Server { connection, .. }) in nodes.iter_mut().enumerate() {
        let slots = (first_slot(index)..first_slot(index + 1)).map(|slot| slot.to_string());
        let slots: Vec<String> = slots.collect();
        let words = ["CLUSTER", "ADDSLOTS"].into_iter().chain(slots.iter().map(String::as_str));
        connection.call(&words.collect::<Vec<_>>())?;
        // Distinct epochs, and a meeting of every pair, leave nothing to be settled by gossip.
        connection.call(&["CLUSTER", "SET-CONFIG-EPOCH", &(index + 1).to_string()])?;
        for port in &ports[..index] {
            connection.call(&["CLUSTER", "MEET", "127.0.0.1", port])?;
        }
    }
    let deadline = Instant::now() + LONGEST_FORMING;
    for Server { connection, .. } in nodes {
        while !connection.call(&["CLUSTER", "INFO"])?.text().contains("cluster_state:ok") {
            if Instant::now() > deadline {
                return Err("the nodes did not form a cluster within a minute. Does a firewall \
                            block connections on 127.0.0.1?"
                    .to_owned());
            }
            thread::sleep(Duration::from_millis(20));
        }
    }
    Ok(())
}
