//! A survey of the cluster that this node has asked for: its rounds and its messages.

use std::time::{Instant, SystemTime};

use super::node_report::scheme_in_force;
use super::status::Status;
use crate::server::cluster;
use crate::server::pace::State;
use crate::server::status::Activity;
use crate::server::{Error, bus};
use engine::cluster::{Message, Post, Round};
use engine::survey::{ClusterNode, Missing, NodeId, Survey};

/// If slots moved or a replica took over during a round there is another, in which only the nodes that
/// have changed survey again. Slots may go on moving for hours, so the last round stands, and says how many did.
const MOST_ROUNDS: u32 = 3;

/// Sends over the cluster's bus.
#[derive(Default)]
pub struct Bus {
    /// This node's id, once it has asked. Until then it has no message for itself.
    myself: Option<NodeId>,
}

impl Post for Bus {
    fn send(&mut self, node: &NodeId, message: Message) -> bool {
        match self.myself == Some(*node) {
            true => bus::send_to_myself(node, &message.encode()),
            false => bus::send(node, &message.encode()),
        }
    }
}

/// A survey of the cluster in progress.
pub struct Asker {
    round: Round,
    rounds: u32,
    started: Instant,
    ticked: Instant,
    /// The primaries that this round asks, in order.
    primaries: Vec<NodeId>,
}

/// What comes after a round.
pub enum Sequel {
    /// Another round.
    Again(Box<Asker>),
    /// The end.
    Done(Box<Survey>, Status),
}

impl Asker {
    /// Starts asking. A node `may_reuse` a survey that still describes its data.
    pub fn start(may_reuse: bool, bus: &mut Bus) -> Result<Self, Error> {
        Ok(Self::round(may_reuse, members(bus)?, &[], 1, Instant::now()))
    }

    fn round(
        may_reuse: bool,
        members: Vec<ClusterNode>,
        given_up: &[Missing],
        rounds: u32,
        started: Instant,
    ) -> Self {
        let primaries = primaries(&members);
        let round = Round::new(survey_number(), may_reuse, members, given_up, scheme_in_force());
        Self { round, rounds, started, ticked: Instant::now(), primaries }
    }

    /// Does what is due.
    pub fn tick(&mut self, bus: &mut Bus) {
        let passed = std::mem::replace(&mut self.ticked, Instant::now()).elapsed();
        self.round.tick(passed, bus);
    }

    /// Takes in what `node` answered.
    pub fn receive(&mut self, node: &NodeId, reply: Message, bus: &mut Bus) {
        self.round.receive(node, reply, bus);
    }

    /// Whether this round is over.
    pub fn round_is_over(&self) -> bool {
        self.round.is_complete()
    }

    /// Ends a round that is over.
    pub fn end_round(self, bus: &mut Bus) -> Sequel {
        let status = Status { state: State::Done, progress: 100, ..self.status() };
        let survey = self.round.finish();
        if let Some(cluster) = survey.coverage.cluster()
            && self.rounds < MOST_ROUNDS
            && let Ok(members) = members(bus)
            && (cluster.moving_slots > 0 || primaries(&members) != self.primaries)
        {
            let next = Self::round(true, members, &cluster.missing, self.rounds + 1, self.started);
            return Sequel::Again(Box::new(next));
        }
        Sequel::Done(Box::new(survey), status)
    }

    /// Gives up, and tells how far it had got.
    pub fn stop(self, bus: &mut Bus) -> Status {
        let status = Status { state: State::Stopped, ..self.status() };
        self.round.abandon(bus);
        status
    }

    /// How far it has got.
    pub fn status(&self) -> Status {
        let (totals, progress, roll) = self.round.standing();
        let elapsed = self.started.elapsed();
        Status { state: State::Running, totals, elapsed, progress, roll: Some(roll) }
    }
}

fn primaries(members: &[ClusterNode]) -> Vec<NodeId> {
    let mut ids: Vec<_> =
        members.iter().filter(|node| node.is_primary).map(|node| node.id).collect();
    ids.sort_unstable();
    ids
}

fn members(bus: &mut Bus) -> Result<Vec<ClusterNode>, Error> {
    if !Activity::now().is_cluster_node() {
        return Err(Error::new(
            "this server is standalone: SLOT.SURVEY CLUSTER expects a cluster node. Run SLOT.SURVEY",
        ));
    }
    let members =
        cluster::members().ok_or_else(|| Error::new("CLUSTER NODES was renamed or removed"))?;
    bus.myself = members.iter().find(|member| member.is_myself).map(|member| member.id);
    Ok(members)
}

/// A number that this node has not used before, even before a restart.
fn survey_number() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_nanos() as u64)
}
