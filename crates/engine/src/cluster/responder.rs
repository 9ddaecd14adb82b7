//! A primary's side: what it owes to each node that is asking.

use std::time::{Duration, Instant};

use super::message::{Body, Message, NodeAnswer, PIECE_BYTES, Post, Question};
use crate::survey::{Absence, NodeId};

/// How many nodes may be asking at once.
const MOST_ASKERS: usize = 16;

/// An asker repeats itself every second, so after this long it is gone.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(30);

/// The node that responds.
pub trait Host {
    /// Whether it has a survey that still describes its data.
    fn has_current_survey(&self) -> bool;

    /// Starts a survey unless one is running, and gives its progress. [`Responder::survey_ended`]
    /// must follow.
    fn survey(&mut self) -> u8;

    /// Its report, encoded for a `version` of the protocol.
    fn report(&self, version: u8) -> Result<Vec<u8>, Absence>;
}

enum Stage {
    Waiting,
    Ready,
    /// With the report, which must not change between its pieces.
    Sending(Vec<u8>),
    Failed(Absence),
}

struct Exchange {
    asker: NodeId,
    version: u8,
    survey: u64,
    stage: Stage,
    heard: Instant,
}

impl Exchange {
    fn answer(&mut self, request: Question, host: &mut impl Host) -> NodeAnswer<'_> {
        if let (Question::Fetch(_), Stage::Ready) = (request, &self.stage) {
            self.stage = host.report(self.version).map_or_else(Stage::Failed, Stage::Sending);
        }
        match (request, &self.stage) {
            (_, Stage::Failed(reason)) => NodeAnswer::Unable(*reason),
            (Question::Fetch(offset), Stage::Sending(report)) => {
                let rest = report.get(offset..).unwrap_or_default();
                let bytes = &rest[..rest.len().min(PIECE_BYTES)];
                NodeAnswer::Piece { offset, total: report.len(), bytes }
            }
            (Question::Fetch(_), _) => NodeAnswer::Unable(Absence::Interrupted),
            (_, Stage::Waiting) => NodeAnswer::Working { progress: host.survey() },
            _ => NodeAnswer::Ready,
        }
    }
}

/// One exchange for each node that is asking.
#[derive(Default)]
pub struct Responder(Vec<Exchange>);

impl Responder {
    /// Answers `message` from `asker`, if it is a request.
    pub fn receive(
        &mut self,
        asker: &NodeId,
        message: Message,
        host: &mut impl Host,
        post: &mut impl Post,
    ) {
        let Message { version, survey, body: Body::Request(request) } = message else { return };
        let is_it = |exchange: &Exchange| exchange.asker == *asker && exchange.survey == survey;
        let reply = match (request, self.0.iter().position(is_it)) {
            (Question::Done, _) => return self.0.retain(|exchange| !is_it(exchange)),
            (_, Some(at)) => {
                self.0[at].heard = Instant::now();
                self.0[at].answer(request, host)
            }
            (Question::Fetch(_), None) => NodeAnswer::Unable(Absence::Interrupted),
            (Question::Survey { may_reuse }, None) => {
                self.0.retain(|exchange| exchange.asker != *asker);
                let at = self.0.len();
                if at < MOST_ASKERS {
                    let is_ready = may_reuse && host.has_current_survey();
                    let stage = if is_ready { Stage::Ready } else { Stage::Waiting };
                    let (asker, heard) = (*asker, Instant::now());
                    self.0.push(Exchange { asker, version, survey, stage, heard });
                }
                let exchange = self.0.get_mut(at);
                exchange.map_or(NodeAnswer::Unable(Absence::Busy), |exchange| {
                    exchange.answer(request, host)
                })
            }
        };
        post.send(asker, Message { version, survey, body: Body::Reply(reply) });
    }

    /// Drops the exchanges whose askers have been silent for too long by `now`.
    pub fn forget_silent_askers(&mut self, now: Instant) {
        self.0.retain(|exchange| now.duration_since(exchange.heard) < FORGOTTEN_AFTER);
    }

    /// Whether nobody is asking.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether some asker is waiting for this node's survey.
    pub fn need_survey(&self) -> bool {
        self.0.iter().any(|exchange| matches!(exchange.stage, Stage::Waiting))
    }

    /// Tells the askers that were waiting that the survey is complete, or else that it was stopped.
    pub fn survey_ended(&mut self, is_complete: bool, post: &mut impl Post) {
        for exchange in
            self.0.iter_mut().filter(|exchange| matches!(exchange.stage, Stage::Waiting))
        {
            let (stage, reply) = match is_complete {
                true => (Stage::Ready, NodeAnswer::Ready),
                false => (Stage::Failed(Absence::Stopped), NodeAnswer::Unable(Absence::Stopped)),
            };
            exchange.stage = stage;
            let Exchange { version, survey, .. } = *exchange;
            post.send(&exchange.asker, Message { version, survey, body: Body::Reply(reply) });
        }
    }
}
