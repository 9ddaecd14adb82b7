//! The other clients of a side: those that are blocked, and other runs of this program.

use std::time::{Duration, Instant};

use super::halt::Step;
use crate::connection::Address;
use crate::data::Side;
use crate::interrupt::Interrupt;
use crate::{Error, Result};

/// How the name of every connection of a move starts.
pub const NAME: &str = "redis-slot-move";

/// How long the connections of a run that was just killed may take to close.
const LINGER: Duration = Duration::from_secs(3);

/// Whether `command` can wait for a key, and then take from it.
pub fn is_blocking_write(command: &str) -> bool {
    command == "xreadgroup"
        || ["bl", "br", "bz"].iter().any(|start| command.starts_with(start))
            && !command.contains('.')
}

struct Client {
    node: Address,
    line: String,
}

impl Client {
    fn get(&self, name: &str) -> &str {
        self.line
            .split(' ')
            .find_map(|field| field.strip_prefix(name)?.strip_prefix('='))
            .unwrap_or_default()
    }

    fn disconnect(&self, side: &mut Side) -> Result<bool> {
        Ok(side
            .servers
            .node(&self.node)?
            .ask(&["CLIENT", "KILL", "ID", self.get("id")])?
            .error()
            .is_none())
    }
}

/// Those of the clients that `is_wanted`. None show where CLIENT LIST is denied.
fn list(side: &mut Side, is_wanted: impl Fn(&Client) -> bool) -> Result<Vec<Client>> {
    let mut clients = Vec::new();
    for (node, reply) in side.ask_primaries(&["CLIENT", "LIST", "TYPE", "normal"])? {
        let text = reply.text();
        let all = text.lines().map(|line| Client { node: node.clone(), line: line.to_owned() });
        clients.extend(all.filter(&is_wanted));
    }
    Ok(clients)
}

/// Disconnects the clients that wait for a key. Behind a fence they would wait for ever, and then
/// take what the way back writes. Gives whether all of them have gone.
pub fn disconnect_blocked(side: &mut Side) -> Result<bool> {
    let waits = |command: &str| command == "xread" || is_blocking_write(command);
    let blocked =
        list(side, |client| client.get("flags").contains('b') && waits(client.get("cmd")))?;
    let mut have_gone = !blocked.is_empty() || side.status()?.total("blocked_clients") == 0;
    for client in blocked {
        have_gone &= client.disconnect(side)?;
    }
    Ok(have_gone)
}

/// Fails if another move is connected to `target`: its older values could land after our newer ones.
/// For the same reason it closes what is left of this `run`'s earlier connections.
pub fn exclude_other_moves(target: &mut Side, run: &str, interrupt: &Interrupt) -> Step {
    let own = target.servers.endpoint().client_name.clone().unwrap_or_default();
    let start = Instant::now();
    loop {
        let others = list(target, |client| {
            client.get("name").starts_with(NAME) && client.get("name") != own
        })?;
        let Some(other) = others.first() else { return Ok(()) };
        if start.elapsed() > LINGER {
            let (node, address, id) = (&other.node, other.get("addr"), other.get("id"));
            let error =
                Error::fatal(format!("another move is connected to {node}, from {address}"));
            return Err(error
                .advise(format!("Stop it; if it has gone, run CLIENT KILL ID {id} there"))
                .into());
        }
        for earlier in others.iter().filter(|client| client.get("name").starts_with(run)) {
            earlier.disconnect(target)?;
        }
        interrupt.sleep(Duration::from_millis(50))?;
    }
}
