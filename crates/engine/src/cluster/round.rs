//! The asker's side: one round of asking every primary.

use std::sync::Arc;
use std::time::Duration;

use super::merger::Merger;
use super::message::{Body, Message, NodeAnswer, OLDEST_VERSION, Post, Question, VERSION};
use super::node_report::{LONGEST_REPORT, NodeReport};
use crate::scheme::Scheme;
use crate::survey::{Absence, ClusterNode, Missing, NodeId, Survey, Totals};

/// How often a request is repeated, and how long a node may leave them all unanswered.
const REPEAT: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(5);

/// If the asker itself was held up, the answers are waiting unread. Such time is not counted.
const LONGEST_TICK: Duration = Duration::from_secs(1);

/// The server puts a header of 2 KB on each message, so they are not all queued at once.
const MOST_REQUESTS_PER_TICK: usize = 64;

/// How many reports may be on their way.
const MOST_FETCHES: usize = 2;

enum Stage {
    /// With its progress.
    Surveying(u8),
    /// Its report waits for its turn.
    Ready,
    /// With as much of the report as has come.
    Fetching(Vec<u8>),
    Merged,
    /// It has become a replica, so another node answers for its keys.
    Demoted,
    Missing(Absence),
}

struct Peer {
    member: ClusterNode,
    /// The version of the protocol that it is asked in.
    version: u8,
    stage: Stage,
    /// When to repeat the request.
    due: Duration,
    /// When the first request went that it has not answered.
    silent_since: Option<Duration>,
}

impl Peer {
    fn is_open(&self) -> bool {
        !matches!(self.stage, Stage::Merged | Stage::Demoted | Stage::Missing(_))
    }

    fn missing(&self) -> Option<Missing> {
        let Stage::Missing(reason) = self.stage else { return None };
        Some(Missing { address: self.member.address.clone(), reason })
    }
}

/// The primaries that were asked.
#[derive(Clone)]
pub struct Roll {
    /// How many have sent their figures.
    pub answered: u64,
    /// The addresses of those that are down, or were given up on.
    pub missing: Vec<String>,
}

/// A round in progress.
pub struct Round {
    survey: u64,
    may_reuse: bool,
    /// By id.
    peers: Vec<Peer>,
    merger: Merger,
    clock: Duration,
}

impl Round {
    /// A round over the primaries among `members`. Those `given_up` on are not asked again. The
    /// number of the `survey` must be new to them. `scheme` is the asker's own.
    pub fn new(
        survey: u64,
        may_reuse: bool,
        members: Vec<ClusterNode>,
        given_up: &[Missing],
        scheme: Option<Arc<Scheme>>,
    ) -> Self {
        let peer = |member: ClusterNode| {
            let missing = given_up.iter().find(|missing| missing.address == member.address);
            let stage =
                missing.map_or(Stage::Surveying(0), |missing| Stage::Missing(missing.reason));
            Peer { member, version: VERSION, stage, due: Duration::ZERO, silent_since: None }
        };
        let mut peers: Vec<Peer> =
            members.into_iter().filter(|member| member.is_primary).map(peer).collect();
        peers.sort_unstable_by_key(|peer| peer.member.id);
        Self { survey, may_reuse, peers, merger: Merger::new(scheme), clock: Duration::ZERO }
    }

    /// Lets the time `passed` go by: sends the requests that are due, and gives up on silent nodes.
    pub fn tick(&mut self, passed: Duration, post: &mut impl Post) {
        self.clock += passed.min(LONGEST_TICK);
        let mut requests = 0;
        for at in 0..self.peers.len() {
            let peer = &self.peers[at];
            if !peer.is_open() {
                continue;
            }
            if peer.silent_since.is_some_and(|since| self.clock - since >= PATIENCE) {
                let reason = if peer.member.is_down { Absence::Down } else { Absence::Silent };
                self.close(at, Stage::Missing(reason), post);
            } else if peer.due <= self.clock && requests < MOST_REQUESTS_PER_TICK {
                requests += 1;
                self.ask(at, post);
            }
        }
        self.fetch_more(post);
    }

    /// Takes in `message` from `node`, if it is a reply.
    pub fn receive(&mut self, node: &NodeId, message: Message, post: &mut impl Post) {
        let Message { version, survey, body: Body::Reply(reply) } = message else { return };
        let Ok(at) = self.peers.binary_search_by_key(node, |peer| peer.member.id) else { return };
        let peer = &mut self.peers[at];
        if survey != self.survey || !peer.is_open() {
            return;
        }
        match (reply, &mut peer.stage) {
            (NodeAnswer::Unable(Absence::OtherVersion), Stage::Surveying(_))
                if (OLDEST_VERSION..VERSION).contains(&version) =>
            {
                // Each repeat of the first request gets this answer.
                if version < peer.version {
                    (peer.version, peer.silent_since) = (version, None);
                    self.ask(at, post);
                }
                return;
            }
            (NodeAnswer::Unable(reason), _) => self.close(at, Stage::Missing(reason), post),
            (NodeAnswer::Working { progress }, Stage::Surveying(_) | Stage::Ready) => {
                peer.stage = Stage::Surveying(progress.min(99));
            }
            (NodeAnswer::Ready, Stage::Surveying(_) | Stage::Ready) => peer.stage = Stage::Ready,
            (NodeAnswer::Piece { offset, total, bytes }, Stage::Fetching(report))
                if offset == report.len() =>
            {
                (peer.silent_since, peer.member.is_down) = (None, false);
                self.take_piece(at, total, bytes, post);
                return self.fetch_more(post);
            }
            // The answer to a request that was repeated. It is no sign of progress.
            _ => return,
        }
        (self.peers[at].silent_since, self.peers[at].member.is_down) = (None, false);
        self.fetch_more(post);
    }

    /// Whether every primary has been merged or given up on.
    pub fn is_complete(&self) -> bool {
        !self.peers.iter().any(Peer::is_open)
    }

    /// The sums of the reports so far, the progress from 0 to 99, and who has answered.
    pub fn standing(&self) -> (Totals, u64, Roll) {
        let progress = |peer: &Peer| match peer.stage {
            Stage::Surveying(progress) => u64::from(progress),
            _ => 99,
        };
        let progress =
            self.peers.iter().map(progress).sum::<u64>() / self.peers.len().max(1) as u64;
        let answered = self.peers.iter().filter(|peer| matches!(peer.stage, Stage::Merged)).count();
        // A node that the cluster holds to be down is named at once, though it may yet answer.
        let is_missing =
            |peer: &&Peer| peer.missing().is_some() || peer.is_open() && peer.member.is_down;
        let mut missing: Vec<_> =
            self.peers.iter().filter(is_missing).map(|peer| peer.member.address.clone()).collect();
        missing.sort_unstable();
        (self.merger.totals(), progress, Roll { answered: answered as u64, missing })
    }

    /// Tells the nodes that are still at work to stop.
    pub fn abandon(self, post: &mut impl Post) {
        for peer in self.peers.iter().filter(|peer| peer.is_open()) {
            post.send(&peer.member.id, self.message(peer, Question::Done));
        }
    }

    /// The merged survey.
    pub fn finish(self) -> Survey {
        let asked: Vec<_> =
            self.peers.iter().map(|peer| (&peer.member.slots[..], peer.missing())).collect();
        self.merger.finish(&asked)
    }

    fn take_piece(&mut self, at: usize, total: usize, bytes: &[u8], post: &mut impl Post) {
        let Peer { stage: Stage::Fetching(report), member, version, .. } = &mut self.peers[at]
        else {
            return;
        };
        if total > LONGEST_REPORT || bytes.is_empty() || report.len() + bytes.len() > total {
            return self.close(at, Stage::Missing(Absence::Garbled), post);
        }
        report.reserve_exact(total - report.len());
        report.extend_from_slice(bytes);
        if report.len() < total {
            return self.ask(at, post);
        }
        let outcome = NodeReport::decode(report, *version).map_or(
            Stage::Missing(Absence::Garbled),
            |report| {
                if report.is_of_a_replica() {
                    return Stage::Demoted;
                }
                self.merger.add(member.address.clone(), report);
                Stage::Merged
            },
        );
        self.close(at, outcome, post);
    }

    fn fetch_more(&mut self, post: &mut impl Post) {
        let fetches =
            self.peers.iter().filter(|peer| matches!(peer.stage, Stage::Fetching(_))).count();
        for _ in fetches..MOST_FETCHES {
            let is_ready = |peer: &Peer| matches!(peer.stage, Stage::Ready);
            let Some(at) = self.peers.iter().position(is_ready) else { return };
            self.peers[at].stage = Stage::Fetching(Vec::new());
            self.ask(at, post);
        }
    }

    fn ask(&mut self, at: usize, post: &mut impl Post) {
        let message = self.message(
            &self.peers[at],
            match &self.peers[at].stage {
                Stage::Fetching(report) => Question::Fetch(report.len()),
                _ => Question::Survey { may_reuse: self.may_reuse },
            },
        );
        let peer = &mut self.peers[at];
        peer.member.is_down |= !post.send(&peer.member.id, message);
        peer.due = self.clock + REPEAT;
        peer.silent_since.get_or_insert(self.clock);
    }

    fn close(&mut self, at: usize, outcome: Stage, post: &mut impl Post) {
        self.peers[at].stage = outcome;
        post.send(&self.peers[at].member.id, self.message(&self.peers[at], Question::Done));
    }

    fn message(&self, peer: &Peer, request: Question) -> Message<'static> {
        Message { version: peer.version, survey: self.survey, body: Body::Request(request) }
    }
}
