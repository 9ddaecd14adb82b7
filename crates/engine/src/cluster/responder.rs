//! A primary's side: what it owes to each node that is asking.
//!
//! An asker waits for the node's survey, then for its report to be packed, and then fetches that in
//! pieces. Packing takes long, so the host does it elsewhere, once for all who are waiting.

use std::sync::Arc;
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
}

enum Stage {
    Waiting,
    /// A report that is being packed already would lack the latest traffic.
    Surveyed,
    Packing,
    /// With the report, which must not change between its pieces.
    Sending(Arc<[u8]>),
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
    fn answer(&self, request: Question, host: &mut impl Host) -> NodeAnswer<'_> {
        match (request, &self.stage) {
            (_, Stage::Failed(reason)) => NodeAnswer::Unable(*reason),
            (Question::Fetch(offset), Stage::Sending(report)) => {
                let rest = report.get(offset..).unwrap_or_default();
                let bytes = &rest[..rest.len().min(PIECE_BYTES)];
                NodeAnswer::Piece { offset, total: report.len(), bytes }
            }
            (Question::Fetch(_), _) => NodeAnswer::Unable(Absence::Interrupted),
            (_, Stage::Waiting) => NodeAnswer::Working { progress: host.survey() },
            (_, Stage::Surveyed | Stage::Packing) => NodeAnswer::Working { progress: 99 },
            (_, Stage::Sending(_)) => NodeAnswer::Ready,
        }
    }

    /// Ends its wait, and tells the asker.
    fn conclude(&mut self, report: Result<Arc<[u8]>, Absence>, post: &mut impl Post) {
        let reply =
            report.as_ref().map_or_else(|&why| NodeAnswer::Unable(why), |_| NodeAnswer::Ready);
        self.stage = report.map_or_else(Stage::Failed, Stage::Sending);
        let Self { version, survey, .. } = *self;
        post.send(&self.asker, Message { version, survey, body: Body::Reply(reply) });
    }
}

/// One exchange for each node that is asking.
#[derive(Default)]
pub struct Responder {
    exchanges: Vec<Exchange>,
    is_packing: bool,
}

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
        let reply = match (request, self.exchanges.iter().position(is_it)) {
            (Question::Done, _) => return self.exchanges.retain(|exchange| !is_it(exchange)),
            (_, Some(at)) => {
                self.exchanges[at].heard = Instant::now();
                self.exchanges[at].answer(request, host)
            }
            (Question::Fetch(_), None) => NodeAnswer::Unable(Absence::Interrupted),
            (Question::Survey { may_reuse }, None) => {
                self.exchanges.retain(|exchange| exchange.asker != *asker);
                let at = self.exchanges.len();
                if at < MOST_ASKERS {
                    let is_ready = may_reuse && host.has_current_survey();
                    let stage = if is_ready { Stage::Surveyed } else { Stage::Waiting };
                    let (asker, heard) = (*asker, Instant::now());
                    self.exchanges.push(Exchange { asker, version, survey, stage, heard });
                }
                let exchange = self.exchanges.get(at);
                exchange.map_or(NodeAnswer::Unable(Absence::Busy), |exchange| {
                    exchange.answer(request, host)
                })
            }
        };
        post.send(asker, Message { version, survey, body: Body::Reply(reply) });
    }

    /// Drops the exchanges whose askers have been silent for too long by `now`.
    pub fn forget_silent_askers(&mut self, now: Instant) {
        self.exchanges.retain(|exchange| now.duration_since(exchange.heard) < FORGOTTEN_AFTER);
    }

    /// Whether nobody is asking.
    pub fn is_empty(&self) -> bool {
        self.exchanges.is_empty()
    }

    /// Whether some asker is waiting for this node's survey.
    pub fn need_survey(&self) -> bool {
        self.exchanges.iter().any(|exchange| matches!(exchange.stage, Stage::Waiting))
    }

    /// Notes that the survey is complete, or else tells the askers that it was stopped.
    pub fn survey_ended(&mut self, is_complete: bool, post: &mut impl Post) {
        for exchange in self.exchanges.iter_mut().filter(|it| matches!(it.stage, Stage::Waiting)) {
            match is_complete {
                true => exchange.stage = Stage::Surveyed,
                false => exchange.conclude(Err(Absence::Stopped), post),
            }
        }
    }

    /// Whether a report is to be packed now. If so, [`packed`](Self::packed) must follow.
    pub fn start_packing(&mut self) -> bool {
        if self.is_packing {
            return false;
        }
        for exchange in self.exchanges.iter_mut().filter(|it| matches!(it.stage, Stage::Surveyed)) {
            (exchange.stage, self.is_packing) = (Stage::Packing, true);
        }
        self.is_packing
    }

    /// Offers the report to those that it was packed for. `encode` is given each one's version of
    /// the protocol.
    pub fn packed(
        &mut self,
        encode: impl Fn(u8) -> Result<Arc<[u8]>, Absence>,
        post: &mut impl Post,
    ) {
        self.is_packing = false;
        for exchange in self.exchanges.iter_mut().filter(|it| matches!(it.stage, Stage::Packing)) {
            exchange.conclude(encode(exchange.version), post);
        }
    }
}
