//! The source and the target of a move by keys, and the order of requests that keeps it safe while
//! either fails over.
//!
//! The target changes its slots only behind a [`PauseProbe`], so its replica hears of each change
//! before it can take over. The source's [`Replicas`] are held until they have heard of it too.

use std::sync::Once;
use std::thread;
use std::time::{Duration, Instant};

use hashing::Slot;
use migrate::connection::{Connection, Node, Pipeline, Reply};
use migrate::progress::say;
use migrate::{Error, Result};

use super::cluster::{Cluster, POLL, add_for_slot};
use super::pause::PauseProbe;
use super::replicas::Replicas;

/// While a reply is late, the source's replicas are asked this often whether one has taken over.
const SUCCESSOR_POLL: Duration = Duration::from_millis(1);

/// How long a primary is given to hear that it has been replaced.
const LONGEST_STEP_DOWN: Duration = Duration::from_secs(2);

/// Two primaries, between which slots are moving.
pub struct Route<'a> {
    pub cluster: &'a mut Cluster,
    pub from: &'a Node,
    pub to: &'a Node,
    /// The slots that the target is importing.
    pub open: Vec<Slot>,
    source_probe: PauseProbe,
    target_probe: PauseProbe,
    source_replicas: Replicas,
    /// A second connection to the source, with the id of the first, if it has replicas to hold.
    observer: Option<(Connection, String)>,
}

impl<'a> Route<'a> {
    pub fn new(cluster: &'a mut Cluster, from: &'a Node, to: &'a Node) -> Result<Self> {
        let source_probe = PauseProbe::of(cluster.node(from)?)?;
        let target_probe = PauseProbe::of(cluster.node(to)?)?;
        let source_replicas = Replicas::of(cluster, from)?;
        if let Some(replica) = source_replicas.out_of_reach.first() {
            static SAID: Once = Once::new();
            SAID.call_once(|| {
                say(&format!(
                    "The replica {replica} cannot be held with CLIENT PAUSE. A failover to such a replica during the move can lose keys."
                ));
            });
        }
        let mut observer = None;
        if !source_replicas.is_empty()
            && let Some(id) = cluster.node(from)?.ask(&["CLIENT", "ID"])?.integer()
        {
            let connection = Connection::open(&cluster.endpoint().at(from.address.clone()))?;
            observer = Some((connection, id.to_string()));
        }
        let open = Vec::new();
        Ok(Self { cluster, from, to, open, source_probe, target_probe, source_replicas, observer })
    }

    /// Gives the start of the source's request for a round.
    pub fn begin_round(&mut self) -> Pipeline {
        if !self.source_probe.replicates_setslot {
            self.source_replicas.hold();
        }
        self.source_probe.request()
    }

    /// Makes the target the owner of `slots`. It goes before the source, or else each would send
    /// clients to the other.
    pub fn give_to_target(&mut self, slots: &[Slot]) -> Result<()> {
        let Some((&last, others)) = slots.split_last() else { return Ok(()) };
        if self.source_probe.replicates_setslot && !self.source_replicas.is_empty() {
            self.hold_with_a_write_to_apply()?;
        }
        let take = |slot| set_slot(slot, &["NODE", &self.to.id]);
        // A node that takes a slot which it is importing tells every other node, and each of those
        // then rewrites its config file. Once for the round will do.
        let quietly = others.iter().flat_map(|&slot| [set_slot(slot, &["STABLE"]), take(slot)]);
        self.change_target(&quietly.chain([take(last)]).collect::<Vec<_>>())?;
        self.source_replicas.expect_news_of(last);
        // It tells them only after its reply. If it died in between, the source would be alone in
        // giving it the slots.
        self.cluster.node(self.to)?.ask(&["PING"]).map(drop)
    }

    /// Where SETSLOT waits for the replicas, they cannot be held during the round. So they are held
    /// after it, and sent a SETSLOT that changes nothing and is not waited for.
    fn hold_with_a_write_to_apply(&mut self) -> Result<()> {
        self.source_replicas.hold();
        let stable = (0..).find(|slot| !self.open.contains(slot)).unwrap_or_default();
        let mut request = self.source_probe.request();
        add_for_slot(&mut request, "SETSLOT", stable, &["STABLE", "TIMEOUT", "1"]);
        self.run_on(self.from, &request)?;
        self.check_for_successor()
    }

    /// Lets the source's replicas catch up, if it is time to.
    pub fn end_round(&mut self) {
        match self.source_probe.replicates_setslot {
            true => self.source_replicas.release(),
            false => self.source_replicas.release_when_due(),
        }
    }

    /// Runs CLUSTER `commands` on the target, unless it is failing over. None may fail.
    pub fn change_target(&mut self, commands: &[Vec<String>]) -> Result<()> {
        let Some(first) = commands.first() else { return Ok(()) };
        let replies = self.run_on(self.to, &self.target_probe.transaction(commands))?;
        let mut all = replies.iter().chain(replies.iter().flat_map(Reply::items));
        let refusal = |text| Error::refused(&self.to.address, first[..2].join(" "), text);
        all.find_map(Reply::error).map(refusal).map_or(Ok(()), Err)
    }

    /// Runs a `request` that a failover's pause may hold up.
    pub fn run_on(&mut self, node: &Node, request: &Pipeline) -> Result<Vec<Reply>> {
        let (started, timeout) = (Instant::now(), self.cluster.endpoint().timeout);
        self.cluster.node(node)?.send_all(request)?;
        while !self.cluster.node(node)?.await_reply(SUCCESSOR_POLL)? {
            if started.elapsed() > timeout {
                return Err(Error::transient(format!("{} did not answer in time", node.address)));
            }
            // The source then waits for its replica, and none of the request has run.
            if node.id == self.from.id && self.source_replicas.are_held() && self.is_probe_blocked()
            {
                self.source_replicas.release();
            }
            self.check_for_successor()?;
        }
        self.cluster.node(node)?.receive_all(request)
    }

    fn is_probe_blocked(&mut self) -> bool {
        let Some((observer, id)) = &mut self.observer else { return false };
        let Ok(client) = observer.ask(&["CLIENT", "LIST", "ID", id]) else { return false };
        let client = client.text();
        let field = |name| client.split(' ').find_map(|field| field.strip_prefix(name));
        field("flags=").is_some_and(|flags| flags.contains('b'))
            && field("cmd=").is_some_and(|command| !command.starts_with("cluster"))
    }

    /// Fails if a replica has taken over from the source, once it has been told of the open slots.
    pub fn check_for_successor(&mut self) -> Result<()> {
        let Some(successor) = self.source_replicas.tell_successor(&self.open, self.to) else {
            return Ok(());
        };
        // Until it has heard, the cluster can look as if nothing had happened.
        let started = Instant::now();
        while let Some((observer, _)) = &mut self.observer
            && observer.info("replication").is_ok_and(|info| info.get("role") == Some("master"))
            && started.elapsed() < LONGEST_STEP_DOWN
        {
            thread::sleep(POLL);
        }
        Err(Error::transient(format!("{successor} has taken over from {}", self.from.address)))
    }
}

/// `CLUSTER SETSLOT slot state...`
pub fn set_slot(slot: Slot, state: &[&str]) -> Vec<String> {
    ["CLUSTER", "SETSLOT", &slot.to_string()].iter().chain(state).map(|&word| word.into()).collect()
}
