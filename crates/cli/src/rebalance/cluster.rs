//! The cluster as its primaries see it, and whether it is fit to have slots moved.

use std::ops::Range;
use std::thread;
use std::time::{Duration, Instant};

use hashing::{SLOT_COUNT, Slot};
use migrate::connection::{
    Connection, Deployment, Endpoint, Info, Node, Pipeline, Reply, Topology,
};
use migrate::{Error, ErrorKind, Result};

/// The pause between two looks at something that the servers are at work on.
pub const POLL: Duration = Duration::from_millis(10);

/// News of a new node or of a slot's move can take this long to reach every node.
const LONGEST_GOSSIP: Duration = Duration::from_secs(10);

/// The servers' default.
const USUAL_NODE_TIMEOUT: Duration = Duration::from_secs(15);

/// Connections to the nodes, and what each primary last said.
pub struct Cluster {
    deployment: Deployment,
    /// Each primary, with the slots that it claims itself and those that it has open.
    pub primaries: Vec<Node>,
    /// What each of them holds the cluster to be.
    views: Vec<Topology>,
}

impl Cluster {
    /// Connects to every primary.
    pub fn open(endpoint: &Endpoint) -> Result<Self> {
        let deployment = Deployment::open(endpoint)?;
        if !deployment.topology().is_cluster {
            return Err(Error::fatal(format!("{endpoint} is not a cluster node"))
                .advise("To fill a cluster from it, see redis-slot move"));
        }
        let mut cluster = Self { deployment, primaries: Vec::new(), views: Vec::new() };
        cluster.look().map_err(unhealthy)?;
        Ok(cluster)
    }

    /// Replaces the connections, which may be broken or have replies pending, and looks again.
    pub fn reconnect(&mut self) -> Result<()> {
        self.deployment = self.deployment.reopen()?;
        self.look()
    }

    /// Asks every primary for its view.
    pub fn look(&mut self) -> Result<()> {
        self.deployment.refresh()?;
        let listed: Vec<Node> = self.deployment.topology().primaries().cloned().collect();
        (self.primaries, self.views) = Default::default();
        for node in listed {
            if node.has_failed {
                return Err(Error::transient(format!("the primary {} has failed", node.address)));
            }
            let view = Topology::read(self.node(&node)?)?;
            let own = view.nodes.iter().find(|own| own.is_myself && own.id == node.id);
            let own = own.ok_or_else(|| {
                Error::transient(format!("another node now listens at {}", node.address))
            })?;
            if own.replica_of.is_none() {
                self.primaries.push(Node { address: node.address, ..own.clone() });
                self.views.push(view);
            }
        }
        Ok(())
    }

    /// How to log in to any node.
    pub fn endpoint(&self) -> &Endpoint {
        self.deployment.endpoint()
    }

    /// Every node, replicas and failed ones too.
    pub fn nodes(&self) -> &[Node] {
        &self.deployment.topology().nodes
    }

    /// The connection to `node`.
    pub fn node(&mut self, node: &Node) -> Result<&mut Connection> {
        self.deployment.node(&node.address)
    }

    /// The primary that claims `slot`, if just one does.
    pub fn owner(&self, slot: Slot) -> Result<&Node> {
        let claims = |node: &&Node| node.slots.iter().any(|range| range.contains(&slot));
        let mut owners = self.primaries.iter().filter(claims);
        match (owners.next(), owners.next()) {
            (Some(owner), None) => Ok(owner),
            (None, _) => Err(Error::transient(format!("no node serves slot {slot}"))),
            (Some(one), Some(other)) => Err(Error::transient(format!(
                "both {} and {} claim slot {slot}",
                one.address, other.address
            ))),
        }
    }

    /// The slots that any primary is migrating or importing, in order.
    pub fn open_slots(&self) -> Vec<Slot> {
        let open = self.primaries.iter().flat_map(|node| &node.open_slots);
        let mut slots: Vec<Slot> = open.map(|open| open.slot).collect();
        slots.sort_unstable();
        slots.dedup();
        slots
    }

    /// Waits until every slot is served, and all primaries are up and agree on who has what.
    pub fn await_agreement(&mut self) -> Result<()> {
        let started = Instant::now();
        loop {
            self.look()?;
            match self.check() {
                Err(_) if started.elapsed() < LONGEST_GOSSIP => thread::sleep(5 * POLL),
                outcome => return outcome,
            }
        }
    }

    fn check(&mut self) -> Result<()> {
        let mut claims = vec![None; SLOT_COUNT];
        for node in &self.primaries {
            for slot in node.slots.iter().cloned().flatten() {
                if claims[usize::from(slot)].replace(&node.id).is_some() {
                    self.owner(slot)?;
                }
            }
        }
        if let Some(slot) = claims.iter().position(Option::is_none) {
            self.owner(slot as Slot)?;
        }
        for (node, view) in self.primaries.iter().zip(&self.views) {
            // A node ignores all news of a slot that it is importing.
            let is_open = |slot| node.open_slots.iter().any(|open| open.slot == slot);
            let agrees = |other: &Node| {
                let mut slots = other.slots.iter().cloned().flatten();
                slots.all(|slot| claims[usize::from(slot)] == Some(&other.id) || is_open(slot))
            };
            let problem = match view.primaries().find(|other| other.has_failed || !agrees(other)) {
                Some(other) if other.has_failed => {
                    format!("holds that {} has failed", other.address)
                }
                Some(other) => format!("disagrees about the slots of {}", other.address),
                None if view.primaries().count() != self.primaries.len() => {
                    "disagrees about which nodes are primaries".to_owned()
                }
                None => continue,
            };
            return Err(Error::transient(format!("{} {problem}", node.address)));
        }
        for node in self.primaries.clone() {
            if self.info(&node)?.get("cluster_state") != Some("ok") {
                return Err(Error::transient(format!(
                    "{} says that the cluster is down",
                    node.address
                )));
            }
        }
        Ok(())
    }

    /// Whether `node` says that it is a primary.
    pub fn is_primary(&mut self, node: &Node) -> Result<bool> {
        Ok(self.node(node)?.info("replication")?.get("role") == Some("master"))
    }

    /// CLUSTER INFO.
    pub fn info(&mut self, node: &Node) -> Result<Info> {
        Ok(Info(self.node(node)?.call(&["CLUSTER", "INFO"])?.text().into_owned()))
    }

    /// Runs `CLUSTER subcommand slot rest...` on `node` for each of `slots`. None may fail.
    pub fn for_slots(
        &mut self,
        node: &Node,
        subcommand: &str,
        slots: &[Slot],
        rest: &[&str],
    ) -> Result<Vec<Reply>> {
        let mut pipeline = Pipeline::default();
        slots.iter().for_each(|&slot| add_for_slot(&mut pipeline, subcommand, slot, rest));
        self.run(node, subcommand, &pipeline)
    }

    /// Runs a `pipeline` of CLUSTER commands, chiefly `subcommand`, on `node`. None may fail.
    pub fn run(
        &mut self,
        node: &Node,
        subcommand: &str,
        pipeline: &Pipeline,
    ) -> Result<Vec<Reply>> {
        let replies = self.node(node)?.run(pipeline)?;
        match replies.iter().find_map(Reply::error) {
            Some(text) => Err(Error::refused(&node.address, format!("CLUSTER {subcommand}"), text)),
            None => Ok(replies),
        }
    }

    /// How long `node` may be silent before the others take it for failed.
    pub fn node_timeout(&mut self, node: &Node) -> Result<Duration> {
        let setting = self.setting(node, "cluster-node-timeout")?;
        Ok(setting
            .and_then(|text| text.parse().ok())
            .map_or(USUAL_NODE_TIMEOUT, Duration::from_millis))
    }

    /// One of a node's settings, unless CONFIG is denied.
    pub fn setting(&mut self, node: &Node, name: &str) -> Result<Option<String>> {
        let reply = self.node(node)?.ask(&["CONFIG", "GET", name])?;
        Ok(reply.items().get(1).map(|value| value.text().into_owned()))
    }
}

/// Adds `CLUSTER subcommand slot rest...` to `pipeline`.
pub fn add_for_slot(pipeline: &mut Pipeline, subcommand: &str, slot: Slot, rest: &[&str]) {
    let slot = slot.to_string();
    let words = ["CLUSTER", subcommand, &slot].into_iter().chain(rest.iter().copied());
    pipeline.add(&words.map(str::as_bytes).collect::<Vec<_>>());
}

/// The slots of `node`, as the planner takes them.
pub fn ranges_of(node: &Node) -> Vec<Range<usize>> {
    node.slots
        .iter()
        .map(|range| usize::from(*range.start())..usize::from(*range.end()) + 1)
        .collect()
}

/// The refusal of a cluster that has this `problem`.
pub fn unhealthy(problem: Error) -> Error {
    match problem.kind {
        ErrorKind::Transient => Error::fatal(format!("the cluster is not healthy: {problem}"))
            .advise("Mend that first: see redis-cli --cluster check"),
        _ => problem,
    }
}
